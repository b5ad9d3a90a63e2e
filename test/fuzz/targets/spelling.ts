/** What the targets write their files with. */
import { joinBytes, toLittleEndian } from '../../../runtime/core/bytes.ts';

const encoder = new TextEncoder();

export const utf8 = (text) => encoder.encode(text);
export const json = (value) => utf8(JSON.stringify(value));
export const seedsOf = (...trees) => trees.map((tree) => ({ tree }));

/** A length in so many bytes, and then the bytes. */
export const prefixed = (bytes, width = 8) => joinBytes([toLittleEndian(bytes.length, width), bytes]);
