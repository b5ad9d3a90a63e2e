/** How far apart two tensors are, whatever the order of their axes. */
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { permute, span, stridesOf } from '../../runtime/core/shape.ts';

/** Of a tensor with more axes than this that are longer than 1, only the stored order is tried. */
const MAX_PERMUTED = 5;

export interface Measured {
  readonly data: ArrayLike<number>;
  /** Without the axes of size 1. */
  readonly shape: readonly number[];
  /** The Euclidean norm of the finite elements. */
  readonly norm: number;
}

export function measure({ data: stored, shape }: NDArray): Measured {
  const data = typeof stored[0] === 'bigint' ? Float64Array.from(stored as never, Number) : (stored as Float32Array);
  let squares = 0;
  for (let i = 0; i < data.length; i++) if (Number.isFinite(data[i])) squares += data[i] ** 2;
  return { data, shape: shape.filter((size) => size !== 1), norm: Math.sqrt(squares) };
}

/** The given order comes first. */
const ordersOf = (axes: readonly number[]): number[][] =>
  axes.length > 1
    ? axes.flatMap((axis, i) => ordersOf(axes.toSpliced(i, 1)).map((rest) => [axis, ...rest]))
    : [[...axes]];

/** The squared distance between `x`, transposed, and `y` as it lies. It gives up beyond `most`. */
function squaresBetween(x: Measured, order: readonly number[], y: Measured, most: number): number {
  const [sizes, strides] = [permute(x.shape, order), permute(stridesOf(x.shape), order)];
  const index = sizes.map(() => 0);
  let sum = 0;
  for (let i = 0, at = 0; i < y.data.length && sum <= most; i++) {
    const [a, b] = [x.data[at], y.data[i]];
    if (a !== b && !Object.is(a, b)) sum += Number.isNaN(a - b) ? Infinity : (a - b) ** 2;
    for (let axis = sizes.length - 1; axis >= 0; axis--) {
      at += strides[axis];
      if (++index[axis] < sizes[axis]) break;
      at -= strides[axis] * sizes[axis];
      index[axis] = 0;
    }
  }
  return sum;
}

/** The norm of the difference as a share of the larger norm, in the layout that suits best; Infinity beyond `most`. */
export function distance(a: Measured, b: Measured, most: number): number {
  const scale = Math.max(a.norm, b.norm) || 1;
  if (a.data.length !== b.data.length || Math.abs(a.norm - b.norm) > most * scale) return Infinity;
  // The one with more axes is turned, as the other may be a flattened form of it.
  const [x, y] = a.shape.length >= b.shape.length ? [a, b] : [b, a];
  const axes = span(0, x.shape.length);
  const limit = (most * scale) ** 2;
  let least = Infinity;
  for (const order of axes.length > MAX_PERMUTED ? [axes] : ordersOf(axes))
    least = Math.min(least, squaresBetween(x, order, y, Math.min(least, limit)));
  return least <= limit ? Math.sqrt(least) / scale : Infinity;
}
