import { type DType, storedSize, type TypedArray } from '../core/dtype.ts';
import { InputError, ShapeError, UnsupportedError } from '../core/errors.ts';
import { formatType, type NDArray, type TensorType } from '../core/ndarray.ts';
import { checkOptions } from '../core/options.ts';
import { formatElements, formatLabelled } from '../core/print.ts';
import { isStatic, mayMatch, product, span, stridesOf, toStoredShape } from '../core/shape.ts';
import { Pending } from '../ops/builder.ts';
import { detached } from '../ops/composites/gradient.ts';
import { reshapeTo } from '../ops/composites/shape.ts';
import type { Value } from '../ops/value.ts';
import { checkDType, checkShape, type Nested, type TensorData, toNDArray, toNested } from './data.ts';
import { scoped } from './eager.ts';
import { checked } from './nan.ts';
import { where } from './ops/logic.ts';
import * as methods from './ops/methods.ts';
import { checkTensor, type Operand, read, type Size, valueAs } from './ops/operands.ts';
import { type Optional, optionsOf } from './ops/options.ts';
import { flatten, reshape, transpose } from './ops/shape.ts';
import { type Index, replaced, subscript } from './ops/subscript.ts';
import { isTracing, Slot } from './slot.ts';

export interface TensorOptions {
  readonly dtype?: DType | undefined;
  /** Arranges the elements, in row-major order. */
  readonly shape?: readonly number[] | undefined;
}

const NEEDS_SIZES =
  'an operator needs a size or a value that is known only when the graph runs. Fix that size, or use pynative mode';

type AsMethods<Operators> = {
  readonly [K in keyof Operators]: Operators[K] extends (x: never, ...args: infer Args) => infer Result
    ? (...args: Args) => Result
    : never;
};

export interface Tensor extends AsMethods<typeof methods> {}

