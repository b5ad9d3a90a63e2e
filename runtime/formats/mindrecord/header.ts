/** A shard's header: the length of a JSON text, and the text. Keys keep the spelling and order of the file. */

import {
  type ByteSource,
  charactersAt,
  joinBytes,
  littleEndian,
  toLittleEndian,
  totalLength,
} from '../../core/bytes.ts';
import { FormatError, OptionError, UnsupportedError } from '../../core/errors.ts';
import { spell } from '../../core/options.ts';
import { checkSchema, type Field, type Schema } from './schema.ts';

export interface Page {
  /** Rows are counted per shard, and only in blob pages. */
  end_row_id: number;
  readonly page_id: number;
  /** The bytes in use. */
  page_size: number;
  readonly page_type: 'BLOB_DATA' | 'RAW_DATA';
  /** For a blob page, its row group. */
  readonly page_type_id: number;
  /** For a raw page, where each of its row groups begins. */
  readonly row_group_ids: { readonly id: number; readonly offset: number }[];
  readonly shard_id: number;
  readonly start_row_id: number;
}

export interface Header {
  readonly header_size: number;
  readonly index_fields: readonly { readonly index_field: string; readonly schema_id: 0 }[] | null;
  readonly page: readonly Page[] | null;
  readonly page_size: number;
  /** The bytes that the compression of integers saved in the whole set. */
  readonly compression_size?: number;
  readonly schema: readonly [
    { readonly blob_fields: readonly string[]; readonly desc: string; readonly schema: Schema },
  ];
  readonly shard_addresses: readonly string[];
  readonly shard_id: number;
  readonly statistics: null;
  readonly version: string;
}

/** The length in front of a header, a row's part or a blob field. */
export const PREFIX_BYTES = 8;

export const framed = (pieces: readonly Uint8Array[]): Uint8Array =>
  joinBytes([toLittleEndian(totalLength(pieces), PREFIX_BYTES), ...pieces]);

export const writeHeader = (header: Header): Uint8Array => framed([new TextEncoder().encode(JSON.stringify(header))]);

export const pageOffset = ({ header_size, page_size }: Pick<Header, 'header_size' | 'page_size'>, page: Page): number =>
  header_size + page_size * page.page_id;

export const isMindRecord = (source: ByteSource): boolean => /^.{8}\{"header_size"/s.test(charactersAt(source, 0, 32));

function refusalOf(source: ByteSource): Error {
  const head = charactersAt(source, 0, 32);
  if (charactersAt(source, Math.max(source.size - 7, 0), 7) === 'ENCRYPT') {
    return new UnsupportedError('encrypted MindRecord files are not supported');
  }
  if (head.startsWith('SQLite format')) return new FormatError('this is an index; name the shard, without ".db"');
  if (head.startsWith('version https://git-lfs')) return new FormatError('this is a Git LFS pointer, not the data');
  if (/^\0*$/.test(head)) return new FormatError('the file has no header: its writer did not finish');
  return new FormatError('this is not a MindRecord file');
}

const areCounts = (...values: unknown[]): boolean => values.every((n) => Number.isSafeInteger(n) && Number(n) >= 0);

const isSound = (page: Page): boolean =>
  areCounts(page.page_id, page.page_size, page.page_type_id, page.start_row_id, page.end_row_id) &&
  page.start_row_id <= page.end_row_id &&
  page.row_group_ids.every(({ id, offset }) => areCounts(id, offset));

export function readHeader(source: ByteSource): Header {
  if (!isMindRecord(source)) throw refusalOf(source);
  const text = new TextDecoder().decode(source.read(PREFIX_BYTES, littleEndian(source.read(0, PREFIX_BYTES))));
  let header: Header;
  try {
    header = JSON.parse(text);
    const { header_size, page_size, page, shard_id, shard_addresses: names, schema } = header;
    const [{ blob_fields, schema: fields }] = schema;
    const isWhole =
      areCounts(header_size, page_size, shard_id, names.length - 1 - shard_id) &&
      (page ?? []).every(isSound) &&
      names.every((name) => typeof name === 'string') &&
      blob_fields.every((name) => Object.hasOwn(fields, name));
    if (!isWhole) throw new RangeError('a value is missing or out of range');
  } catch (cause) {
    throw new FormatError('the header is damaged', { cause });
  }
  if (!['2.0', '3.0'].includes(header.version))
    throw new UnsupportedError(`version ${spell(header.version)} is not supported`);
  return header;
}

/** The earliest files knew only JSON's types, and packed their blobs as they did the rest of a row. */
const EARLY_TYPES = new Map<string, Field>([
  ['number', { type: 'float64' }],
  ['array', { type: 'float64', shape: [-1] }],
]);

/** How the rows of a set are encoded. */
export interface Layout {
  readonly schema: Schema;
  readonly blobNames: readonly string[];
  readonly blobs: 'compressed' | 'plain' | 'packed';
}

export function layoutOf({ schema: [{ blob_fields, schema }], version }: Header): Layout {
  const fields = Object.entries(schema ?? {}).map(([name, field]) => [name, EARLY_TYPES.get(field?.type) ?? field]);
  const isPacked = blob_fields.some((name) => EARLY_TYPES.has(schema[name]?.type));
  const blobs = isPacked ? 'packed' : version === '2.0' ? 'plain' : 'compressed';
  try {
    return { schema: checkSchema(Object.fromEntries(fields)), blobNames: blob_fields, blobs };
  } catch (cause) {
    throw cause instanceof OptionError ? new FormatError(`the schema is damaged: ${cause.message}`) : cause;
  }
}
