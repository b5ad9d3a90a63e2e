import { existsSync, writeFileSync } from 'node:fs';
import { encode as pack } from '@msgpack/msgpack';
import { gzipSync } from 'fflate';
import { joinBytes, sourceOf, toBigEndian } from '../../../runtime/core/bytes.ts';
import { bytesOf } from '../../../runtime/core/ndarray.ts';
import { TFRecordDataset } from '../../../runtime/dataset/sources/tfrecord.ts';
import { HEADER, readEvents, textItem, writeEvents } from '../../../runtime/formats/events.ts';
import { compressIntegers } from '../../../runtime/formats/mindrecord/integers.ts';
import { openMindRecord } from '../../../runtime/formats/mindrecord/set.ts';
import { encodeExample } from '../../../runtime/formats/tfrecord/example.ts';
import { frame } from '../../../runtime/formats/tfrecord/frames.ts';
import { json, prefixed, seedsOf } from './spelling.ts';

const [HEADER_BYTES, PAGE_BYTES] = [1536, 256];

function blobOf(fields) {
  if (!Array.isArray(fields)) return pack(fields);
  return joinBytes(fields.length === 1 ? fields : fields.flatMap((bytes) => [toBigEndian(bytes.length, 8), bytes]));
}

const runsOf = (rows) => [
  joinBytes(rows.map(({ raw }) => prefixed(pack(raw)))),
  joinBytes(rows.map(({ blob }) => prefixed(blobOf(blob)))),
];

/** One shard, of a raw page and a blob page. */
function shard(version, schema, blob_fields, row) {
  const page = runsOf([row, row]).map(({ length }, page_id) => ({
    page_id,
    page_size: length,
    page_type: page_id ? 'BLOB_DATA' : 'RAW_DATA',
    page_type_id: 0,
    row_group_ids: page_id ? [] : [{ id: 0, offset: 0 }],
    start_row_id: 0,
    end_row_id: 2 * page_id,
  }));
  const layout = { header_size: HEADER_BYTES, page_size: PAGE_BYTES, page, shard_id: 0, shard_addresses: ['input'] };
  return { header: { ...layout, version, schema: [{ blob_fields, schema }] }, rows: [row, row] };
}

export const mindrecord = {
  isUntyped: true,
  needsFile: true,
  seeds: () =>
    seedsOf(
      shard(
        '3.0',
        { n: { type: 'int64' }, ids: { type: 'int32', shape: [-1, 2] }, b: { type: 'bytes' } },
        ['b', 'ids'],
        {
          raw: { n: 7 },
          blob: [Uint8Array.of(1, 2), compressIntegers(Int32Array.of(1, 300, -70000, 4))],
        },
      ),
      shard('2.0', { name: { type: 'string' }, x: { type: 'float32', shape: [2] } }, ['x'], {
        raw: { name: 'a' },
        blob: [bytesOf(Float32Array.of(1, 2))],
      }),
      shard('2.0', { n: { type: 'number' }, x: { type: 'array' } }, ['x'], {
        raw: { n: 0.5 },
        blob: { x: [[1], [2]] },
      }),
    ),
  encode({ header, rows }) {
    const file = new Uint8Array(HEADER_BYTES + 2 * PAGE_BYTES);
    file.set(prefixed(json(header)));
    for (const [i, run] of runsOf(rows).entries()) file.set(run, HEADER_BYTES + i * PAGE_BYTES);
    return file;
  },
  async open(path, { loaded }) {
    const set = await openMindRecord(path);
    loaded();
    try {
      for (let row = 0; row < set.size; row++) set.read(row);
    } finally {
      set.close();
    }
  },
};

const FEATURES = {
  bytes: (values) => values,
  floats: (values) => Float32Array.from(values),
  integers: (values) => BigInt64Array.from(values),
};
const EXAMPLE = [
  { name: 'image', kind: 'bytes', values: [Uint8Array.of(1, 2, 3)] },
  { name: 'x', kind: 'floats', values: [0.5, 2] },
  { name: 'label', kind: 'integers', values: [3n] },
];
const exampleOf = (features) => encodeExample(features.map(({ name, kind, values }) => [name, FEATURES[kind](values)]));

async function readRows(path, schema, loaded) {
  const dataset = new TFRecordDataset(path, { schema, shuffle: false });
  await dataset.getDatasetSize();
  loaded();
  for await (const row of dataset.createTupleIterator()) void row;
}

export const tfrecord = {
  needsFile: true,
  // A record that is already bytes gets damage under a correct checksum.
  seeds: () =>
    seedsOf(
      { isZipped: false, records: [EXAMPLE, exampleOf(EXAMPLE)] },
      { isZipped: false, records: [exampleOf(EXAMPLE), exampleOf(EXAMPLE)] },
      { isZipped: true, records: [EXAMPLE] },
    ),
  encode({ isZipped, records }) {
    const bytes = joinBytes(records.map((record) => frame(Array.isArray(record) ? exampleOf(record) : record)));
    return isZipped ? gzipSync(bytes, { level: 1, mem: 1, mtime: 0 }) : bytes;
  },
  open: (path, { loaded }) => readRows(path, undefined, loaded),
};

const COLUMNS = { image: { type: 'uint8', shape: [-1, 3] }, x: { type: 'float16', rank: 1 } };

/** The schema file of a TFRecord file. */
export const columns = {
  isUntyped: true,
  needsFile: true,
  seeds: () =>
    seedsOf(
      { numRows: 1, columns: { ...COLUMNS, label: { type: 'int8', rank: 0 } } },
      { columns: [{ name: 'image', type: 'string', shape: [1, 1] }] },
    ),
  encode: json,
  open(path, { loaded }) {
    const records = `${path}.tfrecord`;
    if (!existsSync(records)) writeFileSync(records, frame(exampleOf(EXAMPLE)));
    return readRows(records, path, loaded);
  },
};

const ITEMS = [
  { tag: 'loss', scalar: 0.5 },
  { tag: 'w', histogram: { min: 0, max: 1, count: 3, limits: [0.5, 1], counts: [1, 2] } },
  { tag: 'x', image: { height: 1, width: 1, png: Uint8Array.of(1) } },
  textItem('note', 'a'),
];
const eventOf = (item) => ({ time: 1, step: 2, summary: { items: [item] } });
const unframed = (event) => writeEvents([event]).slice(12, -4);

export const events = {
  seeds: () => seedsOf(...ITEMS.map(eventOf).map((event) => [{ ...HEADER, time: 1 }, event, unframed(event)])),
  encode: (list) =>
    joinBytes(list.map((event) => (event instanceof Uint8Array ? frame(event) : writeEvents([{ time: 1, ...event }])))),
  open(bytes, { loaded }) {
    Array.from(readEvents(sourceOf(bytes)));
    loaded();
  },
};
