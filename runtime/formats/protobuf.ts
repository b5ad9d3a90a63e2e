import { BinaryReader, BinaryWriter, WireType } from '@bufbuild/protobuf/wire';
import { FormatError, SporeError } from '../core/errors.ts';
import { checkLimit } from '../core/limits.ts';

interface Scalars {
  /** Any signed varint that fits a double exactly, such as an enum or a size. */
  int: number;
  int64: bigint;
  uint64: bigint;
  bool: boolean;
  float: number;
  double: number;
  string: string;
  bytes: Uint8Array;
}

type KindOf<T> = { [K in keyof Scalars]: Scalars[K] extends T ? K : never }[keyof Scalars] | (() => Schema<T>);

/** Number and kind of each field of a message type. A nested message's kind is a function, to allow recursion. */
export type Schema<M> = {
  readonly [K in keyof M]-?: NonNullable<M[K]> extends readonly (infer Item)[]
    ? readonly [number, KindOf<Item>, 'repeated']
    : readonly [number, KindOf<NonNullable<M[K]>>];
};

/** A message to write: any field may be left out, at any depth. */
export type Draft<M> = M extends Scalars[keyof Scalars]
  ? M
  : M extends readonly (infer Item)[]
    ? readonly Draft<Item>[]
    : { readonly [K in keyof M]?: Draft<M[K]> | undefined };

type Kind = keyof Scalars | (() => AnySchema);
type AnySchema = Record<string, readonly [number, Kind, 'repeated'?]>;
type Message = Record<string, unknown>;

/** A list of messages that grows this long is counted to its end, which costs far less than reading it. */
const LONG_LIST = 1024;

function wireTypeOf(kind: Kind): WireType {
  if (typeof kind === 'function' || kind === 'string' || kind === 'bytes') return WireType.LengthDelimited;
  if (kind === 'float') return WireType.Bit32;
  return kind === 'double' ? WireType.Bit64 : WireType.Varint;
}

const text = new TextDecoder();

function readValue(reader: BinaryReader, kind: Kind, depth: number): unknown {
  if (typeof kind === 'function') return readMessage(reader.bytes(), kind(), depth + 1);
  if (kind === 'string') return text.decode(reader.bytes());
  if (kind === 'int') return Number(reader.int64());
  return kind === 'int64' || kind === 'uint64' ? BigInt(reader[kind]()) : reader[kind]();
}

function countFields(bytes: Uint8Array, wanted: number): number {
  let count = 0;
  for (const reader = new BinaryReader(bytes); reader.pos < reader.len; ) {
    const [number, wireType] = reader.tag();
    reader.skip(wireType, number);
    if (number === wanted) count++;
  }
  return count;
}

const namesByNumber = new WeakMap<AnySchema, Map<number, string>>();

function readMessage(bytes: Uint8Array, schema: AnySchema, depth: number): Message {
  checkLimit('nesting', depth, 'messages are nested too deeply', FormatError);
  const names = namesByNumber.get(schema) ?? new Map(Object.entries(schema).map(([name, [number]]) => [number, name]));
  namesByNumber.set(schema, names);
  const message: Message = {};
  for (const name of names.values()) message[name] = schema[name][2] ? [] : undefined;

  const reader = new BinaryReader(bytes);
  while (reader.pos < reader.len) {
    const [number, wireType] = reader.tag();
    const name = names.get(number);
    if (name === undefined) {
      reader.skip(wireType, number);
      continue;
    }
    const [, kind, repeated] = schema[name];
    const list = message[name] as unknown[];
    if (repeated && list.length === LONG_LIST && typeof kind === 'function') {
      checkLimit('nodes', countFields(bytes, number), `the file's list "${name}" is too long`);
    }
    if (wireType === wireTypeOf(kind)) {
      const value = readValue(reader, kind, depth);
      if (repeated) list.push(value);
      else message[name] = value;
    } else if (repeated && wireType === WireType.LengthDelimited) {
      const packed = new BinaryReader(reader.bytes());
      while (packed.pos < packed.len) list.push(readValue(packed, kind, depth));
    } else throw new FormatError(`the file is damaged: its field "${name}" has the wrong encoding`);
  }
  return message;
}

/** Absent fields are undefined and absent lists empty. Bytes share the memory of the input. */
export function decode<M>(bytes: Uint8Array, schema: Schema<M>): M {
  try {
    return readMessage(bytes, schema as unknown as AnySchema, 0) as M;
  } catch (error) {
    if (error instanceof SporeError) throw error;
    throw new FormatError('the file is truncated or damaged: a field runs past the end of its data', { cause: error });
  }
}

function writeMessage(writer: BinaryWriter, message: Message, schema: AnySchema): BinaryWriter {
  for (const [name, [number, kind, repeated]] of Object.entries(schema)) {
    if (message[name] === undefined) continue;
    for (const value of repeated ? (message[name] as unknown[]) : [message[name]]) {
      writer.tag(number, wireTypeOf(kind));
      if (typeof kind === 'function') writeMessage(writer.fork(), value as Message, kind()).join();
      else writer[kind === 'int' ? 'int64' : kind](value as never);
    }
  }
  return writer;
}

/** Writes every field that is defined, zeros included, and lists unpacked, as proto2 does. */
export const encode = <M>(message: Draft<M>, schema: Schema<M>): Uint8Array =>
  writeMessage(new BinaryWriter(), message as Message, schema as unknown as AnySchema).finish();
