import { decode } from 'fast-png';
import { Unzlib } from 'fflate';
import { viewOf } from '../../core/bytes.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { checkLimit, limitOf } from '../../core/limits.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { type Encoded, packedSample, painted } from './encoded.ts';

/** No byte of deflated data stands for more than this many. */
const MOST_EXPANSION = 1032;
const CHANNELS_BY_COLOR_TYPE = [1, 0, 3, 1, 2, 0, 4];
/** For a colour profile, and for the padding of rows. */
const SPARE_BYTES = 2 ** 24;
const PIECE_BYTES = 2 ** 12;
const SIGNATURE_BYTES = 8;
const MOST_PALETTE_BYTES = 3 * 256;

function* chunksOf(bytes: Uint8Array): Generator<{ type: string; data: Uint8Array }> {
  const view = viewOf(bytes);
  for (let at = SIGNATURE_BYTES; at + 12 <= bytes.length; ) {
    const type = String.fromCharCode(...bytes.subarray(at + 4, at + 8));
    if (type === 'IEND') return;
    const end = at + 8 + view.getUint32(at);
    yield { type, data: bytes.subarray(at + 8, end) };
    at = end + 4;
  }
  throw new Error('it ends early');
}

/** The decoder takes its sizes from any header that it meets, and makes an array for each colour of a palette. */
function checkChunks(bytes: Uint8Array): void {
  let isFirst = true;
  for (const { type, data } of chunksOf(bytes)) {
    if (isFirst !== (type === 'IHDR')) throw new Error('it must have one header, at its start');
    if (type === 'PLTE' && data.length > MOST_PALETTE_BYTES) throw new Error('its palette has over 256 colours');
    isFirst = false;
  }
}

/** The deflated data, as a stream of chunks for the pixels and another for each colour profile. */
function streamsIn(bytes: Uint8Array): Uint8Array[][] {
  const streams: Uint8Array[][] = [[]];
  for (const { type, data } of chunksOf(bytes)) {
    if (type === 'IDAT') streams[0].push(data);
    if (type === 'iCCP') streams.push([data.subarray(data.indexOf(0) + 2)]);
  }
  return streams;
}

/** The decoder unpacks whatever there is. Measuring that first takes as long again, so the usual file is spared it. */
function checkUnpackedSize(bytes: Uint8Array): void {
  const header = viewOf(bytes);
  const bits = header.getUint8(24) * (CHANNELS_BY_COLOR_TYPE[header.getUint8(25)] ?? 0);
  const needed = header.getUint32(20) * (Math.ceil((header.getUint32(16) * bits) / 8) + 1);
  checkLimit('decompressedBytes', needed, 'the image unpacks to too many bytes');
  const most = MOST_EXPANSION * bytes.length;
  if (needed > most) throw new Error('its pixels end early');
  if (most <= SPARE_BYTES || (bytes.length <= needed && most <= limitOf('decompressedBytes'))) return;
  let size = 0;
  for (const chunks of streamsIn(bytes)) {
    const stream = new Unzlib(({ length }) => {
      size += length;
      if (size > 2 * needed + SPARE_BYTES) throw new Error('it holds far more data than it has pixels');
    });
    for (const data of chunks) {
      for (let at = 0; at < data.length; at += PIECE_BYTES) stream.push(data.subarray(at, at + PIECE_BYTES));
    }
  }
}

function pixelsOf(bytes: Uint8Array): NDArray {
  checkUnpackedSize(bytes);
  const { width, height, depth, channels, data, palette, transparency } = decode(bytes, { checkCrc: true });
  const shape = [height, width, channels % 2 === 0 || transparency || palette?.[0].length === 4 ? 4 : 3] as const;
  if (depth === 8 && channels === shape[2]) return { dtype: 'uint8', shape, data: data as Uint8Array };
  const most = 2 ** depth - 1;
  const stride = Math.ceil((width * depth) / 8);
  const stored = (x: number, y: number, channel: number) =>
    depth < 8 ? packedSample(data, stride, depth, x, y) : data[(y * width + x) * channels + channel];
  return painted(depth > 8 ? 'float32' : 'uint8', shape, (x, y, channel) => {
    if (palette && channels === 1) return palette[stored(x, y, 0)]?.[channel] ?? (channel === 3 ? 255 : 0);
    if (channel < 3) return (255 * stored(x, y, channels < 3 ? 0 : channel)) / most;
    if (channels % 2 === 0) return (255 * stored(x, y, channels - 1)) / most;
    return transparency?.every((value, i) => value === stored(x, y, i)) ? 0 : 255;
  });
}

export function openPng(bytes: Uint8Array): Encoded {
  checkChunks(bytes);
  const header = viewOf(bytes);
  // The decoder would scramble these.
  if (header.getUint8(28) && header.getUint8(24) < 8) {
    throw new UnsupportedError(
      'an interlaced PNG of under 8 bits a sample is not supported; save it without interlacing',
    );
  }
  return { width: header.getUint32(16), height: header.getUint32(20), pixels: () => pixelsOf(bytes) };
}
