import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { openNetwork } from '../../lite/formats.ts';
import { DeviceError, InputError } from '../../runtime/core/errors.ts';
import { AcceleratedSession } from '../../runtime/device/offload/accelerated.ts';
import { Accelerator } from '../../runtime/device/offload/accelerator.ts';
import { partition } from '../../runtime/device/offload/partition.ts';
import { localChannel } from '../../runtime/device/sidecar/local.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { constant } from '../../runtime/ops/value.ts';
import { findDifference } from '../../tools/devices/check.ts';
import { randomArray } from '../support/arrays.ts';
import { assertAnswers, assertClose, assertRefuses } from '../support/compare.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { suiteNeeding } from '../support/outside.ts';
import { runReference } from '../support/reference/index.ts';
import { mockDriver } from './mock-driver.ts';

const test = suite('sharing a graph with an accelerator');
const cpu = new WasmDevice('baseline');
const TYPE = { dtype: 'float32', shape: [4, 4] };

async function open(graph, takes = () => true, fallsBack = false) {
  const [state, held] = [{}, new Set()];
  const connect = () => localChannel(async () => mockDriver(state, held));
  const accelerator = new Accelerator('gpu', connect, (node) => cpu.accepts(node) && takes(node));
  await accelerator.inTurn(accelerator.claim());
  const session = new AcceleratedSession(graph, accelerator, cpu, fallsBack);
  await session.send();
  return { session, state, held, settled: () => accelerator.inTurn(accelerator.tidy()) };
}

const placesOf = ({ placement }) => placement.map(({ kernel, device }) => `${kernel}@${device}`).join(' ');
const matmul = (a, b) => apply('matmul', [a, b], { transposeA: false, transposeB: false });
const times = (x, seed) => matmul(x, constant(randomArray([4, 4], { seed })));
const softmax = (x) => apply('softmax', [x], { axis: 1, log: false });
const cumsum = (x) => apply('cumsum', [x], { axis: 1, exclusive: false, reverse: false });
const product = trace([TYPE], ([x]) => [times(x, 1)]);

test('parts follow their operands, and are as few as the longest alternating path', () => {
  const steps = fc.array(fc.tuple(fc.nat(), fc.nat(), fc.boolean()), { minLength: 1, maxLength: 20 });
  const property = fc.property(steps, (steps) => {
    // For each value, the most changes of side on a path to it, starting on the CPU.
    const changes = [0];
    const graph = trace([TYPE], ([x]) => {
      const values = [x];
      for (const [a, b, isAccepted] of steps) {
        const operands = [a, b].map((i) => i % values.length);
        values.push(values[operands[0]].binary(isAccepted ? 'add' : 'mul', values[operands[1]]));
        changes.push(Math.max(...operands.map((i) => changes[i] + Number(changes[i] % 2 !== Number(isAccepted)))));
      }
      return values;
    });
    const parts = partition(graph, ({ op }) => op === 'add');
    const known = new Set(graph.inputs);
    for (const part of parts) {
      assert.ok(part.graph.inputs.every((x) => known.has(x)));
      assert.ok(nodesOf(part.graph).every(({ op }) => (op === 'add') === part.isOffloaded));
      for (const x of part.graph.outputs) known.add(x);
    }
    assert.is(parts.flatMap((part) => nodesOf(part.graph)).length, steps.length);
    assert.is(parts.filter((part) => part.isOffloaded).length, Math.ceil(Math.max(...changes) / 2));
  });
  fc.assert(property, { seed: 8 });
});

