import { FormatError, UnsupportedError } from '../../runtime/core/errors.ts';
import { checkLimit } from '../../runtime/core/limits.ts';
import { fromUtf8 } from '../../runtime/core/utf8.ts';
import {
  ENUMS,
  type EnumName,
  type Field,
  fieldsOf,
  IDENTIFIER,
  type Layout,
  type MetaGraph,
  PRIMITIVE_NAMES,
  PRIMITIVES,
  SCALAR_SIZES,
  type ScalarType,
  TABLES,
  type TableName,
} from './schema.ts';

const SCALARS: Record<ScalarType, (view: DataView, at: number) => number> = {
  bool: (view, at) => view.getUint8(at),
  i8: (view, at) => view.getInt8(at),
  u8: (view, at) => view.getUint8(at),
  i32: (view, at) => view.getInt32(at, true),
  u32: (view, at) => view.getUint32(at, true),
  i64: (view, at) => Number(view.getBigInt64(at, true)),
  f32: (view, at) => view.getFloat32(at, true),
  f64: (view, at) => view.getFloat64(at, true),
};

const NO_BYTES = new Uint8Array();

/** Reads FlatBuffers tables by their layouts, and trusts no offset or length. */
class Decoder {
  readonly #bytes: Uint8Array;
  readonly #view: DataView;
  /** Many offsets may lead to one vector, so a small file could otherwise unfold into a vast graph. */
  #allowance: number;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
    this.#view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.#allowance = 8 * bytes.length;
  }

  root(layout: Layout): Record<string, unknown> {
    return this.#table(this.#follow(0), layout);
  }

  #inside(at: number, size: number): number {
    const { length } = this.#bytes;
    if (at < 0) throw new FormatError('the file is damaged: it refers to data before its start');
    if (at + size <= length) return at;
    throw new FormatError(`the file is truncated or damaged: it has ${length} bytes, but refers to byte ${at + size}`);
  }

  #scalar(type: ScalarType, at: number): number {
    return SCALARS[type](this.#view, this.#inside(at, SCALAR_SIZES[type]));
  }

  #follow(at: number): number {
    return at + this.#scalar('u32', at);
  }

  /** Where a field of a table lies, or 0 if it is absent. */
  #locate(table: number, slot: number): number {
    const vtable = table - this.#scalar('i32', table);
    const entry = (index: number) => this.#view.getUint16(this.#inside(vtable + 2 * index, 2), true);
    const offset = 2 * (slot + 2) < entry(0) ? entry(slot + 2) : 0;
    return offset && table + offset;
  }

  /** The first byte and the length of the vector that the offset at `at` leads to. */
  #extent(at: number, itemSize: number): [start: number, length: number] {
    const vector = this.#follow(at);
    const length = this.#scalar('u32', vector);
    const start = this.#inside(vector + 4, length * itemSize);
    this.#allowance -= length * itemSize;
    if (this.#allowance < 0) throw new FormatError('the file is damaged: its parts overlap');
    return [start, length];
  }

  #bytesAt(at: number): Uint8Array {
    if (!at) return NO_BYTES;
    const [start, length] = this.#extent(at, 1);
    return this.#bytes.subarray(start, start + length);
  }

  #vector(field: Field, at: number): unknown {
    if (field.type === 'u8') return this.#bytesAt(at);
    if (!at) return [];
    const size = SCALAR_SIZES[field.type as ScalarType] ?? 4;
    const [start, length] = this.#extent(at, size);
    if (field.name === 'nodes') checkLimit('nodes', length, 'the file has too many nodes');
    return Array.from({ length }, (_, i) => this.#item(field, start + i * size));
  }

  #item({ name, type, fallback }: Field, at: number): unknown {
    if (type in SCALARS) {
      const value = at ? this.#scalar(type as ScalarType, at) : fallback;
      return type === 'bool' ? value !== 0 : value;
    }
    if (type in ENUMS) {
      const value = at ? this.#scalar('i8', at) : fallback;
      const known = ENUMS[type as EnumName][value];
      if (!known) throw new UnsupportedError(`an operator's ${name} has the unknown value ${value}`);
      return known;
    }
    if (type === 'string') return fromUtf8(this.#bytesAt(at));
    if (type === 'Primitive') return this.#primitive(at);
    return at ? this.#table(this.#follow(at), TABLES[type as TableName]) : undefined;
  }

  #primitive(at: number): unknown {
    const [id, value] = [0, 1].map((slot) => at && this.#locate(this.#follow(at), slot));
    const number = id && this.#scalar('u8', id);
    if (!number) throw new FormatError('the file is damaged: a node has no operator');
    // A later release may have more primitives. They are refused with the other unsupported ones.
    const type = PRIMITIVE_NAMES[number - 1];
    return {
      type: type ?? `primitive #${number}`,
      value: this.#table(value && this.#follow(value), PRIMITIVES[type] ?? PRIMITIVES.Abs),
    };
  }

  /** A table at 0 is absent, and so are all its fields. */
  #table(at: number, layout: Layout): Record<string, unknown> {
    const table: Record<string, unknown> = {};
    fieldsOf(layout).forEach((field, slot) => {
      if (field.name === 'retired') return;
      const place = at && this.#locate(at, slot);
      table[field.name] = field.isVector ? this.#vector(field, place) : this.#item(field, place);
    });
    return table;
  }
}

const HEADING: Layout = { name: 'string', version: 'string' };

/** The version text of a file in the schema of 1.1.0 and earlier, whose root table begins as today's does. */
function oldVersion(bytes: Uint8Array): string | undefined {
  try {
    const version = String(new Decoder(bytes).root(HEADING).version);
    return /^[ -~]{0,60}\d\.\d[ -~]{0,60}$/.test(version) ? version : undefined;
  } catch {
    return undefined;
  }
}

/** The plain objects of a .ms file. Tensor data shares the memory of `bytes`. */
export function decodeMetaGraph(bytes: Uint8Array): MetaGraph {
  if (bytes.length < 8) throw new FormatError(`the file is truncated: it has only ${bytes.length} bytes`);
  const identifier = fromUtf8(bytes.subarray(4, 8));
  if (identifier === IDENTIFIER) return new Decoder(bytes).root(TABLES.MetaGraph) as MetaGraph;
  const version = identifier === 'MSL1' ? 'MindSpore Lite 1.1.0' : oldVersion(bytes);
  if (!version) throw new FormatError(`this is not a MindSpore Lite model: it lacks the identifier ${IDENTIFIER}`);
  throw new UnsupportedError(
    `this model (${version}) has the old .ms schema of 1.1.0 and earlier, which MindSpore Lite 2 no longer reads either; convert its source model again`,
  );
}
