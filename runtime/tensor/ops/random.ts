/** Random tensors. All draw from the one stream that `setSeed` fixes, and give the same numbers in both modes. */

import { type DType, isFloat, isHalf } from '../../core/dtype.ts';
import { InputError, OptionError } from '../../core/errors.ts';
import { checkCount, checkNumber } from '../../core/options.ts';
import { detached } from '../../ops/composites/gradient.ts';
import { argReduce, oneHot, topK } from '../../ops/composites/indexing.ts';
import { cumsum } from '../../ops/composites/math.ts';
import { softmax } from '../../ops/composites/nn.ts';
import { countBelow } from '../../ops/composites/search.ts';
import { check } from '../../ops/primitives/primitive.ts';
import type { Dim, Value } from '../../ops/value.ts';
import { checkDType } from '../data.ts';
import { uniformValue } from '../generator.ts';
import { isTracing } from '../slot.ts';
import { compute, type Tensor } from '../tensor.ts';
import { dimsOf, type Operand, promotedToFloat, real, type Size, stretched, unary, valueAs } from './operands.ts';
import { checkPositive, type Optional, optionsOf } from './options.ts';

type Shape = Size | readonly Size[];
type Typed = Optional<{ dtype: DType }, 'dtype'>;

function floatIn(owner: string, given: Typed, fallback: DType = 'float32'): DType {
  const { dtype = fallback } = optionsOf(owner, given, ['dtype']);
  if (isFloat(checkDType(dtype))) return dtype;
  throw new OptionError(`${owner} gives floats, not ${dtype}`);
}

/** In [0, 1), with as many random bits as the dtype holds, up to 48. */
function fractions(dims: readonly Dim[], dtype: DType): Value {
  const drawn = uniformValue(dims);
  if (dtype === 'float64') {
    const lowBits = uniformValue(dims).cast(dtype);
    return drawn.cast(dtype).add(lowBits.mul(2 ** -24));
  }
  if (!isHalf(dtype)) return drawn;
  // Rounding to the nearest could give 1.
  const steps = dtype === 'float16' ? 2 ** 11 : 2 ** 8;
  return drawn.mul(steps).unary('floor').div(steps).cast(dtype);
}

/** Exponentially distributed, finite and above zero. */
const waitingTimes = (dims: readonly Dim[]): Value =>
  uniformValue(dims)
    .maximum(2 ** -25)
    .log()
    .neg();

/** Box and Muller's transform. */
function gaussians(dims: readonly Dim[]): Value {
  const radius = waitingTimes(dims).mul(2).sqrt();
  const angle = uniformValue(dims).mul(2 * Math.PI);
  return radius.mul(angle.unary('cos'));
}

export const rand = (shape: Shape, ...given: Typed): Tensor =>
  compute(() => fractions(dimsOf(shape), floatIn('rand', given)));
export const randn = (shape: Shape, ...given: Typed): Tensor =>
  compute(() => gaussians(dimsOf(shape)).cast(floatIn('randn', given)));
export const randLike = (x: Tensor, ...given: Typed): Tensor =>
  unary(x, (v) => fractions(v.dims(), floatIn('randLike', given, v.dtype)));
export const randnLike = (x: Tensor, ...given: Typed): Tensor =>
  unary(x, (v) => gaussians(v.dims()).cast(floatIn('randnLike', given, v.dtype)));

export { randn as standardNormal };

/** From `minval` up to, but without, `maxval`. An integer dtype gives whole numbers. */
export function uniform(shape: Shape, minval: Operand, maxval: Operand, ...given: Typed): Tensor {
  const { dtype = 'float32' } = optionsOf('uniform', given, ['dtype']);
  if (
    typeof minval === 'number' &&
    typeof maxval === 'number' &&
    !(isFloat(dtype) ? minval <= maxval : minval < maxval)
  ) {
    throw new OptionError(`there are no ${dtype} numbers from ${minval} up to ${maxval}`);
  }
  return compute(() => {
    const working = isFloat(checkDType(dtype)) ? dtype : 'float64';
    const [low, high] = [minval, maxval].map((bound) => valueAs(bound, working));
    const offsets = stretched(high.sub(low), dimsOf(shape)).mul(fractions(dimsOf(shape), working));
    return (isFloat(dtype) ? offsets : offsets.unary('floor')).add(low).cast(dtype);
  });
}

