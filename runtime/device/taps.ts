/** Works out what each position of a resized axis reads, by the rules of ONNX's Resize. */
import { span } from '../core/shape.ts';
import type { ResizeAttrs } from '../ops/primitives/spatial.ts';

/** One axis of a resize, from `size` positions to `count`. */
export interface Stretch {
  readonly axis: number;
  readonly size: number;
  readonly count: number;
  readonly scale: number | undefined;
  readonly region: readonly [number, number] | undefined;
}

export interface Tap {
  readonly position: number;
  readonly weight: number;
}

const ROUNDINGS = {
  floor: Math.floor,
  ceil: Math.ceil,
  halfDown: (x: number) => Math.ceil(x - 0.5),
  halfUp: (x: number) => Math.floor(x + 0.5),
};

/** Where a position of the result lies in the input. */
export function coordinateOf(i: number, stretch: Stretch, { mode, coordinates }: ResizeAttrs): number {
  const { size, count, scale, region: [start, end] = [0, 1] } = stretch;
  const length = scale === undefined ? count : scale * size;
  // Files hold scales as float32. Dividing at that precision keeps 3 / 0.6 from falling short of 5.
  const settle = mode === 'nearest' ? Math.fround : Number;
  const unscale = (x: number) => (scale === undefined ? (x * size) / count : settle(x / scale));
  switch (coordinates) {
    case 'asymmetric':
      return unscale(i);
    case 'alignCorners':
      return length === 1 ? 0 : (i * (size - 1)) / (length - 1);
    case 'halfPixel':
      return unscale(i + 0.5) - 0.5;
    case 'halfPixelSymmetric':
      return (size / 2) * (1 - count / length) + unscale(i + 0.5) - 0.5;
    case 'pytorchHalfPixel':
      return count === 1 ? 0 : unscale(i + 0.5) - 0.5;
    case 'tfHalfPixel':
      return unscale(i + 0.5);
    case 'crop': {
      const extent = (end - start) * (size - 1);
      return start * (size - 1) + (length === 1 ? extent / 2 : (i * extent) / (length - 1));
    }
  }
}

const clamp = (position: number, size: number): number => Math.min(Math.max(position, 0), size - 1);

export const nearestOf = (i: number, stretch: Stretch, attrs: ResizeAttrs): number =>
  clamp(ROUNDINGS[attrs.rounding ?? 'floor'](coordinateOf(i, stretch, attrs)), stretch.size);

/** The weight of a cell at a distance: a tent, or Keys's cubic. */
function filter(distance: number, { mode, cubicCoefficient: a = -0.75 }: ResizeAttrs): number {
  if (mode === 'linear') return Math.max(0, 1 - distance);
  if (distance <= 1) return ((a + 2) * distance - (a + 3)) * distance ** 2 + 1;
  return distance < 2 ? a * (distance - 1) * (distance - 2) ** 2 : 0;
}

/** The cells that a position blends, with weights that add up to one. */
export function tapsOf(i: number, stretch: Stretch, attrs: ResizeAttrs): Tap[] {
  const { size, count, scale = count / size } = stretch;
  if (attrs.mode === 'area') {
    const cells = span(Math.floor((i * size) / count), Math.ceil(((i + 1) * size) / count));
    return cells.map((position) => ({ position, weight: 1 / cells.length }));
  }
  const exact = coordinateOf(i, stretch, attrs);
  // What a crop takes from outside is overwritten, however far away it is.
  const centre = attrs.coordinates === 'crop' ? clamp(exact, size) : exact;
  const squeeze = attrs.antialias ? Math.min(scale, 1) : 1;
  const reach = (attrs.mode === 'linear' ? 1 : 2) / squeeze;
  const taps = span(Math.floor(centre - reach) + 1, Math.ceil(centre + reach))
    .filter((cell) => !attrs.excludeOutside || cell === clamp(cell, size))
    .map((cell) => ({ position: clamp(cell, size), weight: filter(Math.abs(cell - centre) * squeeze, attrs) }));
  const total = taps.reduce((sum, { weight }) => sum + weight, 0);
  if (!total) return [{ position: clamp(Math.round(centre), size), weight: 1 }];
  return taps.map(({ position, weight }) => ({ position, weight: weight / total }));
}