test('a declined node runs on the CPU between two subgraphs, which are sent once and freed', async () => {
  const graph = trace([TYPE], ([x]) => {
    const skipping = times(x, 1);
    return [matmul(cumsum(times(x, 2)), skipping), x, constant(randomArray([2]))];
  });
  const { session, state, held, settled } = await open(graph, ({ op }) => op !== 'cumsum');
  assert.is(placesOf(session), 'matmul@gpu matmul@gpu cumsum@cpu matmul@gpu');
  for (const seed of [5, 6]) {
    const inputs = [randomArray([4, 4], { seed })];
    const results = await session.run(inputs);
    for (const [i, expected] of runReference(graph, inputs).entries()) assertClose(results[i], expected);
  }
  assert.equal([state.prepared, session.traffic.submissions], [2, 4]);
  session.dispose();
  await settled();
  assert.is(held.size, 0);
});

test('a fused node goes over in pieces if all of them are accepted, and otherwise stays whole', async () => {
  const graph = trace([TYPE], ([x]) => [softmax(x)]);
  const inPieces = await open(graph, ({ op }) => op !== 'softmax');
  assert.match(placesOf(inPieces.session), /^(\w+@gpu ?){3,}$/);
  const whole = await open(graph, ({ op }) => op !== 'softmax' && op !== 'reduce');
  assert.is(placesOf(whole.session), 'softmax@cpu');
});

test('overlapping runs give their own answers, from inputs as they were at the call', async () => {
  const { session } = await open(product);
  const input = randomArray([4, 4]);
  const runs = [1, 2, 3].map((value) => {
    input.data.fill(value);
    return [runReference(product, [input]), session.run([input])];
  });
  session.dispose();
  for (const [expected, running] of runs) assertClose((await running)[0], expected[0]);
});

test('a failure of the device starts it afresh, and bad input does not', async () => {
  const { session, state } = await open(product);
  const inputs = [randomArray([4, 4])];
  for (const [failure, code, prepared] of [
    [new InputError('out of range'), 'BAD_INPUT', 1],
    [new TypeError('lost'), 'DEVICE', 2],
  ]) {
    state.failure = failure;
    assert.is((await assertRefuses(() => session.run(inputs), failure.message)).code, code);
    assertClose((await session.run(inputs))[0], runReference(product, inputs)[0]);
    assert.is(state.prepared, prepared);
  }
});

test('under auto the CPU takes over the call that fails, and no other', async () => {
  const { session, state } = await open(product, undefined, true);
  const inputs = [randomArray([4, 4])];
  state.failure = new DeviceError('the mock was told to fail');
  for (const place of ['matmul@cpu', 'matmul@gpu']) {
    assertClose((await session.run(inputs))[0], runReference(product, inputs)[0]);
    assert.is(placesOf(session), place);
  }
});

test('auto objects to a software device alone', async () => {
  const objections = [true, false].map((isSoftware) => {
    const accelerator = new Accelerator('gpu', () => localChannel(async () => mockDriver({ isSoftware })));
    return accelerator.inTurn(accelerator.objection());
  });
  assert.equal(await Promise.all(objections), ['the GPU device "mock" is emulated in software', undefined]);
});

test('the check of a device notices wrong answers', () => {
  const floats = (...values) => ({ dtype: 'float32', shape: [values.length], data: Float32Array.from(values) });
  const expected = floats(1, Infinity, Number.NaN);
  assert.not(findDifference({}, floats(1.00001, Infinity, Number.NaN), expected));
  for (const wrong of [
    floats(1.01, Infinity, Number.NaN),
    floats(1, 1e38, Number.NaN),
    floats(1, Infinity, 0),
    floats(1),
  ])
    assert.ok(findDifference({}, wrong, expected));
});

test.run();

const corpus = suiteNeeding('the corpus, shared with an accelerator', CASES);

corpus('control flow and dynamic shapes give their answers, wherever the graph is cut', async () => {
  for (const each of corpusCases()) {
    const { network } = await openNetwork(each.path);
    const { session } = await open(network.graph, ({ op }) => op.length % 2 === 0);
    const inputs = each.inputs.map((input, i) => ({ ...input, dtype: network.graph.inputs[i].dtype }));
    assertAnswers(await session.run(inputs), each);
    session.dispose();
  }
});

corpus.run();
