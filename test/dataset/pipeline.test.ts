import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { DatasetHelper, dataset, setSeed, Tensor } from '../../index.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { span } from '../../runtime/core/shape.ts';
import { assertRefuses } from '../support/compare.ts';
import { firstColumn, rowsOf } from './support.ts';

const { GeneratorDataset, NumpySlicesDataset, transforms, vision } = dataset;

const numbers = (count, options = { shuffle: false }) => new NumpySlicesDataset({ x: span(0, count) }, options);
const streamed = (count, options = {}) =>
  new GeneratorDataset(() => span(0, count).values(), { columnNames: 'x', ...options });
const sorted = (list) => list.toSorted((a, b) => a - b);
const chunked = (list, size) => span(0, Math.ceil(list.length / size)).map((i) => list.slice(i * size, (i + 1) * size));

/** An operation on a dataset, and the same on a list. */
const operation = fc.tuple(fc.nat(5), fc.integer({ min: 1, max: 6 })).map(
  ([kind, n]) =>
    [
      [(data) => data.take(2 * n), (list) => list.slice(0, 2 * n)],
      [(data) => data.skip(n), (list) => list.slice(n)],
      [(data) => data.repeat(2), (list) => [...list, ...list]],
      [(data) => data.concat(streamed(n)), (list) => [...list, ...span(0, n)]],
      [(data) => data.filter((x) => x.item() % n === 0), (list) => list.filter((x) => x % n === 0)],
      [(data) => data.map(async (x) => x.item() + n), (list) => list.map((x) => x + n)],
    ][kind],
);
const operations = fc.array(operation, { maxLength: 4 });

test('operations do what they do to a list, and know their size', () =>
  fc.assert(
    fc.asyncProperty(fc.nat(12), fc.boolean(), operations, async (count, isStream, steps) => {
      const data = steps.reduce((current, [apply]) => apply(current), (isStream ? streamed : numbers)(count));
      const list = steps.reduce((current, [, apply]) => apply(current), span(0, count));
      assert.equal(await firstColumn(data.batch(3)), chunked(list, 3));
      assert.is(await data.batch(3).getDatasetSize(), Math.ceil(list.length / 3));
      assert.is(await data.batch(3, { dropRemainder: true }).getDatasetSize(), Math.floor(list.length / 3));
    }),
    { seed: 1, numRuns: 60 },
  ));

test('an epoch that resumes gives the rest of the same epoch', () =>
  fc.assert(
    fc.asyncProperty(operations, fc.boolean(), fc.nat(8), async (steps, isShuffled, skip) => {
      function make() {
        const data = steps.reduce((current, [apply]) => apply(current), numbers(14, {}));
        return (isShuffled ? data.shuffle(4) : data).batch(2);
      }
      const whole = await rowsOf(make().batches({ seed: 5, epoch: 2 }));
      assert.equal(await rowsOf(make().batches({ seed: 5, epoch: 2, skip })), whole.slice(skip));
    }),
    { seed: 2, numRuns: 60 },
  ));

test('a seed and an epoch decide the order', async () => {
  for (const data of [numbers(30, {}), streamed(30).shuffle(10)]) {
    const orderOf = (seed, epoch) => firstColumn(data.batches({ seed, epoch }));
    const order = await orderOf(1, 0);
    assert.equal(sorted(order), span(0, 30));
    for (const other of [await orderOf(1, 1), await orderOf(2, 0), span(0, 30)]) assert.not.equal(other, order);
    setSeed(1);
    const iterator = data.createTupleIterator({ numEpochs: 2 });
    assert.equal([await firstColumn(iterator), await firstColumn(iterator)], [order, await orderOf(1, 1)]);
    await assertRefuses(() => rowsOf(iterator), /2 epochs are over/);
    const [once, twice] = chunked(await firstColumn(data.repeat(2)), 30);
    assert.not.equal(once, twice);
  }
});

