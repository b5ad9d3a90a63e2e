import { copyFileSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { dataset, mindrecord, SporeError, Tensor } from '../../index.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { compressIntegers } from '../../runtime/formats/mindrecord/integers.ts';
import { assertRefuses } from '../support/compare.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { collect, KIB, readAll, rowsOf, smallWriter, subfolder, writeAll } from './support.ts';

const LABELLED = { label: { type: 'int32' }, data: { type: 'bytes' } };
const labelled = (from, to) => span(from, to).map((label) => ({ data: Uint8Array.of(label), label }));
const labelsIn = async (files) => (await readAll(files)).map(({ label }) => label);

async function labelledSet(shardNum, rows) {
  const scratch = subfolder();
  await writeAll(smallWriter(scratch.path('train.mindrecord'), LABELLED, { shardNum }), labelled(0, rows));
  return scratch;
}

test('integers are stored in their narrowest widths', () => {
  assert.equal([...compressIntegers(Int32Array.of(1, -1, 300))], [0, 0, 0, 3, 0x04, 0x01, 0xff, 0x2c, 0x01]);
});

test('any schema and rows read back, over many pages', async () => {
  const int64 = fc.oneof(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(-70000n, 70000n));
  const numbers = { int32: fc.integer(), int64, float32: fc.float(), float64: fc.double() };
  const arrayOf = (type) =>
    fc.array(fc.tuple(numbers[type], numbers[type])).map((pairs) => fromNumbers(pairs.flat(), type, [pairs.length, 2]));
  const kinds = [
    ...Object.keys(numbers).flatMap((type) => [
      [{ type }, numbers[type]],
      [{ type, shape: [-1, 2] }, arrayOf(type)],
    ]),
    [
      { type: 'string' },
      fc.tuple(fc.string({ unit: 'grapheme', maxLength: 2 }), fc.nat(3000)).map(([text, n]) => text.padEnd(n)),
    ],
    [{ type: 'bytes' }, fc.nat(6000).map((length) => new Uint8Array(length).fill(length))],
  ];
  const named = (items) => Object.fromEntries(items.map((item, i) => [`f${i}`, item]));
  const sets = fc.array(fc.constantFrom(...kinds), { minLength: 1, maxLength: 5 }).chain((fields) => {
    const rows = fc.array(fc.tuple(...fields.map(([, values]) => values)).map(named), { maxLength: 40, size: 'max' });
    return fc.tuple(fc.constant(named(fields.map(([field]) => field))), rows);
  });
  const file = subfolder().path('any');
  const bits = (rows) =>
    rows.map((row) => Object.values(row).map((v) => (v.shape ? [v.shape, v.dtype, [...v.data]] : v)));
  const property = fc.asyncProperty(sets, async ([schema, rows]) => {
    await writeAll(smallWriter(file, schema, { overwrite: true }), rows);
    assert.equal(bits(await readAll(file)), bits(rows));
  });
  await fc.assert(property, { seed: 1, numRuns: 25 });
});

test('one name finds every shard, a list reads just its own, and no index is needed', async () => {
  const { folder, path } = await labelledSet(11, 22);
  const names = span(0, 11).map((id) => `train.mindrecord${String(id).padStart(2, '0')}`);
  assert.equal(
    readdirSync(folder).sort(),
    names.flatMap((name) => [name, `${name}.db`]),
  );
  for (const name of names) rmSync(path(`${name}.db`));
  assert.equal(await labelsIn(path(names[4])), span(0, 22));
  assert.equal(await labelsIn([path(names[4]), path(names[0])]), [8, 9, 0, 1]);
});

test('rows that come one by one, and are not awaited, spread evenly and in order', async () => {
  const { path } = subfolder();
  const writer = smallWriter(path('a'), LABELLED, { shardNum: 3 });
  for (const row of labelled(0, 7)) writer.writeRawData([row]);
  await writer.commit();
  assert.equal(await labelsIn(path('a0')), [0, 3, 6, 1, 4, 2, 5]);
});

test('a missing, misspelt, foreign or truncated shard is named', async () => {
  const { path } = await labelledSet(11, 22);
  const open = (suffix) => () => readAll(path(`train.mindrecord${suffix}`));
  await assertRefuses(open('0'), /mindrecord0: there is no such file; did you mean .*train.mindrecord00\?/);
  await assertRefuses(open(''), /did you mean .*train.mindrecord00\?/);
  await assertRefuses(open('003'), /did you mean .*train.mindrecord03\?/);
  await assertRefuses(open('00.db'), /this is an index/);
  const seventh = path('train.mindrecord07');
  const misspelt = readFileSync(seventh, 'latin1').replace('int32', 'int33');
  writeFileSync(path('misspelt'), misspelt, 'latin1');
  await assertRefuses(() => readAll([path('misspelt')]), /misspelt: the schema is damaged/);
  writeFileSync(seventh, readFileSync(seventh).subarray(0, -1));
  await assertRefuses(open('00'), /mindrecord07: the file is truncated/);
  copyFileSync(path('train.mindrecord06'), seventh);
  await assertRefuses(open('00'), /mindrecord07: this shard is not of the same set/);
  rmSync(seventh);
  await assertRefuses(open('00'), /mindrecord07: this shard is missing/);
});

test('damage gives an error of ours, never a crash', async () => {
  const { path, put } = subfolder();
  const schema = { ...LABELLED, ids: { type: 'int64', shape: [-1] } };
  await writeAll(
    smallWriter(path('a'), schema),
    labelled(0, 2).map((row) => ({ ...row, ids: [1, 300] })),
  );
  const file = new Uint8Array(readFileSync(path('a')));
  const places = [
    ...span(0, 700).filter((i) => i % 3 === 0),
    ...span(0, 70).map((i) => 16 * KIB + i),
    ...span(48 * KIB, file.length),
  ];
  let refused = 0;
  for (const i of places) {
    await readAll(put('a', file.with(i, file[i] ^ 0x41))).catch((error) => {
      assert.instance(error, SporeError, `byte ${i}: ${error.stack}`);
      refused++;
    });
  }
  assert.ok(refused > places.length / 2);
});

test('a schema or an index that cannot work is refused by its field', async () => {
  const writer = (schema) => smallWriter('unused', schema);
  await assertRefuses(() => writer({ 'a b': { type: 'int32' } }), /field "a b": a name/);
  await assertRefuses(() => writer({ a: { type: 'uint8' } }), /field "a": the type uint8/);
  await assertRefuses(() => writer({ a: { type: 'string', shape: [1] } }), /field "a": a string field has no shape/);
  await assertRefuses(() => writer({ a: { type: 'int32', shape: [-1, -1] } }), /field "a": the shape/);
  await assertRefuses(() => writer({ a: { type: 'int32', shape: [2] } }).addIndex(['a']), /field "a": .* not an array/);
  await assertRefuses(() => writer(LABELLED).addIndex(['lable']), /"lable", but the fields are data, label/);
  await assertRefuses(() => writer({ a: LABELLED.label, A: LABELLED.label }).commit(), /field "a": .* case/);
  await assertRefuses(() => new mindrecord.FileWriter('unused').commit(), /addSchema must come before/);
  await assertRefuses(() => new mindrecord.FileWriter('unused', { shardNum: 1001 }), /from 1 to 1000/);
});

test('a row that breaks the schema is named with its field, and the writer goes on', async () => {
  const file = subfolder().path('a');
  const writer = smallWriter(file, { ...LABELLED, box: { type: 'int64', shape: [2, 3] }, name: { type: 'string' } });
  const good = { label: 1, data: new Uint8Array(1), box: span(0, 6), name: '' };
  await writer.writeRawData([good]);
  const flaws = [
    [{ label: 1.5 }, /row 2: field "label": 1.5 does not fit int32/],
    [{ label: 2 ** 31 }, /"label": 2147483648 does not fit/],
    [{ label: '1' }, /"label": "1" is not a number/],
    [{ name: undefined }, /"name": it is missing/],
    [{ name: 5 }, /"name": 5 is not a string/],
    [{ data: 'text' }, /"data": "text" is not bytes/],
    [{ box: [1, 2] }, /"box": an array of shape \[2\] does not fit \[2, 3\]/],
    [{ box: new Tensor(span(0, 6), { shape: [3, 2] }) }, /"box": an array of shape \[3, 2\]/],
    [
      {
        box: [
          [1, 2],
          [3, 4, 5, 6],
        ],
      },
      /"box": the array is ragged/,
    ],
    [{ box: new Float32Array(6).fill(0.5) }, /"box": 0.5 does not fit int64/],
    [{ extra: 1 }, /"extra": it is not in the schema/],
    [{ data: new Uint8Array(32 * KIB) }, /do not fit in a page/],
  ];
  for (const [flaw, cause] of flaws)
    await assertRefuses(() => writer.writeRawData([good, { ...good, ...flaw }]), cause);
  await writeAll(writer, [
    {
      ...good,
      label: new Tensor(2n),
      box: [
        [0, 1, 2],
        [3, 4, 5],
      ],
      data: new Tensor(Uint8Array.of(9)),
    },
  ]);
  const box = fromNumbers(good.box, 'int64', [2, 3]);
  assert.equal(await readAll(file), [
    { ...good, box },
    { ...good, box, label: 2, data: Uint8Array.of(9) },
  ]);
  await assertRefuses(() => writer.writeRawData([good]), /has been committed/);
});

test('until the commit the old set stays, and no new file can be read', async () => {
  const { folder, path } = await labelledSet(2, 4);
  const before = readdirSync(folder);
  const begin = (options) => smallWriter(path('train.mindrecord'), LABELLED, { shardNum: 2, ...options });
  await assertRefuses(() => begin().commit(), /mindrecord0: the file exists/);
  const writer = begin({ overwrite: true });
  await writer.writeRawData(labelled(10, 14));
  const fresh = readdirSync(folder).filter((name) => !before.includes(name));
  assert.is(fresh.length, 4);
  for (const name of fresh) await assertRefuses(() => readAll(path(name)), /writer did not finish/);
  await writer.discard();
  assert.equal([readdirSync(folder), await labelsIn(path('train.mindrecord0'))], [before, span(0, 4)]);
  await writeAll(begin({ overwrite: true }), labelled(10, 14));
  assert.equal([readdirSync(folder), await labelsIn(path('train.mindrecord0'))], [before, span(10, 14)]);
});

test('a header that overflows ends the writer and leaves nothing', async () => {
  const { folder, path } = subfolder();
  const writer = smallWriter(path('a'), LABELLED);
  const rows = span(0, 120).map((label) => ({ label, data: new Uint8Array(20 * KIB) }));
  await assertRefuses(() => writer.writeRawData(rows), /raise setHeaderSize/);
  await assertRefuses(() => writer.commit(), /failed earlier/);
  assert.equal(readdirSync(folder), []);
});

test('FileReader tells schema and length, and reads a renamed file', async () => {
  const { path } = await labelledSet(1, 3);
  renameSync(path('train.mindrecord'), path('other'));
  const reader = new mindrecord.FileReader(path('other'), { columns: ['label'] });
  assert.equal([await reader.schema(), await reader.len()], [LABELLED, 3]);
  assert.equal(await collect(reader), [{ label: 0 }, { label: 1 }, { label: 2 }]);
});

test('MindDataset chooses columns, shuffles, shards and pads', async () => {
  const file = (await labelledSet(4, 30)).path('train.mindrecord2');
  const open = (options) => new dataset.MindDataset(file, options);
  const labels = async (options) => (await rowsOf(open(options))).map(({ label }) => label.data[0]);
  assert.equal((await rowsOf(open({ shuffle: false })))[5], {
    data: fromNumbers([5], 'uint8'),
    label: fromNumbers([5], 'int32', []),
  });
  assert.equal(await open({ columnsList: ['label', 'data'] }).getColNames(), ['label', 'data']);
  const shuffled = await labels({});
  assert.not.equal(shuffled, span(0, 30));
  assert.equal(
    shuffled.toSorted((a, b) => a - b),
    span(0, 30),
  );
  const padding = { columnsList: ['label'], paddedSample: { label: -1 }, numPadded: 2 };
  assert.equal(await labels({ ...padding, shuffle: false, numShards: 8, shardId: 7 }), [7, 15, 23, -1]);
  await assertRefuses(() => labels({ columnsList: ['image'] }), /columnsList names "image"/);
});

test.run();

const real = suiteNeeding('Sets that MindSpore wrote', shared('corpus/mindrecord'));
const corpus = (name) => shared(`corpus/mindrecord/${name}`);

real('the arrays have their recorded values', async () => {
  const edges = [0, 1, -1, 127, -128, 128, -129, 255, 256, -32768, 32767, -32769, 32768, -2147483648, 2147483647];
  const expected = {
    array_a: fromNumbers(edges, 'int32'),
    array_b: fromNumbers([...edges, -2147483649, 2147483649, -922337036854775808n, 2n ** 63n - 1n], 'int64', [1, 19]),
    array_c: new TextEncoder().encode('nlp data'),
    array_d: fromNumbers([-10, -127, 10, 127], 'int64', [2, 2]),
  };
  const rows = await readAll(corpus('ndarray_4shards/aclImdb.mindrecord2'));
  assert.equal(
    rows.sort((a, b) => a.label - b.label),
    span(0, 16).map((label) => ({ ...expected, label })),
  );
});

real('the photos are those of the image folder', async () => {
  for (const [shard, group] of [
    [2, 7],
    [3, 2],
  ]) {
    const rows = await readAll([corpus(`imagenet_4shards/imagenet.mindrecord${shard}`)]);
    const photos = span(1, 6).map((i) =>
      readFileSync(shared(`corpus/datasets/imagefolder/n0000000${group}/${group}_${i}.jpg`)),
    );
    assert.ok(photos.every((photo) => rows.some(({ data }) => photo.equals(data))));
  }
});

real('the earliest types are read as float64', async () => {
  const [row] = await readAll([corpus('imdb_legacy_schema/aclImdb.mindrecord02')]);
  assert.equal([row.id, ...row.input_ids.data.slice(0, 3)], ['10002', 101, 100, 2003]);
  assert.equal(row.segment_ids, fromNumbers(new Array(50).fill(0), 'float64'));
});

for (const [name, headerSize] of [
  ['graph_sns/sns', 16 * KIB],
  ['graph_testdata/testdata', 32 * KIB],
]) {
  real(`${name} is written again byte for byte`, async () => {
    const copy = subfolder().path(name.split('/')[1]);
    const schema = await new mindrecord.FileReader(corpus(name)).schema();
    await writeAll(
      smallWriter(copy, schema, { desc: 'mindrecord_graph_schema', headerSize }),
      await readAll(corpus(name)),
    );
    assert.ok(readFileSync(copy).equals(readFileSync(corpus(name))));
  });
}

real.run();
