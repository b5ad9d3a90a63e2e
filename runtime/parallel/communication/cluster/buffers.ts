/** Memory for pieces on their way in. Fresh pages cost more than the transfer itself, so these are used again. */
import { PIECE_BYTES } from '../ring.ts';

const MAX_SPARE = 16;

const spare: ArrayBufferLike[] = [];

export function allocate(length: number): Uint8Array {
  if (length > PIECE_BYTES || length < PIECE_BYTES / 8) return new Uint8Array(length);
  return new Uint8Array(spare.pop() ?? new ArrayBuffer(PIECE_BYTES), 0, length);
}

export function recycle({ buffer }: Uint8Array): void {
  if (buffer.byteLength === PIECE_BYTES && spare.length < MAX_SPARE) spare.push(buffer);
}
