import { type DType, isFloat } from '../core/dtype.ts';
import { fromNumbers, type NDArray, type TensorType, toNumbers } from '../core/ndarray.ts';
import { isDynamic, isStatic, normalizeAxis, product, repeat, type Shape, span } from '../core/shape.ts';
import { apply, currentBuilder, Pending } from './builder.ts';
import type { Activation, BinaryOp, UnaryOp } from './primitives/elementwise.ts';
import type { Node } from './primitives/index.ts';
import type { ReduceKind } from './primitives/reduction.ts';

/** A number stands for a scalar of the other operand's dtype. Primitives never promote dtypes. */
export type Operand = Value | number;

/** A size: a number where it is known, and otherwise a one-element integer value that will hold it. */
export type Dim = Value | number;

export type Axes = number | readonly number[];

/** What composites compute with: an immutable tensor whose elements, sizes or whole type may not be known yet. */
export class Value {
  /** Absent for the results of deferred work; `dtype` and `shape` then throw Pending. */
  readonly type: TensorType | undefined;
  /** Present exactly for constants. */
  readonly constant: NDArray | undefined;
  /** The node that computes it; inputs and constants have none. */
  node: Node | undefined = undefined;
  /** For a short list of integers, the elements that shape arithmetic could work out; NaN marks the others. */
  tracked: readonly number[] | undefined = undefined;

  constructor(type: TensorType | undefined, constant?: NDArray) {
    this.type = type;
    this.constant = constant;
  }

  get dtype(): DType {
    if (!this.type) throw new Pending();
    return this.type.dtype;
  }

  /** May hold DYNAMIC sizes. Use `sizes` or `dims` for anything that ends up in the graph. */
  get shape(): Shape {
    if (!this.type) throw new Pending();
    return this.type.shape;
  }

  get rank(): number {
    return this.shape.length;
  }

  /** An axis counted from the front, checked against the rank. */
  axis(axis: number): number {
    return normalizeAxis(axis, this.rank);
  }

  /** The size of an axis as a number. Throws Pending while it is dynamic. */
  size(axis: number): number {
    const size = this.shape[this.axis(axis)];
    if (isDynamic(size)) throw new Pending();
    return size;
  }

  /** Every size as a number. Throws Pending while one is dynamic. */
  sizes(): Shape {
    if (!isStatic(this.shape)) throw new Pending();
    return this.shape;
  }

  /** The size of an axis, in a form that also serves while it is dynamic. */
  dim(axis: number): Dim {
    const index = this.axis(axis);
    return isDynamic(this.shape[index]) ? apply('shape', [this], {}).gather(ints([index])) : this.shape[index];
  }

  dims(): Dim[] {
    return this.shape.map((_, axis) => this.dim(axis));
  }

  /** The elements. Throws Pending while they are unknown. */
  read(): NDArray {
    return this.constant ?? currentBuilder().read(this);
  }

  numbers(): number[] {
    return toNumbers(this.read());
  }

  /** The elements as far as they are known, with NaN for the rest. */
  peek(): readonly number[] {
    return this.constant ? toNumbers(this.constant) : (this.tracked ?? repeat(Number.NaN, product(this.sizes())));
  }

  /** An operand as a value of this dtype. */
  like(operand: Operand): Value {
    return typeof operand === 'number' ? scalar(operand, this.dtype) : operand;
  }

  unary(op: UnaryOp): Value {
    return apply(op, [this], {});
  }

  binary(op: BinaryOp, other: Operand): Value {
    return apply(op, [this, this.like(other)], {});
  }

  neg(): Value {
    return this.unary('neg');
  }

  abs(): Value {
    return this.unary('abs');
  }

  sqrt(): Value {
    return this.unary('sqrt');
  }

  exp(): Value {
    return this.unary('exp');
  }

  log(): Value {
    return this.unary('log');
  }

  add(other: Operand): Value {
    return this.binary('add', other);
  }

  sub(other: Operand): Value {
    return this.binary('sub', other);
  }

