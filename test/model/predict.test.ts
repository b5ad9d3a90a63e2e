import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as spore from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import * as lite from '../../lite/index.ts';
import { checkInputs } from '../../lite/inputs.ts';
import { TYPE_IDS } from '../../lite/ms/schema.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { MsFile } from '../ms/build.ts';
import { assertRefuses } from '../support/compare.ts';
import { FASHION } from '../support/files.ts';
import { echoModel } from './support.ts';

const { loadModel, SporeError } = spore;
const echo = (types) => loadModel(echoModel(types), { threads: 1 });
const valuesOf = async (model, inputs) => (await model.predict(inputs)).map(({ data }) => [...data]);
const zeros = (...shape) => ({ shape, data: new Float32Array(shape.reduce((a, b) => a * b, 1)) });

test('the lite entry and the main one have the same errors', () => {
  const kinds = ['Device', 'File', 'Format', 'Input', 'Memory', 'NaN', 'Option', 'Shape', 'Spore', 'Unsupported'];
  const errors = kinds.map((kind) => `${kind}Error`);
  const [ofSpore, ofLite] = [{ ...spore }, { ...lite }];
  for (const name of errors) assert.ok(ofLite[name] && ofSpore[name] === ofLite[name], name);
});

test('a model describes its ports, with -1 for a dynamic size', async () => {
  const model = await lite.loadModel(await convert(FASHION), { threads: 1, simd: 'baseline' });
  assert.equal(model.inputs, [{ name: 'image', dtype: 'float32', shape: [1, 28, 28, 1], format: 'NHWC' }]);
  assert.equal(model.outputs, [{ name: 'probabilities', dtype: 'float32', shape: [1, 10] }]);
  assert.equal([model.simd, model.threads, model.reasons], ['baseline', 1, { simd: 'as asked', threads: 'as asked' }]);
  assert.equal((await echo({ x: ['int32', [-1, 3]] })).outputs, [{ name: 'x_out', dtype: 'int32', shape: [-1, 3] }]);
});

test('ports of scaled integers say what they stand for', async () => {
  const file = new MsFile();
  const scaled = (scale, zeroPoint) => ({ dataType: TYPE_IDS.int8, quantParams: [{ scale, zeroPoint, inited: true }] });
  const x = file.input({ dtype: 'int8', shape: [1] }, scaled(0.5, -3));
  const model = await lite.loadModel(file.encode(file.nodeWith('Neg', {}, [x], { outputs: [scaled(0.25, 5)] })));
  assert.equal(model.inputs[0].quantization, { scale: 0.5, zeroPoint: -3 });
  assert.equal(model.outputs[0].quantization, { scale: 0.25, zeroPoint: 5 });
  // 1 stands for 2, and -3 for -2.
  assert.equal(await valuesOf(model, [[1]]), [[-3]]);
});

test('inputs come in a list, by name, or alone', async () => {
  const data = Float32Array.of(9, 1, 2).subarray(1);
  const tensor = { dtype: 'float32', shape: [2], data };
  const one = await echo({ data: ['float32', [2]] });
  const foreign = runInNewContext('Float32Array.of(1, 2)');
  for (const inputs of [[tensor], [data], { data }, { data: tensor }, tensor, data, [[1, 2]], foreign]) {
    assert.equal(await one.predict(inputs), [
      { name: 'data_out', dtype: 'float32', shape: [2], data: Float32Array.of(1, 2) },
    ]);
  }
  const two = await echo({ data: ['float32', [2]], shape: ['int64', [1]] });
  assert.equal(await valuesOf(two, { shape: [7], data }), [[1, 2], [7n]]);
  await assertRefuses(() => two.predict({ data }), /"shape", int64\[1\], is missing/);
  await assertRefuses(() => two.predict({ data, shap: [7] }), /no input "shap"; the inputs are "data", "shape"/);
  await assertRefuses(() => two.predict([data]), /takes 2 inputs .* but got 1/);
});

test('an input that is right is not copied', () => {
  const data = new Int32Array(6);
  assert.is(checkInputs([{ shape: [2, 3], data }], [{ name: 'x', dtype: 'int32', shape: [-1, 3] }])[0].data, data);
});

test('inputs are read at once, and outputs belong to the caller', async () => {
  const model = await echo({ x: ['float32', [2]] });
  const data = new Float32Array(2);
  const results = await Promise.all([1, 2, 3].map((value) => model.predict(data.fill(value))));
  assert.equal(
    results.map(([y]) => y.data[1]),
    [1, 2, 3],
  );
  results[0][0].shape.push(5);
  model.inputs[0].shape[0] = 5;
  assert.equal((await model.predict(data))[0].shape, [2]);
});

