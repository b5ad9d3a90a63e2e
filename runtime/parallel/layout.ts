/** Which rank holds which slice of a tensor, in the terms of MindSpore's strategy file. */
import type { Box } from '../core/box.ts';
import { product, type Shape } from '../core/shape.ts';
import type { SliceLayout } from '../tensor/slot.ts';
import { checkDivides } from '../tensor/strategy.ts';

type Arrangement = Pick<SliceLayout, 'deviceMatrix' | 'tensorMap'>;

/** Into how many slices each axis of the tensor is cut. */
export const countsOf = ({ deviceMatrix, tensorMap }: Arrangement): number[] =>
  tensorMap.map((place) => (place < 0 ? 1 : deviceMatrix[deviceMatrix.length - 1 - place]));

/** The slice that belongs to a position in the device matrix, counted in row-major order. */
export function boxOf(layout: Arrangement, whole: Shape, position: number): Box {
  const { deviceMatrix, tensorMap } = layout;
  const counts = countsOf(layout);
  checkDivides(counts, whole);
  const shape = whole.map((size, axis) => size / counts[axis]);
  const strideAt = (place: number) => product(deviceMatrix.slice(deviceMatrix.length - place));
  const starts = tensorMap.map((place, axis) => (Math.floor(position / strideAt(place)) % counts[axis]) * shape[axis]);
  return { starts, shape };
}
