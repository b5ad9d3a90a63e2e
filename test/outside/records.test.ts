import { cpSync, mkdirSync, readdirSync, readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { dataset, loadNpz, mindrecord, saveCheckpoint, saveNpz, Tensor } from '../../index.ts';
import { span } from '../../runtime/core/shape.ts';
import { openMindRecord } from '../../runtime/formats/mindrecord/set.ts';
import { KIB, readAll, rowsOf, smallWriter, writeAll } from '../records/support.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { pythonPackage, runPython } from '../support/python.ts';
import { assertFails, folder, path, put, spore, sporeJson } from './cli-support.ts';

test('a CSV file becomes typed fields, and inspect describes them', async () => {
  put('t.csv', '\ufeffid;size (cm);zip;name\r\n1;2,5;007;"a\r\nb"\r\n9007199254740993;;10;é\r\n');
  const { stderr } = spore('mindrecord', 't.csv', '-o', 't', '--shards', '2');
  assert.match(stderr, /becomes the field size_cm.*100%: 2 of 2 rows/s);
  assert.equal(await readAll(path('t1')), [
    { id: 1n, name: 'a\nb', size_cm: 2.5, zip: '007' },
    { id: 9007199254740993n, name: 'é', size_cm: Number.NaN, zip: '10' },
  ]);
  assert.match(spore('inspect', 't0').stdout, /2 rows in 2 shards.*id +int64 +indexed.*t1 +1 row\n/s);
  assertFails(['mindrecord', 't.csv', '-o', 't', '--shards', '2'], 1, /t0: the file exists/);
});

test('inspect describes a checkpoint', async () => {
  const options = { appendDict: { epoch_num: 3, note: 'hi' }, encKey: '0123456789ABCDEF' };
  await saveCheckpoint({ w: new Tensor([[1, 2]]) }, path('secret'), options);
  assert.equal(sporeJson('inspect', 'secret.ckpt', '--key', options.encKey).entries, [
    { name: 'w', dtype: 'float32', shape: [1, 2] },
    { name: 'epoch_num', dtype: 'int64', shape: [], value: 3 },
    { name: 'note', dtype: 'string', shape: [], value: 'hi' },
  ]);
});

test.run();

const second = suiteNeeding('Files against NumPy and SQLite', [
  shared('corpus'),
  ...['numpy', 'PIL'].map(pythonPackage),
]);

const WEIGHTS = { flag: [true], half: [[0.5, -2]], step: 7 };
const INTEGERS = [0n, 1n, -1n, 127n, 128n, -129n, 32768n, 2n ** 23n, -(2n ** 31n), 2n ** 31n, 2n ** 63n - 1n];
/** Enough for b-trees of several levels, with texts that overflow their pages. */
const MANY = span(0, 1500).map((i) => ({
  data: new Uint8Array(i % 90).fill(i),
  number: INTEGERS[i % INTEGERS.length],
  share: i / 4 + 0.125,
  text: `é${i}`.padEnd(i % 100 ? 2100 : 4000 + 6 * i),
}));

async function writeFiles() {
  const tensors = {
    flag: new Tensor(WEIGHTS.flag),
    half: new Tensor(WEIGHTS.half, { dtype: 'float16' }),
    step: new Tensor(7n),
  };
  for (const format of ['ckpt', 'safetensors', 'npz'])
    await saveCheckpoint(tensors, path('weights'), { format, crcCheck: true });
  await saveNpz(path('packed'), tensors, { compress: true });

  const schema = {
    data: { type: 'bytes' },
    number: { type: 'int64' },
    share: { type: 'float64' },
    text: { type: 'string' },
  };
  await writeAll(smallWriter(path('many'), schema, { shardNum: 2, headerSize: 64 * KIB }), MANY);
  await writeAll(smallWriter(path('empty'), schema), []);
  const wide = (value) => Object.fromEntries(span(1000, 1900).map((i) => [`${i}_f`, value(i)]));
  await writeAll(
    smallWriter(
      path('wide'),
      wide(() => ({ type: 'int32' })),
      { headerSize: 128 * KIB },
    ),
    span(0, 30).map((row) => wide((i) => i + row)),
  );
  const graph = shared('corpus/mindrecord/graph_testdata/testdata');
  await writeAll(smallWriter(path('testdata'), await new mindrecord.FileReader(graph).schema()), await readAll(graph));

  mkdirSync(path('digits'));
  put('digits/train-images-idx3-ubyte', Uint8Array.of(0, 0, 8, 3, 0, 0, 0, 2, 0, 0, 0, 1, 0, 0, 0, 2, 10, 20, 30, 40));
  put('digits/train-labels-idx1-ubyte', Uint8Array.of(0, 0, 8, 1, 0, 0, 0, 2, 7, 3));
  assert.is(sporeJson('mindrecord', 'digits', '-o', 'mnist').rows, 2);
  mkdirSync(path('batches'));
  put('batches/test_batch.bin', readFileSync(shared('corpus/datasets/cifar10/test_batch.bin')).subarray(0, 20 * 3073));
  assert.is(sporeJson('mindrecord', 'batches', '--usage', 'test', '-o', 'cifar').rows, 20);
}

let found = {};
second('Python accepts our checksums, indexes and images', async () => {
  await writeFiles();
  found = JSON.parse(runPython(new URL('records.py', import.meta.url), [folder, shared('corpus')]));
  assert.equal(found.mnist, [
    [7, [[10, 20]]],
    [3, [[30, 40]]],
  ]);
});

second('NumPy reads our arrays, and we read its', async () => {
  for (const arrays of [...found.npz, found.safetensors]) assert.equal(arrays, WEIGHTS);
  for (const name of ['stored.npz', 'deflated.npz']) {
    const { wide, 层: layer } = await loadNpz(path(name));
    assert.equal(
      [wide.dtype, wide.toArray(), layer.toArray()],
      [
        'int64',
        [
          [0, 1, 2],
          [3, 4, 5],
        ],
        [
          [0, 1],
          [2, 3],
        ],
      ],
    );
  }
});

second('SQLite finds every row at the offsets of our index', () => {
  const expected = MANY.map(({ data, number, share, text }) => [
    `${number}`,
    `${share}`,
    text,
    Buffer.from(data).toString('hex'),
  ]);
  assert.ok(JSON.stringify(found.many) === JSON.stringify(expected));
  assert.equal(
    found.wide,
    span(0, 30).map((row) => span(1000 + row, 1900 + row)),
  );
  assert.equal([found.empty, found.sameIndex], [[], true]);
});

second('every real shard has the rows that its index lists', async () => {
  assert.is(Object.keys(found.corpus).length, 15);
  for (const [shard, indexed] of Object.entries(found.corpus)) {
    const fields = (await openMindRecord([shard])).header.index_fields.map(({ index_field }) => index_field);
    // Early indexes keep the quotes of JSON.
    const plain = (value) => String(value).replace(/^"(.*)"$/, '$1');
    const rows = (await readAll([shard])).map((row) => fields.map((name) => plain(row[name])));
    assert.equal(
      rows,
      indexed.map((row) => row.map(plain)),
      shard,
    );
  }
});

second("the TFRecord of all types gives MindSpore's recorded output", async () => {
  const shapes = { col_1d: [2], col_2d: [2, 2], col_3d: [2, 2, 2] };
  const types = { col_float: 'float32', col_binary: 'uint8' };
  const columns = Object.keys(found.golden).map((name) => ({
    name,
    type: types[name] ?? 'int64',
    shape: shapes[name] ?? [1],
  }));
  const file = shared('corpus/datasets/tfrecord/all_types.tfrecord');
  const rows = await rowsOf(new dataset.TFRecordDataset(file, { schema: { columns }, shuffle: false }));
  assert.equal([rows.length, columns.length], [12, 8]);
  for (const { name, type } of columns) {
    const parse = type === 'int64' ? BigInt : Number;
    assert.equal(
      rows.map((row) => [...row[name].data]),
      found.golden[name].map((row) => row.map(parse)),
      name,
    );
  }
});

second('a folder of photos keeps its files, and a corrupt one is named and leaves nothing', async () => {
  for (const [name, photo] of [
    ['cat', 'n00000002/2_5.jpg'],
    ['dog', 'n00000006/6_5.jpg'],
  ]) {
    mkdirSync(path(`photos/${name}`), { recursive: true });
    cpSync(shared(`corpus/datasets/imagefolder/${photo}`), path(`photos/${name}/a.jpg`));
  }
  assert.is(sporeJson('mindrecord', 'photos', '-o', 'pets').desc, 'classes {"cat":0,"dog":1}');
  const image = new Uint8Array(readFileSync(path('photos/dog/a.jpg')));
  const [, dog] = await readAll(path('pets'));
  assert.equal(dog, { file_name: 'dog/a.jpg', image, label: 1 });
  put('photos/dog/b.jpg', 'no image');
  assertFails(['mindrecord', 'photos', '-o', 'broken'], 1, /photos\/dog\/b.jpg/);
  assert.equal(
    readdirSync(folder).filter((name) => name.startsWith('broken')),
    [],
  );
});

second.run();
