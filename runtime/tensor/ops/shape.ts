/** Operators that rearrange the elements of one tensor. */

import { ShapeError } from '../../core/errors.ts';
import { checkCount } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import { triangle } from '../../ops/composites/indexing.ts';
import { cumsum } from '../../ops/composites/math.ts';
import * as rearrange from '../../ops/composites/rearrange.ts';
import { runsEndingAt } from '../../ops/composites/search.ts';
import * as shape from '../../ops/composites/shape.ts';
import { check } from '../../ops/primitives/primitive.ts';
import { type Axes, ints, type Value } from '../../ops/value.ts';
import { Tensor } from '../tensor.ts';
import { DYNAMIC_HINT, dimOf, dimsOf, type Size, stretched, unary } from './operands.ts';
import { choose, type Optional, optionsOf } from './options.ts';

/** One size may be -1, for whatever is left. */
export function reshape(x: Tensor, sizes: readonly Size[]): Tensor {
  return unary(x, (v) => {
    const dims = [sizes].flat().map(dimOf);
    if (dims.indexOf(-1) !== dims.lastIndexOf(-1))
      throw new ShapeError(`reshape can work out only one -1; ${DYNAMIC_HINT}`);
    return v.reshape(dims);
  });
}

/** It keeps the batch axis by default, unlike the method of this name. */
export function flatten(x: Tensor, ...given: Optional<{ startDim: number; endDim: number }, 'startDim'>): Tensor {
  const { startDim, endDim = -1 } = optionsOf('flatten', given, ['startDim', 'endDim']);
  return unary(x, (v) => rearrange.flattenRange(v, startDim ?? (v.rank > 1 ? 1 : 0), endDim));
}

export const ravel = (x: Tensor): Tensor => reshape(x, [-1]);

export function squeeze(x: Tensor, ...given: Optional<{ axis: Axes }, 'axis'>): Tensor {
  const { axis = [] } = optionsOf('squeeze', given, ['axis']);
  return unary(x, (v) => shape.squeeze(v, [axis].flat().length ? axis : undefined));
}

export const unsqueeze = (x: Tensor, axis: number): Tensor => unary(x, (v) => shape.unsqueeze(v, axis));

/** Axis i of the result is axis `order[i]` of x. */
export function transpose(x: Tensor, order: readonly number[]): Tensor {
  check(Array.isArray(order), 'transpose needs a list of all the axes; swapaxes exchanges two');
  return unary(x, (v) => v.transpose(order));
}

export const swapaxes = (x: Tensor, a: number, b: number): Tensor => unary(x, (v) => rearrange.swapAxes(v, a, b));

export function movedim(x: Tensor, source: Axes, destination: Axes): Tensor {
  return unary(x, (v) => {
    const [from, to] = [source, destination].map((axes) => [axes].flat().map((axis) => v.axis(axis)));
    check(from.length === to.length, 'movedim needs one destination for each axis');
    const others = span(0, v.rank).filter((axis) => !from.includes(axis));
    return v.transpose(span(0, v.rank).map((axis) => from[to.indexOf(axis)] ?? others.shift()));
  });
}

export { movedim as moveaxis, transpose as permute, unsqueeze as expandDims };

/** A size of -1 keeps that of x. */
export function broadcastTo(x: Tensor, sizes: readonly Size[]): Tensor {
  check(Array.isArray(sizes), 'broadcastTo needs a list of sizes');
  return unary(x, (v) =>
    stretched(
      v,
      sizes.map((size, i) => (size === -1 ? v.dim(i - sizes.length) : dimsOf(size)[0])),
    ),
  );
}

export const tile = (x: Tensor, multiples: readonly Size[]): Tensor =>
  unary(x, (v) => shape.tile(v, dimsOf(multiples)));

