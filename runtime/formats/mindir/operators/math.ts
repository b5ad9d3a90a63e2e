/** Elementwise mathematics and matrix products. */

import { isFloat } from '../../../core/dtype.ts';
import * as math from '../../../ops/composites/math.ts';
import { asFloat, isInfinite, plus, rounded, times, trueDivide, truncate } from '../../../ops/composites/math.ts';
import { unsqueeze } from '../../../ops/composites/shape.ts';
import type { BinaryOp, UnaryOp } from '../../../ops/primitives/elementwise.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import type { Value } from '../../../ops/value.ts';
import type { Argument, Operation } from '../operation.ts';
import { type Build, named, type Operators } from './operator.ts';

/** A function of real numbers, which takes integers as float32. */
const real =
  (f: UnaryOp | ((x: Value) => Value)): Build =>
  ({ x }) =>
    typeof f === 'string' ? asFloat(x).unary(f) : f(asFloat(x));

const binary =
  (f: BinaryOp | ((a: Value, b: Value, op: Operation) => Value)): Build =>
  (op) => {
    const [a, b] = op.promoted(0, 1);
    return typeof f === 'string' ? a.binary(f, b) : f(a, b, op);
  };

const logical =
  (f: BinaryOp): Build =>
  (op) =>
    op.x.cast('bool').binary(f, op.tensor(1).cast('bool'));

/** x times the number at an input, if there is one. */
function scaled(x: Value, op: Operation, position: number): Value {
  const factor = op.arg(position).optional();
  const isOne = factor?.constant && factor.rank === 0 && factor.numbers()[0] === 1;
  return !factor || isOne ? x : times(x, factor.cast(x.dtype));
}

const add = binary((a, b, op) => plus(a, scaled(b, op, 2)));
const subtract = binary((a, b, op) => a.sub(scaled(b, op, 2)));

/** Integers divide as integers up to 2.2 and as floats since, and only the declared result tells which. */
function divide(op: Operation): Value {
  const [a, b] = op.promoted(0, 1);
  return isFloat(op.declaredDType ?? 'float32') ? trueDivide(a, b) : a.div(b);
}

function divideWithMode(op: Operation): Value {
  const [a, b] = op.promoted(0, 1);
  if (!op.arg(2).isGiven) return trueDivide(a, b);
  const mode = op.arg(2, 'rounding_mode').choice(['', 'trunc', 'floor'], 'trunc');
  return mode === 'floor' ? math.floorDiv(a, b) : truncate(a.div(b));
}

function clamp(op: Operation): Value {
  const given = [1, 2].filter((position) => op.arg(position).isGiven);
  const [x, ...bounds] = op.promoted(0, ...given);
  return bounds.reduce((result, bound, i) => (given[i] === 1 ? result.maximum(bound) : result.minimum(bound)), x);
}

const optionalNumber = (argument: Argument) => (argument.isGiven ? argument.number() : undefined);

function addAll(op: Operation): Value {
  const terms = op.arg(0).tensors();
  check(terms.length > 0, 'there is nothing to add');
  return terms.reduce(plus);
}

function product(op: Operation): Value {
  const [a, b] = op.promoted(0, 1);
  return math.matmul(a, b, op.arg(2, 'transpose_a').flag(), op.arg(3, 'transpose_b').flag());
}

/** beta · input + alpha · a · b, where a beta of zero also hides what is not a number. */
function addProduct(op: Operation): Value {
  const result = scaled(math.matmul(op.tensor(1), op.tensor(2)), op, 4);
  return op.arg(3, 'beta').number(1) === 0 ? result : result.add(scaled(op.x, op, 3));
}