test('samplers choose their rows', async () => {
  const chosen = (sampler, count = 6) => firstColumn(numbers(count, { sampler }).batches({ seed: 3, epoch: 0 }));
  assert.equal(await chosen(new dataset.SequentialSampler({ startIndex: 2, numSamples: 3 })), [2, 3, 4]);
  assert.equal(await chosen([4, 0, 4]), [4, 0, 4]);
  assert.equal(sorted(await chosen(new dataset.SubsetRandomSampler([5, 1, 3]))), [1, 3, 5]);
  assert.is(new Set(await chosen(new dataset.RandomSampler({ replacement: true, numSamples: 99 }))).size, 6);
  assert.equal(await chosen(new dataset.DistributedSampler(4, 3, { shuffle: false })), [3, 1]);
  const drawn = await chosen(new dataset.WeightedRandomSampler([1, 0, 3], { numSamples: 2000 }));
  const share = (x) => drawn.filter((other) => other === x).length / 2000;
  assert.ok(share(1) === 0 && Math.abs(share(2) - 0.75) < 0.03);
  assert.equal(await chosen(new dataset.WeightedRandomSampler([1e-9, 0, 1e9, 1], { replacement: false })), [2, 3, 0]);
  await assertRefuses(() => chosen([6]), /index must be a whole number from 0 to 5, not 6/);
  await assertRefuses(() => numbers(6, { sampler: [1], shuffle: true }), /takes the place of shuffle/);
  await assertRefuses(() => numbers(6, { numShards: 2 }), /go together/);
  for (const sampler of [dataset.RandomSampler, 3]) await assertRefuses(() => chosen(sampler), /made with `new`/);
});

test('shards are equally long and cover the data, even with different seeds', async () => {
  const shardsOf = (make, count, epoch) =>
    Promise.all(
      span(0, 3).map((id) => firstColumn(make(count, { numShards: 3, shardId: id }).batches({ seed: id, epoch }))),
    );
  assert.equal(sorted((await shardsOf(numbers, 12, 0)).flat()), span(0, 12));
  assert.not.equal(sorted((await shardsOf(numbers, 12, 0))[0]), sorted((await shardsOf(numbers, 12, 1))[0]));
  assert.equal(
    (await shardsOf(numbers, 10, 0)).map(({ length }) => length),
    [4, 4, 4],
  );
  assert.equal(await shardsOf(streamed, 7, 0), [
    [0, 3],
    [1, 4],
    [2, 5],
  ]);
});

test('the parts of a split never share a row, whatever shuffles before it', async () => {
  for (const data of [
    numbers(20, {}).map((x) => x),
    streamed(20).shuffle(8),
    numbers(10, {}).concat(numbers(20).skip(10)),
  ]) {
    const [train, held] = data.split([0.75, 0.25]);
    const first = await firstColumn(train.batches({ seed: 1, epoch: 0 }));
    assert.is(first.length, 15);
    assert.equal(sorted(await firstColumn(train.batches({ seed: 2, epoch: 3 }))), sorted(first));
    assert.equal(sorted([...first, ...(await firstColumn(held.batches({ seed: 9, epoch: 1 })))]), span(0, 20));
  }
  assert.equal(await Promise.all(numbers(4).split([3, 1], { randomize: false }).map(firstColumn)), [[0, 1, 2], [3]]);
  await assertRefuses(() => numbers(4).split([3, 2])[0].getDatasetSize(), /neither to 1 nor to the 4 rows/);
  await assertRefuses(() => numbers(4).split(0.8), /a list of sizes/);
});

