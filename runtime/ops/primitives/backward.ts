/** The gradients that deserve kernels. `dy` is the gradient of the forward primitive's result. */
import type { TensorType } from '../../core/ndarray.ts';
import { mayMatch, product, repeat, type Shape, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { addAll, Value } from '../value.ts';
import { type AttentionAttrs, attention, attentionWeights } from './linear.ts';
import type { Padding } from './movement.ts';
import { check, checkFloat, checkSameDType, type Primitive } from './primitive.ts';
import { layerNorm } from './reduction.ts';
import { conv, countCells, type PoolAttrs, pool, poolTaps } from './spatial.ts';
import { checkChannels } from './training.ts';
import { kernelCells, padSpatial, resolvePadding, spatialSizes, spread, type Window, windowTaps } from './window.ts';

const typeOf = ({ dtype, shape }: Value): TensorType => ({ dtype, shape });

function checkResult(given: Value, [expected]: readonly (TensorType | undefined)[]): void {
  checkFloat(given);
  const fits = expected?.dtype === given.dtype && mayMatch(given.shape, expected.shape);
  check(fits, 'a gradient must have the type of the forward result');
}

const matmul = (a: Value, b: Value, transposeA: boolean, transposeB: boolean): Value =>
  apply('matmul', [a, b], { transposeA, transposeB });

/** (x, dy) gives the gradient of the weights of `conv`. */
export const convFilterGrad: Primitive<Window & { groups: number; kernel: Shape }> = {
  arity: [2, 2],
  infer([x, dy], attrs) {
    const type = {
      dtype: x.dtype,
      shape: [dy.shape[dy.rank - 1], ...attrs.kernel, x.shape[x.rank - 1] / attrs.groups],
    };
    check(!(type.shape[x.rank - 1] % 1), `the channels do not split into ${attrs.groups} groups`);
    checkResult(dy, conv.infer([x, new Value(type)], attrs));
    return [type];
  },
  decompose([x, dy], attrs) {
    const { groups, kernel } = attrs;
    const [pixels, depth, width] = [product(dy.sizes().slice(0, -1)), x.size(-1) / groups, dy.size(-1) / groups];
    const padded = padSpatial(x, resolvePadding(spatialSizes(x.sizes()), kernel, attrs), 0);
    const columns = windowTaps(padded, kernel, spatialSizes(dy.shape), attrs).map((tap) =>
      tap.reshape([pixels, groups, depth]),
    );
    const patches = apply('concat', columns, { axis: 2 }).transpose([1, 0, 2]);
    const rows = dy.reshape([pixels, groups, width]).transpose([1, 0, 2]);
    return [matmul(rows, patches, true, false).reshape([groups * width, ...kernel, depth])];
  },
};

/** (x, dy) gives the gradient of the input of `pool`. Of several equal maxima in a window, the first gets it. */
export const poolGrad: Primitive<PoolAttrs> = {
  arity: [2, 2],
  infer([x, dy], attrs) {
    checkResult(dy, pool.infer([x], attrs));
    return [typeOf(x)];
  },
  decompose([x, dy], attrs) {
    const { kernel, strides, dilations } = attrs;
    const sizes = spatialSizes(x.sizes());
    const pads = resolvePadding(sizes, kernel, attrs);
    let shares: Value[];
    if (attrs.kind === 'max') {
      const best = apply('pool', [x], attrs);
      let left = dy;
      shares = poolTaps(x, attrs, Number.NaN).map((tap) => {
        const share = tap.equal(best).where(left, 0);
        left = tap.notEqual(best).where(left, 0);
        return share;
      });
    } else shares = repeat(dy.div(countCells(x, attrs)), product(kernel));
    const placed = kernelCells(kernel).map((cell, tap) => {
      const sparse = strides.reduce((wider, stride, i) => spread(wider, i + 1, stride), shares[tap]);
      const widened = padSpatial(
        sparse,
        cell.map((offset, i): Padding => [offset * dilations[i], sizes[i] + pads[i][0]]),
        0,
      );
      return sizes.reduce((cut, size, i) => cut.slice(i + 1, pads[i][0], pads[i][0] + size), widened);
    });
    return [addAll(placed)];
  },
};

/** The padding mode of a pool over an image, if MindSpore's gradient operators, which have no other setting, can do it. */
export function poolModeOf(
  x: Value,
  { padding, dilations, ceil, countPadding }: PoolAttrs,
): 'SAME' | 'VALID' | undefined {
  if (x.rank !== 4 || ceil || dilations.some((step) => step > 1)) return undefined;
  if (typeof padding === 'string') return padding === 'same' && !countPadding ? 'SAME' : undefined;
  return padding.flat().some(Boolean) ? undefined : 'VALID';
}

/** (x, dy, scale, mean, variance) gives the gradients of the input, scale and offset of `batchNorm`, from that of y. */
export const batchNormGrad: Primitive<{ epsilon: number }> = {
  arity: [5, 5],
  infer([x, dy, ...vectors]) {
    checkChannels(x, vectors);
    checkResult(dy, [x.type]);
    return [x, vectors[0], vectors[0]].map(typeOf);
  },
  decompose([x, dy, scale, mean, variance], { epsilon }) {
    const [axes, count] = [span(0, x.rank - 1), product(x.sizes().slice(0, -1))];
    const deviation = variance.add(epsilon).sqrt();
    const normal = x.sub(mean).div(deviation);
    const [dScale, dOffset] = [dy.mul(normal).sum(axes), dy.sum(axes)];
    const centred = dy.sub(dOffset.div(count)).sub(normal.mul(dScale.div(count)));
    return [centred.mul(scale.div(deviation)), dScale, dOffset];
  },
};

/** (x, dy, scale) gives the gradients of the input, scale and offset of `layerNorm`. */
export const layerNormGrad: Primitive<{ axis: number; epsilon: number }> = {
  arity: [3, 3],
  infer([x, dy, scale], attrs) {
    checkResult(dy, layerNorm.infer([x, scale, scale], attrs));
    return [x, scale, scale].map(typeOf);
  },
  decompose([x, dy, scale], { axis, epsilon }) {
    const [outer, inner] = [span(0, axis), span(axis, x.rank)];
    const centred = x.sub(x.mean(inner, true));
    const deviation = centred.mul(centred).mean(inner, true).add(epsilon).sqrt();
    const [normal, scaled] = [centred.div(deviation), dy.mul(scale)];
    const projected = scaled.sub(scaled.mean(inner, true)).sub(normal.mul(scaled.mul(normal).mean(inner, true)));
    return [projected.div(deviation), dy.mul(normal).sum(outer), dy.sum(outer)];
  },
};

/** The gradient of attention's masked scores, given its weights. */
export const scoreGradient = (weights: Value, value: Value, y: Value, dy: Value): Value =>
  weights.mul(matmul(dy, value, false, true).sub(dy.mul(y).sum(-1, true)));

/** (y, dy, query, key, value, mask?) gives the gradients of query, key and value, each with the batch axes of y. */
export const attentionGrad: Primitive<AttentionAttrs> = {
  arity: [5, 6],
  infer([y, dy, ...operands], attrs) {
    for (const result of [y, dy]) checkResult(result, attention.infer(operands, attrs));
    checkSameDType([y, dy]);
    return operands
      .slice(0, 3)
      .map(({ dtype, shape }) => ({ dtype, shape: [...y.shape.slice(0, -2), ...shape.slice(-2)] }));
  },
  decompose([y, dy, query, key, value, mask], attrs) {
    const weights = attentionWeights(query.broadcast([...y.dims().slice(0, -2), 1, 1]), key, mask, attrs);
    const dScores = scoreGradient(weights, value, y, dy).mul(attrs.scale);
    return [matmul(dScores, key, false, false), matmul(dScores, query, true, false), matmul(weights, dy, true, false)];
  },
};
