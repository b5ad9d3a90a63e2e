/** A row has two parts: a MessagePack map of its raw fields, and the bytes of its blob fields. */
import { bigEndian, toBigEndian } from '../../core/bytes.ts';
import { isFloat, itemSize } from '../../core/dtype.ts';
import { FormatError, InputError, locate } from '../../core/errors.ts';
import { bytesOf, fromStoredBytes, type NDArray } from '../../core/ndarray.ts';
import { formatShape } from '../../core/shape.ts';
import { framed, type Layout, PREFIX_BYTES } from './header.ts';
import { compressIntegers, expandIntegers, type Integers } from './integers.ts';
import { type Field, type NumberType, rawNames } from './schema.ts';
import { fittedShape, type Row, toValue, type Value } from './values.ts';

export type Part = 'raw' | 'blob';

/** Both parts have their length in front. */
export interface EncodedRow extends Record<Part, Uint8Array> {
  readonly values: Row;
  /** The bytes that the compression of integers saved. */
  readonly saved: number;
}

/** The encoder of checked rows. */
export async function rowEncoder({ schema, blobNames }: Layout): Promise<(values: Row) => EncodedRow> {
  const { Encoder } = await import('@msgpack/msgpack');
  const [exact, floats] = [new Encoder({ useBigInt64: true }), new Encoder({ forceIntegerToFloat: true })];
  const names = rawNames(schema);
  const keys = names.map((name) => exact.encode(name));
  // The map is put together here, since only the schema knows that a float such as 3 is no integer.
  const opening = names.length < 16 ? [0x80 + names.length] : [0xde, ...toBigEndian(names.length, 2)];
  function pack(value: Value, { type }: Field): Uint8Array {
    if (type === 'float32' || type === 'float64') return floats.encode(value);
    const isShort = typeof value === 'bigint' && value >= -(2 ** 31) && value < 2 ** 32;
    return exact.encode(isShort ? Number(value) : value);
  }
  // MindSpore cannot read an empty part, and so fills it with these.
  const [noRaw, noBlob] = [framed([exact.encode({ id: 0 })]), framed([new Uint8Array(4)])];

  return (values) => {
    let saved = 0;
    const raw = names.flatMap((name, i) => [keys[i], pack(values[name], schema[name])]);
    const blob = blobNames.flatMap((name) => {
      const { dtype, data } = schema[name].shape ? (values[name] as NDArray) : { data: values[name] as Uint8Array };
      const bytes = dtype && !isFloat(dtype) ? compressIntegers(data as Integers) : bytesOf(data);
      saved += data.byteLength - bytes.length;
      return blobNames.length > 1 ? [toBigEndian(bytes.length, PREFIX_BYTES), bytes] : [bytes];
    });
    return {
      raw: raw.length ? framed([Uint8Array.from(opening), ...raw]) : noRaw,
      blob: blob.length ? framed(blob) : noBlob,
      values,
      saved,
    };
  };
}

function splitBlob(blob: Uint8Array, count: number): Uint8Array[] {
  if (count === 1) return [blob];
  let end = 0;
  const fields = Array.from({ length: count }, () => {
    const start = end + PREFIX_BYTES;
    end = start + bigEndian(blob.subarray(end, start));
    return blob.subarray(start, end);
  });
  if (end !== blob.length) throw new FormatError('the lengths of the blob fields are damaged');
  return fields;
}

function blobValue(bytes: Uint8Array, { type, shape }: Field, isCompressed: boolean): Value {
  if (!shape) return bytes;
  const dtype = type as NumberType;
  const plain = isCompressed && (type === 'int32' || type === 'int64') ? bytesOf(expandIntegers(bytes, type)) : bytes;
  const fitted = fittedShape(shape, plain.length / itemSize(dtype));
  if (!fitted) throw new FormatError(`${plain.length} bytes do not make a ${type}${formatShape(shape)} array`);
  return fromStoredBytes(plain, dtype, fitted);
}

type RowDecoder = (read: (part: Part) => Uint8Array, columns: readonly string[]) => Row;

/** The decoder reads only the parts that hold a column that is asked for. */
export async function rowDecoder({ schema, blobNames, blobs }: Layout): Promise<RowDecoder> {
  const { Decoder } = await import('@msgpack/msgpack');
  const decoder = new Decoder({ useBigInt64: true });
  function unpack(bytes: Uint8Array): Record<string, unknown> {
    try {
      return Object(decoder.decode(bytes));
    } catch (cause) {
      throw new FormatError('the data is damaged', { cause });
    }
  }
  return (read, columns) => {
    const maps: Partial<Record<Part, Record<string, unknown>>> = {};
    let fields: Uint8Array[] | undefined;
    function fieldValue(name: string): Value {
      const position = blobNames.indexOf(name);
      if (position >= 0 && blobs !== 'packed') {
        fields ??= splitBlob(read('blob'), blobNames.length);
        return blobValue(fields[position], schema[name], blobs === 'compressed');
      }
      const part = position < 0 ? 'raw' : 'blob';
      maps[part] ??= unpack(read(part));
      return toValue(maps[part][name], schema[name]);
    }
    const entries = columns.map((name) => {
      try {
        return [name, fieldValue(name)];
      } catch (error) {
        const isFilesFault = error instanceof InputError;
        throw locate(isFilesFault ? new FormatError(error.message) : error, `field "${name}"`);
      }
    });
    return Object.fromEntries(entries);
  };
}