  mul(other: Operand): Value {
    return this.binary('mul', other);
  }

  div(other: Operand): Value {
    return this.binary('div', other);
  }

  maximum(other: Operand): Value {
    return this.binary('maximum', other);
  }

  minimum(other: Operand): Value {
    return this.binary('minimum', other);
  }

  equal(other: Operand): Value {
    return this.binary('equal', other);
  }

  notEqual(other: Operand): Value {
    return this.binary('notEqual', other);
  }

  less(other: Operand): Value {
    return this.binary('less', other);
  }

  lessEqual(other: Operand): Value {
    return this.binary('lessEqual', other);
  }

  greater(other: Operand): Value {
    return this.like(other).less(this);
  }

  greaterEqual(other: Operand): Value {
    return this.like(other).lessEqual(this);
  }

  /** `yes` where this condition holds, and `no` elsewhere. */
  where(yes: Value, no: Operand): Value {
    return apply('where', [this, yes, yes.like(no)], {});
  }

  activate(activation: Activation | undefined): Value {
    return activation ? apply('activation', [this], activation) : this;
  }

  cast(dtype: DType): Value {
    return apply('cast', [this], { dtype });
  }

  /** One size may be -1, for whatever is left. */
  reshape(shape: Value | readonly Dim[]): Value {
    return apply('reshape', [this, ints(shape)], {});
  }

  /** Broadcasts against `shape`; where that has a 1, this value keeps its own size. */
  broadcast(shape: Value | readonly Dim[]): Value {
    return apply('broadcast', [this, ints(shape)], {});
  }

  transpose(order: readonly number[]): Value {
    return apply('transpose', [this], { order: order.map((axis) => this.axis(axis)) });
  }

  /** Python's `start:end:step` along one axis. Use ±Infinity for an open end. */
  slice(axis: number, start: Dim, end: Dim = Infinity, step = 1): Value {
    return apply('slice', [this, ints([start]), ints([end])], { axes: [this.axis(axis)], steps: [step] });
  }

  gather(indices: Value, axis = 0): Value {
    return apply('gather', [this, indices], { axis: this.axis(axis), outOfRange: 'error' });
  }

  /** Reduces the given axes, or all of them. An empty list reduces none. */
  reduce(kind: ReduceKind, axes: Axes = span(0, this.rank), keepDims = false): Value {
    const distinct = new Set([axes].flat().map((axis) => this.axis(axis)));
    return apply('reduce', [this], { kind, axes: [...distinct].sort((a, b) => a - b), keepDims });
  }

  sum(axes?: Axes, keepDims = false): Value {
    return this.reduce('sum', axes, keepDims);
  }

  mean(axes?: Axes, keepDims = false): Value {
    return this.reduce('mean', axes, keepDims);
  }
}

export const constant = (array: NDArray): Value => new Value(array, array);

/** A constant from numbers. A dynamic size among them throws Pending rather than turn into a wrong integer. */
export function literal(values: readonly number[], dtype: DType, shape: Shape = [values.length]): Value {
  if (!isStatic(shape) || (!isFloat(dtype) && !isStatic(values))) throw new Pending();
  return constant(fromNumbers(values, dtype, shape));
}

export const scalar = (value: number, dtype: DType): Value => literal([value], dtype, []);

export const addAll = (terms: readonly Value[]): Value => terms.reduce((total, term) => total.add(term));

export const INT32_MAX = 2 ** 31 - 1;

/** A list of sizes or indices as one integer vector. Numbers are clamped to int32, which no size exceeds. */
export function ints(list: Value | readonly Dim[]): Value {
  if (list instanceof Value) return list;
  const clamp = (size: number) => Math.max(-INT32_MAX, Math.min(size, INT32_MAX));
  if (list.every((dim) => typeof dim === 'number')) return literal(list.map(clamp), 'int32');
  const pieces = list.map((dim) => (typeof dim === 'number' ? ints([dim]) : dim.cast('int32').reshape([1])));
  return apply('concat', pieces, { axis: 0 });
}
