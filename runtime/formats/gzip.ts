import { FormatError, SporeError } from '../core/errors.ts';
import { builtin } from '../core/host.ts';
import { checkLimit, limitOf } from '../core/limits.ts';
import { inflatedSize } from './inflated-size.ts';

/** Up to this many bytes, and as many times the file's size, are kept before it is known that the whole is in bounds. */
const TRUSTED_BYTES = 2 ** 24;
const TRUSTED_RATIO = 8;

const PIECE_BYTES = 2 ** 20;
/** Deflate swells no more than this, so a small file needs no whole piece. */
const MOST_RATIO = 1032;

const checkSize = (bytes: number) => checkLimit('decompressedBytes', bytes, 'the file unpacks to too many bytes');

/**
 * Unpacks gzip or zlib data, in pieces. Neither tells its size, so what swells greatly is measured before it goes on.
 * `checkHead` may refuse a file by its first unpacked bytes, before the rest costs anything.
 */
export async function gunzip(packed: Uint8Array, checkHead: (head: Uint8Array) => unknown): Promise<Uint8Array[]> {
  const trusted = TRUSTED_BYTES + TRUSTED_RATIO * packed.length;
  const pieces: Uint8Array[] = [];
  let size = 0;
  try {
    const stream = (await builtin('zlib')).createUnzip({
      chunkSize: Math.min(PIECE_BYTES, MOST_RATIO * packed.length + 64),
    });
    stream.end(packed);
    for await (const { buffer, byteOffset, length } of stream) {
      pieces.push(new Uint8Array(buffer, byteOffset, length));
      if (!size && length === PIECE_BYTES) checkHead(pieces[0]);
      if (size <= trusted && size + length > trusted) checkSize(inflatedSize(packed, limitOf('decompressedBytes')));
      size += length;
      checkSize(size);
    }
    return pieces;
  } catch (cause) {
    if (cause instanceof SporeError) throw cause;
    throw new FormatError('the compressed file is truncated or damaged; download it again', { cause });
  }
}
