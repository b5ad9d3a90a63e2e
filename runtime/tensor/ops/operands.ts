/** From what users pass to the values that composites take. All of it runs inside `compute`. */
import { type DType, isFloat, isHalf, isInteger, rangeOf, widerOf } from '../../core/dtype.ts';
import { InputError, ShapeError } from '../../core/errors.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { broadcastShapes, formatShape, mayMatch, span } from '../../core/shape.ts';
import { asFloat } from '../../ops/composites/math.ts';
import { type Axes, constant, type Dim, type Value } from '../../ops/value.ts';
import type { Scalar } from '../data.ts';
import { isTracing } from '../slot.ts';
import { compute, Tensor } from '../tensor.ts';

export type Operand = Tensor | Scalar;

/** A number, or an integer scalar for a size that is known only when a traced function runs. */
export type Size = number | Tensor;

const kindOf = (item: unknown): string => (Array.isArray(item) ? 'a list' : item === null ? 'null' : typeof item);

/** @internal Unlike the rest, it also serves outside of `compute`. */
export function checkTensor(x: Tensor): Tensor {
  if (x instanceof Tensor) return x;
  throw new InputError(`an operator was given ${kindOf(x)} where it needs a Tensor`);
}

/** @internal */
export function read(x: Tensor): Value {
  return checkTensor(x).operand;
}

/** @internal */
export function listed<T>(items: readonly T[]): readonly T[] {
  if (Array.isArray(items) && items.length) return items;
  throw new InputError('an operator needs a list of one or more tensors here');
}

/** @internal The dtype that a scalar has by itself, as in `new Tensor`. */
export function dtypeOf(item: Operand): DType {
  if (typeof item === 'number') return 'float32';
  return typeof item === 'bigint' ? 'int64' : typeof item === 'boolean' ? 'bool' : read(item).dtype;
}

/** The wide unsigned types mix with bool alone. */
function promoteTensors(a: DType, b: DType): DType {
  const isAloof = (dtype: DType) => dtype.startsWith('uint') && dtype !== 'uint8';
  if (a === b) return a;
  if (a === 'bool' || b === 'bool' || !(isAloof(a) || isAloof(b))) return widerOf(a, b);
  throw new InputError(`${a} and ${b} have no common dtype; convert one of them with astype`);
}

/** A scalar counts only by its kind, and a whole number is taken for one of Python's integers. */
function promoteByScalar(dtype: DType, item: Scalar): DType {
  const own = Number.isSafeInteger(item) ? 'int64' : dtypeOf(item);
  if (isFloat(own)) return isFloat(dtype) ? dtype : own;
  return dtype === 'bool' ? own : dtype;
}

/** @internal A tensor is cast. A scalar that the dtype cannot hold is refused, since it would wrap around. */
export function valueAs(item: Operand, dtype: DType): Value {
  if (item instanceof Tensor) return item.operand.cast(dtype);
  const own = dtypeOf(item);
  if (isInteger(dtype) && own !== 'bool') {
    const [least, greatest] = rangeOf(dtype);
    if (!(Number(item) >= least && Number(item) <= greatest)) throw new InputError(`${item} does not fit ${dtype}`);
  }
  return constant(fromNumbers([typeof item === 'boolean' ? Number(item) : item], dtype, []));
}

/** @internal The dtype that MindSpore brings operands to. */
export function commonDType(items: readonly Operand[]): DType {
  const tensors = items.filter((item) => item instanceof Tensor);
  if (!tensors.length) return items.map(dtypeOf).reduce(widerOf);
  const dtype = tensors.map((tensor) => tensor.dtype).reduce(promoteTensors);
  return items.reduce<DType>(
    (widest, item) => (item instanceof Tensor ? widest : promoteByScalar(widest, item)),
    dtype,
  );
}

/** @internal */
export function promoted(...items: readonly Operand[]): Value[] {
  const dtype = commonDType(items);
  return items.map((item) => valueAs(item, dtype));
}

/** @internal The same, with float32 in place of integers. */
export function promotedToFloat(...items: readonly Operand[]): Value[] {
  const dtype = commonDType(items);
  return items.map((item) => valueAs(item, isFloat(dtype) ? dtype : 'float32'));
}

/** @internal */
export const unary = (x: Tensor, f: (x: Value) => Value): Tensor => compute(() => f(read(x)));

/** @internal Applies a function of several steps to floats. The 16-bit ones are rounded once, at the end. */
export const inFullPrecision = (x: Value, f: (x: Value) => Value): Value =>
  isHalf(x.dtype) ? f(x.cast('float32')).cast(x.dtype) : f(asFloat(x));

/** @internal A function of real numbers, which takes integers as float32. */
export const real = (x: Tensor, f: (x: Value) => Value): Tensor => compute(() => inFullPrecision(read(x), f));

/** @internal */
export const binary = (a: Operand, b: Operand, f: (a: Value, b: Value) => Value): Tensor =>
  compute(() => f(...(promoted(a, b) as [Value, Value])));

/** @internal */
export const realBinary = (a: Operand, b: Operand, f: (a: Value, b: Value) => Value): Tensor =>
  compute(() => f(...(promotedToFloat(a, b) as [Value, Value])));

/** @internal A size or a position. */
export function dimOf(size: Size): Dim {
  if (Number.isInteger(size)) return size as number;
  if (!(size instanceof Tensor && isInteger(size.dtype) && size.size === 1)) {
    throw new ShapeError(`a size or position is a whole number or an integer scalar, not ${size}`);
  }
  return isTracing() ? size.operand.cast('int32').reshape([1]) : size.item();
}

/** @internal */
export const DYNAMIC_HINT = 'for a size that is known only when the graph runs, take x.dims rather than x.shape';

/** @internal The shape of a new tensor. */
export function dimsOf(shape: Size | readonly Size[]): Dim[] {
  const dims = [shape].flat().map(dimOf);
  if (!dims.some((dim) => typeof dim === 'number' && dim < 0)) return dims;
  throw new ShapeError(`a size cannot be negative; ${DYNAMIC_HINT}`);
}

/** @internal No axes, or an empty list of them, mean all. */
export function axesOf(x: Value, axes: Axes = []): number[] {
  const given = [axes].flat();
  const isScalarAxis = !x.rank && given.every((axis) => axis === 0 || axis === -1);
  if (!given.length || isScalarAxis) return span(0, x.rank);
  const counted = given.map((axis) => x.axis(axis));
  if (new Set(counted).size < counted.length) throw new ShapeError(`axes [${given}] repeat`);
  return counted;
}

/** @internal Broadcasts one way only. */
export function stretched(x: Value, dims: readonly Dim[]): Value {
  const shape = dims.map((dim) => (typeof dim === 'number' ? dim : Number.NaN));
  if (mayMatch(broadcastShapes(x.shape, shape), shape)) return x.broadcast(dims);
  throw new ShapeError(`${formatShape(x.shape)} does not broadcast to ${formatShape(shape)}`);
}

/** @internal */
export function maskOf(mask: Tensor): Value {
  if (read(mask).dtype === 'bool') return mask.operand;
  throw new InputError(`a mask or condition must be bool, not ${mask.dtype}`);
}
