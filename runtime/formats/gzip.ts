import { FormatError, SporeError } from '../core/errors.ts';
import { builtin } from '../core/host.ts';
import { checkLimit } from '../core/limits.ts';

/** Up to this many bytes, and as many times the file's size, are kept before it is known that the whole is in bounds. */
const TRUSTED_BYTES = 2 ** 26;
const TRUSTED_RATIO = 8;

/** The pieces, unless they come to more than `mostKept` bytes. */
async function unpack(packed: Uint8Array, mostKept: number): Promise<Uint8Array[] | undefined> {
  const stream = (await builtin('zlib')).createUnzip({ chunkSize: 2 ** 20 });
  stream.end(packed);
  let pieces: Uint8Array[] | undefined = [];
  let size = 0;
  for await (const { buffer, byteOffset, length } of stream) {
    size += length;
    checkLimit('decompressedBytes', size, 'the file unpacks to too many bytes');
    if (size > mostKept) pieces = undefined;
    pieces?.push(new Uint8Array(buffer, byteOffset, length));
  }
  return pieces;
}

/** Unpacks gzip or zlib data, in pieces. Neither tells its size, so what swells greatly is first only measured. */
export async function gunzip(packed: Uint8Array): Promise<Uint8Array[]> {
  try {
    const pieces = await unpack(packed, TRUSTED_BYTES + TRUSTED_RATIO * packed.length);
    return pieces ?? ((await unpack(packed, Infinity)) as Uint8Array[]);
  } catch (cause) {
    if (cause instanceof SporeError) throw cause;
    throw new FormatError('the compressed file is truncated or damaged; download it again', { cause });
  }
}
