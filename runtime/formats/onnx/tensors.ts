import { arrayType, DTYPES, type DType, isHalf } from '../../core/dtype.ts';
import { FormatError, located, UnsupportedError } from '../../core/errors.ts';
import { checkLimit, checkShapeLimits } from '../../core/limits.ts';
import { byteLength, bytesOf, fromNumbers, fromStoredBytes, type NDArray, toNumbers } from '../../core/ndarray.ts';
import { formatShape, product, span, stridesOf } from '../../core/shape.ts';
import { filesBeside } from '../beside.ts';
import type { ReadOptions } from '../reader.ts';
import type { SparseTensorProto, TensorProto } from './schema.ts';

/** ONNX's element types, by their codes. */
const TYPE_NAMES = [
  ...['undefined', 'float32', 'uint8', 'int8', 'uint16', 'int16', 'int32', 'int64', 'string', 'bool', 'float16'],
  ...['float64', 'uint32', 'uint64', 'complex64', 'complex128', 'bfloat16', 'float8e4m3fn', 'float8e4m3fnuz'],
  ...['float8e5m2', 'float8e5m2fnuz', 'uint4', 'int4', 'float4e2m1'],
];

export const typeName = (code = 0): string => TYPE_NAMES[code] ?? `number ${code}`;

export const typeCode = (dtype: DType): number => TYPE_NAMES.indexOf(dtype);

export function dtypeNamed(name: string): DType {
  const dtype = DTYPES.find((known) => known === name);
  if (!dtype) throw new UnsupportedError(`the element type ${name} is not supported`);
  return dtype;
}

/** The value of a small float's bit pattern, leaving aside the patterns that are not finite. */
function minifloat(pattern: number, exponentBits: number, fractionBits: number, bias: number): number {
  const exponent = (pattern >> fractionBits) % 2 ** exponentBits;
  const fraction = (pattern % 2 ** fractionBits) / 2 ** fractionBits;
  const magnitude = exponent ? (1 + fraction) * 2 ** (exponent - bias) : fraction * 2 ** (1 - bias);
  return pattern >> (exponentBits + fractionBits) ? -magnitude : magnitude;
}

function float8e5m2(pattern: number): number {
  const value = minifloat(pattern, 5, 2, 15);
  if (Math.abs(value) < 2 ** 16) return value;
  return pattern % 4 ? Number.NaN : value * Infinity;
}

interface NarrowType {
  readonly bits: 4 | 8;
  readonly widened: DType;
  readonly value: (pattern: number) => number;
}

const float8 = (value: NarrowType['value']): NarrowType => ({ bits: 8, widened: 'float32', value });

/** The types that Spore lacks, but whose constants fit a wider type exactly. */
const NARROW_TYPES: Readonly<Record<string, NarrowType>> = {
  uint4: { bits: 4, widened: 'uint8', value: (pattern) => pattern },
  int4: { bits: 4, widened: 'int8', value: (pattern) => (pattern ^ 8) - 8 },
  float4e2m1: { bits: 4, widened: 'float32', value: (pattern) => minifloat(pattern, 2, 1, 1) },
  float8e4m3fn: float8((pattern) => (pattern % 128 === 127 ? Number.NaN : minifloat(pattern, 4, 3, 7))),
  float8e4m3fnuz: float8((pattern) => (pattern === 128 ? Number.NaN : minifloat(pattern, 4, 3, 8))),
  float8e5m2: float8(float8e5m2),
  float8e5m2fnuz: float8((pattern) => (pattern === 128 ? Number.NaN : minifloat(pattern, 5, 2, 16))),
};

const widenedFrom = new WeakMap<NDArray, string>();

/** The type that a constant had in its file, if it was widened. */
export const narrowTypeOf = (array: NDArray | undefined): string | undefined => array && widenedFrom.get(array);

