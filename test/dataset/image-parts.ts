/** The parts that PNG and JPEG files are made of, with correct lengths and checksums. */
import { Buffer } from 'node:buffer';
import { joinBytes, toBigEndian } from '../../runtime/core/bytes.ts';
import { crc32 } from '../../runtime/formats/crc.ts';

export function chunk(type, ...parts) {
  const body = joinBytes([Buffer.from(type), ...parts]);
  return joinBytes([toBigEndian(body.length - 4, 4), body, toBigEndian(crc32(body), 4)]);
}

export const segment = (marker, ...parts) =>
  joinBytes([[0xff, marker], toBigEndian(joinBytes(parts).length + 2, 2), ...parts]);
