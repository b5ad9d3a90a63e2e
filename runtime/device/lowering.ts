import { byteLength, fromNumbers, type NDArray, type TensorType } from '../core/ndarray.ts';
import { product } from '../core/shape.ts';
import type { NodeOf, Op } from '../ops/primitives/index.ts';
import { check } from '../ops/primitives/primitive.ts';
import type { ResizeAttrs } from '../ops/primitives/spatial.ts';
import { constant, type Value } from '../ops/value.ts';
import type { Stretch } from './taps.ts';
import { type Block, broadcastView, denseView, isDense, type Pointer, type View } from './view.ts';

/** Each turns a node into launches. Its inputs are bound already, and it binds its outputs. */
export type Launchers<L extends Lowering, O extends Op> = {
  readonly [K in O]: (lowering: L, node: NodeOf<K>) => void;
};

/** Keeps track of where the values of one plan lie, on a device whose kernels take strided views. */
export abstract class Lowering {
  /** The buffers that the arena must hold. */
  readonly blocks: Block[] = [];
  readonly #views = new Map<Value, View>();

  /** Puts a constant on the device. */
  protected abstract place(array: NDArray): Pointer;

  /** Copies between two views of one shape and dtype, with any strides. */
  abstract copy(from: View, to: View): void;

  /** A fresh dense tensor with `count` positions along an axis, each taken from the one of x that `sourceOf` names. */
  abstract take(x: View, axis: number, count: number, sourceOf: (i: number) => number): View;

  /** A fresh dense tensor that is resized along one axis. */
  abstract interpolate(x: View, stretch: Stretch, attrs: ResizeAttrs): View;

  /** A value as it lies, perhaps strided. */
  view(x: Value): View {
    const known = this.#views.get(x);
    return known || !x.constant ? (known as View) : this.bind(x, denseView(this.place(x.constant), x));
  }

  /** A value in row-major order, copied if it does not lie so. */
  dense(x: Value): View {
    const view = this.view(x);
    if (isDense(view)) return denseView(view, x);
    const packed = this.tensor(x);
    this.copy(view, packed);
    return this.bind(x, packed);
  }

  /** Fresh row-major memory for a node's result. */
  result(x: Value): View {
    return this.bind(x, this.tensor(x));
  }

  /** Says where a value lies. A result that is only a view of an input needs no launch. */
  bind(x: Value, view: View): View {
    this.#views.set(x, view);
    return view;
  }

  /** Memory that lives from the first launch that is given it to the last. */
  temporary(bytes: number): Pointer {
    // Arithmetic on an attribute may give NaN, which passes for a dynamic size until here.
    check(bytes >= 0, 'the size of a result cannot be worked out');
    const block = { bytes, address: undefined, first: Infinity, last: -Infinity };
    this.blocks.push(block);
    return { block, offset: 0 };
  }

  tensor(type: TensorType): View {
    return denseView(this.temporary(byteLength(type)), type);
  }

  fill(to: View, value: number): void {
    if (!product(to.shape)) return;
    const element = this.view(constant(fromNumbers([value], to.dtype, [])));
    this.copy(broadcastView(element, to.shape), to);
  }
}
