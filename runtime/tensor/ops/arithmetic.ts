/** Arithmetic on two or more operands, which are promoted and broadcast. */
import { isFloat } from '../../core/dtype.ts';
import { detached } from '../../ops/composites/gradient.ts';
import * as math from '../../ops/composites/math.ts';
import type { Value } from '../../ops/value.ts';
import { compute, type Tensor } from '../tensor.ts';
import { binary, listed, type Operand, promoted, promotedToFloat, realBinary } from './operands.ts';
import { choose, type Optional, optionsOf } from './options.ts';

export const add = (a: Operand, b: Operand): Tensor => binary(a, b, math.plus);
export const sub = (a: Operand, b: Operand): Tensor => binary(a, b, (x, y) => x.sub(y));
export const mul = (a: Operand, b: Operand): Tensor => binary(a, b, math.times);
export const addn = (terms: readonly Tensor[]): Tensor => compute(() => promoted(...listed(terms)).reduce(math.plus));

const truncatedQuotient = (x: Value, y: Value): Value => math.truncate(x.div(y));

/** Integers divide as float32, unless there is a rounding mode. */
export function div(
  a: Operand,
  b: Operand,
  ...given: Optional<{ roundingMode: 'floor' | 'trunc' }, 'roundingMode'>
): Tensor {
  const { roundingMode } = optionsOf('div', given, ['roundingMode']);
  if (roundingMode === undefined) return realBinary(a, b, (x, y) => x.div(y));
  return binary(a, b, choose('div', 'roundingMode', roundingMode, { floor: math.floorDiv, trunc: truncatedQuotient }));
}

export const floorDivide = (a: Operand, b: Operand): Tensor => binary(a, b, math.floorDiv);

/** Python's %, which has the sign of the divisor. */
export const remainder = (a: Operand, b: Operand): Tensor => binary(a, b, math.floorMod);

/** JavaScript's %, which has the sign of the dividend. */
export const fmod = (a: Operand, b: Operand): Tensor => binary(a, b, (x, y) => x.binary('rem', y));

export function pow(base: Operand, exponent: Operand): Tensor {
  return binary(base, exponent, (x, y) => {
    // The general power has no SIMD kernel, and these are the ones that networks use.
    if (exponent === 2) return math.square(x);
    if (exponent === 3) return math.square(x).mul(x);
    if (exponent === 0.5) return x.sqrt();
    if (exponent === -0.5) return math.rsqrt(x);
    return exponent === -1 && isFloat(x.dtype) ? math.reciprocal(x) : x.binary('pow', y);
  });
}

export const maximum = (a: Operand, b: Operand): Tensor => binary(a, b, (x, y) => x.maximum(y));
export const minimum = (a: Operand, b: Operand): Tensor => binary(a, b, (x, y) => x.minimum(y));
export const atan2 = (a: Operand, b: Operand): Tensor => realBinary(a, b, (y, x) => y.binary('atan2', x));

/** A factor near the operands' size, by which a formula can be kept from overflowing. It is a constant to gradients. */
const finiteOr = (x: Value, fallback: number): Value => detached(math.isFiniteNumber(x).where(x, fallback));

export function hypot(a: Operand, b: Operand): Tensor {
  return realBinary(a, b, (x, y) => {
    const longer = finiteOr(x.abs().maximum(y.abs()), 1);
    const unit = longer.notEqual(0).where(longer, 1);
    return math
      .square(x.div(unit))
      .add(math.square(y.div(unit)))
      .sqrt()
      .mul(unit);
  });
}

export function logaddexp(a: Operand, b: Operand): Tensor {
  return realBinary(a, b, (x, y) => {
    const shift = finiteOr(x.maximum(y), 0);
    return x.sub(shift).exp().add(y.sub(shift).exp()).log().add(shift);
  });
}

/** a · log(b), and zero where both are. */
export const xlogy = (a: Operand, b: Operand): Tensor =>
  realBinary(a, b, (x, y) => {
    const hasNoFiniteLog = y.lessEqual(0).binary('or', y.equal(Infinity));
    return x.mul(x.equal(0).binary('and', hasNoFiniteLog).where(y.like(1), y).log());
  });

export function lerp(start: Tensor, end: Operand, weight: Operand): Tensor {
  return compute(() => {
    const [from, to, share] = promotedToFloat(start, end, weight);
    return from.add(to.sub(from).mul(share));
  });
}

type Scaled = Optional<{ value: Operand }, 'value'>;

/** x + value · a · b */
export function addcmul(x: Tensor, a: Tensor, b: Tensor, ...given: Scaled): Tensor {
  return compute(() => {
    const [start, ...factors] = promoted(x, a, b, optionsOf('addcmul', given, ['value']).value ?? 1);
    return start.add(factors.reduce(math.times));
  });
}

/** x + value · a / b */
export function addcdiv(x: Tensor, a: Tensor, b: Tensor, ...given: Scaled): Tensor {
  return compute(() => {
    const [start, above, below, value] = promotedToFloat(x, a, b, optionsOf('addcdiv', given, ['value']).value ?? 1);
    return start.add(above.div(below).mul(value));
  });
}
