import { createServer } from 'node:http';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getLimits, loadModel, setLimits } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { span } from '../../runtime/core/shape.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { Program } from '../../runtime/device/wasm/program.ts';
import { floats, loop } from '../ms/build.ts';
import { float32, graph, model, node } from '../onnx/build.ts';
import { assertRefuses } from '../support/compare.ts';

const LAYERS = 12;

/** Each layer moves the elements of a row one place to the right, and doubles them. */
function rotator(width) {
  const cells = span(0, width ** 2).map((i) => ((Math.floor(i / width) + 1) % width === i % width ? 2 : 0));
  const nodes = span(0, LAYERS).map((i) => node('MatMul', `x${i},w`, `x${i + 1}`));
  const inputs = { x0: { dtype: 'float32', shape: [1, width] } };
  return model(17, graph(inputs, nodes, `x${LAYERS}`, { w: float32(cells, [width, width]) }));
}

const rowOf = (width, first) => Float32Array.from(span(first, first + width));
const rotated = (row) => row.map((_, i) => 2 ** LAYERS * row.at((i - LAYERS) % row.length));
const COUNTER = loop((file, y) => file.node('AddFusion', [y, file.constant(floats([1]))]));
const never = () => new AbortController().signal;

const reasonOf = (promise) =>
  promise.then(
    () => assert.unreachable('it was not cancelled'),
    (reason) => reason,
  );

/** Runs `work` with a call of `between` after each kernel of a cancellable run. */
async function watchingKernels(between, work) {
  const { stepwise } = Program.prototype;
  Program.prototype.stepwise = function* () {
    for (const _ of stepwise.call(this)) {
      between();
      yield;
    }
  };
  return work().finally(() => {
    Program.prototype.stepwise = stepwise;
  });
}

test('overlapping calls on several models give the sequential answers, whichever are cancelled', async () => {
  const widths = [5, 7, 16];
  const models = await Promise.all(widths.map((width, i) => loadModel(rotator(width), { threads: 1 + (i % 2) })));
  const reused = widths.map((width) => new Float32Array(width));
  const calls = span(0, 60).map(async (i) => {
    const [k, controller] = [i % 3, new AbortController()];
    reused[k].set(rowOf(widths[k], i));
    const running = models[k].predict(reused[k], i % 4 ? { signal: controller.signal } : {});
    if (i % 4 === 3) {
      controller.abort(i);
      assert.is(await reasonOf(running), i);
    } else assert.equal((await running)[0].data, rotated(rowOf(widths[k], i)));
  });
  for (const each of models) each.dispose();
  await Promise.all(calls);
});

test('a call in the middle of another run of its model waits its turn', async () => {
  const net = await loadModel(rotator(5), { threads: 1 });
  const late = [];
  const [y] = await watchingKernels(
    () => late.push(net.predict(rowOf(5, late.length))),
    () => net.predict(rowOf(5, 100), { signal: never() }),
  );
  assert.equal(y.data, rotated(rowOf(5, 100)));
  assert.ok(late.length >= LAYERS);
  for (const [i, [z]] of (await Promise.all(late)).entries()) assert.equal(z.data, rotated(rowOf(5, i)));
});

test('no kernel runs after the abort, and the model stays usable', async () => {
  const [net, controller] = [await loadModel(rotator(5), { threads: 1 }), new AbortController()];
  let kernels = 0;
  await watchingKernels(
    () => ++kernels === 3 && controller.abort(),
    async () => {
      assert.is((await reasonOf(net.predict(rowOf(5, 0), { signal: controller.signal }))).name, 'AbortError');
      assert.equal((await net.predict(rowOf(5, 1)))[0].data, rotated(rowOf(5, 1)));
    },
  );
  assert.is(kernels, 3);
});

test('a timer ends a loop that would go on for hours', async () => {
  const [counter, { loopTrips }] = [await loadModel(COUNTER, { threads: 1 }), getLimits()];
  setLimits({ loopTrips: Infinity });
  const controller = new AbortController();
  setTimeout(() => controller.abort('enough'), 30);
  assert.is(await reasonOf(counter.predict([floats([0]), 2 ** 31 - 1], { signal: controller.signal })), 'enough');
  setLimits({ loopTrips });
  assert.is((await counter.predict([floats([0]), 5], { signal: never() }))[0].data[0], -5);
});

test('loading is cancelled at once, on its way, or while a server stalls', async () => {
  const bytes = rotator(5);
  assert.is(await reasonOf(loadModel(bytes, { signal: AbortSignal.abort(1) })), 1);
  const [early, stalled] = [new AbortController(), new AbortController()];
  const loading = loadModel(bytes, { threads: 1, signal: early.signal });
  early.abort(2);
  assert.is(await reasonOf(loading), 2);
  const server = createServer(() => stalled.abort(3));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const url = `http://127.0.0.1:${server.address().port}/model`;
  assert.is(await reasonOf(loadModel(url, { threads: 1, signal: stalled.signal })).finally(() => server.close()), 3);
});

test('a conversion is cancelled between samples, and is otherwise the same with a signal', async () => {
  const [bytes, controller] = [rotator(16), new AbortController()];
  function* calibrationData() {
    for (let i = 0; i < 100; i++) {
      if (i === 3) controller.abort('enough');
      assert.ok(i <= 3, 'samples were taken after the abort');
      yield rowOf(16, i);
    }
  }
  const options = { quantType: 'FULL_QUANT', calibrationData: calibrationData(), signal: controller.signal };
  assert.is(await reasonOf(convert(bytes, options)), 'enough');
  assert.is(await reasonOf(convert(bytes, { signal: controller.signal })), 'enough');
  assert.equal(await convert(bytes, { signal: never() }), await convert(bytes));
});

test('a misspelt or false signal is refused', async () => {
  const net = await loadModel(rotator(5), { threads: 1 });
  await assertRefuses(() => net.predict(rowOf(5, 0), { singal: never() }), /no option "singal"/);
  const options = { signal: new AbortController() };
  for (const call of [
    () => net.predict(rowOf(5, 0), options),
    () => loadModel('a', options),
    () => convert('a', options),
  ])
    await assertRefuses(call, /must be an AbortSignal/);
  assert.is((await Promise.all([rowOf(5, 0), rowOf(5, 1)].map(net.predict, net))).length, 2);
});

test('predictions and disposed models leave nothing in the heap', async () => {
  const bytes = rotator(16);
  async function cycle() {
    const net = await loadModel(bytes, { threads: 1 });
    await net.predict(rowOf(16, 0));
    const { used } = heap;
    for (let i = 0; i < 20; i++) await net.predict(rowOf(16, i), i % 2 ? { signal: never() } : {});
    assert.ok(heap.used <= used);
    net.dispose();
  }
  await cycle();
  const { used, size } = heap;
  for (let i = 0; i < 20; i++) await cycle();
  assert.ok(heap.used <= used && heap.size === size, `${heap.used - used} bytes are left`);
});

test('models that are dropped without dispose are collected, however little JavaScript memory they hold', async () => {
  const wide = model(17, graph({ x: { dtype: 'float32', shape: [2 ** 20] } }, [node('Sin', 'x', 'y')], 'y'));
  const { used } = heap;
  let most = 0;
  for (let i = 0; i < 200; i++) {
    await loadModel(wide, { threads: 1 });
    most = Math.max(most, heap.used - used);
  }
  assert.ok(most < 2 ** 29, `${most} bytes were held, of ${200 * 2 ** 23} in all`);
});

test.run();
