/** Resizes and rotates images. */
import { itemSize } from '../../core/dtype.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { span } from '../../core/shape.ts';
import { type Tap, tapsOf } from '../../device/taps.ts';
import type { Inter } from '../transforms/vision.ts';
import { computable, restored } from './color.ts';
import { checkPixels } from './encoded.ts';
import { type Box, perChannel, sidesOf, sized } from './geometry.ts';
import { blank, compute } from './workspace.ts';

const PILLOW = { coordinates: 'halfPixel', antialias: true, excludeOutside: true } as const;

const FILTERS = {
  linear: { mode: 'linear', coordinates: 'halfPixel' },
  cubic: { mode: 'cubic', coordinates: 'halfPixel' },
  pillinear: { mode: 'linear', ...PILLOW },
  pilcubic: { mode: 'cubic', cubicCoefficient: -0.5, ...PILLOW },
} as const;

function tapsAt(i: number, size: number, count: number, interpolation: Inter): Tap[] {
  const [start, end] = [(i * size) / count, ((i + 1) * size) / count];
  if (interpolation === 'nearest') return [{ position: Math.floor(start), weight: 1 }];
  if (interpolation === 'area') {
    const covered = (position: number) => Math.min(position + 1, end) - Math.max(position, start);
    return span(Math.floor(start), Math.ceil(end)).map((at) => ({ position: at, weight: covered(at) / (end - start) }));
  }
  const stretch = { axis: 0, size, count, scale: undefined, region: undefined };
  return tapsOf(i, stretch, { axes: [0], ...FILTERS[interpolation] });
}

/** For each position, an even number of pairs of a position in the source and a weight. */
function tableOf(size: number, count: number, interpolation: Inter): Int32Array {
  const all = span(0, count).map((i) => tapsAt(i, size, count, interpolation));
  const taps = 2 * Math.ceil(all.reduce((most, { length }) => Math.max(most, length), 0) / 2);
  const positions = new Int32Array(2 * taps * count);
  const weights = new Float32Array(positions.buffer);
  for (const [i, own] of all.entries()) {
    for (let tap = 0; tap < taps; tap++) {
      positions[2 * (i * taps + tap)] = (own[tap] ?? own[0]).position;
      weights[2 * (i * taps + tap) + 1] = own[tap]?.weight ?? 0;
    }
  }
  return positions;
}

/** Enough for the random crops of ordinary photos. */
const MOST_TABLES = 1024;

const tables = new Map<string, Map<number, Int32Array>>();

function knownTable(size: number, count: number, interpolation: Inter): Int32Array {
  const known = tables.get(interpolation) ?? new Map<number, Int32Array>();
  const key = size + count * 2 ** 31;
  let table = known.get(key);
  if (!table) {
    if (known.size === MOST_TABLES) known.clear();
    table = tableOf(size, count, interpolation);
    tables.set(interpolation, known.set(key, table));
  }
  return table;
}

/** The whole image or a box in it, at another size. */
export function resized(image: NDArray, height: number, width: number, interpolation: Inter, box?: Box): NDArray {
  const sides = sidesOf(image);
  // Keeping the proportions of a sliver can ask for any size.
  checkPixels(height, width);
  const { channels } = sides;
  const part = box ?? { top: 0, left: 0, height: sides.height, width: sides.width };
  const source = computable(image);
  const size = itemSize(source.dtype);
  const stride = sides.width * channels * size;
  const samples = part.width * channels;
  const rows = knownTable(part.height, height, interpolation);
  const columns = knownTable(part.width, width, interpolation);
  const [rowTaps, columnTaps] = [rows.length / (2 * height), columns.length / (2 * width)];
  const inputs = [source.data, rows, columns, 4 * samples];
  const result = compute(sized(source, height, width), inputs, ({ resample }, to, [x, down, across, row]) => {
    const corner = x + part.top * stride + part.left * channels * size;
    const isFloat = Number(size === 4);
    resample(corner, isFloat, stride, samples, channels, down, rowTaps, height, across, columnTaps, width, row, to);
  });
  return restored(result, image.dtype);
}

export interface Rotation {
  readonly isSmooth: boolean;
  readonly expand: boolean;
  readonly center: readonly number[] | undefined;
  readonly fill: readonly number[];
}

export function rotated(image: NDArray, degrees: number, { isSmooth, expand, center, fill }: Rotation): NDArray {
  const { height, width, channels } = sidesOf(image);
  const source = computable(image);
  const filler = perChannel('fillValue', fill, channels);
  // Rounding makes the quarter turns exact.
  const [cos, sin] = [Math.cos, Math.sin].map((of) => Math.round(of((degrees * Math.PI) / 180) * 1e12) / 1e12);
  const extent = (along: number, across: number) => Math.ceil(Math.abs(along * cos) + Math.abs(across * sin));
  const [toHeight, toWidth] = expand ? [extent(height, width), extent(width, height)] : [height, width];
  const [fromX, fromY] = (!expand && center) || [(width - 1) / 2, (height - 1) / 2];
  const [toX, toY] = expand ? [(toWidth - 1) / 2, (toHeight - 1) / 2] : [fromX, fromY];
  const result = blank(sized(source, toHeight, toWidth));
  const [from, to] = [source.data, result.data] as Float32Array[];
  const rounding = source.dtype === 'uint8' ? 0.5 : 0;
  const at = (x: number, y: number, c: number) =>
    x < 0 || y < 0 || x >= width || y >= height ? filler[c] : from[(y * width + x) * channels + c];
  for (let row = 0, i = 0; row < toHeight; row++) {
    for (let column = 0; column < toWidth; column++) {
      const x = fromX + (column - toX) * cos - (row - toY) * sin;
      const y = fromY + (column - toX) * sin + (row - toY) * cos;
      const left = Math.floor(isSmooth ? x : x + 0.5);
      const top = Math.floor(isSmooth ? y : y + 0.5);
      for (let c = 0; c < channels; c++, i++) {
        if (isSmooth) {
          const upper = at(left, top, c) * (left + 1 - x) + at(left + 1, top, c) * (x - left);
          const lower = at(left, top + 1, c) * (left + 1 - x) + at(left + 1, top + 1, c) * (x - left);
          to[i] = upper + (lower - upper) * (y - top) + rounding;
        } else {
          to[i] = at(left, top, c);
        }
      }
    }
  }
  return restored(result, image.dtype);
}
