/** For writers: a resize that a format has no operator for. */
import { apply } from '../ops/builder.ts';
import { eye } from '../ops/composites/indexing.ts';
import { matmul } from '../ops/composites/math.ts';
import { alongAxis, full, iota, moveAxis } from '../ops/composites/shape.ts';
import type { ResizeAttrs } from '../ops/primitives/spatial.ts';
import { constant, ints, type Value } from '../ops/value.ts';

/** Along one axis a resize is a gather or a matrix, which we get by resizing indices or an identity. */
function resizeAxis(x: Value, attrs: ResizeAttrs, i: number, size: number): Value {
  const axis = attrs.axes[i];
  const only = { ...attrs, axes: [0], scales: attrs.scales?.slice(i, i + 1), region: attrs.region?.slice(i, i + 1) };
  const resized = (probe: Value) =>
    constant(apply('resize', [probe, ints([size])], { ...only, extrapolation: 0 }).read());
  const count = x.size(axis);
  const result =
    attrs.mode === 'nearest'
      ? x.gather(resized(iota(count)), axis)
      : moveAxis(matmul(moveAxis(x, axis, -1), resized(eye(count, count, x.dtype)), false, true), -1, axis);
  if (attrs.coordinates !== 'crop') return result;
  const isInside = resized(full([count], 1, 'float32')).notEqual(0);
  return alongAxis(isInside, x, axis).where(result, attrs.extrapolation ?? 0);
}

/** Every resize is separable. `result` tells its sizes. */
export const resizeByTables = (x: Value, result: Value, attrs: ResizeAttrs): Value =>
  attrs.axes.reduce((input, axis, i) => resizeAxis(input, attrs, i, result.size(axis)), x);
