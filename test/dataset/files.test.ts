import { Buffer } from 'node:buffer';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { dataset } from '../../index.ts';
import { assertRefuses } from '../support/compare.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { firstColumn, folder, put, rowsOf } from './support.ts';

const inOrder = { shuffle: false };
const csv = (content, options = {}) => new dataset.CSVDataset(put('table.csv', content), { ...inOrder, ...options });
const utf16 = (text) => Buffer.from(text, 'utf16le');

const CLEAN = 'name,note,price\nZoë,"a, b",1.5\n李,"two\nlines ""quoted""",-1234.25\n';
const ROWS = [
  ['Zoë', 'a, b', 1.5],
  ['李', 'two\nlines "quoted"', -1234.25],
];
const SEMICOLONS = 'name;note;price\nZoë;a, b;1,5\n李;"two\nlines ""quoted""";-1.234,25\n';

const VARIANTS = {
  clean: CLEAN,
  marked: `\ufeff${CLEAN}`,
  'UTF-16': utf16(`\ufeff${CLEAN}`),
  'UTF-16, big-endian and unmarked': utf16(CLEAN).swap16(),
  CRLF: CLEAN.replaceAll('\n', '\r\n'),
  CR: CLEAN.replaceAll('\n', '\r'),
  semicolons: SEMICOLONS,
  declared: `sep=;\n${SEMICOLONS}`,
  tabs: SEMICOLONS.replaceAll(';', '\t'),
  'empty rows': `\n${CLEAN.replace('1.5\n', '1.5\n\n,,\n')}\n\n`,
  title: `Prices\n${CLEAN}`,
  'title with a comma': `Prices, in euros\n\n${CLEAN}`,
  'padded title': `Prices;;\n;;\n${SEMICOLONS}`,
  'empty columns': CLEAN.replace(/(price|5)\n/g, '$1,,\n'),
  joined: CLEAN.replace('1.5\n', '1.5\n\ufeffname,note,price\n'),
};

test('a CSV file reads the same however it was saved', async () => {
  for (const [name, content] of Object.entries(VARIANTS)) {
    const data = csv(content, { columnDefaults: ['', '', 0] });
    assert.equal([await data.getColNames(), await rowsOf(data)], [['name', 'note', 'price'], ROWS], name);
  }
});

