import type { DType } from '../../core/dtype.ts';
import { bytesOf, fromNumbers, type NDArray, type TensorType } from '../../core/ndarray.ts';
import { broadcastShapes, invertPermutation, permute, product, type Shape, span } from '../../core/shape.ts';
import type { Node, NodeOf, Op } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import type { Operator } from './signatures.ts';
import { View } from './view.ts';

/** A number also stands for a scalar of the first tensor's dtype, and null for an optional operand that is left out. */
export type Argument = View | number | boolean | readonly number[] | null;

export interface Call {
  readonly operator: Operator;
  /** In the order of its signature, without `out`. */
  readonly args: readonly Argument[];
  readonly out: View;
  readonly node: Node | undefined;
}

/** How a primitive runs on aclnn. */
export interface Mapping<O extends Op> {
  /** Those of its first operand that aclnn is trusted with. */
  readonly dtypes: readonly DType[];
  accepts?(node: NodeOf<O>): boolean;
  lower(program: Program, operands: View[], node: NodeOf<O>): View;
}

export type Mappings = { readonly [O in Op]?: Mapping<O> };

export const FLOAT: readonly DType[] = ['float32'];
export const NUMBERS: readonly DType[] = [...FLOAT, 'int32'];
export const ANY: readonly DType[] = [...NUMBERS, 'int8', 'uint8', 'bool'];

/** The aclnn calls that compute a graph, as they are being written down. */
export class Program {
  readonly calls: Call[] = [];
  /** The node that the next calls belong to. */
  node: Node | undefined;
  readonly #views = new Map<Value, View>();

  viewOf(value: Value): View {
    return this.#views.get(value) ?? this.define(value, View.of(value, value.constant && bytesOf(value.constant.data)));
  }

  define(value: Value, view: View): View {
    this.#views.set(value, view);
    return view;
  }

  constant(array: NDArray): View {
    return View.of(array, bytesOf(array.data));
  }

  /** Calls an operator, and gives its result, which is dense. */
  call(operator: Operator, result: TensorType, ...args: Argument[]): View {
    const out = View.of(result);
    this.calls.push({ operator, args, out, node: this.node });
    return out;
  }

  copy(from: View, to: View): View {
    this.calls.push({ operator: 'InplaceCopy', args: [from], out: to, node: this.node });
    return to;
  }

  /** Weights are rearranged here, once, and not by the device in each run. */
  dense(x: View): View {
    if (x.isDense) return x;
    return x.block.constant ? View.of(x, x.pick(x.block.constant)) : this.copy(x, View.of(x));
  }

  reshape(x: View, shape: Shape): View {
    return x.reshape(shape) ?? this.reshape(this.dense(x), shape);
  }

  /**
   * Calls an elementwise operator, with the axes in the order in which its largest operand lies in memory.
   * What one convolution leaves channels-first so reaches the next without being transposed.
   */
  map(operator: Operator, dtype: DType, operands: readonly View[], ...rest: Argument[]): View {
    const shape = broadcastShapes(...operands.map((x) => x.shape));
    const aligned = operands.map((x) => x.toRank(shape.length));
    const order = aligned.find((x) => product(x.shape) === product(shape))?.memoryOrder ?? span(0, shape.length);
    const turned = aligned.map((x) => x.transpose(order));
    const result = this.call(operator, { dtype, shape: permute(shape, order) }, ...turned, ...rest);
    return result.transpose(invertPermutation(order));
  }

  /** The elements at these positions along an axis. */
  select(x: View, axis: number, positions: readonly number[]): View {
    const result = { dtype: x.dtype, shape: x.shape.with(axis, positions.length) };
    return this.call('IndexSelect', result, x, axis, this.constant(fromNumbers(positions, 'int32')));
  }
}