/** An array of any rank. Operators never change or consume it, and it needs no freeing. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: the static block supplies what the interface declares
export class Tensor {
  static {
    // Operators and this class import each other, so an operator may not exist yet: it is looked up at each call.
    const operators = methods as unknown as Record<string, (...args: unknown[]) => unknown>;
    for (const name of Object.getOwnPropertyNames(methods)) {
      function value(this: Tensor, ...args: unknown[]) {
        return operators[name](this, ...args);
      }
      Object.defineProperty(Tensor.prototype, name, { value, writable: true, configurable: true });
    }
  }

  /** @internal */
  readonly slot: Slot;

  /** Copies the data. Numbers are float32 unless a dtype is given, bigints int64, and a typed array keeps its type. */
  constructor(data: TensorData | Tensor, options?: TensorOptions);
  /** @internal */
  constructor(slot: Slot);
  constructor(data: TensorData | Tensor | Slot, options: TensorOptions = {}) {
    if (data instanceof Slot) {
      this.slot = data;
      return;
    }
    checkOptions('Tensor', options, ['dtype', 'shape']);
    const { dtype, shape } = options;
    if (data instanceof Tensor) {
      const converted = () => data.operand.cast(checkDType(dtype ?? data.dtype));
      this.slot = scoped(() => Slot.holding(shape ? converted().reshape(checkShape(shape)) : converted()));
    } else this.slot = Slot.of(toNDArray(data, dtype, shape));
  }

  /** @internal Takes the array over, without a copy. */
  static adopt(array: NDArray): Tensor {
    return new Tensor(Slot.of(array));
  }

  /** @internal For a value of the current scope. */
  static holding(value: Value): Tensor {
    return new Tensor(Slot.holding(value));
  }

  /** @internal What primitives take, inside `compute`. */
  get operand(): Value {
    return this.slot.read();
  }

  get dtype(): DType {
    return this.#type.dtype;
  }

  /** While a function is traced, -1 marks a size that is known only when it runs. */
  get shape(): number[] {
    return toStoredShape(this.#type.shape);
  }

  get ndim(): number {
    return this.#type.shape.length;
  }

  /** The number of elements, or -1 while a size is unknown. */
  get size(): number {
    return toStoredShape([product(this.#type.shape)])[0];
  }

  /** The shape, with an integer scalar for each size that is known only when a traced function runs. */
  get dims(): Size[] {
    return this.shape.map((size, axis) =>
      size < 0 ? compute(() => (this.operand.dim(axis) as Value).reshape([])) : size,
    );
  }

  /** Bytes per element, as in files. */
  get itemsize(): number {
    return storedSize(this.dtype);
  }

  get nbytes(): number {
    return this.size < 0 ? -1 : this.size * this.itemsize;
  }

  /** In bytes, for row-major order. */
  get strides(): number[] {
    return toStoredShape(stridesOf(this.#type.shape).map((stride) => stride * this.itemsize));
  }

  /** The axes in reverse order. */
  get T(): Tensor {
    return this.transpose();
  }

  get #type(): TensorType {
    if (!this.slot.type) throw new UnsupportedError(NEEDS_SIZES);
    return this.slot.type;
  }

  /** @internal A copy of the elements. */
  array(): NDArray {
    return this.slot.array();
  }

  /** A copy of the elements, in row-major order. */
  data(): TypedArray {
    return this.array().data;
  }

  /** The elements as nested lists: booleans for bool, and otherwise numbers. */
  toArray(): Nested<number | boolean> {
    return toNested(this.array());
  }

  /** The only element, as a number. */
  item(): number {
    const { data } = this.array();
    if (data.length !== 1) throw new ShapeError(`item() needs one element, and this is ${formatType(this.#type)}`);
    return Number(data[0]);
  }

  /** Python's `x[...]`: `x.get(0, '1:', null)`, `x.get('..., ::-1')` or `x.get(x.gt(0))`. */
  get(...indices: Index[]): Tensor {
    return compute(() => subscript(this.operand, indices));
  }

  /** Python's `x[...] = value`, with the value last. It changes this tensor alone, and gradients flow through. */
  set(...args: [...indices: Index[], value: Operand | TensorData]): this {
    const [indices, value] = [args.slice(0, -1) as Index[], args.at(-1) as Operand | TensorData];
    const source =
      typeof value === 'object' && !(value instanceof Tensor) ? new Tensor(value, { dtype: this.dtype }) : value;
    explained(() => this.slot.write(replaced(this.operand, indices, valueAs(source, this.dtype))));
    return this;
  }

  /** The tensors along the first axis. */
  *[Symbol.iterator](): Iterator<Tensor> {
    const count = explained(() => this.operand.size(0));
    for (let i = 0; i < count; i++) yield this.get(i);
  }

  /** The sizes come as a list or one by one. One may be -1, for whatever is left. */
  reshape(...sizes: Size[] | [readonly Size[]]): Tensor {
    return reshape(this, sizes.flat());
  }

  view(...sizes: Size[] | [readonly Size[]]): Tensor {
    return this.reshape(...sizes);
  }

  /** The axes come as a list or one by one. Without any, their order is reversed. */
  transpose(...order: number[] | [readonly number[]]): Tensor {
    return transpose(this, order.length ? order.flat() : span(0, this.ndim).reverse());
  }

  permute(...order: number[] | [readonly number[]]): Tensor {
    return this.transpose(...order);
  }

  /** Merges all axes by default, unlike `ops.flatten`. */
  flatten(...given: Optional<{ startDim: number; endDim: number }, 'startDim'>): Tensor {
    const { startDim = 0, endDim } = optionsOf('flatten', given, ['startDim', 'endDim']);
    return flatten(this, { startDim, endDim });
  }

  /** NumPy's take. Without an axis, it picks from all elements in row-major order. */
  take(indices: Tensor, ...given: Optional<{ axis: number }, 'axis'>): Tensor {
    const { axis } = optionsOf('take', given, ['axis']);
    return (axis === undefined ? this.ravel() : this).gather(indices, axis ?? 0);
  }

  expandAs(other: Tensor): Tensor {
    return this.broadcastTo(checkTensor(other).dims);
  }

  /** This tensor where the condition holds, and the other elsewhere. */
  where(condition: Tensor, other: Operand): Tensor {
    return where(condition, this, other);
  }

  /** A tensor that later assignments to this one leave alone. The elements are shared until then. */
  copy(): Tensor {
    return new Tensor(this);
  }

  float(): Tensor {
    return this.astype('float32');
  }

  half(): Tensor {
    return this.astype('float16');
  }

  int(): Tensor {
    return this.astype('int32');
  }

  long(): Tensor {
    return this.astype('int64');
  }

  bool(): Tensor {
    return this.astype('bool');
  }

  toString(): string {
    return formatLabelled(this.constructor.name, this.slot.type, this.#elementsAsText());
  }

  /** Printing must work wherever it is put, so it says why there are no elements rather than throw. */
  #elementsAsText(): string {
    if (isTracing()) return '<traced>';
    try {
      return formatElements(this.array());
    } catch (error) {
      if (error instanceof InputError) return `<${error.message}>`;
      throw error;
    }
  }

  /** @internal What `console.log` shows, in Node and in Deno. */
  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }

  /** JavaScript's operators would join a tensor's text or compare NaN, in silence. */
  [Symbol.toPrimitive](hint: string): string {
    if (hint === 'string') return this.toString();
    throw new InputError('a tensor is no number; compute with its methods, such as add and lt, or read it with item()');
  }

  /** Replaces the elements by those of another tensor of this shape, cast to this dtype. No gradient flows through. */
  assignValue(source: Tensor): this {
    scoped(() => {
      const value = read(source);
      if (!mayMatch(value.shape, this.#type.shape)) {
        throw new InputError(`${formatType(value)} cannot be assigned to ${formatType(this.#type)}`);
      }
      // Sizes that a trace leaves open are compared when it runs.
      const fitted = isStatic(value.shape) && this.size >= 0 ? value : reshapeTo(value, this.operand.dims());
      this.slot.write(detached(fitted.cast(this.dtype)));
    });
    return this;
  }

  /** Frees the memory now. That is never needed: it only saves the copy by which dead tensors leave the heap. */
  dispose(): void {
    this.slot.dispose();
  }

  [Symbol.dispose](): void {
    this.dispose();
  }
}

function explained<T>(code: () => T): T {
  try {
    return scoped(code);
  } catch (error) {
    throw error instanceof Pending ? new UnsupportedError(NEEDS_SIZES) : error;
  }
}

/** @internal Every operator is this around a composite. Whatever else the composite computes is freed. */
export function compute(composite: () => Value): Tensor {
  return explained(() => Tensor.holding(checked(() => [composite()])[0]));
}

/** @internal */
export function computeAll(composite: () => readonly Value[]): Tensor[] {
  return explained(() => checked(composite).map(Tensor.holding));
}