test('integers are taken exactly or not at all', async () => {
  const model = await echo({ x: ['int64', [2]] });
  for (const data of [[-1, 5], [-1n, 5n], Int32Array.of(-1, 5), BigInt64Array.of(-1n, 5n)]) {
    assert.equal(await valuesOf(model, [data]), [[-1n, 5n]]);
  }
  assert.equal(await valuesOf(model, [[2n ** 63n - 1n, 2 ** 53 - 1]]), [[2n ** 63n - 1n, 2n ** 53n - 1n]]);
  for (const value of [0.5, NaN, 2 ** 53, 2n ** 63n])
    await assertRefuses(() => model.predict([[0, value]]), /element 1 .* no exact int64/);
  for (const [dtype, value] of [
    ['uint8', 256],
    ['uint64', -1],
    ['int32', 2 ** 31],
    ['int8', -129],
    ['bool', 2],
  ]) {
    await assertRefuses(async () => (await echo({ x: [dtype, []] })).predict([value]), /no exact/);
  }
  await assertRefuses(async () => (await echo({ x: ['int32', [1]] })).predict([BigInt64Array.of(1n)]), /Int32Array/);
});

test('half floats are rounded and booleans made 0 or 1, in a copy', async () => {
  const model = await echo({ a: ['float16', [1]], b: ['bfloat16', [1]], c: ['bool', [2]], d: ['uint8', [1]] });
  const third = Float32Array.of(1 / 3);
  const values = await valuesOf(model, [third, third, Uint8Array.of(0, 255), Uint8ClampedArray.of(200)]);
  assert.equal(values, [[1365 / 4096], [171 / 512], [0, 1], [200]]);
  assert.is(third[0], Math.fround(1 / 3));
});

test('a scalar may have the shape [] or [1]', async () => {
  const model = await echo({ a: ['float32', []], b: ['float32', [1]] });
  const outputs = await model.predict([zeros(1), zeros()]);
  assert.equal(
    outputs.map(({ shape }) => shape),
    [[], [1]],
  );
  assert.equal(await valuesOf(model, [2, 3]), [[2], [3]]);
});

test('a wrong input shows what was expected', async () => {
  const last = await echo({ x: ['float32', [-1, 4, 5, 3]] });
  const first = await echo({ x: ['float32', [1, 3, 4, 5]] });
  const wrong = [
    [
      last,
      zeros(2, 3, 4, 5),
      /^input "x": expected float32\[-1, 4, 5, 3\], but got the shape \[2, 3, 4, 5\]; .*NCHW where the model takes NHWC/,
    ],
    [first, zeros(1, 4, 5, 3), /NHWC where the model takes NCHW/],
    [first, zeros(3, 4, 5), /add a batch dimension/],
    [first, zeros(1, 3, 4, 6), /\[1, 3, 4, 6\]$/],
    [first, { ...zeros(1, 3, 4, 5), dtype: 'float64' }, /expected float32.*dtype float64/],
    [first, new Uint8Array(60), /in a Float32Array, but got a Uint8Array/],
    [first, new Float32Array(59), /takes 60 values, but got 59/],
    [last, new Float32Array(60), /dynamic shape/],
    [last, { shape: [-1, 4, 5, 3], data: [] }, /not a list of sizes/],
  ];
  for (const [model, input, cause] of wrong)
    assert.is((await assertRefuses(() => model.predict([input]), cause)).code, 'BAD_INPUT');
  await assertRefuses(async () => (await loadModel(FASHION)).predict(zeros(1)), /fashion.mindir: input "image"/);
});

test('whatever it is given, predict answers or raises one of our errors', async () => {
  const model = await echo({ x: ['int32', [-1]] });
  const anything = fc.anything({
    withTypedArray: true,
    withBigInt: true,
    withMap: true,
    withNullPrototype: true,
    maxDepth: 2,
  });
  const tensor = fc.record(
    { dtype: anything, shape: fc.oneof(anything, fc.constant([1])), data: anything },
    { requiredKeys: ['shape', 'data'] },
  );
  const behaves = (inputs) =>
    model.predict(inputs).then(
      ([y]) => y.dtype === 'int32',
      (error) => error instanceof SporeError,
    );
  await fc.assert(fc.asyncProperty(fc.oneof(anything, tensor, fc.array(anything)), behaves), {
    seed: 1,
    numRuns: 1000,
  });
});

test('a profile names the nodes of the file, in order', async () => {
  const timings = await (await loadModel(FASHION)).profile(zeros(1, 1, 28, 28));
  const convolutions = timings.filter(({ kernel }) => kernel === 'conv');
  assert.equal(
    convolutions.map(({ operator, flops }) => [operator, flops > 0]),
    Array(3).fill(['Conv2D', true]),
  );
  assert.ok(timings.every(({ start, duration }, i) => duration >= 0 && start >= (timings[i - 1]?.start ?? 0)));
});

test('dispose frees the heap, twice over, and then the model refuses to run', async () => {
  const before = heap.used;
  const model = await loadModel(FASHION, { threads: 1 });
  const held = heap.used;
  model[Symbol.dispose]();
  model.dispose();
  assert.ok(heap.used <= before && heap.used < held);
  await assertRefuses(() => model.predict(zeros(1, 1, 28, 28)), /disposed/);
});

test.run();
