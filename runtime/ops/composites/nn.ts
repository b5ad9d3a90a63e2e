import { isDynamic, product, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import type { Activation } from '../primitives/elementwise.ts';
import { check } from '../primitives/primitive.ts';
import { mapSteps } from '../steps.ts';
import { type Axes, addAll, type Dim, ints, type Value } from '../value.ts';
import { matmul, rsqrt, square } from './math.ts';
import { alongAxis, concat, full, padAxis, reshapeTo, split } from './shape.ts';

export const RELU: Activation = { kind: 'clip', min: 0, max: Infinity };
export const RELU6: Activation = { kind: 'clip', min: 0, max: 6 };
export const HARD_SIGMOID: Activation = { kind: 'hardSigmoid', alpha: 1 / 6, beta: 0.5 };

export const sigmoid = (x: Value): Value => x.activate({ kind: 'sigmoid' });
export const softsign = (x: Value): Value => x.div(x.abs().add(1));
export const softplus = (x: Value): Value => x.activate({ kind: 'softplus' });
export const logSigmoid = (x: Value): Value => softplus(x.neg()).neg();
export const mish = (x: Value): Value => x.mul(softplus(x).unary('tanh'));
export const fastGelu = (x: Value): Value => x.mul(sigmoid(x.mul(1.702)));

/** The softplus of beta · x, over beta. Where beta · x passes the threshold, it is x itself. */
export function softplusUpTo(x: Value, beta: number, threshold: number): Value {
  const scaled = x.mul(beta);
  return scaled.greater(threshold).where(x, softplus(scaled).div(beta));
}

const zeroWithin = (x: Value, lambda: number, outside: Value): Value =>
  x.abs().lessEqual(lambda).where(x.like(0), outside);

export const hardShrink = (x: Value, lambda: number): Value => zeroWithin(x, lambda, x);
export const softShrink = (x: Value, lambda: number): Value =>
  zeroWithin(x, lambda, x.sub(x.unary('sign').mul(lambda)));

/** What gated units combine. */
export function halves(x: Value, axis: number): [Value, Value] {
  const half = Math.floor(x.size(axis) / 2);
  return split(x, axis, [half, half]) as [Value, Value];
}

/** The slope must broadcast against x. */
export const prelu = (x: Value, slope: Value): Value => x.less(0).where(x.mul(slope), x);

export const selu = (x: Value, alpha = 1.6732632423543772, scale = 1.0507009873554805): Value =>
  x.activate({ kind: 'elu', alpha }).mul(scale);

export const celu = (x: Value, alpha: Value | number): Value =>
  x.div(alpha).activate({ kind: 'elu', alpha: 1 }).mul(alpha);

export const softmax = (x: Value, axis = -1, log = false): Value => apply('softmax', [x], { axis: x.axis(axis), log });

/** x · weightsᵀ + bias, with weights [out, in]. */
export function dense(x: Value, weights: Value, bias?: Value): Value {
  const result = matmul(x, weights, false, true);
  return bias ? result.add(bias) : result;
}

export interface Affine {
  readonly scale?: Value | undefined;
  readonly offset?: Value | undefined;
}

/** Batch norm with given statistics, as one multiplication and one addition that passes can fold into a producer. */
export function batchNorm(
  x: Value,
  axis: number,
  mean: Value,
  variance: Value,
  epsilon: number,
  affine: Affine,
): Value {
  const inverse = rsqrt(variance.add(epsilon));
  const factor = affine.scale ? inverse.mul(affine.scale.cast(inverse.dtype)) : inverse;
  const shift = (affine.offset?.cast(inverse.dtype) ?? inverse.like(0)).sub(mean.cast(inverse.dtype).mul(factor));
  const [times, plus] = [factor, shift].map((vector) => alongAxis(vector, x, axis));
  return x.cast(inverse.dtype).mul(times).add(plus).cast(x.dtype);
}

/** The mean and the biased variance, with the reduced axes kept. */
export function moments(x: Value, axes: Axes): [mean: Value, variance: Value] {
  const mean = x.mean(axes, true);
  return [mean, square(x.sub(mean)).mean(axes, true)];
}

/** Normalises over the axes from `axis` on. Scale and offset must broadcast against x. */
export function layerNorm(x: Value, axis: number, epsilon: number, { scale, offset }: Affine = {}): Value {
  const first = x.axis(axis);
  const dims = x.dims().slice(first);
  const isInner = (part?: Value) => !part || part.rank <= dims.length;
  if (!isInner(scale) || !isInner(offset)) {
    return layerNorm(x, axis, epsilon)
      .mul(scale?.cast(x.dtype) ?? 1)
      .add(offset?.cast(x.dtype) ?? 0);
  }
  const fit = (part: Value | undefined, neutral: number) =>
    part?.cast(x.dtype).broadcast(dims) ?? full(dims, neutral, x.dtype);
  return apply('layerNorm', [x, fit(scale, 1), fit(offset, 0)], { axis: first, epsilon });
}

/** x is [batch, channels, ...]; scale and offset have one value for each channel. */
export function groupNorm(x: Value, groups: number, epsilon: number, { scale, offset }: Affine = {}): Value {
  check(groups > 0 && !(x.shape[1] % groups), `${x.shape[1]} channels do not form ${groups} groups`);
  const cells = product(x.shape.slice(1)) / groups;
  const grouped = isDynamic(cells) ? x.reshape([x.dim(0), groups, -1]) : reshapeTo(x, [x.dim(0), groups, cells]);
  const normal = reshapeTo(layerNorm(grouped, 2, epsilon), x.dims());
  const scaled = scale ? normal.mul(alongAxis(scale.cast(x.dtype), x, 1)) : normal;
  return offset ? scaled.add(alongAxis(offset.cast(x.dtype), x, 1)) : scaled;
}

export const inverseRms = (x: Value, axes: Axes, epsilon: number): Value =>
  rsqrt(square(x).mean(axes, true).add(epsilon));

export const rmsNorm = (x: Value, axes: Axes, epsilon: number): Value => x.mul(inverseRms(x, axes, epsilon));

/** x / sqrt(max(Σx², epsilon)) */
export const l2Normalize = (x: Value, axes: Axes, epsilon: number): Value =>
  x.div(square(x).sum(axes, true).maximum(epsilon).sqrt());

/** x / (bias + alpha · Σx²)^beta, where the sum runs over `size` neighbours along `axis`. */
export function localResponseNorm(
  x: Value,
  axis: number,
  size: number,
  bias: number,
  alpha: number,
  beta: number,
): Value {
  check(size >= 1 && size <= 1024, `${size} is no valid number of neighbours`);
  const margins = [Math.floor((size - 1) / 2), Math.ceil((size - 1) / 2)] as const;
  const squares = padAxis(square(x), axis, margins);
  const neighbours = span(0, size).map((start) => squares.slice(axis, start, start + x.size(axis)));
  return x.div(addAll(neighbours).mul(alpha).add(bias).binary('pow', beta));
}

/** PyTorch's adaptive pooling over the given axes. */
export function adaptivePool(x: Value, kind: 'max' | 'mean', axes: readonly number[], sizes: readonly Dim[]): Value {
  if (sizes.every((size) => size === 1)) return x.reduce(kind, axes, true);
  if (kind === 'mean') return apply('resize', [x, ints(sizes)], { axes, mode: 'area', coordinates: 'asymmetric' });
  return axes.reduce((input, axis, i) => {
    const [whole, [count]] = [input.size(axis), ints([sizes[i]]).numbers()];
    const cell = (j: number) =>
      input.slice(axis, Math.floor((j * whole) / count), Math.ceil(((j + 1) * whole) / count));
    const greatest = mapSteps(count, 'windows', (j) => cell(j).reduce('max', axis, true));
    return concat(greatest, axis);
  }, x);
}
