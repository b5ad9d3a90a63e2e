import { product, type Shape, span, stridesOf } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { checkSteps } from '../steps.ts';
import { ints, type Value } from '../value.ts';
import type { Padding } from './movement.ts';
import { check } from './primitive.ts';

/** How a kernel slides over the spatial axes of a channels-last tensor. Each list has one entry for each such axis. */
export interface Window {
  readonly strides: readonly number[];
  readonly dilations: readonly number[];
  /** 'same' gives ceil(size / stride) positions, with an odd cell of padding after; 'sameLower' puts it before. */
  readonly padding: readonly Padding[] | 'same' | 'sameLower';
}

export const spatialSizes = (shape: Shape): Shape => shape.slice(1, -1);

/** The spatial sizes as numbers. Batch and channels may stay dynamic. */
export const imageSizes = (x: Value): Shape => span(1, x.rank - 1).map((axis) => x.size(axis));

/** How many input cells a kernel reaches across. */
export const extentOf = (kernel: number, dilation: number): number => (kernel - 1) * dilation + 1;

export function checkWindow(x: Value, kernel: Shape, { strides, dilations, padding }: Window): void {
  const count = x.rank - 2;
  check(count >= 1 && count <= 3, 'it needs one to three spatial axes between batch and channels');
  for (const [name, list] of Object.entries({ 'kernel sizes': kernel, strides, dilations })) {
    const valid = list.length === count && !list.some((size) => size < 1 || size >= 2 ** 31 || size % 1 > 0);
    check(valid, `[${list}] are not ${count} positive ${name}`);
  }
  if (typeof padding === 'string') return;
  const valid = padding.flat().every((amount) => Number.isInteger(amount) && Math.abs(amount) < 2 ** 30);
  check(padding.length === count && valid, `[${padding}] are no pads for ${count} axes`);
}

export function resolvePadding(sizes: Shape, kernel: Shape, { strides, dilations, padding }: Window): Padding[] {
  if (typeof padding !== 'string') return [...padding];
  return sizes.map((size, i) => {
    const slack = strides[i] === 1 ? 1 : size - (Math.ceil(size / strides[i]) - 1) * strides[i];
    const total = Math.max(0, extentOf(kernel[i], dilations[i]) - slack);
    const half = Math.floor(total / 2);
    return padding === 'same' ? [half, total - half] : [total - half, half];
  });
}

/** The number of kernel positions along each axis. With `ceil` the last may overhang, unless it starts in the padding. */
export function countPositions(sizes: Shape, kernel: Shape, window: Window, ceil = false): number[] {
  return resolvePadding(sizes, kernel, window).map(([before, after], i) => {
    check(!(before < 0 || after < 0), 'its padding is negative');
    const steps = (sizes[i] + before + after - extentOf(kernel[i], window.dilations[i])) / window.strides[i];
    const overhangs = ceil && Math.ceil(steps) * window.strides[i] < sizes[i] + before;
    const count = (overhangs ? Math.ceil(steps) : Math.floor(steps)) + 1;
    check(!(count < 1 && sizes[i] > 0), `the kernel [${kernel}] is larger than the padded input`);
    return Math.max(count, 0);
  });
}

export const checkCells = (kernel: Shape, nodesEach: number): void =>
  checkSteps(product(kernel), nodesEach, 'cells of a kernel');

/** The coordinates of each cell of a kernel, in row-major order. Each takes a node to cut it out, and one to use it. */
export function kernelCells(kernel: Shape): number[][] {
  checkCells(kernel, 2);
  const strides = stridesOf(kernel);
  return span(0, product(kernel)).map((cell) => kernel.map((size, i) => Math.floor(cell / strides[i]) % size));
}

export const padSpatial = (x: Value, pads: readonly Padding[], value: number): Value =>
  apply('pad', [x], { pads: [[0, 0], ...pads, [0, 0]], mode: 'constant', value });

/** For each cell of the kernel, what it covers of an already padded input at `counts` positions. */
export function windowTaps(padded: Value, kernel: Shape, counts: Shape, { strides, dilations }: Window): Value[] {
  return kernelCells(kernel).map((cell) => {
    const starts = cell.map((offset, i) => offset * dilations[i]);
    const ends = starts.map((start, i) => start + (counts[i] - 1) * strides[i] + 1);
    return apply('slice', [padded, ints(starts), ints(ends)], { axes: span(1, padded.rank - 1), steps: strides });
  });
}

/** Puts `stride - 1` zeros after each element along an axis. */
export function spread(x: Value, axis: number, stride: number): Value {
  if (stride === 1) return x;
  const pads = span(0, x.rank + 1).map((i): Padding => [0, i === axis + 1 ? stride - 1 : 0]);
  const padded = apply('pad', [x.reshape(x.sizes().toSpliced(axis + 1, 0, 1))], { pads, mode: 'constant', value: 0 });
  return padded.reshape(x.shape.with(axis, x.shape[axis] * stride));
}
