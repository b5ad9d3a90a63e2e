/** Libraries decode the pixels of JPEG and PNG, but their headers pass our parsers first. */
import { deflateSync } from 'node:zlib';
import { joinBytes, toBigEndian, toLittleEndian } from '../../../runtime/core/bytes.ts';
import { repeat, span } from '../../../runtime/core/shape.ts';
import { Decode } from '../../../runtime/dataset/transforms/vision.ts';
import { chunk, segment } from '../../dataset/image-parts.ts';
import { seedsOf, utf8 } from './spelling.ts';

const noise = (length) => Uint8Array.from(span(0, length), (i) => (37 * i) % 4);
const png = (depth, colour, interlaced, ...chunks) => ({
  sides: [4, 3],
  header: [depth, colour, 0, 0, interlaced],
  chunks,
});
const pixels = (length) => ({ type: 'IDAT', data: noise(length) });

const EXIF = joinBytes([utf8('Exif\0\0MM\0*'), [0, 0, 0, 8, 0, 1, 1, 0x12, 0, 3, 0, 0, 0, 1, 0, 6, 0, 0]]);
const jpeg = (marker, lastCoefficient, coded) => ({
  segments: [
    { marker: 0xe1, fields: [...EXIF] },
    { marker: 0xdb, fields: [0], table: joinBytes([repeat(8, 64)]) },
    { marker: 0xc4, fields: [0, 1, 1], table: joinBytes([repeat(0, 14), [0, 5]]) },
    { marker: 0xc4, fields: [0x10, 1], table: joinBytes([repeat(0, 15), [0]]) },
    { marker, fields: [8, 0, 8, 0, 16, 1, 1, 0x11, 0] },
    { marker: 0xda, fields: [1, 1, 0, 0, lastCoefficient, 0] },
  ],
  coded: Uint8Array.from(coded),
});

const bmp = (depth, compression, ...extra) => ({
  words: [0, 0, 54 + 4 * extra.length, 40, 4, 3, 1 | (depth << 16), compression, ...repeat(0, 5), ...extra],
  data: noise(48),
});

const WRITERS = {
  chunks: ({ sides, header, chunks }) => [
    [0x89, ...utf8('PNG\r\n\x1a\n')],
    chunk('IHDR', ...sides.map((side) => toBigEndian(side, 4)), header),
    ...chunks.map(({ type, data }) => chunk(type, type === 'IDAT' ? deflateSync(data) : data)),
    chunk('IEND'),
  ],
  segments: ({ segments, coded }) => [
    [0xff, 0xd8],
    ...segments.map(({ marker, fields, table = [] }) => segment(marker, fields, table)),
    coded,
    [0xff, 0xd9],
  ],
  words: ({ words, data }) => [utf8('BM'), ...words.map((word) => toLittleEndian(word >>> 0, 4)), data],
};

export const image = {
  seeds: () =>
    seedsOf(
      png(8, 2, 0, pixels(39)),
      png(16, 4, 1, pixels(54)),
      png(2, 3, 0, { type: 'PLTE', data: noise(12) }, { type: 'tRNS', data: noise(2) }, pixels(6)),
      jpeg(0xc0, 63, [0b10_00011_0, 0b0_0_111111]),
      jpeg(0xc2, 0, [0b10_00011_0]),
      bmp(24, 0),
      bmp(16, 3, 0xf800, 0x7e0, 0x1f),
      bmp(1, 0, 0, 0xffffff),
    ),
  encode: (tree) => joinBytes(WRITERS[Object.keys(WRITERS).find((key) => key in tree)](tree)),
  async open(bytes, { loaded }) {
    await new Decode().apply(bytes);
    loaded();
  },
};
