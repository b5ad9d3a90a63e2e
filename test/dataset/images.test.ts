/** Damaged images, and headers that promise more than their files hold. */
import { Buffer } from 'node:buffer';
import { deflateSync } from 'node:zlib';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { dataset } from '../../index.ts';
import { joinBytes, toBigEndian, toLittleEndian } from '../../runtime/core/bytes.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { assertRefuses } from '../support/compare.ts';
import { chunk, segment } from './image-parts.ts';

const decode = (...parts) => new dataset.vision.Decode().apply(joinBytes(parts));
const hex = (text) => Buffer.from(text, 'hex');

// Each format's file is 16 × 8 pixels of the grey 100, unless it is given other sides.

const ihdr = (width, height) => chunk('IHDR', toBigEndian(width, 4), toBigEndian(height, 4), [8, 0, 0, 0, 0]);
const IDAT = chunk('IDAT', deflateSync(joinBytes(repeat([0, ...repeat(100, 16)], 8))));
const pngOf = (...chunks) => joinBytes([hex('89504e470d0a1a0a'), ...chunks, IDAT, chunk('IEND')]);
const png = (width = 16, height = 8) => pngOf(ihdr(width, height));

const frame = (width, height, marker = 0xc2) =>
  segment(marker, [8], toBigEndian(height, 2), toBigEndian(width, 2), [1, 1, 0x11, 0]);
const TABLES = [segment(0xdb, [0], repeat(8, 64)), segment(0xc4, [0, 1, 1], repeat(0, 14), [0, 5])];
/** The means of two blocks: 28 below 128, and then the same. */
const SCAN = joinBytes([segment(0xda, [1, 1, 0, 0, 0, 0]), [0b10_00011_0]]);
const jpegOf = (...segments) => joinBytes([[0xff, 0xd8], ...TABLES, ...segments, SCAN, [0xff, 0xd9]]);
const jpeg = (width = 16, height = 8) => jpegOf(frame(width, height));

function bmp(width = 16, height = 8, start = 54) {
  const words = [0, 0, start, 40, width, height, 1 | (24 << 16), ...repeat(0, 6)];
  return joinBytes([Buffer.from('BM'), ...words.map((word) => toLittleEndian(word >>> 0, 4)), repeat(100, 16 * 8 * 3)]);
}

test('a whole file is decoded, and every shorter one refused', async () => {
  for (const file of [png(), jpeg(), bmp()]) {
    for (const length of span(0, Math.min(file.length, 130))) {
      await assertRefuses(() => decode(file.subarray(0, length)), /empty|no JPEG, PNG or BMP|truncated or damaged/);
    }
    await assertRefuses(() => decode(file.subarray(0, -1)), /truncated or damaged/);
    assert.equal((await decode(file)).toArray(), repeat(repeat([100, 100, 100], 16), 8));
  }
});

test('sides beyond the limit, or beyond what the file can hold, are refused before memory is taken', async () => {
  for (const format of [png, jpeg, bmp]) {
    await assertRefuses(() => decode(format(65_000, 65_000)), /too many pixels|end early/);
    await assertRefuses(() => decode(format(10_000, 10_000)), /its pixels end early/);
    await assertRefuses(() => decode(format(0, 8)), /no pixels/);
  }
  await assertRefuses(() => decode(png(10 ** 8, 1)), /its pixels end early/);
  await assertRefuses(() => decode(bmp(-16, 8)), /no pixels/);
});

test('the sides that are checked are those that the decoder reads', async () => {
  await assertRefuses(() => decode(pngOf(ihdr(16, 8), ihdr(8, 1))), /one header, at its start/);
  const decoy = chunk('noTe', ihdr(16, 8).subarray(8, -4));
  await assertRefuses(() => decode(pngOf(decoy, ihdr(8, 1))), /one header, at its start/);
  // A restart marker has no length, so a reader that takes the next two bytes for one jumps to the second frame.
  const hidden = joinBytes([frame(65_000, 65_000), segment(0xe5, frame(16, 8))]);
  await assertRefuses(() => decode(jpegOf([0xff, 0xd0, 0, 2 + hidden.length - 13], hidden)), /too many pixels/);
});

test('what would cost far more than its bytes, or lies outside the file, is refused', async () => {
  await assertRefuses(() => decode(jpegOf(frame(16, 8), ...repeat(SCAN, 500))), /more than 500 scans/);
  await assertRefuses(() => decode(pngOf(ihdr(16, 8), chunk('PLTE', new Uint8Array(771)))), /palette/);
  for (const start of [0, -384]) await assertRefuses(() => decode(bmp(16, 8, start)), /inside its header/);
  await assertRefuses(() => decode(jpegOf(frame(16, 8, 0xca))), /arithmetic/);
  const sliver = { dtype: 'uint8', shape: [100_000, 1], data: new Uint8Array(100_000) };
  await assertRefuses(() => new dataset.vision.Resize(256).apply(sliver), /Resize: .*the limit imagePixels/);
});

test.run();