test('columns are mapped, joined, chosen and named', async () => {
  const words = new GeneratorDataset([{ word: 'a' }, ['b'], 'c'], { columnNames: ['word'], shuffle: false });
  const data = dataset
    .zip([numbers(5), words])
    .map((x) => [x, BigInt(x.item() * 2)], { inputColumns: 'x', outputColumns: ['x', 'twice'] })
    .map((word) => word.toUpperCase(), { inputColumns: 'word' })
    .rename('twice', 'y')
    .project(['word', 'y'])
    .batch(2);
  assert.equal(await rowsOf(data), [
    [
      ['A', 'B'],
      [0, 2],
    ],
    [['C'], [4]],
  ]);
  assert.equal(
    [await data.outputTypes(), await data.outputShapes(), data.getBatchSize()],
    [['string', 'int64'], [[2], [2]], 2],
  );
  const { value } = await data.createDictIterator({ outputNumpy: true }).next();
  assert.equal(value, { word: ['A', 'B'], y: { dtype: 'int64', shape: [2], data: BigInt64Array.of(0n, 2n) } });
  await assertRefuses(() => rowsOf(data.project('x')), /no column "x"; the columns are word, y/);
  await assertRefuses(() => rowsOf(data.zip(data)), /two columns named "word"/);
  await assertRefuses(() => rowsOf(data.concat(words)), /cannot concatenate/);
  await assertRefuses(() => rowsOf(words.map(() => undefined)), /returned nothing/);
  await assertRefuses(() => words.filter('word'), /takes a function/);
  await assertRefuses(() => data.batch(2, { drop_remainder: true }), /no option "drop_remainder"/);
});

test('generators may be asynchronous or indexable, and may reuse their buffers', async () => {
  const buffer = new Int16Array(2);
  async function* rows() {
    for (const i of span(0, 2)) yield [buffer.fill(i), i];
  }
  const options = { columnNames: ['x', 'y'], columnTypes: [undefined, 'int32'], shuffle: false };
  const indexable = { length: 2, at: async (i) => ({ y: i, x: new Tensor([i, i], { dtype: 'int16' }) }) };
  for (const data of [new GeneratorDataset(rows, options), new GeneratorDataset(indexable, options)]) {
    assert.equal(await rowsOf(data.batch(2)), [
      [
        [
          [0, 0],
          [1, 1],
        ],
        [0, 1],
      ],
    ]);
    assert.equal(await data.outputTypes(), ['int16', 'int32']);
  }
  await assertRefuses(() => rowsOf(new GeneratorDataset(rows(), options).repeat(2)), /only once/);
  await assertRefuses(() => rowsOf(new GeneratorDataset([[1]], options)), /row 0 has 1 values/);
  await assertRefuses(() => new GeneratorDataset('rows.csv', options), /must be a generator function/);
  assert.equal(await firstColumn(numbers(2).repeat().take(5)), [0, 1, 0, 1, 0]);
  assert.equal([await rowsOf(numbers(0).repeat()), await numbers(0).repeat().getDatasetSize()], [[], 0]);
});

test('batches are padded, and bucketed by length', async () => {
  const of = (rows) =>
    new GeneratorDataset(
      rows.map((row) => [row]),
      { columnNames: 'x', shuffle: false },
    );
  const ragged = of([[1], [2, 2, 2], [3, 3], [4, 4, 4, 4], [5]]);
  await assertRefuses(() => rowsOf(ragged.batch(2)), /float32\[1\] with float32\[3\] in the column "x"/);
  assert.equal(await firstColumn(ragged.take(2).paddedBatch(2)), [
    [
      [1, 0, 0],
      [2, 2, 2],
    ],
  ]);
  const padInfo = { x: { shape: [2], value: -1 } };
  assert.equal(await firstColumn(ragged.take(2).paddedBatch(2, { padInfo })), [
    [
      [1, -1],
      [2, 2],
    ],
  ]);
  assert.equal(await firstColumn(of([[[1, 2]], [[3], [4]]]).paddedBatch(2)), [
    [
      [
        [1, 2],
        [0, 0],
      ],
      [
        [3, 0],
        [4, 0],
      ],
    ],
  ]);
  assert.equal(await firstColumn(of([['a'], ['b', 'c']]).paddedBatch(2)), [
    [
      ['a', ''],
      ['b', 'c'],
    ],
  ]);
  const buckets = ragged.bucketBatchByLength(['x'], [3], [2, 2]);
  assert.equal(await firstColumn(buckets), [
    [
      [1, 0],
      [3, 3],
    ],
    [
      [2, 2, 2, 0],
      [4, 4, 4, 4],
    ],
    [[5]],
  ]);
  const even = ragged.bucketBatchByLength('x', [3, 6], [3, 3, 3], { padToBucketBoundary: true, dropRemainder: true });
  assert.equal(await firstColumn(even), [
    [
      [1, 0],
      [3, 3],
      [5, 0],
    ],
  ]);
});