/** Repeats each element, by one count or by its own. Without an axis, x is flattened first. */
export function repeatInterleave(
  x: Tensor,
  repeats: Size | readonly number[],
  ...given: Optional<{ axis: number }, 'axis'>
): Tensor {
  const { axis } = optionsOf('repeatInterleave', given, ['axis']);
  return unary(x, (whole) => {
    const [v, along] = axis === undefined ? [whole.reshape([-1]), 0] : [whole, axis];
    const counts = repeats instanceof Tensor && repeats.size !== 1 ? repeats.operand.cast('int32') : dimsOf(repeats);
    if (Array.isArray(counts) && counts.length === 1) return rearrange.repeatEach(v, along, counts[0]);
    const lengths = stretched(ints(counts), [v.dim(along)]);
    const total =
      Array.isArray(counts) && lengths.constant ? lengths.numbers().reduce((a, b) => a + b, 0) : lengths.sum(0, true);
    return v.gather(runsEndingAt(cumsum(lengths, 0), total), along);
  });
}

export const flip = (x: Tensor, axes: Axes): Tensor => unary(x, (v) => shape.flip(v, axes));

export function roll(
  x: Tensor,
  shifts: number | readonly number[],
  ...given: Optional<{ dims: Axes }, 'dims'>
): Tensor {
  const { dims = [] } = optionsOf('roll', given, ['dims']);
  return unary(x, (v) => rearrange.roll(v, [shifts].flat(), [dims].flat()));
}

type Diagonal = Optional<{ diagonal: number }, 'diagonal'>;

export const tril = (x: Tensor, ...given: Diagonal): Tensor =>
  unary(x, (v) => triangle(v, 'lower', optionsOf('tril', given, ['diagonal']).diagonal));
export const triu = (x: Tensor, ...given: Diagonal): Tensor =>
  unary(x, (v) => triangle(v, 'upper', optionsOf('triu', given, ['diagonal']).diagonal));

const PAD_MODES = {
  constant: 'constant',
  reflect: 'reflect',
  replicate: 'edge',
  circular: 'wrap',
  symmetric: 'symmetric',
} as const;

/** `padding` holds what to add before and after the last axis, then the one before it, and so on. */
export function pad(
  x: Tensor,
  padding: readonly number[],
  ...given: Optional<{ mode: keyof typeof PAD_MODES; value: number }, 'mode'>
): Tensor {
  check(Array.isArray(padding), 'pad needs a list of what to add before and after each axis');
  const { mode = 'constant', value = 0 } = optionsOf('pad', given, ['mode', 'value']);
  return unary(x, (v) =>
    rearrange.padFromLast(v, rearrange.pairsOf(padding), choose('pad', 'mode', mode, PAD_MODES), value),
  );
}

/** [batch, channels · r², height, width] becomes [batch, channels, height · r, width · r]. */
export function pixelShuffle(x: Tensor, factor: number): Tensor {
  checkCount('pixelShuffle: the factor', factor);
  return unary(x, (v) => rearrange.batched(v, 2, (image) => shape.depthToSpace(image, factor, 'CRD')));
}

export function pixelUnshuffle(x: Tensor, factor: number): Tensor {
  checkCount('pixelUnshuffle: the factor', factor);
  return unary(x, (v) => rearrange.batched(v, 2, (image) => regrouped(shape.spaceToDepth(image, factor), factor ** 2)));
}

export function channelShuffle(x: Tensor, groups: number): Tensor {
  checkCount('channelShuffle: groups', groups);
  return unary(x, (v) => rearrange.inLayout(v, false, (image) => regrouped(image, groups)));
}

/** Deals the groups of the last axis out in turn. */
function regrouped(x: Value, groups: number): Value {
  check(x.size(-1) % groups === 0, `${x.size(-1)} channels do not form ${groups} groups`);
  const cells = shape.reshapeTo(x, [...x.dims().slice(0, -1), groups, x.size(-1) / groups]);
  return shape.reshapeTo(rearrange.swapAxes(cells, -1, -2), x.dims());
}
