/** Operators that join tensors and cut them apart. */
import { checkCount } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import * as shape from '../../ops/composites/shape.ts';
import { check } from '../../ops/primitives/primitive.ts';
import type { Dim, Value } from '../../ops/value.ts';
import { compute, computeAll, type Tensor } from '../tensor.ts';
import { dimOf, listed, promoted, read, type Size, unary } from './operands.ts';
import { type Optional, optionsOf } from './options.ts';

type Along = Optional<{ axis: number }, 'axis'>;

const axisIn = (owner: string, given: Along): number => optionsOf(owner, given, ['axis']).axis ?? 0;

export const concat = (tensors: readonly Tensor[], ...given: Along): Tensor =>
  compute(() => shape.concat(promoted(...listed(tensors)), axisIn('concat', given)));
export const stack = (tensors: readonly Tensor[], ...given: Along): Tensor =>
  compute(() => shape.stack(promoted(...listed(tensors)), axisIn('stack', given)));
export const unstack = (x: Tensor, ...given: Along): Tensor[] =>
  computeAll(() => shape.unstack(read(x), axisIn('unstack', given)));

export { concat as cat, unstack as unbind };

const atLeast = (rank: number, tensors: readonly Tensor[]): Value[] =>
  promoted(...listed(tensors)).map((x) => (x.rank < rank ? shape.unsqueeze(x, span(0, rank - x.rank)) : x));

export const vstack = (tensors: readonly Tensor[]): Tensor => compute(() => shape.concat(atLeast(2, tensors), 0));
export const hstack = (tensors: readonly Tensor[]): Tensor =>
  compute(() => shape.concat(atLeast(1, tensors), tensors[0].ndim > 1 ? 1 : 0));

/** Pieces of one length, but for the last. */
function piecesOf(x: Value, axis: number, length: number): Value[] {
  const count = Math.ceil(x.size(axis) / length) || 1;
  return span(0, count).map((i) => x.slice(axis, i * length, (i + 1) * length));
}

/** Pieces of the given length, or of each of the given lengths. */
export function split(x: Tensor, lengths: number | readonly number[], ...given: Along): Tensor[] {
  check(typeof lengths === 'number' || Array.isArray(lengths), 'split needs a length, or a list of them');
  const axis = axisIn('split', given);
  return computeAll(() =>
    typeof lengths === 'number'
      ? piecesOf(read(x), axis, checkCount('split: the length', lengths))
      : shape.split(read(x), axis, lengths),
  );
}

/** At most `count` pieces of one length, but for the last. */
export function chunk(x: Tensor, count: number, ...given: Along): Tensor[] {
  const axis = axisIn('chunk', given);
  return computeAll(() =>
    piecesOf(read(x), axis, Math.ceil(read(x).size(axis) / checkCount('chunk: the count', count))),
  );
}

/** Exactly so many pieces, as even as can be, or the pieces between the given positions. */
export function tensorSplit(x: Tensor, cuts: number | readonly number[], ...given: Along): Tensor[] {
  check(typeof cuts === 'number' || Array.isArray(cuts), 'tensorSplit needs a count, or a list of positions');
  const axis = axisIn('tensorSplit', given);
  return computeAll(() => {
    const v = read(x);
    const evenly = (count: number) =>
      span(1, count).map((i) => i * Math.floor(v.size(axis) / count) + Math.min(i, v.size(axis) % count));
    const starts = [0, ...(typeof cuts === 'number' ? evenly(checkCount('tensorSplit: the count', cuts)) : cuts)];
    return starts.map((start, i) => v.slice(axis, start, starts[i + 1]));
  });
}

/** A length of -1 reaches the end, as does one that takes a negative start to zero. */
function run(x: Value, axis: number, start: Dim, length: Dim): Value {
  if (length === -1) return x.slice(axis, start);
  if (typeof start !== 'number' || typeof length !== 'number') return x.slice(axis, start).slice(axis, 0, length);
  const size = x.shape[x.axis(axis)];
  const isOutside = length < 0 || start < -size || (start < 0 ? start + length > 0 : start + length > size);
  check(!isOutside, `axis ${axis} does not hold ${length} elements from position ${start}`);
  return x.slice(axis, start, start < 0 && start + length === 0 ? Infinity : start + length);
}

export const narrow = (x: Tensor, axis: number, start: Size, length: Size): Tensor =>
  unary(x, (v) => run(v, axis, dimOf(start), dimOf(length)));

/** The block with the given corner and sizes. */
export function slice(x: Tensor, begin: readonly Size[], size: readonly Size[]): Tensor {
  return unary(x, (v) => {
    check(
      begin?.length === v.rank && size?.length === v.rank,
      `slice needs a start and a size for each of ${v.rank} axes`,
    );
    return begin.reduce<Value>((part, start, axis) => run(part, axis, dimOf(start), dimOf(size[axis])), v);
  });
}
