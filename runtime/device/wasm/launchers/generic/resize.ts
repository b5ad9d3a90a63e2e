import { itemSize } from '../../../../core/dtype.ts';
import { product, roundUp, span } from '../../../../core/shape.ts';
import type { ResizeAttrs } from '../../../../ops/primitives/spatial.ts';
import { type Stretch, tapsOf } from '../../../taps.ts';
import type { View } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { packed } from './copy.ts';
import { checkTableLength } from './indexing.ts';

export function interpolate(lowering: Lowering, x: View, stretch: Stretch, attrs: ResizeAttrs): View {
  const { axis, size, count } = stretch;
  const [inner, bytes] = [product(x.shape.slice(axis + 1)), itemSize(x.dtype)];
  checkTableLength(Math.max(size, count));
  const taps = span(0, count).reduce((most, i) => Math.max(most, roundUp(tapsOf(i, stretch, attrs).length, 2)), 0);
  const offsets = new Uint32Array(count * taps);
  const weights = new (bytes === 8 ? Float64Array : Float32Array)(count * taps);
  for (let i = 0; i < count; i++) {
    const row = tapsOf(i, stretch, attrs);
    // A row with fewer taps shares its last weight out, since a weight of zero would turn an infinity into NaN.
    const last = row.length - 1;
    for (let tap = 0; tap < taps; tap++) {
      const { position, weight } = row[Math.min(tap, last)];
      offsets[i * taps + tap] = position * inner * bytes;
      weights[i * taps + tap] = tap < last ? weight : weight / (taps - last);
    }
  }
  const result = lowering.tensor({ dtype: x.dtype, shape: x.shape.with(axis, count) });
  const tasks = product(result.shape) / inner;
  lowering.launch(
    'interpolate',
    { x: packed(lowering, x), result, itemSize: bytes, size, count, inner, taps, offsets, weights },
    { tasks, cycles: tasks * taps * (4 + inner / 2) },
  );
  return result;
}
