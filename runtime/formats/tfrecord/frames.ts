/** A TFRecord file is a run of records, each with its length in front and a checksum after both. */

import { type ByteSource, checkRange, joinBytes, littleEndian, sourceOf, toLittleEndian } from '../../core/bytes.ts';
import { FormatError, locate } from '../../core/errors.ts';
import { type OpenFile, openFile } from '../../core/files.ts';
import { checkLimit } from '../../core/limits.ts';
import { crc32c } from '../crc.ts';
import { gunzip } from '../gzip.ts';
import { numberRows } from '../records.ts';

const LENGTH_BYTES = 8;
const CRC_BYTES = 4;
const HEAD_BYTES = LENGTH_BYTES + CRC_BYTES;

/** Rotated and offset, because the CRC of data that holds CRCs is weak. */
function maskedCrc(bytes: Uint8Array): number {
  const crc = crc32c(bytes);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

const withCrc = (bytes: Uint8Array): Uint8Array[] => [bytes, toLittleEndian(maskedCrc(bytes), CRC_BYTES)];

/** The bytes before a checksum, if it is right. */
function checked(bytes: Uint8Array): Uint8Array | undefined {
  const data = bytes.subarray(0, -CRC_BYTES);
  return maskedCrc(data) === littleEndian(bytes.subarray(-CRC_BYTES)) ? data : undefined;
}

export const frame = (record: Uint8Array): Uint8Array =>
  joinBytes([toLittleEndian(record.length, LENGTH_BYTES), record].flatMap(withCrc));

/** The size of the frame that begins at a byte. */
function sizeAt(source: ByteSource, at: number): number {
  const length = checked(source.read(at, HEAD_BYTES));
  if (!length) throw new FormatError(at ? `the record at byte ${at} is damaged` : 'this is not a TFRecord file');
  return HEAD_BYTES + littleEndian(length) + CRC_BYTES;
}

function recordBetween(source: ByteSource, start: number, end: number): Uint8Array {
  const record = checked(source.read(start + HEAD_BYTES, end - start - HEAD_BYTES));
  if (!record) throw new FormatError('the data is damaged: its checksum is wrong');
  return record;
}

/** The records of a file that may still be growing. */
export function* wholeRecords(source: ByteSource): Generator<Uint8Array> {
  for (let at = 0, end = 0; at + HEAD_BYTES <= source.size; at = end) {
    end = at + sizeAt(source, at);
    if (end <= source.size) yield recordBetween(source, at, end);
  }
}

/** Where each record begins, and where the last one ends. */
function boundsOf(source: ByteSource): number[] {
  const bounds = [0];
  for (let at = 0; at < source.size; bounds.push(at)) {
    const size = sizeAt(source, at);
    checkRange(at, size, source.size);
    at += size;
  }
  return bounds;
}

/** A compressed file cannot be read in ranges, so it is unpacked into memory. */
async function unpacked(file: ByteSource): Promise<ByteSource> {
  const head = file.read(0, Math.min(HEAD_BYTES, file.size));
  const word = head[0] * 256 + head[1];
  const isCompressed = word === 0x1f8b || (head[0] === 0x78 && word % 31 === 0);
  if (!isCompressed || checked(head)) return file;
  const checkFirst = (start: Uint8Array) =>
    checkLimit('decompressedBytes', sizeAt(sourceOf(start), 0), 'the first record has too many bytes');
  return sourceOf(...(await gunzip(file.read(0, file.size), checkFirst)));
}

/** The records of some files, one after another. */
export async function openTFRecords(paths: readonly string[]) {
  const parts: { path: string; file: OpenFile; source: ByteSource; bounds: number[] }[] = [];
  for (const path of paths) {
    const file = await openFile(path);
    try {
      const source = await unpacked(file);
      parts.push({ path, file, source, bounds: boundsOf(source) });
    } catch (error) {
      throw locate(error, path);
    } finally {
      file.close();
    }
  }
  const { size, find } = numberRows(parts, ({ bounds }) => bounds.length - 1);
  /** The errors of `parse` name the file and the record. */
  function read<Row>(index: number, parse: (record: Uint8Array) => Row): Row {
    const [{ path, source, bounds }, row] = find(index);
    try {
      return parse(recordBetween(source, bounds[row], bounds[row + 1]));
    } catch (error) {
      throw locate(locate(error, `record ${row}`), path);
    }
  }
  return {
    size,
    read,
    close() {
      for (const { file } of parts) file.close();
    },
  };
}
