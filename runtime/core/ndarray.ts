import { arrayType, type DType, isBigInt, isHalf, itemSize, storedSize, type TypedArray } from './dtype.ts';
import { FormatError, ShapeError } from './errors.ts';
import { fromHalfBits, roundToHalf, toHalfBits } from './half.ts';
import { formatShape, product, type Shape } from './shape.ts';

export interface TensorType {
  readonly dtype: DType;
  readonly shape: Shape;
}

/** A row-major tensor in ordinary JavaScript memory. */
export interface NDArray extends TensorType {
  readonly data: TypedArray;
}

export const formatType = ({ dtype, shape }: TensorType): string => `${dtype}${formatShape(shape)}`;

export const byteLength = ({ dtype, shape }: TensorType): number => product(shape) * itemSize(dtype);

export const storedLength = ({ dtype, shape }: TensorType): number => product(shape) * storedSize(dtype);

export const bytesOf = (data: ArrayBufferView): Uint8Array =>
  new Uint8Array(data.buffer, data.byteOffset, data.byteLength);

/** `slice` would not copy a Node Buffer. */
export const copyArray = ({ dtype, shape, data }: NDArray): NDArray => ({
  dtype,
  shape: [...shape],
  data: new (arrayType(dtype))(bytesOf(data).slice().buffer),
});

/** Elements as numbers. A 64-bit integer beyond 2^53 becomes the nearest double. */
export const toNumbers = ({ data }: NDArray): number[] => Array.from(data as ArrayLike<number | bigint>, Number);

function toBigInt(value: number | bigint, dtype: DType): bigint {
  if (typeof value === 'bigint') return value;
  // The greatest 64-bit integers round up as doubles, and would wrap around.
  const greatest = dtype === 'int64' ? 2n ** 63n - 1n : 2n ** 64n - 1n;
  if (value >= Number(greatest)) return greatest;
  return Number.isNaN(value) ? 0n : BigInt(Math.trunc(Math.max(value, -(2 ** 63))));
}

export function fromNumbers(values: ArrayLike<number | bigint>, dtype: DType, shape: Shape = [values.length]): NDArray {
  if (product(shape) !== values.length) {
    throw new ShapeError(`${values.length} values do not fill the shape ${formatShape(shape)}`);
  }
  const data = new (arrayType(dtype))(values.length);
  const big = isBigInt(dtype);
  const half = isHalf(dtype);
  for (let i = 0; i < values.length; i++) {
    if (big) data[i] = toBigInt(values[i], dtype);
    else if (half) data[i] = roundToHalf(Number(values[i]), dtype);
    else data[i] = dtype === 'bool' ? Number(Boolean(values[i])) : Number(values[i]);
  }
  return { dtype, shape, data };
}

/** A tensor from little-endian bytes as files hold them. It shares their memory where alignment allows. */
export function fromStoredBytes(bytes: Uint8Array, dtype: DType, shape: Shape): NDArray {
  const count = product(shape);
  const size = storedSize(dtype);
  if (!shape.every((dim) => Number.isInteger(dim) && dim >= 0) || bytes.length !== count * size) {
    throw new FormatError(`${bytes.length} bytes of data do not make a ${formatType({ dtype, shape })} tensor`);
  }
  const { buffer, byteOffset } = bytes.byteOffset % size ? new Uint8Array(bytes) : bytes;
  if (isHalf(dtype)) {
    const patterns = new Uint16Array(buffer, byteOffset, count);
    const data = new Float32Array(count);
    for (let i = 0; i < count; i++) data[i] = fromHalfBits(patterns[i], dtype);
    return { dtype, shape, data };
  }
  if (dtype === 'bool') return fromNumbers(bytes, dtype, shape);
  return { dtype, shape, data: new (arrayType(dtype))(buffer, byteOffset, count) };
}

export function toStoredBytes({ dtype, data }: NDArray): Uint8Array {
  if (!isHalf(dtype)) return bytesOf(data);
  const patterns = new Uint16Array(data.length);
  for (let i = 0; i < data.length; i++) patterns[i] = toHalfBits(data[i] as number, dtype);
  return bytesOf(patterns);
}
