/** Whole models on the Ascend test library, through the built package and its sidecar. */
import { readFileSync, rmSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { exportModel, loadModel, nn, ops, setSeed, zoo } from '../../dist/index.js';
import { writeNpy } from '../../runtime/formats/npy.ts';
import { randomArray } from '../support/arrays.ts';
import { ascendEnvironment, compiledModel, GCC, watchLog } from '../support/ascend/index.ts';
import { assertAnswers, assertClose, assertRefuses } from '../support/compare.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertFails, path, put, sporeJson } from './cli-support.ts';
import { until } from './sidecar-support.ts';

const readLog = watchLog(path('log'));
const ON_ASCEND = { device: 'ascend', threads: 1 };

function ascendSuite(name, what) {
  const test = suiteNeeding(name, what);
  test.before(() => void Object.assign(process.env, ascendEnvironment(), { ACL_TEST_STALL: path('stall') }));
  return test;
}

/** The outputs of a prediction, and the operators that the library itself saw. Only inputs and outputs may travel. */
async function predictWholly(model, inputs) {
  readLog();
  const outputs = await model.predict(inputs);
  const log = readLog();
  const after = (word) => log.filter((line) => line.startsWith(word)).map((line) => line.slice(word.length + 1));
  const sizes = (arrays) => arrays.map(({ data }) => `${data.byteLength}`);
  assert.equal([...new Set(model.placement.map(({ device }) => device))], ['ascend']);
  assert.equal([after('fault'), after('upload'), after('download')], [[], sizes(inputs), sizes(outputs)]);
  return { outputs, count: (operator) => after('launch').filter((name) => name === operator).length };
}

const untilLogged = (pattern) => until(() => pattern.exec(readFileSync(path('log'), 'utf8')), `${pattern} in the log`);

const corpus = ascendSuite('real models on Ascend', CASES);

corpus("LeNet runs wholly there, and gives MindSpore's answers", async () => {
  const cases = corpusCases().filter(({ name }) => name.includes('lenet'));
  assert.is(cases.length, 3);
  for (const example of cases) {
    const model = await loadModel(example.path, ON_ASCEND);
    await model.predict(example.inputs);
    const { outputs, count } = await predictWholly(model, example.inputs);
    assertAnswers(outputs, example);
    assert.equal(['Convolution', 'MaxPool'].map(count), [2, 2], example.name);
    assert.ok(count('Matmul') >= 3, example.name);
    model.dispose();
  }
});

corpus.run();

const test = ascendSuite('Ascend', GCC);

test('MobileNetV2 runs wholly there, and nothing is transposed between its layers', async () => {
  setSeed(1);
  const net = new zoo.MobileNetV2({ numClasses: 10, widthMult: 0.35 });
  const [first, second] = [1, 2].map((seed) => randomArray([1, 3, 48, 48], { seed }));
  // Under the initial weights the signal would fade, and the result would not depend on the image.
  for (const weights of net.trainableParams().filter(({ shape }) => shape.length === 4)) {
    weights.setData(ops.randn(weights.shape).mul(Math.sqrt((2 * weights.shape[0]) / weights.size)));
  }
  const file = await exportModel(net, [ops.zeros(first.shape)], { fileFormat: 'MINDIR' });
  const [model, onCpu] = [await loadModel(file, ON_ASCEND), await loadModel(file, { threads: 1 })];
  const results = [];
  for (const image of [first, second]) {
    const { outputs, count } = await predictWholly(model, [image]);
    assertClose(outputs[0], (await onCpu.predict([image]))[0], 1e-4);
    assert.equal(['Convolution', 'InplaceCopy'].map(count), [52, 0]);
    results.push(outputs[0].data);
  }
  assert.ok(
    results[0].some((score, i) => Math.abs(score - results[1][i]) > 0.01),
    'the image matters',
  );
  model.dispose();
});

/** An image and a float16 vector give two float16 sums and an int32 one. */
const OM = compiledModel(
  [
    ['image', 0, 1, 8, [1, 1, 1, 2]],
    ['extra', 1, 2, 2, [1]],
  ],
  [
    ['scores', 1, 2, 4, [1, 2]],
    ['total', 3, 2, 4, []],
  ],
  [1, 2, 3, 4, 5, 6, 2, 2, 2],
);
const SUMS = [[1 + 2 * 10 + 3 * 0.5, 4 + 5 * 10 + 6 * 0.5], [23]];
const sumsOf = async (model) => (await model.predict({ image: [1, 10], extra: [0.5] })).map(({ data }) => [...data]);

test('an .om model tells its ports, and runs', async () => {
  const model = await loadModel(put('net.om', OM), ON_ASCEND);
  assert.equal(model.inputs, [
    { name: 'image', dtype: 'float32', shape: [1, 1, 1, 2], format: 'NHWC' },
    { name: 'extra', dtype: 'float16', shape: [1] },
  ]);
  assert.equal(model.outputs, [
    { name: 'scores', dtype: 'float16', shape: [1, 2] },
    { name: 'total', dtype: 'int32', shape: [] },
  ]);
  assert.equal(await sumsOf(model), SUMS);
  assert.equal(model.traffic, { uploads: 2, downloads: 2, submissions: 1 });
  assert.equal([model.device, ...model.placement.map(({ device }) => device)], ['ascend', 'ascend']);
  assert.is((await model.profile([[1, 2], [3]])).length, 1);
  await assertRefuses(() => model.predict([[1], [2]]), /net.om: input "image".*takes 2 values/);
  model.dispose();
  await assertRefuses(() => sumsOf(model), /disposed/);
});

test('an .om model is loaded again after its sidecar has died', async () => {
  const model = await loadModel(OM, { ...ON_ASCEND, device: 'auto' });
  const relu = await exportModel(new nn.ReLU(), [ops.zeros([1])], { fileFormat: 'MINDIR' });
  const other = await loadModel(relu, ON_ASCEND);
  put('stall', '');
  const failure = assertRefuses(() => other.predict([[1]]), /sidecar/);
  const [, sidecar] = await untilLogged(/^stall (\d+)/m);
  process.kill(Number(sidecar), 'SIGKILL');
  rmSync(path('stall'));
  await failure;
  assert.equal(await sumsOf(model), SUMS);
});

test('an .om file is refused where it cannot run', async () => {
  await assertRefuses(() => loadModel(OM, { threads: 1 }), /compiled for Ascend \(.om\).*"ascend"/);
  await assertRefuses(
    () => loadModel(put('cut.om', OM.subarray(0, 20)), ON_ASCEND),
    /cut.om: aclmdlLoadFromMem.*damaged/,
  );
  assertFails(['inspect', put('net.om', OM)], 1, /can only be run/);
});

test('spore run takes an .om model, and the sidecar ends without a leak', async () => {
  readLog();
  put('image.npy', writeNpy({ dtype: 'float32', shape: [1, 1, 1, 2], data: Float32Array.of(1, 10) }));
  put('extra.npy', writeNpy({ dtype: 'float16', shape: [1], data: Float32Array.of(0.5) }));
  const { results } = sporeJson('run', put('net.om', OM), 'image.npy', 'extra.npy', '--device', 'ascend');
  assert.equal(
    results[0].outputs.map(({ data }) => data),
    SUMS,
  );
  await untilLogged(/^finalize$/m);
});

test.run();
