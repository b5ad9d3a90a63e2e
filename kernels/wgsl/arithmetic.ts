/** The elementwise primitives as expressions. Operands are names, since an expression may repeat them. */
import { type DType, isFloat, rangeOf } from '../../runtime/core/dtype.ts';
import { UnsupportedError } from '../../runtime/core/errors.ts';
import type { Activation, BinaryOp, UnaryOp } from '../../runtime/ops/primitives/elementwise.ts';
import { scalar } from './access.ts';
import { type Code, wgsl } from './code.ts';
import { type Register, registerOf } from './elements.ts';

type Operation = UnaryOp | BinaryOp;

type Table = Partial<Record<Operation, string>>;

const basic = (a: string, b: string): Table => ({ add: `${a} + ${b}`, sub: `${a} - ${b}`, mul: `${a} * ${b}` });

const bitwise = (a: string, b: string): Table => ({
  not: `~${a}`,
  and: `${a} & ${b}`,
  or: `${a} | ${b}`,
  xor: `${a} ^ ${b}`,
});

const comparisons = (equal: string, less: string): Table => ({
  equal: `u32(${equal})`,
  notEqual: `u32(!(${equal}))`,
  less: `u32(${less})`,
  lessEqual: `u32((${less}) || (${equal}))`,
});

const onFloats = (a: string, b: string): Table => ({
  ...basic(a, b),
  ...comparisons(`areOrdered(${a}, ${b}) && ${a} == ${b}`, `areOrdered(${a}, ${b}) && ${a} < ${b}`),
  neg: `-${a}`,
  abs: `abs(${a})`,
  sign: `select(sign(${a}), ${a}, isNan(${a}))`,
  floor: `floor(${a})`,
  ceil: `ceil(${a})`,
  round: `round(${a})`,
  sqrt: `sqrt(${a})`,
  exp: `exponential(${a})`,
  expm1: `expm1(${a})`,
  log: `logarithm(${a})`,
  log1p: `log1p(${a})`,
  sin: `sine(${a}, 0u)`,
  cos: `sine(${a}, 1u)`,
  tanh: `hyperbolicTangent(${a})`,
  erf: `erf(${a})`,
  div: `${a} / ${b}`,
  pow: `power(${a}, ${b})`,
  maximum: `greater(${a}, ${b})`,
  minimum: `lesser(${a}, ${b})`,
});

const onWords = (a: string, b: string, type: Register): Table => ({
  ...basic(a, b),
  ...bitwise(a, b),
  ...comparisons(`${a} == ${b}`, `${a} < ${b}`),
  neg: `0 - ${a}`,
  abs: `abs(${a})`,
  sign: `${type}(${a} > 0) - ${type}(${a} < 0)`,
  div: `${a} / ${b}`,
  rem: `${a} - ${a} / ${b} * ${b}`,
  pow: `select(${type}(wholePower(u32(${a}), u32(${b}))), 0, ${b} < 0 && abs(${a}) != 1)`,
  maximum: `max(${a}, ${b})`,
  minimum: `min(${a}, ${b})`,
  shiftLeft: `select(${a} << u32(${b}), 0, u32(${b}) > 31u)`,
  shiftRight: `select(${a} >> u32(${b}), (${a} >> 31u) >> 1u, u32(${b}) > 31u)`,
});

function onPairs(a: string, b: string, isSigned: boolean): Table {
  const less = `${isSigned ? 'signed' : 'unsigned'}Less(${a}, ${b})`;
  return {
    ...bitwise(a, b),
    ...comparisons(`all(${a} == ${b})`, less),
    neg: `wideNeg(${a})`,
    abs: isSigned ? `wideAbs(${a})` : a,
    add: `wideAdd(${a}, ${b})`,
    sub: `wideAdd(${a}, wideNeg(${b}))`,
    mul: `wideMul(${a}, ${b})`,
    maximum: `select(${a}, ${b}, ${less})`,
    minimum: `select(${b}, ${a}, ${less})`,
  };
}

function tableFor(dtype: DType, a: string, b: string): Table {
  const type = registerOf(dtype);
  if (dtype === 'float64') return {};
  if (dtype === 'bool') return { ...onWords(a, b, type), not: `${a} ^ 1u` };
  if (type === 'vec2u') return onPairs(a, b, dtype === 'int64');
  return type === 'f32' ? onFloats(a, b) : onWords(a, b, type);
}

export function lacks(what: string, dtype: DType): never {
  throw new UnsupportedError(`the GPU has no ${what} for ${dtype}`);
}

export const operate = (op: Operation, dtype: DType, a: string, b = a): string =>
  `(${tableFor(dtype, a, b)[op] ?? lacks(op, dtype)})`;

/** Whether a value is NaN. */
export const isUnordered = (x: string, dtype: DType): string => (isFloat(dtype) ? `isNan(${x})` : 'false');

export function convert(x: string, from: DType, to: DType): string {
  if (from === 'float64' || to === 'float64') lacks('cast', 'float64');
  const [source, target] = [registerOf(from), registerOf(to)];
  if (to === 'bool') return source === 'f32' ? `u32(sizeBits(${x}) != 0u)` : `u32(any(${x} != ${source}()))`;
  if (source === target) return x;
  if (source === 'f32') {
    if (target !== 'vec2u' && to !== 'uint32') return `${target}(floatToInt(${x}))`;
    return `floatToWide(${x}, ${to === 'uint64' ? '0xffffffffu' : '0x7fffffffu'})${to === 'uint32' ? '.x' : ''}`;
  }
  if (source === 'vec2u') {
    return target === 'f32' ? `${from === 'int64' ? 'signed' : 'unsigned'}ToFloat(${x})` : `${target}(${x}.x)`;
  }
  if (target === 'vec2u') return source === 'i32' ? `widen(${x})` : `vec2u(${x}, 0u)`;
  return `${target}(${x})`;
}

export function activate(x: string, dtype: DType, f: Activation | undefined): Code {
  if (!f) return x;
  if (registerOf(dtype) === 'vec2u') lacks(f.kind, dtype);
  switch (f.kind) {
    case 'clip': {
      const [least, greatest] = rangeOf(dtype);
      const [low, high] = [f.min, f.max].map((bound) => scalar(Math.min(Math.max(bound, least), greatest), dtype));
      return isFloat(dtype) ? wgsl`clip(${x}, ${low}, ${high})` : wgsl`min(max(${x}, ${low}), ${high})`;
    }
    case 'leakyRelu':
      return wgsl`select(${x}, ${x} * ${scalar(f.alpha)}, ${x} < 0)`;
    case 'elu':
      return wgsl`select(${x}, expm1(${x}) * ${scalar(f.alpha)}, ${x} < 0)`;
    case 'hardSigmoid':
      return wgsl`clip(${x} * ${scalar(f.alpha)} + ${scalar(f.beta)}, 0, 1)`;
    case 'sigmoid':
      return `sigmoid(${x})`;
    case 'silu':
      return `${x} * sigmoid(${x})`;
    case 'hardSwish':
      return `${x} * clip(${x} / 6 + 0.5, 0, 1)`;
    case 'gelu':
      return `${x} * (0.5 + 0.5 * erf(${x} * ${Math.SQRT1_2}))`;
    case 'geluTanh':
      // (1 + tanh u) / 2 is the logistic function of 2u.
      return `${x} * sigmoid(${x} * (1.5957691216 + 0.0713548163 * ${x} * ${x}))`;
    case 'softplus':
      return `max(${x}, 0) + log1p(exponential(-abs(${x})))`;
  }
}