test('any text comes back from a CSV file', () => {
  const field = fc.string({ unit: fc.constantFrom('a', ',', ';', '"', '\n', ' ', '\t', 'é'), maxLength: 5 });
  const quoted = (text) => (/[,"\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  const property = fc.asyncProperty(
    fc.array(fc.tuple(fc.constant('k'), field, field), { maxLength: 4 }),
    async (rows) => {
      assert.equal(await rowsOf(csv(['x,y,z', ...rows.map((row) => row.map(quoted).join(','))].join('\n'))), rows);
    },
  );
  return fc.assert(property, { seed: 1, numRuns: 60 });
});

test('options settle what a CSV file leaves open', async () => {
  const cases = [
    [
      'a;b\n1.234;x',
      { columnTypes: ['int32', 'string'] },
      /line 2: "1.234" could have decimals/,
      { decimal: ',' },
      [1234, 'x'],
    ],
    ['a,b;c\n1,2;3', {}, /separated by "," or ";"/, { fieldDelim: ';' }, ['1,2', '3']],
    ['Title\na,b\nx,y', {}, /set skipRows: 1/, { skipRows: 1 }, ['x', 'y']],
    ['price\n1,5', {}, /line 1 has 1 fields/, { fieldDelim: ';' }, ['1,5']],
    [
      'a,b\n,x',
      { columnTypes: ['int8', 'string'] },
      /line 2, column "a": it is empty/,
      { columnDefaults: [7, ''] },
      [7, 'x'],
    ],
    ['id\n16777217', { columnDefaults: [0] }, /would round/, { columnTypes: ['int32'] }, [16777217]],
    [Buffer.from('610ad6d0cec4', 'hex'), {}, /not UTF-8.*option encoding/, { encoding: 'gbk' }, ['中文']],
    [Buffer.from('610a80e9', 'hex'), {}, /not UTF-8/, { encoding: 'windows-1252' }, ['€é']],
  ];
  for (const [content, options, message, remedy, row] of cases) {
    await assertRefuses(() => rowsOf(csv(content, options)), message);
    assert.equal(await rowsOf(csv(content, { ...options, ...remedy })), [row]);
  }
  assert.equal(await rowsOf(csv('1,5;2,5', { columnNames: ['a', 'b'], columnDefaults: [0, 0] })), [[1.5, 2.5]]);
});

test('a broken CSV file is reported by its line', async () => {
  await assertRefuses(() => rowsOf(csv('a,b\n1,2\n3\n')), /table.csv: line 3 has 1 fields, but there are 2 columns/);
  await assertRefuses(() => rowsOf(csv('a,b\n1,"2\n3,4\n')), /line 2: a quote is never closed/);
  await assertRefuses(() => rowsOf(csv('a\n300', { columnTypes: ['uint8'] })), /line 2, column "a": "300" is no uint8/);
  await assertRefuses(() => rowsOf(csv('a,b\n1.5,"2,5"', { columnDefaults: [0, 0] })), /"2,5" is no float32/);
  for (const [dtype, text] of Object.entries({ float16: '70000', float32: '1e39', float64: '1e309' })) {
    await assertRefuses(
      () => rowsOf(csv(`a\ninf\n${text}`, { columnTypes: [dtype] })),
      `line 3, column "a": "${text}"`,
    );
  }
  await assertRefuses(() => rowsOf(csv('a\nb\0\nc\n')), /not UTF-8/);
  await assertRefuses(() => rowsOf(csv('\n')), /is empty/);
});

test('text files give their lines, in the order of their names', async () => {
  put('text/b.txt', utf16('\ufeffthree\r\n\r\n four'));
  put('text/a.txt', '\ufeffone\ntwo\n');
  const lines = (options) =>
    firstColumn(new dataset.TextFileDataset(`${folder}/text/*.txt`, { ...inOrder, ...options }));
  assert.equal(await lines(), ['one', 'two', 'three', ' four']);
  assert.equal(await lines({ numShards: 2, shardId: 1 }), ['two', ' four']);
  await assertRefuses(() => lines({ encoding: 'klingon' }), /"klingon" is no known encoding/);
});

test('MNIST is found under either spelling, plain or gzipped', async () => {
  const images = Buffer.from('00000803000000020000000100000002' + '01020304', 'hex');
  put('mnist/t10k-images.idx3-ubyte', images);
  put('mnist/t10k-labels-idx1-ubyte.gz', gzipSync(Buffer.from('00000801000000020709', 'hex')));
  const open = (usage) => rowsOf(new dataset.FashionMnistDataset(`${folder}/mnist`, { usage, ...inOrder }));
  assert.equal(await open('test'), [
    [[[[1], [2]]], 7],
    [[[[3], [4]]], 9],
  ]);
  await assertRefuses(() => open('train'), /mnist: there is no train-images-idx3-ubyte/);
  put('mnist/t10k-images.idx3-ubyte', images.subarray(0, -1));
  await assertRefuses(() => open('test'), /idx3-ubyte: the header promises \[2, 1, 2\] bytes, but 3 follow/);
});

test('CIFAR has its channels last, and its pickled form is explained', async () => {
  put(
    'cifar/cifar-100-binary/test.bin',
    Buffer.concat([Buffer.of(19, 99), ...[1, 2, 3].map((c) => Buffer.alloc(1024, c))]),
  );
  const [[image, ...labels]] = await rowsOf(new dataset.Cifar100Dataset(`${folder}/cifar`, { usage: 'test' }));
  assert.equal(
    [image[31][31], labels],
    [
      [1, 2, 3],
      [19, 99],
    ],
  );
  put('pickled/data_batch_1', '');
  await assertRefuses(() => rowsOf(new dataset.Cifar10Dataset(`${folder}/pickled`)), /pickled.*cifar-10-binary.tar.gz/);
});

test.run();

const corpus = suiteNeeding('real datasets', shared('corpus/datasets'));

corpus('MNIST and CIFAR-10 begin with their known labels', async () => {
  const labels = async (data) => (await firstColumn(data.project('label').batch(8).take(1)))[0];
  const mnist = new dataset.MnistDataset(shared('corpus/datasets/mnist'), { usage: 'test', ...inOrder });
  assert.equal([await mnist.getDatasetSize(), await labels(mnist)], [10_000, [7, 2, 1, 0, 4, 1, 4, 9]]);
  assert.equal(
    [await mnist.outputShapes(), await mnist.outputTypes()],
    [
      [[28, 28, 1], []],
      ['uint8', 'uint32'],
    ],
  );
  const cifar = new dataset.Cifar10Dataset(shared('corpus/datasets/cifar10'), inOrder);
  assert.equal(await labels(cifar), [6, 9, 9, 4, 1, 1, 2, 7]);
  assert.equal(await labels(cifar.skip(1000)), [3, 8, 8, 0, 6, 6, 1, 6]);
});

corpus('photos are decoded alike here and on a worker', async () => {
  const photos = new dataset.ImageFolderDataset(shared('corpus/datasets/imagefolder'), { numSamples: 3 });
  const crop = new dataset.vision.RandomCropDecodeResize(8);
  const rows = (numParallelWorkers) => rowsOf(photos.map(crop, { numParallelWorkers }).batches({ seed: 1, epoch: 0 }));
  assert.equal(await rows(1), await rows(0));
  assert.is(await photos.batch(2).numClasses(), 4);
});

corpus.run();
