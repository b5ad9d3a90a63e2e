import { itemSize } from '../core/dtype.ts';
import type { TensorType } from '../core/ndarray.ts';
import { permute, product, type Shape, span, stridesOf } from '../core/shape.ts';

/** A buffer. One in a plan's arena gets its address last, when the steps that use it are known. */
export interface Block {
  readonly bytes: number;
  address: number | undefined;
  /** Set where the block moves between runs. Its address then counts from the base of this number. */
  base?: number;
  first: number;
  last: number;
}

/** A place in a block, in bytes. */
export interface Pointer {
  readonly block: Block;
  readonly offset: number;
}

/** A tensor in a block. Transposes, slices and broadcasts only change strides, which count elements. */
export interface View extends Pointer, TensorType {
  readonly strides: readonly number[];
}

export const advance = <P extends Pointer>(pointer: P, bytes: number): P => ({
  ...pointer,
  offset: pointer.offset + bytes,
});

export function denseView({ block, offset }: Pointer, { dtype, shape }: TensorType): View {
  return { block, offset, dtype, shape, strides: stridesOf(shape) };
}

export function isDense({ shape, strides }: View): boolean {
  const dense = stridesOf(shape);
  return !product(shape) || shape.every((size, axis) => size === 1 || strides[axis] === dense[axis]);
}

/** `length` positions of an axis, from `first` in steps of `step`. */
export function narrow(view: View, axis: number, first: number, length: number, step = 1): View {
  return {
    ...advance(view, length && first * view.strides[axis] * itemSize(view.dtype)),
    shape: view.shape.with(axis, length),
    strides: view.strides.with(axis, length > 1 ? view.strides[axis] * step : 0),
  };
}

export function broadcastView(view: View, shape: Shape): View {
  const added = shape.length - view.shape.length;
  const strides = shape.map((_, axis) =>
    axis < added || view.shape[axis - added] === 1 ? 0 : view.strides[axis - added],
  );
  return { ...view, shape, strides };
}

export const transposeView = (view: View, order: readonly number[]): View => ({
  ...view,
  shape: permute(view.shape, order),
  strides: permute(view.strides, order),
});

/** The order of axes that puts the given ones last. */
export const orderWithLast = (rank: number, axes: readonly number[]): number[] => [
  ...span(0, rank).filter((axis) => !axes.includes(axis)),
  ...axes,
];

export const withAxesLast = (view: View, axes: readonly number[]): View =>
  transposeView(view, orderWithLast(view.shape.length, axes));

export const swapLastAxes = (view: View): View => withAxesLast(view, [view.shape.length - 2]);

/** The fewest nested loops that walk several tensors of one shape together, outermost first. There is at least one. */
export function mergeAxes(shape: Shape, strides: readonly Shape[]): { sizes: number[]; strides: number[][] } {
  const sizes: number[] = [];
  const merged = strides.map((): number[] => []);
  shape.forEach((size, axis) => {
    if (size === 1) return;
    const last = sizes.length - 1;
    const joins = last >= 0 && strides.every((own, i) => merged[i][last] === own[axis] * size);
    const at = joins ? last : last + 1;
    sizes[at] = joins ? sizes[last] * size : size;
    for (const [i, own] of strides.entries()) merged[i][at] = own[axis];
  });
  return sizes.length ? { sizes, strides: merged } : { sizes: [1], strides: strides.map(() => [0]) };
}

/** The same elements in another shape, if strides can express that. */
export function reshapeView(view: View, shape: Shape): View | undefined {
  if (isDense(view)) return denseView(view, { dtype: view.dtype, shape });
  const runs = mergeAxes(view.shape, [view.strides]);
  const strides = shape.map(() => 0);
  let run = runs.sizes.length - 1;
  let taken = 1;
  for (let axis = shape.length - 1; axis >= 0; axis--) {
    if (shape[axis] === 1) continue;
    strides[axis] = runs.strides[0][run] * taken;
    taken *= shape[axis];
    if (runs.sizes[run] % taken) return undefined;
    if (taken === runs.sizes[run]) [run, taken] = [run - 1, 1];
  }
  return { ...view, shape, strides };
}

/** The byte offset of each position of `sizes`, in row-major order, given byte strides. */
export function offsetTable(sizes: Shape, strides: Shape): Int32Array {
  const table = new Int32Array(product(sizes));
  let filled = Math.min(1, table.length);
  for (let axis = sizes.length - 1; axis >= 0 && filled; axis--) {
    const [total, stride] = [filled * sizes[axis], strides[axis]];
    for (let i = filled; i < total; i++) table[i] = table[i - filled] + stride;
    filled = total;
  }
  return table;
}
