import type { DType } from '../../core/dtype.ts';
import { invertPermutation, isDynamic, normalizeAxis, permute, product, repeat, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import type { Padding, PadMode } from '../primitives/movement.ts';
import { check } from '../primitives/primitive.ts';
import { mapSteps } from '../steps.ts';
import { type Axes, type Dim, ints, scalar, type Value } from '../value.ts';

/** The sizes of x as an int32 vector. */
export const shapeOf = (x: Value): Value => apply('shape', [x], {});

export const productOfDims = (dims: readonly Dim[]): Dim =>
  dims.reduce((a, b) => (typeof a === 'number' && typeof b === 'number' ? a * b : ints([a]).mul(ints([b]))), 1);

export const plusOne = (dim: Dim): Dim => (typeof dim === 'number' ? dim + 1 : ints([dim]).add(1));

/** A reshape that spells a lone dynamic size as -1, so that the graph needs no shape arithmetic for it. */
export function reshapeTo(x: Value, dims: readonly Dim[]): Value {
  const known = dims.filter((dim) => typeof dim === 'number');
  const solvable = known.length === dims.length - 1 && known.every((size) => size > 0);
  return x.reshape(solvable ? dims.map((dim) => (typeof dim === 'number' ? dim : -1)) : dims);
}

/** A reshape in which a 0 keeps the input's size on that axis, as in ONNX and Lite. */
export function reshapeKeepingZeros(x: Value, shape: Value): Value {
  const wanted = shape.peek();
  if (!wanted.some((size, axis) => axis < x.rank && (size === 0 || isDynamic(size)))) return x.reshape(shape);
  const dims = wanted.map((size, axis): Dim => {
    if (!isDynamic(size)) return size === 0 && axis < x.rank ? x.dim(axis) : size;
    const given = shape.slice(0, axis, axis + 1).cast('int32');
    return axis < x.rank ? given.equal(0).where(ints([x.dim(axis)]), given) : given;
  });
  return x.reshape(dims);
}

/** Inserts axes of size 1. They are counted in the result. */
export function unsqueeze(x: Value, axes: Axes): Value {
  const list = [axes].flat();
  const added = list.map((axis) => normalizeAxis(axis, x.rank + list.length)).sort((a, b) => a - b);
  check(new Set(added).size === added.length, `axes [${list}] repeat`);
  const dims = added.reduce((sizes, axis) => sizes.toSpliced(axis, 0, 1), x.dims());
  return reshapeTo(x, dims);
}

/** Removes the given axes, which must have size 1, or else all that have. */
export function squeeze(x: Value, axes?: Axes): Value {
  const removed = axes === undefined ? span(0, x.rank).filter((axis) => x.size(axis) === 1) : [axes].flat();
  const dropped = removed.map((axis) => x.axis(axis));
  for (const axis of dropped) check(x.shape[axis] === 1 || isDynamic(x.shape[axis]), `axis ${axis} is not of size 1`);
  const kept = x.dims().filter((_, axis) => !dropped.includes(axis));
  return reshapeTo(x, kept);
}

/** A matrix whose rows run over the axes before `axis`. */
export function flatten(x: Value, axis = 1): Value {
  const split = axis === x.rank ? axis : x.axis(axis);
  return reshapeTo(x, [productOfDims(x.dims().slice(0, split)), productOfDims(x.dims().slice(split))]);
}

export function concat(parts: readonly Value[], axis: number): Value {
  check(parts.length > 0, 'there is nothing to join');
  return apply('concat', parts, { axis: parts[0].axis(axis) });
}

export function stack(parts: readonly Value[], axis: number): Value {
  const slices = parts.map((part) => unsqueeze(part, axis));
  return concat(slices, axis);
}

/** Consecutive pieces with the given sizes. One of them may be -1, for the rest. */
export function split(x: Value, axis: number, sizes: readonly number[]): Value[] {
  const given = sizes.reduce((total, size) => total + (size === -1 ? 0 : size), 0);
  const lengths = sizes.map((size) => (size === -1 ? x.size(axis) - given : size));
  const [total, whole] = [lengths.reduce((a, b) => a + b, 0), x.shape[x.axis(axis)]];
  const fits = lengths.every((size) => size >= 0) && (total === whole || isDynamic(whole));
  check(fits, `[${sizes}] do not add up to ${whole}`);
  let end = 0;
  return mapSteps(lengths.length, 'pieces', (i) => {
    end += lengths[i];
    return x.slice(axis, end - lengths[i], end);
  });
}

/** `count` pieces of ceil(size / count) elements, with what is left at the end. */
export function chunk(x: Value, axis: number, count: number): Value[] {
  const piece = Math.ceil(x.size(axis) / count);
  return mapSteps(count, 'pieces', (i) => x.slice(axis, i * piece, (i + 1) * piece));
}

export const unstack = (x: Value, axis: number): Value[] =>
  mapSteps(x.size(axis), 'pieces', (i) => squeeze(x.slice(axis, i, i + 1), axis));

export const flip = (x: Value, axes: Axes): Value =>
  [axes].flat().reduce((flipped, axis) => flipped.slice(axis, -1, -Infinity, -1), x);

/** NumPy's tile: the shorter of shape and multiples is extended in front. */
export function tile(x: Value, multiples: readonly Dim[]): Value {
  const rank = Math.max(x.rank, multiples.length);
  const times = [...repeat(1, rank - multiples.length), ...multiples];
  let result = rank > x.rank ? unsqueeze(x, span(0, rank - x.rank)) : x;
  // One axis at a time keeps the rank low, for formats that limit it.
  times.forEach((count, axis) => {
    if (count === 1) return;
    const dims = result.dims();
    const copies = unsqueeze(result, axis).broadcast(dims.toSpliced(axis, 0, count));
    result = reshapeTo(copies, dims.with(axis, productOfDims([count, dims[axis]])));
  });
  return result;
}

export const pad = (x: Value, pads: readonly Padding[], mode: PadMode = 'constant', value = 0): Value =>
  apply('pad', [x], { pads, mode, value });

export const padAxis = (x: Value, axis: number, padding: Padding): Value =>
  pad(x, repeat<Padding>([0, 0], x.rank).with(x.axis(axis), padding));

export const full = (shape: Value | readonly Dim[], value: number, dtype: DType): Value =>
  scalar(value, dtype).broadcast(shape);

export const fullLike = (x: Value, value: number): Value => full(shapeOf(x), value, x.dtype);

/** 0, 1, ... count - 1, as int32. */
export const iota = (count: Dim): Value =>
  apply('range', [scalar(0, 'int32'), ints([count]).reshape([]), scalar(1, 'int32')], {});

export function moveAxis(x: Value, from: number, to: number): Value {
  const others = span(0, x.rank).toSpliced(x.axis(from), 1);
  return x.transpose(others.toSpliced(x.axis(to), 0, x.axis(from)));
}

/** NCHW to NHWC, at any rank. It also turns [out, in, ...kernel] weights into the layout of `conv`. */
export const toChannelsLast = (x: Value): Value => moveAxis(x, 1, -1);

export const toChannelsFirst = (x: Value): Value => moveAxis(x, -1, 1);

/** A vector reshaped so that it broadcasts along `axis` of x. */
export const alongAxis = (vector: Value, x: Value, axis: number): Value =>
  vector.reshape([product(vector.sizes()), ...repeat(1, x.rank - 1 - x.axis(axis))]);

/** Channels last. 'DCR' takes a block's position as the outer part of the channel index, and 'CRD' as the inner. */
export function depthToSpace(x: Value, block: number, mode: 'DCR' | 'CRD' = 'DCR'): Value {
  const [batch, height, width] = x.dims();
  const depth = x.size(3) / block ** 2;
  check(x.rank === 4 && block > 0 && Number.isInteger(depth), `its channels do not form blocks of ${block}`);
  const cells = reshapeTo(x, [
    batch,
    height,
    width,
    ...(mode === 'DCR' ? [block, block, depth] : [depth, block, block]),
  ]);
  const moved = cells.transpose(mode === 'DCR' ? [0, 1, 3, 2, 4, 5] : [0, 1, 4, 2, 5, 3]);
  return reshapeTo(moved, [batch, productOfDims([height, block]), productOfDims([width, block]), depth]);
}

/** The inverse of `depthToSpace` in its 'DCR' mode. */
export function spaceToDepth(x: Value, block: number): Value {
  check(x.rank === 4 && block > 0 && !(x.shape[1] % block || x.shape[2] % block), `it has no blocks of ${block}`);
  const [batch, height, width, depth] = x.dims();
  const [rows, columns] = [height, width].map((dim) => (typeof dim === 'number' ? dim / block : dim.div(block)));
  const cells = reshapeTo(x, [batch, rows, block, columns, block, depth]).transpose([0, 1, 3, 2, 4, 5]);
  return reshapeTo(cells, [batch, rows, columns, productOfDims([block * block, depth])]);
}

/** Pads x, and moves each position within a block into the batch. `blocks` has a size for each axis but the first. */
export function spaceToBatch(x: Value, blocks: readonly number[], pads: readonly Padding[]): Value {
  const padded = pad(x, pads);
  const counts = blocks.map((size, i) => padded.size(i + 1) / size);
  check(counts.every(Number.isInteger), `its padded sizes are no multiples of [${blocks}]`);
  const { cuts, within, among } = cutIntoBlocks(counts, blocks);
  const cells = reshapeTo(padded, [padded.dim(0), ...cuts]);
  return cells.transpose([...within, 0, ...among]).reshape([-1, ...counts]);
}

/** The inverse of `spaceToBatch`. */
export function batchToSpace(x: Value, blocks: readonly number[], crops: readonly Padding[]): Value {
  const counts = blocks.map((_, i) => x.size(i + 1));
  const { cuts, within, among } = cutIntoBlocks(counts, blocks);
  const order = [...within, 0, ...among];
  const cells = x.reshape(permute([-1, ...cuts], order)).transpose(invertPermutation(order));
  const whole = cells.reshape([-1, ...counts.map((count, i) => count * blocks[i])]);
  return pad(
    whole,
    crops.map(([before, after]) => [-before, -after]),
  );
}

/**
 * The sizes after the batch when each axis is cut into a count of blocks and a block, and which axes are which.
 * Blocks of 1 get no axis, to keep the rank low for formats that limit it.
 */
function cutIntoBlocks(counts: readonly number[], blocks: readonly number[]) {
  const [cuts, within, among]: number[][] = [[], [], []];
  for (const [i, size] of blocks.entries()) {
    among.push(cuts.push(counts[i]));
    if (size > 1) within.push(cuts.push(size));
  }
  return { cuts, within, among };
}