export const MATH: Operators = {
  Cast: (op) => op.x.cast(op.arg(1, 'dst_type', 'DstT').dtype()),
  TypeAs: (op) => op.x.cast(op.tensor(1).dtype),

  Neg: ({ x }) => x.neg(),
  Abs: ({ x }) => x.abs(),
  Sign: ({ x }) => x.unary('sign'),
  Square: ({ x }) => times(x, x),
  Floor: ({ x }) => rounded(x, 'floor'),
  Ceil: ({ x }) => rounded(x, 'ceil'),
  ...named('Round Rint', (op) => math.roundTo(op.x, op.arg(1, 'decimals').int(0))),
  Trunc: ({ x }) => truncate(x),
  Sqrt: real('sqrt'),
  Rsqrt: real(math.rsqrt),
  ...named('Reciprocal Inv', real(math.reciprocal)),
  Exp: real('exp'),
  Exp2: real((x) => x.like(2).binary('pow', x)),
  Expm1: real('expm1'),
  Log: real('log'),
  Log1p: real('log1p'),
  Log2: real((x) => x.log().mul(Math.LOG2E)),
  Log10: real((x) => x.log().mul(Math.LOG10E)),
  Sin: real('sin'),
  Cos: real('cos'),
  Tan: real(math.tan),
  Sinh: real(math.sinh),
  Cosh: real(math.cosh),
  Tanh: real('tanh'),
  ...named('Asin AsinExt', real(math.asin)),
  ...named('ACos AcosExt', real(math.acos)),
  ...named('Atan AtanExt', real(math.atan)),
  ...named('Asinh AsinhExt', real(math.asinh)),
  ...named('Acosh AcoshExt', real(math.acosh)),
  Atanh: real(math.atanh),
  Erf: real('erf'),
  Erfc: real((x) => x.like(1).sub(x.unary('erf'))),
  IsNan: ({ x }) => math.isNotANumber(x),
  IsInf: ({ x }) => isInfinite(x),
  IsFinite: ({ x }) => math.isFiniteNumber(x),
  NanToNum: (op) =>
    math.nanToNum(op.x, ...['nan', 'posinf', 'neginf'].map((name, i) => optionalNumber(op.arg(i + 1, name)))),
  LogicalNot: ({ x }) => x.cast('bool').unary('not'),
  ...named('Invert BitwiseNot', ({ x }) => x.unary('not')),

  ...named('Add TensorAdd AddV2 AddExt AddScalar', add),
  ...named('Sub SubExt SubScalar', subtract),
  ...named('Mul Muls', binary(times)),
  ...named('Div Divs', divide),
  RealDiv: binary('div'),
  ...named('DivMod DivMods', divideWithMode),
  DivNoNan: binary((a, b) => b.notEqual(0).where(a.div(b.notEqual(0).where(b, 1)), 0)),
  TruncateDiv: binary((a, b) => truncate(a.div(b))),
  ...named('FloorDiv FloorDivScalar', binary(math.floorDiv)),
  ...named('Mod TruncateMod FmodTensor FmodScalar', binary('rem')),
  ...named('FloorMod RemainderTensorTensor RemainderTensorScalar RemainderScalarTensor', binary(math.floorMod)),
  ...named('Pow PowTensorScalar PowScalarTensor', binary('pow')),
  Maximum: binary('maximum'),
  Minimum: binary('minimum'),
  ...named(
    'Atan2 Atan2Ext',
    binary((a, b) => asFloat(a).binary('atan2', asFloat(b))),
  ),
  SquaredDifference: binary((a, b) => math.square(a.sub(b))),
  Equal: binary('equal'),
  ...named('NotEqual NeScalar', binary('notEqual')),
  Less: binary('less'),
  LessEqual: binary('lessEqual'),
  Greater: binary((a, b) => a.greater(b)),
  ...named(
    'GreaterEqual GreaterEqualScalar',
    binary((a, b) => a.greaterEqual(b)),
  ),
  LogicalAnd: logical('and'),
  LogicalOr: logical('or'),
  LogicalXor: logical('xor'),
  ...named('BitwiseAnd BitwiseAndTensor BitwiseAndScalar', binary('and')),
  ...named('BitwiseOr BitwiseOrTensor BitwiseOrScalar', binary('or')),
  ...named('BitwiseXor BitwiseXorTensor BitwiseXorScalar', binary('xor')),
  LeftShift: binary('shiftLeft'),
  RightShift: binary('shiftRight'),

  ...named('AddN AccumulateNV2', addAll),
  ...named('ClipByValue ClampScalar ClampTensor', clamp),
  ...named('Lerp LerpScalar', (op) => op.x.add(scaled(op.tensor(1).sub(op.x), op, 2))),
  ...named('Addcmul AddcmulExt', (op) => op.x.add(scaled(op.tensor(1).mul(op.tensor(2)), op, 3))),
  ...named('Addcdiv AddcdivExt', (op) => op.x.add(scaled(op.tensor(1).div(op.tensor(2)), op, 3))),
  ...named('Select SelectV2', (op) => {
    const [yes, no] = op.promoted(1, 2);
    return op.x.cast('bool').where(yes, no);
  }),
  MaskedFill: (op) => op.tensor(1).cast('bool').where(op.tensor(2).cast(op.x.dtype), op.x),

  ...named('MatMul BatchMatMul MatMulExt BatchMatMulExt Mm Mv Dot', product),
  ...named('Addmm Addmv Baddbmm', addProduct),
  ...named(
    'Outer Ger',
    binary((a, b) => times(unsqueeze(a, 1), b)),
  ),
};