function widen({ rawData, int32Data, dims }: TensorProto, name: string): NDArray {
  const { bits, widened, value } = NARROW_TYPES[name];
  const bytes = rawData ?? Uint8Array.from(int32Data);
  if (bytes.length !== Math.ceil((product(dims) * bits) / 8)) {
    throw new FormatError(`${bytes.length} bytes of data do not make a ${name}${formatShape(dims)} tensor`);
  }
  const values = span(0, 2 ** bits).map(value);
  const data = new (arrayType(widened))(product(dims));
  for (let i = 0; i < data.length; i++) {
    data[i] = values[bits === 8 ? bytes[i] : (bytes[i >> 1] >> (4 * (i & 1))) & 15];
  }
  const array = { dtype: widened, shape: dims, data };
  widenedFrom.set(array, name);
  return array;
}

function checkSizes(dims: readonly number[]): void {
  if (dims.some((size) => size < 0 || size >= 2 ** 31)) throw new FormatError(`[${dims}] is no valid shape`);
}

function decodeTensor(tensor: TensorProto): NDArray {
  const { dims, rawData, floatData, int32Data, int64Data, doubleData, uint64Data } = tensor;
  const name = typeName(tensor.dataType);
  checkSizes(dims);
  if (Object.hasOwn(NARROW_TYPES, name)) return widen(tensor, name);
  const dtype = dtypeNamed(name);
  if (rawData) return fromStoredBytes(rawData, dtype, dims);
  if (isHalf(dtype)) return fromStoredBytes(bytesOf(Uint16Array.from(int32Data)), dtype, dims);
  const list = [floatData, int32Data, int64Data, doubleData, uint64Data].find(({ length }) => length) ?? [];
  return fromNumbers(list, dtype, dims);
}

/** Raw data is shared with the file, where its alignment allows. */
export function readTensor(tensor: TensorProto): NDArray {
  return located(tensor.name && `tensor "${tensor.name}"`, () => decodeTensor(tensor));
}

/** A few bytes of a file can describe sparse tensors of any size, and they are held dense. */
export function checkSparseSizes(tensors: readonly SparseTensorProto[]): void {
  const bytes = tensors.map(({ values, dims }) => {
    checkSizes(dims);
    return values ? byteLength({ dtype: dtypeNamed(typeName(values.dataType)), shape: dims }) : 0;
  });
  const total = bytes.reduce((sum, size) => sum + size, 0);
  checkLimit('decompressedBytes', total, 'the sparse tensors unpack to too many bytes');
}

export function readSparseTensor({ values, indices, dims }: SparseTensorProto): NDArray {
  if (!values || !indices) throw new FormatError('a sparse tensor lacks its values or its indices');
  const place = `sparse tensor "${values.name ?? ''}"`;
  checkShapeLimits(dims, UnsupportedError);
  const dtype = dtypeNamed(typeName(values.dataType));
  const given = readTensor(values).data;
  const coordinates = toNumbers(readTensor(indices));
  const sizes = indices.dims.length === 1 ? [product(dims)] : dims;
  const inside = coordinates.every((index, i) => index >= 0 && index < sizes[i % sizes.length]);
  if (!inside || coordinates.length !== given.length * sizes.length) {
    throw new FormatError(`the indices of ${place} do not fit its shape`);
  }
  const strides = stridesOf(sizes);
  const data = new (arrayType(dtype))(product(dims));
  for (let i = 0; i < given.length; i++) {
    data[strides.reduce((at, stride, axis) => at + stride * coordinates[i * sizes.length + axis], 0)] = given[i];
  }
  return { dtype, shape: dims, data };
}

const EXTERNAL = 1;

/** Gives each tensor whose data lies in another file its `rawData`. */
export async function loadExternalData(tensors: Iterable<TensorProto>, options: ReadOptions): Promise<void> {
  const read = filesBeside(options);
  for (const tensor of tensors) {
    if (tensor.dataLocation !== EXTERNAL) continue;
    const entry = (key: string) => tensor.externalData.find((item) => item.key === key)?.value;
    const location = entry('location');
    if (!location) throw new FormatError(`tensor "${tensor.name}" has external data, but names no file`);
    const file = await read(location);
    const start = Number(entry('offset') ?? 0);
    const end = start + Number(entry('length') ?? file.length - start);
    if (!(start >= 0 && start <= end && end <= file.length)) {
      throw new FormatError(`tensor "${tensor.name}" lies outside the ${file.length} bytes of "${location}"`);
    }
    tensor.rawData = file.subarray(start, end);
  }
}
