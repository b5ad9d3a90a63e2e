/** Plain objects to the bytes of a .ms file, led by the layouts in schema.ts. */
import { Builder as FlatBuilder } from 'flatbuffers';
import { toLittleEndian } from '../../runtime/core/bytes.ts';
import { UnsupportedError } from '../../runtime/core/errors.ts';
import { roundUp } from '../../runtime/core/shape.ts';
import {
  type Draft,
  ENUMS,
  type EnumName,
  type Field,
  fieldsOf,
  IDENTIFIER,
  type Layout,
  type MetaGraph,
  PRIMITIVE_NAMES,
  PRIMITIVES,
  type PrimitiveName,
  SCALAR_SIZES,
  type ScalarType,
  TABLES,
  type TableName,
} from './schema.ts';

/** Lets a reader hand tensor data to SIMD code where it lies. */
const DATA_ALIGNMENT = 16;
/** In front of the items of a vector. */
const LENGTH_BYTES = 4;
/** Offsets are signed 32-bit numbers. */
const MAX_BYTES = 2 ** 31 - DATA_ALIGNMENT;

/** Builds only the tables. Tensor data follows them in the file, and so is copied once, when the file's size is known. */
class Builder extends FlatBuilder {
  /** By where each starts, counted from the end of the tables. */
  readonly #trailing = new Map<number, Uint8Array>();
  #trailingBytes = 0;

  /** The builder counts offsets back from the end of the tables, so that of a vector behind them is negative. */
  appendBytes(bytes: Uint8Array): number {
    const start = roundUp(this.#trailingBytes + LENGTH_BYTES, DATA_ALIGNMENT);
    this.#trailing.set(start, bytes);
    this.#trailingBytes = start + bytes.length;
    return LENGTH_BYTES - start;
  }

  toFile(root: number): Uint8Array {
    // `finish` pads the tables to the largest alignment that was asked for.
    this.prep(DATA_ALIGNMENT, 0);
    this.finish(root, IDENTIFIER);
    const tables = this.asUint8Array();
    const size = tables.length + this.#trailingBytes;
    if (size > MAX_BYTES) throw new UnsupportedError('models of 2 GiB and more do not fit into one .ms file');
    const file = new Uint8Array(size);
    file.set(tables);
    for (const [start, bytes] of this.#trailing) {
      file.set(toLittleEndian(bytes.length, LENGTH_BYTES), tables.length + start - LENGTH_BYTES);
      file.set(bytes, tables.length + start);
    }
    return file;
  }
}

/** Each pads to its own size first, which gives the natural alignment that Lite's loader verifies. */
const ADD: Record<ScalarType, (builder: Builder, value: number) => void> = {
  bool: (builder, value) => builder.addInt8(value),
  i8: (builder, value) => builder.addInt8(value),
  u8: (builder, value) => builder.addInt8(value),
  i32: (builder, value) => builder.addInt32(value),
  u32: (builder, value) => builder.addInt32(value),
  i64: (builder, value) => builder.addInt64(BigInt(value)),
  f32: (builder, value) => builder.addFloat32(value),
  f64: (builder, value) => builder.addFloat64(value),
};

const isEnum = (type: string): type is EnumName => Object.hasOwn(ENUMS, type);
const isScalar = (type: string): type is ScalarType => Object.hasOwn(SCALAR_SIZES, type);

function positionIn(names: readonly string[], name: unknown): number {
  const position = names.indexOf(name as string);
  if (position < 0) throw new UnsupportedError(`a .ms file cannot hold the name ${name}`);
  return position;
}

function encodeVector(builder: Builder, type: string, items: readonly unknown[] | Uint8Array): number {
  if (items instanceof Uint8Array) return builder.appendBytes(items);
  const size = isScalar(type) ? SCALAR_SIZES[type] : 4;
  const numbers = items.map((item) => (isScalar(type) ? Number(item) : encodeObject(builder, type, item)));
  builder.startVector(size, numbers.length, size);
  for (const number of numbers.reverse()) {
    if (isScalar(type)) ADD[type](builder, number);
    else builder.addOffset(number);
  }
  return builder.endVector();
}

function encodePrimitive(builder: Builder, { type, value = {} }: { type: PrimitiveName; value?: object }): number {
  const id = positionIn(PRIMITIVE_NAMES, type) + 1;
  const table = encodeTable(builder, PRIMITIVES[type], value);
  builder.startObject(2);
  builder.addFieldOffset(1, table, 0);
  builder.addFieldInt8(0, id, 0);
  return builder.endObject();
}

function encodeObject(builder: Builder, type: string, value: unknown): number {
  if (type === 'string') return builder.createString(value as string);
  if (type === 'Primitive') return encodePrimitive(builder, value as { type: PrimitiveName });
  return encodeTable(builder, TABLES[type as TableName], value as object);
}

/** Writes whatever a field points to, and gives the step that adds the field itself once its table is open. */
function prepareField(builder: Builder, { type, isVector, fallback }: Field, slot: number, value: unknown): () => void {
  if (!isVector && (isScalar(type) || isEnum(type))) {
    const number = isEnum(type) ? positionIn(ENUMS[type], value) : Number(value);
    return () => {
      if (Object.is(number, fallback)) return;
      ADD[isEnum(type) ? 'i8' : type](builder, number);
      builder.slot(slot);
    };
  }
  const offset = isVector ? encodeVector(builder, type, value as unknown[]) : encodeObject(builder, type, value);
  return () => builder.addFieldOffset(slot, offset, 0);
}

function encodeTable(builder: Builder, layout: Layout, table: object): number {
  const fields = fieldsOf(layout);
  const steps = fields.map((field, slot) => {
    const value = (table as Record<string, unknown>)[field.name];
    return value === undefined ? undefined : prepareField(builder, field, slot, value);
  });
  builder.startObject(fields.length);
  for (const step of steps) step?.();
  return builder.endObject();
}

/** Fields that are left out, or that have their default, are absent from the file. */
export function encodeMetaGraph(graph: Draft<MetaGraph>): Uint8Array {
  const builder = new Builder();
  return builder.toFile(encodeTable(builder, TABLES.MetaGraph, graph));
}
