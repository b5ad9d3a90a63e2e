import { type DType, itemSize } from '../../core/dtype.ts';
import { isDynamic, normalizeAxis, repeat, span } from '../../core/shape.ts';
import { apply, applyAll } from '../builder.ts';
import type { Combine } from '../primitives/indexing.ts';
import { check } from '../primitives/primitive.ts';
import { type Dim, ints, type Operand, type Value } from '../value.ts';
import {
  alongAxis,
  full,
  iota,
  moveAxis,
  plusOne,
  productOfDims,
  reshapeTo,
  shapeOf,
  squeeze,
  unsqueeze,
} from './shape.ts';

/** Bit i of each mask speaks of entry i of a strided slice. */
export interface SliceMasks {
  readonly begin: number;
  readonly end: number;
  readonly ellipsis: number;
  readonly newAxis: number;
  readonly shrink: number;
}

/** TensorFlow's strided slice, which MindIR and Lite share. */
export function stridedSlice(x: Value, begin: Value, end: Value, steps: readonly number[], masks: SliceMasks): Value {
  const has = (mask: number, entry: number) => Math.floor(mask / 2 ** entry) % 2 === 1;
  const entryOf = (list: Value, entry: number): Dim => {
    const known = list.peek()[entry];
    check(known !== undefined, 'begin, end and strides differ in length');
    return isDynamic(known) ? list.slice(0, entry, entry + 1).cast('int32') : known;
  };
  const consumed = steps.filter((_, entry) => !has(masks.ellipsis, entry) && !has(masks.newAxis, entry)).length;
  check(consumed <= x.rank, `${consumed} slices are too many for ${x.rank} axes`);
  const cuts: { axis: number; start: Dim; stop: Dim; step: number }[] = [];
  const [shrunk, added]: number[][] = [[], []];
  let axis = 0;
  steps.forEach((step, entry) => {
    if (has(masks.ellipsis, entry)) axis += x.rank - consumed;
    else if (has(masks.newAxis, entry)) added.push(axis - shrunk.length + added.length);
    else if (has(masks.shrink, entry)) {
      const start = entryOf(begin, entry);
      const next = typeof start === 'number' ? start + 1 || Infinity : start.notEqual(-1).where(start.add(1), 2 ** 30);
      shrunk.push(axis);
      cuts.push({ axis: axis++, start, stop: next, step: 1 });
    } else {
      const start = has(masks.begin, entry) ? (step > 0 ? 0 : -1) : entryOf(begin, entry);
      const stop = has(masks.end, entry) ? step * Infinity : entryOf(end, entry);
      cuts.push({ axis: axis++, start, stop, step });
    }
  });
  const bounds = [ints(cuts.map((cut) => cut.start)), ints(cuts.map((cut) => cut.stop))];
  const attrs = { axes: cuts.map((cut) => cut.axis), steps: cuts.map((cut) => cut.step) };
  const sliced = apply('slice', [x, ...bounds], attrs);
  const narrowed = shrunk.length ? squeeze(sliced, shrunk) : sliced;
  return added.length ? unsqueeze(narrowed, added) : narrowed;
}

/** Indices in a dtype that holds any size. */
const widened = (indices: Value): Value => (itemSize(indices.dtype) < 4 ? indices.cast('int32') : indices);

/** Where each row of coordinates lies among `sizes`. A coordinate out of range gives a position out of range. */
function flatPositions(given: Value, sizes: readonly Dim[]): Value {
  const coordinates = widened(given);
  const limits = ints(sizes).cast(coordinates.dtype);
  const wrapped = coordinates.less(0).where(coordinates.add(limits), coordinates);
  const inside = wrapped.greaterEqual(0).binary('and', wrapped.less(limits)).reduce('min', -1);
  const positions = wrapped.cast('int32').mul(ints(sizes.map((_, axis) => productOfDims(sizes.slice(axis + 1)))));
  return inside.where(positions.sum(-1), 2 ** 30);
}

/** The last axis of `indices` holds coordinates into x, after `batchRank` axes that both share. */
export function gatherND(x: Value, indices: Value, batchRank = 0): Value {
  const end = batchRank + indices.size(-1);
  check(batchRank >= 0 && batchRank < indices.rank && end <= x.rank, 'the coordinates do not fit the data');
  const sizes = span(batchRank, end).map((axis) => x.dim(axis));
  const rows = reshapeTo(x, x.dims().toSpliced(batchRank, sizes.length, productOfDims(sizes)));
  return gatherBatched(rows, flatPositions(indices, sizes), batchRank, batchRank);
}

/** A gather along `axis` in which x and the indices share their first `batchRank` axes. */
export function gatherBatched(x: Value, indices: Value, axis: number, batchRank: number): Value {
  const along = x.axis(axis);
  if (batchRank === 0) return x.gather(indices, along);
  check(batchRank > 0 && batchRank <= along && batchRank <= indices.rank, `${batchRank} batch axes are too many`);
  const [dims, picked] = [x.dims(), indices.dims().slice(batchRank)];
  const spread = [...dims.slice(0, batchRank), ...repeat(1, along - batchRank), productOfDims(picked)];
  const picks = indices.reshape([...spread, ...repeat(1, x.rank - 1 - along)]).broadcast(dims.with(along, 1));
  return reshapeTo(apply('gatherElements', [x, picks], { axis: along }), dims.toSpliced(along, 1, ...picked));
}

