import { checkLimit } from '../../core/limits.ts';
import type { NDArray } from '../../core/ndarray.ts';

/** An image file whose header has been read. Readers report damage with a plain Error, which `openImage` words. */
export interface Encoded {
  readonly height: number;
  readonly width: number;
  /** EXIF's number for how the stored pixels must be turned. */
  readonly orientation?: number;
  /**
   * RGB or RGBA from 0 to 255: uint8 or, where the file is more precise, float32.
   * A format that can save work by it makes both sides `shrink` times smaller, for 2, 4 and 8.
   */
  pixels(shrink: number): NDArray;
}

/** The limit on pixels holds for what a file states, and for what a transform makes. */
export const checkPixels = (height: number, width: number): void =>
  checkLimit('imagePixels', height * width, 'the image has too many pixels');

/** Reads indices of 1, 2, 4 or 8 bits, the highest bits first, from rows that are `stride` bytes apart. */
export function packedSample(bytes: ArrayLike<number>, stride: number, depth: number, x: number, y: number): number {
  const bit = x * depth;
  return (bytes[y * stride + (bit >> 3)] >> (8 - depth - (bit & 7))) & ((1 << depth) - 1);
}

export function painted(
  dtype: 'uint8' | 'float32',
  shape: readonly [number, number, number],
  sample: (x: number, y: number, channel: number) => number,
): NDArray {
  const [height, width, channels] = shape;
  const data = new (dtype === 'uint8' ? Uint8Array : Float32Array)(height * width * channels);
  for (let y = 0, i = 0; y < height; y++) {
    for (let x = 0; x < width; x++) for (let c = 0; c < channels; c++) data[i++] = sample(x, y, c);
  }
  return { dtype, shape, data };
}
