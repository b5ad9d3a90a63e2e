/** Decodes JPEG, PNG and BMP files to upright pixels. */
import { FormatError, SporeError, UnsupportedError } from '../../core/errors.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { openBmp } from './bmp.ts';
import { restored } from './color.ts';
import { checkPixels, type Encoded, painted } from './encoded.ts';
import { mirrored, transposed, upsideDown } from './geometry.ts';
import { openJpeg } from './jpeg.ts';
import { type Kind, kindOf } from './kinds.ts';
import { openPng } from './png.ts';

const READERS: Partial<Record<Kind, (bytes: Uint8Array) => Encoded>> = { JPEG: openJpeg, PNG: openPng, BMP: openBmp };

function upright(stored: NDArray, orientation: number): NDArray {
  const across = [2, 3, 7, 8].includes(orientation) ? mirrored(stored) : stored;
  const down = [3, 4, 6, 7].includes(orientation) ? upsideDown(across) : across;
  return orientation >= 5 && orientation <= 8 ? transposed(down) : down;
}

/** The pixels may lie in the workspace. */
export function openImage(bytes: Uint8Array): Encoded {
  const kind = kindOf(bytes);
  if (!kind) throw new FormatError(bytes.length ? 'this is no JPEG, PNG or BMP image' : 'the file is empty');
  const read = READERS[kind];
  if (!read) throw new UnsupportedError(`this is a ${kind} image; convert it to JPEG or PNG`);
  const damaged = (problem: string, options?: ErrorOptions) =>
    new FormatError(`the ${kind} image is truncated or damaged (${problem})`, options);
  function guarded<T>(work: () => T): T {
    try {
      return work();
    } catch (cause) {
      throw cause instanceof SporeError ? cause : damaged((cause as Error).message, { cause });
    }
  }
  const { height, width, orientation = 1, pixels } = guarded(() => read(bytes));
  if (!(height > 0 && width > 0)) throw damaged('it has no pixels');
  checkPixels(height, width);
  return {
    ...(orientation >= 5 && orientation <= 8 ? { height: width, width: height } : { height, width }),
    pixels: (shrink) => guarded(() => upright(pixels(shrink), orientation)),
  };
}

/** Bytes without alpha. What it hides shows, as in OpenCV and Pillow. */
export function toRgb(pixels: NDArray): NDArray {
  const image = restored(pixels, 'uint8');
  const [height, width, channels] = image.shape;
  if (channels === 3) return image;
  return painted('uint8', [height, width, 3], (x, y, c) => image.data[4 * (y * width + x) + c] as number);
}
