/** Pools over channels-last tensors, with the options that the primitive lacks. */
import { rangeOf } from '../../core/dtype.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { product } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import type { Padding } from '../primitives/movement.ts';
import { type PoolAttrs, poolTaps } from '../primitives/spatial.ts';
import { imageSizes, resolvePadding } from '../primitives/window.ts';
import type { Value } from '../value.ts';
import { iota } from './shape.ts';

export const pool = (x: Value, attrs: PoolAttrs): Value => apply('pool', [x], attrs);

/** A mean pool that divides by `divisor`, unless that is zero. */
export function average(x: Value, attrs: PoolAttrs, divisor: number): Value {
  if (!divisor) return pool(x, attrs);
  // A mean over whole windows is their sum divided by one number, so windows that overhang are filled up with zeros.
  const [sizes, counts] = [x, pool(x, attrs)].map(imageSizes);
  const pads = resolvePadding(sizes, attrs.kernel, attrs).map(
    ([before], i): Padding => [
      before,
      Math.max((counts[i] - 1) * attrs.strides[i] + attrs.kernel[i] - sizes[i] - before, 0),
    ],
  );
  return pool(x, { ...attrs, padding: pads, ceil: false, countPadding: true }).mul(product(attrs.kernel) / divisor);
}

const MAX_SEARCHED_CELLS = 4096;

/** Where in its channel's plane each window has its first greatest element. */
export function positionsOfMaxima(x: Value, attrs: PoolAttrs): Value {
  const greatest = pool(x, attrs);
  if (product(attrs.kernel) > MAX_SEARCHED_CELLS)
    throw new UnsupportedError(`its kernel [${attrs.kernel}] is too large`);
  const sizes = imageSizes(x);
  const cells = product(sizes);
  const positions = poolTaps(iota(cells).reshape([1, ...sizes, 1]), attrs, cells);
  const candidates = poolTaps(x, attrs, rangeOf(x.dtype)[0]).map((tap, i) =>
    tap.less(greatest).where(positions[i].like(cells), positions[i]),
  );
  return candidates.reduce((first, candidate) => first.minimum(candidate));
}
