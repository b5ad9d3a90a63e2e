/**
 * The algebra of slices. Every device matrix is taken apart into axes of prime size, so strategies that were written
 * for different matrices can be compared cut by cut.
 */
import { product, type Shape, span } from '../../core/shape.ts';
import type { SliceLayout } from '../../tensor/slot.ts';

/** An axis of a device matrix, on which a position has the coordinate `floor(position / stride) % size`. */
export interface Cut {
  readonly stride: number;
  readonly size: number;
}

/** The cuts of each axis of a tensor, the outermost first. Axes beyond its end are whole. */
export type Sharding = readonly (readonly Cut[])[];

export const WHOLE: Sharding = [];

/** So that equal cuts are identical. */
const known = new Map<string, Cut>();

/** The prime cuts of an axis of a device matrix. */
export function cutsOf(stride: number, count: number): Cut[] {
  if (count === 1) return [];
  const size = span(2, count + 1).find((factor) => count % factor === 0) as number;
  const cut = known.get(`${stride} ${size}`) ?? { stride, size };
  known.set(`${stride} ${size}`, cut);
  return [...cutsOf(stride * size, count / size), cut];
}

export const countOf = (cuts: readonly Cut[]): number => product(cuts.map(({ size }) => size));

const reachOf = ({ stride, size }: Cut): number => stride * size;

/** Whether one device matrix can have a cut beside these others. */
export const isFreeOf = (cut: Cut, others: readonly Cut[]): boolean =>
  others.every((other) => cut.stride % reachOf(other) === 0 || other.stride % reachOf(cut) === 0);

/** Which of the slices that these cuts make belongs to a position. */
export const indexOf = (cuts: readonly Cut[], position: number): number =>
  cuts.reduce((index, { stride, size }) => index * size + (Math.floor(position / stride) % size), 0);

/** The positions that differ from this one only on these cuts, in the order of their slices. */
export function peersOf(cuts: readonly Cut[], position: number): number[] {
  const along = (peer: number, cut: Cut) =>
    span(0, cut.size).map((i) => peer + (i - indexOf([cut], peer)) * cut.stride);
  return cuts.reduce((peers, cut) => peers.flatMap((peer) => along(peer, cut)), [position]);
}

export const localShape = (whole: Shape, sharding: Sharding): number[] =>
  whole.map((size, axis) => size / countOf(sharding[axis] ?? []));

export const keyOf = (sharding: Sharding): string =>
  sharding.flatMap((cuts, axis) => cuts.map(({ stride, size }) => `${axis}:${stride}x${size}`)).join();

export function leading<T>(items: readonly T[], holds: (item: T, i: number) => boolean): T[] {
  const end = items.findIndex((item, i) => !holds(item, i));
  return items.slice(0, end < 0 ? undefined : end);
}

/** As much of a sharding as a strategy file can tell, which has one axis of the device matrix for each of a tensor. */
export const storable = (sharding: Sharding): Sharding =>
  sharding.map((cuts) => {
    const sorted = cuts.toSorted((a, b) => b.stride - a.stride);
    return leading(sorted, (cut, i) => !i || reachOf(cut) === sorted[i - 1].stride);
  });

/** The axes of the device matrix of a storable sharding, the innermost first, each with the tensor's axis or -1. */
function axesOf(sharding: Sharding, size: number): (Cut & { axis: number })[] {
  const used = sharding.flatMap((cuts, axis) =>
    cuts.length ? { stride: cuts[cuts.length - 1].stride, size: countOf(cuts), axis } : [],
  );
  const bounds = [...new Set([1, size, ...used.flatMap((each) => [each.stride, reachOf(each)])])].sort((a, b) => a - b);
  return bounds
    .slice(0, -1)
    .map(
      (stride, i) => used.find((each) => each.stride === stride) ?? { stride, size: bounds[i + 1] / stride, axis: -1 },
    );
}

export function layoutOf(sharding: Sharding, shape: Shape, ranks: readonly number[]): SliceLayout {
  const axes = axesOf(sharding, ranks.length);
  const tensorMap = shape.map((_, axis) => axes.findIndex((each) => each.axis === axis));
  return { deviceMatrix: axes.map(({ size }) => size).reverse(), tensorMap, ranks };
}

/** A storable sharding, cut further among up to `limit` of the positions that would hold the same slice. */
export function withoutCopies(sharding: Sharding, shape: Shape, size: number, limit: number): Sharding {
  const result = shape.map((_, axis) => sharding[axis] ?? []);
  // Cutting an axis that is whole in use needs nothing but an all-gather to undo.
  const axes = span(0, shape.length).sort((a, b) => result[a].length - result[b].length);
  const spare = axesOf(sharding, size).flatMap((each) =>
    each.axis < 0 ? cutsOf(each.stride, each.size).reverse() : [],
  );
  let left = limit;
  for (const cut of spare) {
    const joined = (axis: number) => storable([[cut, ...result[axis]]])[0];
    const axis = axes.find(
      (each) => joined(each).length > result[each].length && shape[each] % countOf(joined(each)) === 0,
    );
    if (axis === undefined || left % cut.size) continue;
    result[axis] = joined(axis);
    left /= cut.size;
  }
  return result;
}
