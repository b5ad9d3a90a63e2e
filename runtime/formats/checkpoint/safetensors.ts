/** safetensors: the length of a JSON header, the header, and the data. Texts are kept in the header's metadata. */

import { type ByteSource, checkRange, littleEndian, toLittleEndian } from '../../core/bytes.ts';
import { DTYPES, type DType, storedSize } from '../../core/dtype.ts';
import { FormatError, InputError, UnsupportedError } from '../../core/errors.ts';
import { fromStoredBytes, type NDArray, storedLength, toStoredBytes } from '../../core/ndarray.ts';
import { spell } from '../../core/options.ts';
import { roundUp } from '../../core/shape.ts';
import { crc32, crc32OfRange } from '../crc.ts';
import type { Contents, Entry, StoredEntry, WriteOptions } from './entry.ts';

const METADATA = '__metadata__';

/** Metadata that describes the file, and so is no entry of it. */
const RESERVED = ['format', 'crc_num', 'remove_redundancy'];

const typeName = (dtype: DType): string =>
  dtype
    .replace(/loat|nt/, '')
    .replace('ui', 'u')
    .toUpperCase();

const utf8 = (text: string): Uint8Array => new TextEncoder().encode(text);

interface Described {
  readonly dtype: string;
  readonly shape: number[];
  readonly data_offsets: [number, number];
}

const areSizes = (list: unknown): list is number[] =>
  Array.isArray(list) && list.every((size) => Number.isSafeInteger(size) && size >= 0);

function parseHeader(bytes: Uint8Array): Record<string, Described> {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes));
  } catch (cause) {
    throw new FormatError('the file is damaged: its header is not JSON', { cause });
  }
}

/** MindSpore sums names and data in the order of the names' code points. */
function byName({ name: a }: { name: string }, { name: b }: { name: string }): number {
  const key = (name: string) => String.fromCharCode(...utf8(name));
  return key(a) < key(b) ? -1 : 1;
}

export function readSafetensors(source: ByteSource): Contents {
  const base = 8 + littleEndian(source.read(0, 8));
  const { [METADATA]: stated, ...described } = parseHeader(source.read(8, base - 8));
  const metadata = new Map(Object.entries(stated ?? {}).map(([name, text]) => [name, spell(text)]));
  const tensors = Object.entries(described).map(([name, description]) => {
    const { dtype: code, shape, data_offsets: range } = description ?? {};
    if (typeof code !== 'string' || !areSizes(shape) || !areSizes(range) || range.length !== 2) {
      throw new FormatError(`the file is damaged: its header does not describe "${name}" as a tensor`);
    }
    const [start, end] = [base + range[0], base + range[1]];
    checkRange(start, end - start, source.size);
    // MindSpore stores pairs of 4-bit integers as bytes, and says so only here.
    const type = metadata.get(name) === 'Int4' ? 'Int4' : code;
    const dtype = DTYPES.find((candidate) => typeName(candidate) === type);
    function read(): NDArray {
      if (!dtype) throw new UnsupportedError(`the type ${type} is not supported`);
      return fromStoredBytes(source.read(start, end - start), dtype, shape);
    }
    return { name, type: dtype ?? type, shape, read, start, end };
  });
  const texts = [...metadata]
    .filter(([name]) => !RESERVED.includes(name) && !Object.hasOwn(described, name))
    .map(([name, text]): StoredEntry => ({ name, type: 'string', shape: [], read: () => text }));
  const checksum = () =>
    tensors
      .toSorted(byName)
      .reduce((crc, { name, start, end }) => crc32OfRange(source, start, end, crc32(utf8(name), crc)), 0);
  return {
    entries: [...tensors, ...texts],
    matchesChecksum: metadata.has('crc_num') ? () => String(checksum()) === metadata.get('crc_num') : undefined,
  };
}

export function* writeSafetensors(entries: readonly Entry[], { checksum }: WriteOptions = {}): Generator<Uint8Array> {
  const metadata = new Map([['format', 'ms']]);
  const tensors: { name: string; array: NDArray }[] = [];
  for (const { name, value } of entries) {
    const isText = typeof value === 'string';
    if (isText ? RESERVED.includes(name) : name === METADATA) {
      throw new InputError(`safetensors keeps the name "${name}" for itself`);
    }
    if (isText) metadata.set(name, value);
    else tensors.push({ name, array: value });
  }
  if (checksum) {
    const sorted = tensors.toSorted(byName);
    const sum = sorted.reduce((crc, { name, array }) => crc32(toStoredBytes(array), crc32(utf8(name), crc)), 0);
    metadata.set('crc_num', String(sum));
  }

  // With the widest elements first, every tensor is aligned without padding, which the format forbids.
  const stored = tensors.toSorted((a, b) => storedSize(b.array.dtype) - storedSize(a.array.dtype));
  const described = new Map<string, Described | undefined>(tensors.map(({ name }) => [name, undefined]));
  let offset = 0;
  for (const { name, array } of stored) {
    const end = offset + storedLength(array);
    described.set(name, { dtype: typeName(array.dtype), shape: [...array.shape], data_offsets: [offset, end] });
    offset = end;
  }
  const text = utf8(JSON.stringify({ [METADATA]: Object.fromEntries(metadata), ...Object.fromEntries(described) }));
  const padding = utf8(' '.repeat(roundUp(text.length, 8) - text.length));
  yield* [toLittleEndian(text.length + padding.length, 8), text, padding];
  for (const { array } of stored) yield toStoredBytes(array);
}
