import { FormatError } from './errors.ts';
import { firstWhere } from './search.ts';

/** Bytes that are read in ranges. Reading is synchronous: for a row of a data set, a thread costs more than the read. */
export interface ByteSource {
  readonly size: number;
  /** A copy, in `target` if that is given. A range past the end is a FormatError. */
  read(offset: number, length: number, target?: Uint8Array): Uint8Array;
}

export function checkRange(offset: number, length: number, size: number): void {
  if (offset >= 0 && length >= 0 && offset + length <= size) return;
  throw new FormatError(`the file is truncated or damaged: it has ${size} bytes, and ${offset + length} are needed`);
}

export const totalLength = (parts: readonly { readonly length: number }[]): number =>
  parts.reduce((total, part) => total + part.length, 0);

/** Arrays read as one, which may be longer than any array can be. */
export function sourceOf(...parts: Uint8Array[]): ByteSource {
  const ends: number[] = [];
  for (const { length } of parts) ends.push((ends.at(-1) ?? 0) + length);
  const size = ends.at(-1) ?? 0;
  function read(offset: number, length: number, target?: Uint8Array): Uint8Array {
    checkRange(offset, length, size);
    const bytes = target ?? new Uint8Array(length);
    for (let i = firstWhere(ends.length, (k) => ends[k] > offset), done = 0; done < length; i++) {
      const piece = parts[i].subarray(offset + done - (ends[i - 1] ?? 0)).subarray(0, length - done);
      bytes.set(piece, done);
      done += piece.length;
    }
    return bytes;
  }
  return { size, read };
}

export function joinBytes(parts: readonly ArrayLike<number>[]): Uint8Array<ArrayBuffer> {
  const whole = new Uint8Array(totalLength(parts));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

/** A few bytes as one character each, to be matched against a signature. Those past the end are left out. */
export const charactersAt = (source: ByteSource, offset: number, length: number): string =>
  String.fromCharCode(...source.read(offset, Math.min(length, source.size - offset)));

/** The unsigned integer that some bytes spell. Beyond 2^53 it is rounded, which no size or offset is. */
export const littleEndian = (bytes: Uint8Array): number => bytes.reduceRight((value, byte) => value * 256 + byte, 0);
export const bigEndian = (bytes: Uint8Array): number => bytes.reduce((value, byte) => value * 256 + byte, 0);

export function toLittleEndian(value: number, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  for (let i = 0, rest = value; i < length; i++, rest = Math.floor(rest / 256)) bytes[i] = rest % 256;
  return bytes;
}

export const toBigEndian = (value: number, length: number): Uint8Array => toLittleEndian(value, length).reverse();
