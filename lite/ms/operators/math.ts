import { isFloat } from '../../../runtime/core/dtype.ts';
import { span } from '../../../runtime/core/shape.ts';
import {
  cumsum,
  floorDiv,
  floorMod,
  isFiniteNumber,
  reciprocal,
  rsqrt,
  square,
} from '../../../runtime/ops/composites/math.ts';
import type { BinaryOp, UnaryOp } from '../../../runtime/ops/primitives/elementwise.ts';
import { roundAway } from '../../../runtime/ops/primitives/quantized.ts';
import { addAll, type Value } from '../../../runtime/ops/value.ts';
import type { Enum, Fields } from '../schema.ts';
import { dtypeOf } from '../tensors.ts';
import { activated } from './activation.ts';
import { type Importer, type Importers, numberIn, refuse } from './importer.ts';

const mapping = (compute: (x: Value) => Value): Importer<unknown> => [1, 1, ([x]) => compute(x)];
const pairing = (compute: (a: Value, b: Value) => Value): Importer<unknown> => [2, 2, ([a, b]) => compute(a, b)];
const unary = (op: UnaryOp) => mapping((x) => x.unary(op));
const binary = (op: BinaryOp) => pairing((a, b) => a.binary(op, b));
const fused = (op: BinaryOp): Importer<Fields<'AddFusion'>> => [
  2,
  2,
  ([a, b], fields) => activated(a.binary(op, b), fields),
];

/** Numbers may stand for truth values, and the result then does too. */
const logical = (op: 'and' | 'or') => pairing((a, b) => a.cast('bool').binary(op, b.cast('bool')).cast(a.dtype));

const rounding = (round: (x: Value) => Value) => mapping((x) => (isFloat(x.dtype) ? round(x) : x));

/** scale · x + shift, without the steps that change nothing. */
function linear(x: Value, scale: number, shift: number): Value {
  const scaled = scale === 1 ? x : x.mul(scale);
  return shift === 0 ? scaled : scaled.add(shift);
}

function exponential([x]: readonly Value[], { base, scale, shift }: Fields<'ExpFusion'>): Value {
  const logarithm = base === -1 ? 1 : Math.log(base);
  return linear(x, scale * logarithm, shift * logarithm).exp();
}

const ELTWISE = { PROD: 'mul', SUM: 'add', MAXIMUM: 'maximum' } as const;

const REDUCTIONS: Record<Enum<'ReduceMode'>, (x: Value, axes: readonly number[], keep: boolean) => Value> = {
  ReduceMean: (x, axes, keep) => x.mean(axes, keep),
  ReduceMax: (x, axes, keep) => x.reduce('max', axes, keep),
  ReduceMin: (x, axes, keep) => x.reduce('min', axes, keep),
  ReduceProd: (x, axes, keep) => x.reduce('prod', axes, keep),
  ReduceSum: (x, axes, keep) => x.sum(axes, keep),
  ReduceSumSquare: (x, axes, keep) => square(x).sum(axes, keep),
  ReduceASum: (x, axes, keep) => x.abs().sum(axes, keep),
  ReduceAll: (x, axes, keep) => x.cast('bool').reduce('min', axes, keep),
  ReduceL2: (x, axes, keep) => square(x).sum(axes, keep).sqrt(),
};

function reduce(
  [x, given]: readonly Value[],
  { mode, keep_dims, reduce_to_end, coeff }: Fields<'ReduceFusion'>,
): Value {
  const axes = given?.numbers() ?? [];
  const extended = reduce_to_end && axes.length > 0;
  const chosen = extended ? span(x.axis(numberIn(given)), x.rank) : axes;
  const result = REDUCTIONS[mode](x, chosen.length ? chosen : span(0, x.rank), keep_dims && !extended);
  return reduce_to_end && Math.abs(coeff) > 1e-5 ? linear(result, coeff, 0) : result;
}

export const MATH: Importers = {
  Abs: unary('abs'),
  Neg: unary('neg'),
  Sqrt: unary('sqrt'),
  Log: unary('log'),
  Log1p: unary('log1p'),
  Sin: unary('sin'),
  Cos: unary('cos'),
  Erf: unary('erf'),
  Square: mapping(square),
  Rsqrt: mapping(rsqrt),
  Reciprocal: mapping(reciprocal),
  IsFinite: mapping(isFiniteNumber),
  Floor: rounding((x) => x.unary('floor')),
  Ceil: rounding((x) => x.unary('ceil')),
  Round: rounding(roundAway),
  ExpFusion: [1, 1, exponential],
  PowFusion: [2, 2, ([x, power], { scale, shift }) => linear(x, scale, shift).binary('pow', power.cast(x.dtype))],

  AddFusion: fused('add'),
  SubFusion: fused('sub'),
  MulFusion: fused('mul'),
  DivFusion: fused('div'),
  BiasAdd: binary('add'),
  RealDiv: binary('div'),
  Mod: binary('rem'),
  Maximum: binary('maximum'),
  Minimum: binary('minimum'),
  FloorDiv: pairing(floorDiv),
  FloorMod: pairing(floorMod),
  SquaredDifference: pairing((a, b) => square(a.sub(b))),
  AddN: [1, Infinity, addAll],
  Eltwise: [
    2,
    Infinity,
    (terms, { mode }) =>
      terms.reduce((a, b) => a.binary(mode === 'UNKNOWN' ? refuse('the mode UNKNOWN') : ELTWISE[mode], b)),
  ],

  Equal: binary('equal'),
  NotEqual: binary('notEqual'),
  Less: binary('less'),
  LessEqual: binary('lessEqual'),
  Greater: pairing((a, b) => a.greater(b)),
  GreaterEqual: pairing((a, b) => a.greaterEqual(b)),
  LogicalAnd: logical('and'),
  LogicalOr: logical('or'),
  LogicalNot: mapping((x) => x.cast('bool').unary('not').cast(x.dtype)),

  ReduceFusion: [1, 2, reduce],
  CumSum: [2, 2, ([x, axis], { exclusive, reverse }) => cumsum(x, numberIn(axis), exclusive, reverse)],
  Cast: pairing((x, id) => x.cast(dtypeOf(numberIn(id)))),
};
