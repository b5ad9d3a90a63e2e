/** What the targets write their files with. */
import { joinBytes, littleEndian, toLittleEndian } from '../../../runtime/core/bytes.ts';

const encoder = new TextEncoder();

export const utf8 = (text) => encoder.encode(text);
export const json = (value) => utf8(JSON.stringify(value));
export const seedsOf = (...trees) => trees.map((tree) => ({ tree }));

/** A length in so many bytes, and then the bytes. */
export const prefixed = (bytes, width = 8) => joinBytes([toLittleEndian(bytes.length, width), bytes]);

/** The parts of a run of `prefixed` bytes. A damaged length only moves the cuts. */
export function partsOf(bytes) {
  if (bytes.length < 8) return [];
  const end = 8 + littleEndian(bytes.subarray(0, 8));
  return [bytes.subarray(8, end), ...partsOf(bytes.subarray(end))];
}
