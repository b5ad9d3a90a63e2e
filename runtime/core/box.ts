import { arrayType } from './dtype.ts';
import type { NDArray } from './ndarray.ts';
import { product, type Shape, stridesOf } from './shape.ts';

/** A rectangular part of a tensor. */
export interface Box {
  readonly starts: readonly number[];
  readonly shape: Shape;
}

/** The stretches of a row-major tensor that make up a box, in order. */
export function* runsOf(
  whole: Shape,
  { starts, shape }: Box,
): Generator<[inWhole: number, inBox: number, length: number]> {
  const lastCut = Math.max(
    0,
    shape.findLastIndex((size, axis) => size !== whole[axis]),
  );
  const [length, outer, inner] = [product(shape.slice(lastCut)), stridesOf(whole), stridesOf(shape)];
  for (let inBox = 0; inBox < product(shape); inBox += length) {
    const offsets = starts.map(
      (start, axis) => (start + (Math.floor(inBox / inner[axis]) % shape[axis])) * outer[axis],
    );
    yield [offsets.reduce((sum, offset) => sum + offset, 0), inBox, length];
  }
}

/** A copy of a part of an array. */
export function cutOut({ dtype, shape, data }: NDArray, box: Box): NDArray {
  const part = new (arrayType(dtype))(product(box.shape));
  for (const [from, to, length] of runsOf(shape, box)) part.set(data.subarray(from, from + length) as never, to);
  return { dtype, shape: box.shape, data: part };
}
