/** The WebGPU driver on its own. With SPORE_TEST_GPU=all it runs the whole table of cases, which takes minutes. */
import * as assert from 'uvu/assert';
import { arrayType } from '../../runtime/core/dtype.ts';
import { isDeno } from '../../runtime/core/host.ts';
import { bytesOf, formatType, fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import type { Driver } from '../../runtime/device/driver.ts';
import { accepts } from '../../runtime/device/gpu/accepts.ts';
import { openGpu } from '../../runtime/device/gpu/driver.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { decompose } from '../../runtime/graph/rewrite.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { constant } from '../../runtime/ops/value.ts';
import { GROUPS } from '../kernels/cases/index.ts';
import { EXACT, random } from '../kernels/cases/inputs.ts';
import { assertMatches, graphOf } from '../kernels/harness.ts';
import { assertRefuses } from '../support/compare.ts';
import { gpuSuite } from '../support/gpu.ts';
import { runReference } from '../support/reference/index.ts';

const test = gpuSuite('the WebGPU driver');

let gpu: GPU;
let driver: Driver;

test.before(async () => {
  gpu = isDeno ? navigator.gpu : (await import('webgpu')).create([]);
  driver = await openGpu(gpu);
});

test.after(() => driver.close());

const isAccepted = (graph, { adapter } = driver) => nodesOf(graph).every((node) => accepts(node, adapter));

const operandsOf = (arrays) => arrays.map(({ data }) => bytesOf(data));

async function run(graph, inputs, on = driver) {
  const plan = await on.prepare(graph);
  const results = await plan.run(operandsOf(inputs), []).finally(plan.dispose);
  return graph.outputs.map(({ dtype, shape }, i) => ({
    dtype,
    shape,
    data: new (arrayType(dtype))(results[i].buffer),
  }));
}

/** Checks those results of a case that the GPU can compute, and says how many they are. */
async function check(example, on = driver) {
  const { inputs, outputs } = graphOf(example);
  const lower = (chosen) => decompose({ inputs, outputs: chosen }, (node) => accepts(node, on.adapter));
  const taken = outputs.filter((output) => isAccepted(lower([output]), on));
  if (!taken.length) return 0;
  const label = `${example.name} of ${example.inputs.map(formatType).join(', ')}`;
  const expected = runReference({ inputs, outputs: taken }, example.inputs);
  assertMatches(await run(lower(taken), example.inputs, on), expected, example, label);
  return taken.length;
}

/** Compiling shaders takes the time. A sample is the cases of float32 and int64 that test our own arithmetic. */
const ARITHMETIC = /^(unary|binary|accuracy|casts)/;
const isOwnArithmetic = ({ inputs: [{ dtype }] }) => dtype === 'float32' || dtype === 'int64';

for (const [group, cases] of Object.entries(GROUPS)) {
  const isWhole = process.env.SPORE_TEST_GPU === 'all';
  if (group === 'suppress' || !(isWhole || ARITHMETIC.test(group))) continue;
  test(group, async () => {
    let checked = 0;
    for (const example of cases()) if (isWhole || isOwnArithmetic(example)) checked += await check(example);
    assert.ok(checked, 'it declined every case');
  });
}

test('narrow elements that share a word are all written, from any offset', async () => {
  const body = (x, y) => [apply('concat', [x.slice(0, 1), y.less(0).cast('int8')], { axis: 0 }), x.slice(0, 3, 8)];
  assert.is(await check({ name: 'bytes', inputs: [random([131], 'int8'), random([70])], body }), 2);
});

test('long rows are reduced in pieces, and loops that a driver would cut short are declined', async () => {
  const inputs = [random([2, 40_001], 'float32', { low: 1, high: 2 })];
  assert.is(await check({ name: 'long rows', inputs, body: (x) => [x.mean(1), x.reduce('min', 1)] }), 2);
  const body = (x) => apply('cumsum', [x], { axis: 0, exclusive: false, reverse: false });
  assert.is(await check({ name: 'cumsum', inputs: [random([60_000], 'int32')], body }), 1);
  assert.not(isAccepted(graphOf({ inputs: [random([70_000], 'int32')], body })));
});

test('float64 is moved but not computed with', async () => {
  const body = (x) => [x.transpose([1, 0]), x.add(x), x.cast('float32'), x.sum(0)];
  const example = { name: 'float64', inputs: [random([3, 4], 'float64')], body, ...EXACT };
  assert.is(await check(example), 1);
  await assertRefuses(() => driver.prepare(graphOf(example)), /no add for float64/);
});

test('bad indices and divisors are errors, and the plan runs again after them', async () => {
  const good = [fromNumbers([7, 8, 9], 'int32'), fromNumbers([-3, 2], 'int64'), fromNumbers([2], 'int32')];
  const plan = await driver.prepare(graphOf({ inputs: good, body: (x, picks, by) => x.gather(picks).div(by) }));
  const runWith = (position, array) => plan.run(operandsOf(good.with(position, array)), [true]);
  for (const index of [3, -4, 2 ** 32, -(2 ** 32) + 1]) {
    const error = await assertRefuses(() => runWith(1, fromNumbers([0, index], 'int64')), /gather: an index is out/);
    assert.is(error.name, 'InputError');
  }
  await assertRefuses(() => runWith(2, fromNumbers([0], 'int32')), /div: an integer is divided by zero/);
  assert.equal(await plan.run(operandsOf(good), []), operandsOf([fromNumbers([3, 4], 'int32')]));
  await assertRefuses(() => runWith(2, good[0]), /inputs have \[12,16,12\] bytes/);
  plan.dispose();
});

test('results stay on the device until they are read, and overlapping runs keep apart', async () => {
  const arrays = span(0, 3).map((n) => fromNumbers([n, 10 * n], 'int32'));
  const plan = await driver.prepare(graphOf({ inputs: arrays.slice(1), body: (x, y) => x.add(y) }));
  const [, one, two] = operandsOf(arrays);
  const resident = driver.write(one);
  const before = { ...driver.traffic };
  const [sum] = await plan.run([resident, resident], [true]);
  assert.equal(driver.traffic, { ...before, submissions: before.submissions + 1 });
  const [[four], [three]] = await Promise.all([plan.run([sum, two], []), plan.run([one, two], [])]);
  const read = [await driver.read(resident), await driver.read(sum), three, four];
  assert.equal(
    read.map(({ buffer }) => new Int32Array(buffer)[1]),
    [10, 20, 30, 40],
  );

  driver.free(sum);
  assert.is((await assertRefuses(() => plan.run([sum, two], []), /destroyed|invalid/i)).name, 'DeviceError');
  assert.equal(await plan.run([one, one], []), [two]);
  plan.dispose();
});

/** A driver whose adapter claims lower limits, and the device, for a test to watch. */
async function openWith(lower) {
  const adapter = await gpu.requestAdapter();
  const device = await adapter.requestDevice();
  const limits = new Proxy(lower, { get: (_, name) => lower[name] ?? device.limits[name] });
  const requestAdapter = async () => ({ info: adapter.info, limits, requestDevice: async () => device });
  return [await openGpu({ requestAdapter }), device];
}

function watch(object, method, look) {
  const original = object[method];
  object[method] = (...args) => {
    const result = original.apply(object, args);
    look(result, ...args);
    return result;
  };
}

test('keeps within small limits, and declines what cannot', async () => {
  const limits = {
    maxBufferSize: 8192,
    maxStorageBufferBindingSize: 4096,
    maxStorageBuffersPerShaderStage: 3,
    maxComputeWorkgroupsPerDimension: 3,
  };
  const [small, device] = await openWith(limits);
  const [sizes, grids] = [[], []];
  watch(device, 'createBuffer', (_, { size }) => sizes.push(size));
  watch(device, 'createCommandEncoder', (encoder) =>
    watch(encoder, 'beginComputePass', (pass) => watch(pass, 'dispatchWorkgroups', (_, ...grid) => grids.push(grid))),
  );
  const inputs = span(0, 3).map(() => random([1000]));
  const weights = inputs.map(() => constant(random([1000])));
  const sum = (...xs) => {
    const steps = [0, 1].map((i) => ({ op: 'add', attrs: {}, operands: [i, 2 + i] }));
    return apply('chain', xs, { steps, dtype: 'float32' });
  };
  const body = (...xs) => [...xs.map((x, i) => x.add(weights[i])), sum(...xs)];
  assert.not(isAccepted(graphOf({ inputs, body: sum }), small), 'four buffers');
  assert.is(await check({ name: 'sums', inputs, body }, small), 4);
  assert.is(Math.max(...sizes), 8096);
  assert.equal(grids[0], [3, 3, 2]);

  const negation = (size, dtype) => graphOf({ inputs: [random([size], dtype)], body: (x) => x.neg() });
  const verdicts = [[1024], [1025], [27 * 64, 'int8'], [27 * 64 + 1, 'int8']].map((type) =>
    isAccepted(negation(...type), small),
  );
  assert.equal(verdicts, [true, false, true, false]);
  small.close();
});

test('temporaries share memory', async () => {
  const [watched, device] = await openWith({});
  const sizes = [];
  watch(device, 'createBuffer', (_, { size }) => sizes.push(size));
  const body = (x) => span(0, 20).reduce((y) => y.add(y), x);
  assert.is(await check({ name: 'doubling', inputs: [random([4096])], body, ...EXACT }, watched), 1);
  assert.is(Math.max(...sizes), 2 * 4 * 4096);
  watched.close();
});

test('a shortage is a MemoryError, and a lost device a DeviceError', async () => {
  const [failing, device] = await openWith({});
  const example = { inputs: [random([4])], body: (x) => x.neg() };
  const attempt = () => run(graphOf(example), example.inputs, failing);
  const { popErrorScope } = device;
  // The innermost scope is that for memory.
  device.popErrorScope = () => {
    device.popErrorScope = popErrorScope;
    return device.popErrorScope().then(() => ({ message: 'none is left' }));
  };
  assert.is((await assertRefuses(attempt, /out of memory: none is left/)).name, 'MemoryError');
  await attempt();
  device.destroy();
  assert.is((await assertRefuses(attempt, /the GPU/)).name, 'DeviceError');
});

test.run();
