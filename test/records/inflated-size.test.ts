import { constants, deflateSync, gunzipSync, gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getLimits, setLimits } from '../../index.ts';
import { joinBytes } from '../../runtime/core/bytes.ts';
import { gunzip } from '../../runtime/formats/gzip.ts';
import { inflatedSize } from '../../runtime/formats/inflated-size.ts';
import { assertRefuses } from '../support/compare.ts';

const SETTINGS = { seed: 11, numRuns: 150 };

/** Phrases that are each repeated, so that matches have all lengths and distances. */
const content = fc
  .array(fc.tuple(fc.uint8Array({ maxLength: 300 }), fc.nat(40)))
  .map((phrases) => joinBytes([...phrases, ...phrases].flatMap(([bytes, times]) => Array(times).fill(bytes))));

const strategies = [constants.Z_DEFAULT_STRATEGY, constants.Z_FIXED, constants.Z_HUFFMAN_ONLY, constants.Z_RLE];
const options = fc.record({ level: fc.nat(9), strategy: fc.constantFrom(...strategies) });

test('the size is that of what zlib packed, in one stream or in several members', () => {
  const property = fc.property(fc.array(fc.tuple(content, options), { minLength: 1, maxLength: 3 }), (parts) => {
    const [[first, how]] = parts;
    assert.is(inflatedSize(deflateSync(first, how), Infinity), first.length);
    const members = joinBytes(parts.map((part) => gzipSync(...part)));
    assert.is(inflatedSize(members, Infinity), joinBytes(parts.map(([bytes]) => bytes)).length);
  });
  fc.assert(property, { ...SETTINGS, numRuns: 40 });
});

test("a member's extra field, name and comment are passed over", () => {
  const plain = gzipSync(new Uint8Array(1000));
  const fields = Buffer.from('\x02\0a\0name\0comment\0', 'latin1');
  const member = joinBytes([plain.subarray(0, 10).with(3, 4 | 8 | 16), fields, plain.subarray(10)]);
  assert.is(inflatedSize(joinBytes([member, member]), Infinity), 2 * gunzipSync(member).length);
});

test('damage ends the count, which deflate bounds', () => {
  const property = fc.property(content, fc.nat(), fc.nat(255), (bytes, at, byte) => {
    const packed = deflateSync(bytes);
    const size = inflatedSize(packed.with(at % packed.length, byte), Infinity);
    assert.ok(size >= 0 && size <= 2 ** 16 + 1600 * packed.length, `${size} bytes`);
  });
  fc.assert(property, SETTINGS);
});

test('a bomb is refused by its count, and passes where the limit allows it', async () => {
  const [bomb, before] = [joinBytes(Array(24).fill(gzipSync(new Uint8Array(2 ** 20)))), getLimits()];
  try {
    // Unpacking would stop at a whole piece, and the count stops at the first match past the limit.
    setLimits({ decompressedBytes: 22_000_000 });
    await assertRefuses(() => gunzip(bomb, () => {}), /too many bytes \(22000\d{3}\)/);
  } finally {
    setLimits(before);
  }
  assert.is(joinBytes(await gunzip(bomb, () => {})).length, 24 * 2 ** 20);
});

test.run();