/** A copy of x with `updates` combined in where `gatherND` would read. */
export function scatterND(x: Value, indices: Value, updates: Value, combine: Combine = 'replace'): Value {
  const depth = indices.size(-1);
  check(depth <= x.rank, 'the coordinates do not fit the data');
  const sizes = span(0, depth).map((axis) => x.dim(axis));
  const [count, width] = [productOfDims(indices.dims().slice(0, -1)), productOfDims(x.dims().slice(depth))];
  const rows = reshapeTo(flatPositions(indices, sizes), [count, 1]).broadcast([1, width]);
  const operands = [reshapeTo(x, [productOfDims(sizes), width]), rows, reshapeTo(updates, [count, width])];
  return reshapeTo(apply('scatterElements', operands, { axis: 0, combine }), x.dims());
}

/** Adds an axis of size `depth`. An index outside it gives a row of `off`. */
export function oneHot(indices: Value, depth: Dim, on: Value, off: Operand, axis = -1): Value {
  const expanded = unsqueeze(widened(indices), normalizeAxis(axis, indices.rank + 1));
  const classes = iota(depth).cast(expanded.dtype);
  const trailing = repeat(1, expanded.rank - 1 - expanded.axis(axis));
  return expanded.equal(reshapeTo(classes, [depth, ...trailing])).where(on, off);
}

/** Column minus row, for each cell of a matrix. */
const diagonalOffsets = (rows: Dim, columns: Dim): Value => iota(columns).sub(unsqueeze(iota(rows), 1));

export const eye = (rows: Dim, columns: Dim, dtype: DType, diagonal = 0): Value =>
  diagonalOffsets(rows, columns).equal(diagonal).cast(dtype);

/** Keeps one side of a diagonal, and the diagonal itself, in the last two axes. An int32 value may give its offset. */
export function triangle(x: Value, side: 'upper' | 'lower', diagonal: Operand = 0): Value {
  const offsets = diagonalOffsets(x.dim(-2), x.dim(-1));
  return (side === 'upper' ? offsets.greaterEqual(diagonal) : offsets.lessEqual(diagonal)).where(x, 0);
}

/** Values and int32 indices. */
export const topK = (x: Value, k: Dim, axis = -1, largest = true): Value[] =>
  applyAll('topK', [x, ints([k])], { axis: x.axis(axis), largest });

export const argReduce = (x: Value, kind: 'max' | 'min', axis: number, keepDims = false, last = false): Value =>
  apply('argReduce', [x], { kind, axis: x.axis(axis), keepDims, last });

/** Reverses the first `lengths[b]` steps of each sequence b. */
export function reverseSequence(x: Value, lengths: Value, timeAxis: number, batchAxis: number): Value {
  const front = moveAxis(x, timeAxis, 0);
  const batch = x.axis(batchAxis) + Number(x.axis(batchAxis) < x.axis(timeAxis));
  const times = reshapeTo(iota(front.dim(0)), [front.dim(0), ...repeat(1, x.rank - 1)]);
  const ends = alongAxis(lengths.cast('int32'), front, batch);
  const picks = times.less(ends).where(ends.sub(1).sub(times), times).broadcast(front.dims());
  return moveAxis(apply('gatherElements', [front, picks], { axis: 0 }), 0, timeAxis);
}

/** The updates may be a number, or larger than the indices. */
export function scatterAlong(x: Value, axis: number, indices: Value, updates: Value, combine: Combine): Value {
  const dims = indices.dims();
  const isLarger = (i: number) => updates.rank > i && updates.shape[i] !== dims[i];
  const fitted = dims.reduce<Value>((cut, dim, i) => (isLarger(i) ? cut.slice(i, 0, dim) : cut), updates.cast(x.dtype));
  return apply('scatterElements', [x, indices, fitted.broadcast(dims)], { axis: x.axis(axis), combine });
}

/** Combines the rows that share an id, starting from `neutral`. Rows with a negative id are left out. */
export function segmentReduce(x: Value, segments: Value, size: Dim, combine: Combine, neutral: number): Value {
  // The rows that are left out go to a spare first row, so that an id which is too large stays an error.
  const rows = unsqueeze(segments.cast('int32').maximum(-1).add(1), -1);
  const start = full([plusOne(size), ...x.dims().slice(segments.rank)], neutral, x.dtype);
  return scatterND(start, rows, x, combine).slice(0, 1);
}

export function maskedSelect(x: Value, mask: Value): Value {
  const chosen = apply('nonZero', [mask.broadcast(shapeOf(x)).reshape([-1])], {});
  return x.broadcast(shapeOf(mask)).reshape([-1]).gather(squeeze(chosen, 1));
}