export const randint = (low: number, high: number, shape: Shape, ...given: Typed): Tensor =>
  uniform(shape, low, high, optionsOf('randint', given, ['dtype']).dtype ?? 'int64');

/** The shape broadcasts with those of the mean and the deviation. */
export function normal(shape: Shape, mean: Operand, stddev: Operand): Tensor {
  return compute(() => {
    const [centre, spread] = promotedToFloat(mean, stddev);
    const spreads = spread.broadcast(centre.dims()).broadcast(dimsOf(shape));
    return gaussians(spreads.dims()).cast(centre.dtype).mul(spreads).add(centre);
  });
}

/** Ones with the probability p and otherwise zeros, in the shape and dtype of x. */
export function bernoulli(x: Tensor, ...given: Optional<{ p: number | Tensor }, 'p'>): Tensor {
  const { p = 0.5 } = optionsOf('bernoulli', given, ['p']);
  if (typeof p === 'number') checkNumber('bernoulli: p', p, 0, 1);
  return unary(x, (v) =>
    uniformValue(v.dims())
      .less(stretched(valueAs(p, 'float32'), v.dims()))
      .cast(v.dtype),
  );
}

const permutation = (count: Dim): Value => topK(fractions([count], 'float64'), count)[1];

export const randperm = (n: Size, ...given: Typed): Tensor =>
  compute(() => permutation(dimsOf(n)[0]).cast(checkDType(optionsOf('randperm', given, ['dtype']).dtype ?? 'int64')));

/** Reorders the first axis. */
export const shuffle = (x: Tensor): Tensor => unary(x, (v) => v.gather(permutation(v.dim(0))));

/** Draws int32 positions along the last axis, in proportion to the weights there. */
export function multinomial(
  weights: Tensor,
  count: number,
  ...given: Optional<{ replacement: boolean }, 'replacement'>
): Tensor {
  const { replacement = true } = optionsOf('multinomial', given, ['replacement']);
  checkCount('multinomial: the number of samples', count);
  return unary(weights, (v) => {
    check(v.rank === 1 || v.rank === 2, 'multinomial needs a vector or a matrix of weights');
    const shares = detached(v).cast('float64');
    if (!isTracing()) checkWeights(shares, replacement ? 1 : count);
    // Each position rings after a time that is exponential at the rate of its weight, and the first ones win.
    if (!replacement) return topK(shares.div(waitingTimes(v.dims()).cast('float64')), count)[1];
    const ends = cumsum(shares, -1);
    return countBelow(ends, fractions([...v.dims().slice(0, -1), count], 'float64').mul(ends.slice(-1, -1)), true);
  });
}

function checkWeights(weights: Value, needed: number): void {
  const areValid = weights.greaterEqual(0).binary('and', weights.less(Infinity)).reduce('min');
  const areEnough = weights.greater(0).cast('int32').sum(-1).greaterEqual(needed).reduce('min');
  if (areValid.binary('and', areEnough).numbers()[0]) return;
  throw new InputError(`multinomial needs finite weights from 0 up, and ${needed} or more above 0 in each row`);
}

/** A softmax of noisy logits. With `hard` it is one-hot, and keeps the gradient of the soft one. */
export function gumbelSoftmax(
  logits: Tensor,
  ...given: Optional<{ tau: number; hard: boolean; axis: number }, 'tau'>
): Tensor {
  const { tau = 1, hard, axis = -1 } = optionsOf('gumbelSoftmax', given, ['tau', 'hard', 'axis']);
  checkPositive('gumbelSoftmax', { tau });
  return real(logits, (v) => {
    const soft = softmax(v.sub(waitingTimes(v.dims()).log().cast(v.dtype)).div(tau), axis);
    return hard
      ? oneHot(argReduce(soft, 'max', axis), v.dim(axis), v.like(1), 0, axis).add(soft.sub(detached(soft)))
      : soft;
  });
}
