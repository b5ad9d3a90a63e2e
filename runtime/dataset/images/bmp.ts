import { viewOf } from '../../core/bytes.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { type Encoded, packedSample, painted } from './encoded.ts';

const FILE_HEADER = 14;
const UNCOMPRESSED = 0;
const BIT_FIELDS = 3;

export function openBmp(bytes: Uint8Array): Encoded {
  const view = viewOf(bytes);
  const word = (at: number) => view.getInt32(at, true);
  const [start, headerSize, width, signedHeight, compression] = [10, 14, 18, 22, 30].map(word);
  const depth = view.getUint16(28, true);
  if (headerSize < 40 || ![UNCOMPRESSED, BIT_FIELDS].includes(compression)) {
    throw new UnsupportedError('a compressed or OS/2 BMP is not supported; save it uncompressed, or as a PNG');
  }
  const height = Math.abs(signedHeight);
  const stride = 4 * Math.ceil((width * depth) / 32);
  const data = bytes.subarray(start);
  if (![1, 4, 8, 16, 24, 32].includes(depth)) throw new Error(`it has ${depth} bits for each pixel`);
  if (start < FILE_HEADER + headerSize) throw new Error('its pixels begin inside its header');
  if (data.length < stride * height) throw new Error('its pixels end early');

  const usual = depth === 16 ? [0x7c00, 0x3e0, 0x1f] : [0xff0000, 0xff00, 0xff];
  const masks = compression === BIT_FIELDS ? [54, 58, 62].map(word) : usual;
  function sample(x: number, y: number, channel: number): number {
    // The rows go upwards, unless the height is negative.
    const row = signedHeight < 0 ? y : height - 1 - y;
    if (depth <= 8)
      return bytes[FILE_HEADER + headerSize + 4 * packedSample(data, stride, depth, x, row) + 2 - channel];
    const at = row * stride + (x * depth) / 8;
    if (depth === 24) return data[at + 2 - channel];
    const pixel = data[at] | (data[at + 1] << 8) | (data[at + 2] << 16) | (data[at + 3] << 24);
    return Math.round((255 * ((pixel & masks[channel]) >>> 0)) / (masks[channel] >>> 0));
  }
  return { width, height, pixels: () => painted('uint8', [height, width, 3], sample) };
}