test('DatasetHelper carries on through the data from loop to loop', async () => {
  const helper = new DatasetHelper(numbers(3), { sinkSize: 2, epochNum: 2 });
  assert.equal(
    [await firstColumn(helper), await firstColumn(helper)],
    [
      [0, 1],
      [2, 0],
    ],
  );
  await assertRefuses(() => rowsOf(helper), /raise epochNum/);
  assert.equal(await firstColumn(new DatasetHelper(numbers(3))), [0, 1, 2]);
});

test('labels are cast and made one-hot', async () => {
  const steps = new transforms.Compose([new transforms.TypeCast('int32'), new transforms.OneHot(3)]);
  assert.equal(await firstColumn(numbers(3).map(steps)), [
    [1, 0, 0],
    [0, 1, 0],
    [0, 0, 1],
  ]);
  assert.equal((await steps.apply(['2', '0'])).toArray(), [
    [0, 0, 1],
    [1, 0, 0],
  ]);
  assert.equal((await new transforms.OneHot(2, { smoothingRate: 0.5 }).apply(1n)).toArray(), [0.25, 0.75]);
  await assertRefuses(() => rowsOf(numbers(4).map(steps, { numParallelWorkers: 1 })), /OneHot: the label 3 is not/);
  await assertRefuses(() => steps.apply('1.5'), /"1.5" is no int32/);
});

const random = seededRandom(1);
const photos = { dtype: 'uint8', shape: [150, 9, 11, 3], data: new Uint8Array(150 * 297).map(() => 256 * random()) };

test('random transforms give the same batches with any number of workers, and after resuming', async () => {
  const steps = [
    new vision.RandomCrop(8, { padding: 2 }),
    new vision.RandomHorizontalFlip(),
    (image) => image,
    new vision.RandomColorAdjust({ brightness: 0.4, contrast: 0.4, saturation: 0.4, hue: 0.1 }),
    new vision.RandomRotation(20),
    new vision.RandomResizedCrop(4),
    new vision.ToTensor(),
  ];
  const source = new NumpySlicesDataset(photos, { shuffle: false });
  const batches = (numParallelWorkers, pass) =>
    rowsOf(source.map(steps, { numParallelWorkers }).batch(7).batches(pass));
  const expected = await batches(0, { seed: 1, epoch: 0 });
  assert.equal(await batches(1, { seed: 1, epoch: 0 }), expected);
  assert.equal(await batches(2, { seed: 1, epoch: 0, skip: 3 }), expected.slice(3));
  assert.not.equal(await batches(0, { seed: 1, epoch: 1 }), expected);
});

test('workers read only a bounded way ahead, and leaving a loop closes the source', async () => {
  let [made, isClosed] = [0, false];
  function* endless() {
    try {
      for (; ; made++) yield [[[made]]];
    } finally {
      isClosed = true;
    }
  }
  const data = new GeneratorDataset(endless, { columnNames: 'x' }).map(new vision.Pad(1), { numParallelWorkers: 2 });
  assert.is((await rowsOf(data.take(3))).length, 3);
  assert.ok(isClosed && made > 64 && made <= 512, `${made} rows were made`);
});

test.run();
