import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { openNetwork } from '../../lite/formats.ts';
import { DeviceError, InputError } from '../../runtime/core/errors.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { turnEventLoop } from '../../runtime/core/pacing.ts';
import { span } from '../../runtime/core/shape.ts';
import { AcceleratedSession, CompiledSession } from '../../runtime/device/offload/accelerated.ts';
import { Accelerator } from '../../runtime/device/offload/accelerator.ts';
import { partition } from '../../runtime/device/offload/partition.ts';
import { localChannel } from '../../runtime/device/sidecar/local.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { whileLoop } from '../../runtime/ops/composites/control.ts';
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
  return { session, accelerator, state, held, settled: () => accelerator.inTurn(accelerator.tidy()) };
}

const placesOf = ({ placement }) => placement.map(({ kernel, device }) => `${kernel}@${device}`).join(' ');
const matmul = (a, b) => apply('matmul', [a, b], { transposeA: false, transposeB: false });
const times = (x, seed) => matmul(x, constant(randomArray([4, 4], { seed })));
const softmax = (x) => apply('softmax', [x], { axis: 1, log: false });
const cumsum = (x) => apply('cumsum', [x], { axis: 1, exclusive: false, reverse: false });
const product = trace([TYPE], ([x]) => [times(x, 1)]);

const COUNT = { dtype: 'int32', shape: [] };
/** Multiplies and sums for as many turns as its second input says. */
const loop = trace([TYPE, COUNT], (start) =>
  whileLoop(
    ([, n]) => n.greater(0),
    ([x, n]) => [softmax(cumsum(times(x, 1))), n.sub(1)],
    start,
  ),
);
const turns = (count) => fromNumbers([count], 'int32', []);

function answerOfLoop(x, count) {
  const body = trace([TYPE], ([y]) => [softmax(cumsum(times(y, 1)))]);
  return span(0, count).reduce((y) => runReference(body, [y])[0], x);
}

const reasonOf = (running) =>
  running.then(
    () => assert.unreachable('it was not cancelled'),
    (reason) => reason,
  );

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

test('overlapping runs of two models give their own answers, whichever are cancelled or fail', async () => {
  const { session, accelerator, state, held, settled } = await open(loop, ({ op }) => op !== 'cumsum');
  const other = new AcceleratedSession(product, accelerator, cpu, true);
  const [input, controllers] = [randomArray([4, 4]), span(0, 12).map(() => new AbortController())];
  // Call 0 is cancelled in its first plan and call 6 while it waits. The device fails in call 1.
  controllers[6].abort(6);
  const failure = new DeviceError('the mock was told to fail');
  const events = [() => controllers[0].abort(0), () => Object.assign(state, { failure })];
  state.onRun = () => turnEventLoop().then(events.shift());
  const calls = controllers.map(async ({ signal }, i) => {
    input.data.set(randomArray([4, 4], { seed: i }).data);
    const expected = i % 2 ? runReference(product, [input])[0] : answerOfLoop(input, 1 + (i % 3));
    const running = i % 2 ? other.run([input]) : session.run([input, turns(1 + (i % 3))], undefined, signal);
    if (i % 6) assertClose((await running)[0], expected);
    else assert.is(await reasonOf(running), i);
  });
  for (const each of [session, other]) each.dispose();
  await Promise.all(calls);
  await settled();
  assert.equal([events.length, held.size], [0, 0]);
});

test('a task cancels a long loop, on whichever side it runs', async () => {
  const x = randomArray([4, 4]);
  for (const side of ['device', 'declined', 'taken over']) {
    const { session, state } = await open(loop, () => side !== 'declined', true);
    const controller = new AbortController();
    if (side === 'taken over') state.failure = new DeviceError('the mock was told to fail');
    setTimeout(() => controller.abort(side), 30);
    assert.is(await reasonOf(session.run([x, turns(50_000)], undefined, controller.signal)), side);
    assertClose((await session.run([x, turns(2)]))[0], answerOfLoop(x, 2));
  }
});

test('a compiled model does not run the calls that were cancelled while they waited', async () => {
  const { accelerator, state } = await open(product);
  const [session, controller] = [new CompiledSession(new Uint8Array(1), accelerator), new AbortController()];
  state.onRun = () => controller.abort('enough');
  const run = (byte, signal) => session.run([fromNumbers([byte], 'uint8')], undefined, signal);
  const [[first], reason, [last]] = await Promise.all([run(1), reasonOf(run(2, controller.signal)), run(3)]);
  assert.equal([first.data[0], reason, last.data[0], session.traffic.submissions], [1, 'enough', 3, 2]);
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
