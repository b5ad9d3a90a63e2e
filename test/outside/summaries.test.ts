import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, truncateSync } from 'node:fs';
import { decode } from 'fast-png';
import * as assert from 'uvu/assert';
import { dataset, FixedLossScaleManager, Model, nn, SummaryCollector, setContext, setSeed } from '../../index.ts';
import { sourceOf } from '../../runtime/core/bytes.ts';
import { readEvents } from '../../runtime/formats/events.ts';
import { wholeRecords } from '../../runtime/formats/tfrecord/frames.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertFails, path, sporeJson } from './cli-support.ts';

const test = suiteNeeding('summaries', '/usr/bin/protoc');

const NAME = '<img src=x onerror=alert(1)>';
const pixel = (image, i) => (i === 9 + image ? 2 : 0);
const rows = [0, 1].map((image) => [
  { dtype: 'float32', shape: [1, 8, 8], data: Float32Array.from({ length: 64 }, (_, i) => pixel(image, i)) },
  Float32Array.of(1),
]);

/** One weight for each pixel, from zero: the first loss is 1, and the first gradient -2 at the two lit pixels. */
async function train(mode, callbacks) {
  setContext({ mode });
  setSeed(1);
  const dense = new nn.Dense(64, 1, { weightInit: 'zeros', hasBias: false });
  const net = new nn.SequentialCell([new nn.Flatten(), dense]);
  dense.weight.name = NAME;
  const optimizer = new nn.SGD(net.trainableParams(), { learningRate: [0.125, 0.0625, 0.03125, 0.03125] });
  const model = new Model(net, {
    lossFn: new nn.MSELoss(),
    optimizer,
    metrics: ['loss'],
    lossScaleManager: new FixedLossScaleManager({ lossScale: 8 }),
  });
  const data = new dataset.GeneratorDataset(rows, { columnNames: ['image', 'label'], shuffle: false }).batch(2);
  await model.fit(3, data, { validDataset: data, callbacks });
  return dense.weight.toArray();
}

const fileOf = (folder) => path(`${folder}/${readdirSync(path(folder))[0]}`);

for (const mode of ['pynative', 'graph']) {
  test(`a run in ${mode} mode is recorded as worked out by hand, and is not changed by it`, async () => {
    const collector = new SummaryCollector(path(`runs/${mode}`), { collectFreq: 1, collectTensorFreq: 3 });
    assert.equal(await train(mode, [collector]), await train(mode, []));
    const events = [...readEvents(sourceOf(readFileSync(fileOf(`runs/${mode}`))))];
    const of = (tag) =>
      events.flatMap(
        ({ step, summary }) =>
          summary?.items.filter((item) => item.tag === tag).map((item) => ({ step, ...item })) ?? [],
      );
    assert.equal(
      of('loss').map(({ step, scalar }) => [step, scalar]),
      [
        [1, 1],
        [2, 0.25],
        [3, 0.375 ** 2],
      ],
    );
    assert.equal(
      of('learning_rate').map(({ scalar }) => scalar),
      [0.125, 0.0625, 0.03125],
    );
    assert.equal(
      of('eval/loss')
        .slice(0, 2)
        .map(({ scalar }) => scalar),
      [0.25, 0.375 ** 2],
    );
    assert.ok([...of('time/step_ms'), ...of('time/data_ms')].filter(({ scalar }) => scalar > 0).length === 6);
    const gradients = of(`gradients/${NAME}`);
    assert.equal(
      gradients.map(({ step, histogram }) => [step, histogram.min, histogram.counts[0], histogram.counts.at(-1)]),
      [
        [1, -2, 2, 62],
        [3, -0.75, 2, 62],
      ],
    );
    assert.is(of(`weights/${NAME}`)[0].histogram.sum, 0.5);
    const { width, data } = decode(of('input_data/0')[0].image.png);
    assert.equal(
      [width, [...data].flatMap((level, i) => (level ? [[i, level]] : []))],
      [
        16,
        [
          [17, 255],
          [26, 255],
        ],
      ],
    );
    assert.match(of('operator_profile')[0].tensor.strings[0], /\| matmul \| 2 \|/);
  });
}

test("protoc finds TensorBoard's fields", () => {
  const [header, first] = [...wholeRecords(sourceOf(readFileSync(fileOf('runs/graph'))))].map((input) =>
    execFileSync('protoc', ['--decode_raw'], { input, encoding: 'utf8' }).replace(/\s+/g, ' '),
  );
  assert.match(header, /^1: 0x\w{16} 3: "brain.Event:2"/);
  assert.match(first, '2: 1 5 { 1 { 1: "loss" 2: 0x3f800000 }');
  assert.match(first, '4 { 1: 8 2: 16 3: 1 4: "\\211PNG');
  assert.match(first, '9 { 1 { 1: "text" } }');
});

test('the report has every run, even one that was cut off, and shows names as text', () => {
  truncateSync(fileOf('runs/graph'), readFileSync(fileOf('runs/graph')).length - 5);
  const { runs } = sporeJson('report', 'runs');
  assert.equal(
    runs.map(({ name, scalars }) => [name, scalars['eval/loss'].length]),
    [
      ['runs/graph', 2],
      ['runs/pynative', 3],
    ],
  );
  const page = readFileSync(path('report.html'), 'utf8');
  for (const part of ['<polyline', '<polygon', 'data:image/png;base64,', '<td>matmul', '&#60;img src=x'])
    assert.match(page, part);
  assert.not.match(page, /<img src=x|<script|https?:|NaN/);
  assertFails(['report', 'runs/graph', 'nowhere'], 1, /nowhere: there is no such file or folder/);
});

test.run();
