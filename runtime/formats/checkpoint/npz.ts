/** NumPy's `.npz`: a zip archive of `.npy` files. fflate neither reads in ranges nor checks sums, so it only inflates. */

import { type ByteSource, littleEndian } from '../../core/bytes.ts';
import { FormatError, InputError, locate, SporeError, UnsupportedError } from '../../core/errors.ts';
import { checkLimit } from '../../core/limits.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { crc32 } from '../crc.ts';
import { readNpy, writeNpy } from '../npy.ts';
import type { Contents, Entry, StoredEntry } from './entry.ts';

const MARKS = { member: 0x02014b50, end: 0x06054b50, locator64: 0x07064b50 };
const END_BYTES = 22;
const LOCATOR_BYTES = 20;
const LONGEST_COMMENT = 0xffff;
/** A size or an offset with this value is found in the member's zip64 field. */
const OVERFLOW = 0xffffffff;
const [STORED, DEFLATED] = [0, 8];

const numberAt = (bytes: Uint8Array, offset: number, length: number): number =>
  littleEndian(bytes.subarray(offset, offset + length));

function readDirectory(source: ByteSource): Uint8Array {
  const length = Math.min(source.size, LOCATOR_BYTES + END_BYTES + LONGEST_COMMENT);
  const tail = source.read(source.size - length, length);
  const end = tail.findLastIndex((_, i) => i + END_BYTES <= length && numberAt(tail, i, 4) === MARKS.end);
  if (end < 0) throw new FormatError('the archive is truncated: it has no directory');
  const locator = end - LOCATOR_BYTES;
  if (locator < 0 || numberAt(tail, locator, 4) !== MARKS.locator64) {
    return source.read(numberAt(tail, end + 16, 4), numberAt(tail, end + 12, 4));
  }
  const end64 = source.read(numberAt(tail, locator + 8, 8), 56);
  return source.read(numberAt(end64, 48, 8), numberAt(end64, 40, 8));
}

function zip64Values(extras: Uint8Array): number[] {
  for (let at = 0; at < extras.length; at += 4 + numberAt(extras, at + 2, 2)) {
    if (numberAt(extras, at, 2) === 1) return [4, 12, 20].map((offset) => numberAt(extras, at + offset, 8));
  }
  return [];
}

function* listMembers(source: ByteSource) {
  for (let rest = readDirectory(source); rest.length; ) {
    if (numberAt(rest, 0, 4) !== MARKS.member) throw new FormatError("the archive's directory is damaged");
    const nameEnd = 46 + numberAt(rest, 28, 2);
    const extrasEnd = nameEnd + numberAt(rest, 30, 2);
    const wide = zip64Values(rest.subarray(nameEnd, extrasEnd));
    const [size, packedSize, header] = [24, 20, 42]
      .map((offset) => numberAt(rest, offset, 4))
      .map((value) => (value === OVERFLOW ? (wide.shift() ?? value) : value));
    const local = source.read(header, 30);
    const start = header + local.length + numberAt(local, 26, 2) + numberAt(local, 28, 2);
    const name = new TextDecoder().decode(rest.subarray(46, nameEnd));
    yield { name, method: numberAt(rest, 10, 2), crc: numberAt(rest, 16, 4), size, start, packedSize };
    rest = rest.subarray(extrasEnd + numberAt(rest, 32, 2));
  }
}

export async function readNpz(source: ByteSource): Promise<Contents> {
  const members = [...listMembers(source)];
  const foreign = members.find(({ name }) => !name.endsWith('.npy'));
  if (foreign?.name.endsWith('data.pkl')) throw new FormatError('this is a PyTorch file; save it as safetensors');
  if (foreign) throw new FormatError(`this zip archive is not a .npz file: it holds "${foreign.name}"`);
  // Members can share their bytes, so it is the whole that is held against the size of the file.
  const unpacked = members.reduce((total, { size, packedSize }) => total + Math.max(size, packedSize), 0);
  checkLimit('decompressedBytes', unpacked - source.size, 'unpacking adds too many bytes to the file');
  const fflate = members.some(({ method }) => method === DEFLATED) ? await import('fflate') : undefined;

  function unpack({ method, crc, size, start, packedSize }: (typeof members)[number]): NDArray {
    if (method !== STORED && method !== DEFLATED) throw new UnsupportedError(`zip method ${method} is not supported`);
    const packed = source.read(start, packedSize);
    const bytes = method === DEFLATED ? fflate?.inflateSync(packed, { out: new Uint8Array(size) }) : packed;
    if (!bytes || crc32(bytes) !== crc) throw new FormatError('the data is damaged: its checksum is wrong');
    return readNpy(bytes);
  }
  // Only the unpacked member says what it is.
  const entries = members.map((member): StoredEntry => {
    const name = member.name.slice(0, -'.npy'.length);
    try {
      const array = unpack(member);
      return { name, type: array.dtype, shape: array.shape, read: () => array };
    } catch (cause) {
      if (!(cause instanceof UnsupportedError)) {
        throw locate(
          cause instanceof SporeError ? cause : new FormatError('the data is damaged', { cause }),
          `"${name}"`,
        );
      }
      return { name, type: 'unsupported', shape: [], read: () => unpack(member) };
    }
  });
  return { entries, matchesChecksum: () => true };
}

export async function writeNpz(entries: readonly Entry[], { compress = false } = {}): Promise<Uint8Array> {
  const members = entries.map(({ name, value }) => {
    if (typeof value === 'string') throw new InputError(`"${name}" is text, and a .npz file holds only arrays`);
    return [`${name}.npy`, writeNpy(value)] as const;
  });
  const most = members.reduce((total, [name, bytes]) => total + 1.001 * bytes.length + 6 * name.length + 100, 0);
  if (most >= OVERFLOW || members.length > 0xffff) {
    throw new UnsupportedError('a .npz file is written with at most 4 GiB in 65,535 arrays; save as safetensors');
  }
  const { zipSync } = await import('fflate');
  // The date is NumPy's: with it, the same arrays give the same file.
  return zipSync(Object.fromEntries(members), { level: compress ? 6 : 0, mtime: new Date(1980, 0, 1) });
}
