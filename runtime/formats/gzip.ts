import { FormatError, SporeError } from '../core/errors.ts';
import { builtin } from '../core/host.ts';
import { checkLimit } from '../core/limits.ts';

/** Up to this many bytes, and as many times the file's size, are kept before it is known that the whole is in bounds. */
const TRUSTED_BYTES = 2 ** 24;
const TRUSTED_RATIO = 8;

const PIECE_BYTES = 2 ** 20;

/** Refuses a file by its first unpacked bytes, before the rest costs anything. */
type CheckHead = (head: Uint8Array) => unknown;

/** The pieces, unless they come to more than `mostKept` bytes. */
async function unpack(packed: Uint8Array, mostKept: number, checkHead?: CheckHead): Promise<Uint8Array[] | undefined> {
  const stream = (await builtin('zlib')).createUnzip({ chunkSize: PIECE_BYTES });
  stream.end(packed);
  let pieces: Uint8Array[] | undefined = [];
  let size = 0;
  for await (const { buffer, byteOffset, length } of stream) {
    const piece = new Uint8Array(buffer, byteOffset, length);
    if (!size && length === PIECE_BYTES) checkHead?.(piece);
    size += length;
    checkLimit('decompressedBytes', size, 'the file unpacks to too many bytes');
    if (size > mostKept) pieces = undefined;
    pieces?.push(piece);
  }
  return pieces;
}

/** Unpacks gzip or zlib data, in pieces. Neither tells its size, so what swells greatly is first only measured. */
export async function gunzip(packed: Uint8Array, checkHead: CheckHead): Promise<Uint8Array[]> {
  try {
    const pieces = await unpack(packed, TRUSTED_BYTES + TRUSTED_RATIO * packed.length, checkHead);
    return pieces ?? ((await unpack(packed, Infinity)) as Uint8Array[]);
  } catch (cause) {
    if (cause instanceof SporeError) throw cause;
    throw new FormatError('the compressed file is truncated or damaged; download it again', { cause });
  }
}
