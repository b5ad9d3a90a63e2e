import { type DType, itemSize } from '../../core/dtype.ts';
import { bytesOf, fromNumbers, type NDArray, type TensorType } from '../../core/ndarray.ts';
import { broadcastShapes, invertPermutation, permute, product, repeat, type Shape, span } from '../../core/shape.ts';
import type { ResizeAttrs } from '../../ops/primitives/spatial.ts';
import { constant } from '../../ops/value.ts';
import { Lowering } from '../lowering.ts';
import { type Stretch, tapsOf } from '../taps.ts';
import {
  type Block,
  broadcastView,
  denseView,
  isDense,
  narrow,
  offsetTable,
  type Pointer,
  reshapeView,
  transposeView,
  type View,
} from '../view.ts';
import type { Operator } from './signatures.ts';

/** A number also stands for a scalar of the first tensor's dtype, and null for an optional operand that is left out. */
export type Argument = View | number | boolean | readonly number[] | null;

export interface Call {
  readonly operator: Operator;
  /** In the order of its signature, without `out`. */
  readonly args: readonly Argument[];
  readonly out: View;
  /** How messages name the node that it belongs to. */
  readonly owner: string | undefined;
}

/** Add and Sub multiply their second operand by a scalar. */
export const UNSCALED = 1;

export const isView = (arg: Argument): arg is View => typeof arg === 'object' && !!arg && 'block' in arg;

/** With axes of size 1 in front. */
export const toRank = (x: View, rank: number): View =>
  broadcastView(x, [...repeat(1, rank - x.shape.length), ...x.shape]);

/** Gathers the aclnn calls of one plan. They read any view whose strides are not negative. */
export class AscendLowering extends Lowering {
  readonly calls: Call[] = [];
  readonly constants = new Map<Block, Uint8Array>();
  owner: string | undefined;

  protected place({ data }: NDArray): Pointer {
    const pointer = this.temporary(data.byteLength);
    this.constants.set(pointer.block, bytesOf(data));
    return pointer;
  }

  table(values: readonly number[], dtype: DType, shape?: Shape): View {
    return this.view(constant(fromNumbers(values, dtype, shape)));
  }

  /** Calls an operator, and gives its result, which is dense. */
  call(operator: Operator, result: TensorType, ...args: Argument[]): View {
    return this.#callInto(operator, this.tensor(result), args);
  }

  copy(from: View, to: View): void {
    if (product(to.shape)) this.#callInto('InplaceCopy', to, [from]);
  }

  take(x: View, axis: number, count: number, sourceOf: (i: number) => number): View {
    const result = { dtype: x.dtype, shape: x.shape.with(axis, count) };
    return this.call('IndexSelect', result, x, axis, this.table(span(0, count).map(sourceOf), 'int32'));
  }

  /** The sum of every position's first tap, its second, and so on. */
  interpolate(x: View, stretch: Stretch, attrs: ResizeAttrs): View {
    const { axis, count } = stretch;
    const rows = span(0, count).map((i) => tapsOf(i, stretch, attrs));
    const most = rows.reduce((most, { length }) => Math.max(most, length), 1);
    const terms = span(0, most).map((k) => {
      // A short row shares the weight of its last tap out, as a weight of zero would turn infinity into NaN.
      const taps = rows.map((row) => {
        const { position = 0, weight = 0 } = row[Math.min(k, row.length - 1)] ?? {};
        return { position, weight: k < row.length - 1 ? weight : weight / (most - row.length + 1) };
      });
      const weights = taps.map(({ weight }) => weight);
      const factor = this.table(weights, x.dtype, repeat(1, x.shape.length).with(axis, count));
      return this.map('Mul', x.dtype, [this.take(x, axis, count, (i) => taps[i].position), factor]);
    });
    return terms.reduce((sum, term) => this.add(sum, term));
  }

  /** In row-major order. Weights are rearranged here, once, and not by the device in each run. */
  packed(x: View): View {
    if (isDense(x)) return x;
    const [source, result] = [this.constants.get(x.block), this.tensor(x)];
    if (source) this.constants.set(result.block, pick(source, x));
    else this.copy(x, result);
    return result;
  }

  reshape(x: View, shape: Shape): View {
    return reshapeView(x, shape) ?? denseView(this.packed(x), { dtype: x.dtype, shape });
  }

  /**
   * Calls an elementwise operator, with the axes in the order in which its largest operand lies in memory.
   * What one convolution leaves channels-first so reaches the next without being transposed.
   */
  map(operator: Operator, dtype: DType, operands: readonly View[], ...rest: Argument[]): View {
    const shape = broadcastShapes(...operands.map((x) => x.shape));
    const aligned = operands.map((x) => toRank(x, shape.length));
    const largest = aligned.find((x) => product(x.shape) === product(shape));
    const order = span(0, shape.length).sort((a, b) => (largest ? largest.strides[b] - largest.strides[a] : 0));
    const turned = aligned.map((x) => transposeView(x, order));
    const result = this.call(operator, { dtype, shape: permute(shape, order) }, ...turned, ...rest);
    return transposeView(result, invertPermutation(order));
  }

  add(a: View, b: View): View {
    return this.map('Add', a.dtype, [a, b], UNSCALED);
  }

  #callInto(operator: Operator, out: View, given: readonly Argument[]): View {
    const args = given.map((arg) => (isView(arg) ? this.#forwards(arg) : arg));
    this.calls.push({ operator, args, out, owner: this.owner });
    return out;
  }

  #forwards(x: View): View {
    const axis = x.strides.findIndex((stride) => stride < 0);
    if (axis < 0) return x;
    const last = x.shape[axis] - 1;
    return this.take(narrow(x, axis, last, last + 1, -1), axis, last + 1, (i) => last - i);
  }
}

/** The elements of a view in row-major order, out of the bytes of its block. */
function pick(block: Uint8Array, { dtype, shape, strides, offset }: View): Uint8Array {
  const size = itemSize(dtype);
  const starts = offsetTable(shape, strides);
  const picked = new Uint8Array(starts.length * size);
  for (let i = 0; i < starts.length; i++) {
    for (let byte = 0; byte < size; byte++) picked[i * size + byte] = block[offset + starts[i] * size + byte];
  }
  return picked;
}
