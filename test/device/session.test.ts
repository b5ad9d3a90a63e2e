import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { DYNAMIC, span } from '../../runtime/core/shape.ts';
import { cpuEvaluate, openCpu } from '../../runtime/device/cpu.ts';
import { Session } from '../../runtime/device/session.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { trace, withOrigin } from '../../runtime/graph/trace.ts';
import { apply, applyAll } from '../../runtime/ops/builder.ts';
import { cond, defer, whileLoop } from '../../runtime/ops/composites/control.ts';
import { constant } from '../../runtime/ops/value.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';

const test = suite('sessions');

const floats = (...values) => fromNumbers(values, 'float32');
const integer = (value) => fromNumbers([value], 'int32', []);

const VECTOR = { dtype: 'float32', shape: [DYNAMIC] };
const INTEGER = { dtype: 'int32', shape: [] };

class CountingDevice extends WasmDevice {
  plans = 0;

  prepare(graph) {
    this.plans++;
    return super.prepare(graph);
  }
}

/** A test of one session, which must give all its memory back. `run` gives the first result as numbers. */
function testSession(name, types, body, check) {
  test(name, async () => {
    const [{ used }, device] = [heap, new CountingDevice('baseline')];
    const session = new Session(trace(types, body), device, cpuEvaluate);
    await check((...inputs) => toNumbers(session.run(inputs)[0]), device, session);
    session.dispose();
    assert.ok(heap.used <= used, `${heap.used - used} bytes are still in use`);
  });
}

const doubled = ([x]) => [x.mul(2)];

testSession('static inputs need one plan, and results are copies', [floats(0, 0)], doubled, (run, device, session) => {
  const [first] = session.run([floats(1, 2)]);
  assert.equal(run(floats(3, 4)), [6, 8]);
  assert.equal(toNumbers(first), [2, 4]);
  assert.is(device.plans, 1);
});

const passedOn = ([x]) => [x, x, constant(floats(7)), x.slice(0, 1)];

testSession('inputs and constants may be outputs', [floats(0, 0), INTEGER], passedOn, (_run, _device, session) => {
  assert.equal(session.run([floats(1, 2), integer(0)]).map(toNumbers), [[1, 2], [1, 2], [7], [2]]);
});

testSession('the plan cache drops what was used longest ago', [VECTOR], doubled, (run, device) => {
  const plansFor = (size) => {
    const before = device.plans;
    assert.is(run(randomArray([size])).length, size);
    return device.plans - before;
  };
  assert.equal([1, 2, 1, 2].map(plansFor), [1, 1, 0, 0]);
  for (const size of span(3, 200)) assert.equal([size, 1].map(plansFor), [1, 0]);
  assert.equal([199, 2].map(plansFor), [0, 1]);
});

const matrix = constant(randomArray([256, 256]));
const weighted = ([x]) => [apply('matmul', [x.reshape([-1, 256]), matrix], { transposeA: false, transposeB: false })];

testSession('plans for different shapes share their weights', [VECTOR], weighted, (run) => {
  run(randomArray([256]));
  const { used } = heap;
  run(randomArray([512]));
  assert.ok(heap.used - used < matrix.constant.data.byteLength / 4);
});

const positives = ([x]) => [x.gather(apply('nonZero', [x.greater(0)], {}).reshape([-1])).mul(10)];

testSession('a shape may depend on the data', [floats(0, 0, 0)], positives, (run, device) => {
  assert.equal(run(floats(1, -2, 3)), [10, 30]);
  assert.equal(run(floats(-1, -2, -3)), []);
  const { plans } = device;
  assert.equal(run(floats(0, 5, 6)), [50, 60]);
  assert.is(device.plans, plans, 'two results were planned for before');
});

const scaledLater = (inputs) => defer(inputs, 1, ([x, factor]) => [x.mul(factor.numbers()[0])]);

testSession('deferred work gets the elements that it waits for', [VECTOR, INTEGER], scaledLater, (run) => {
  assert.equal(
    [2, 3, 2].map((factor) => run(floats(1, 2), integer(factor))),
    [
      [2, 4],
      [3, 6],
      [2, 4],
    ],
  );
});

const branching = ([x]) => [cond(x.sum().less(0), ([y]) => [y.neg().slice(0, 0, 1)], doubled, [x], 1)[0].add(x.sum())];

testSession('the graph goes on after a branch', [floats(0, 0)], branching, (run) => {
  assert.equal(run(floats(1, 2)), [5, 7]);
  assert.equal(run(floats(-4, 1)), [1]);
});

const countdown = (step) => (state) =>
  whileLoop(
    ([, n]) => n.greater(0),
    ([x, n]) => [step(x), n.sub(1)],
    state,
  );

testSession(
  'a long loop reuses its plans',
  [floats(0), INTEGER],
  countdown((x) => x.add(1)),
  (run, device) => {
    assert.equal(
      [0, 3].map((n) => run(floats(5), integer(n))),
      [[5], [8]],
    );
    const { plans } = device;
    assert.equal(run(floats(5), integer(5000)), [5005]);
    assert.is(device.plans, plans);
  },
);

const growing = countdown((x) => apply('concat', [x, x.sum(0, true)], { axis: 0 }));

testSession('the state of a loop may grow', [floats(0), INTEGER], growing, (run) => {
  assert.equal(run(floats(1), integer(4)), [1, 1, 2, 4, 8]);
});

const triangleBranches = [([n]) => [n], ([n]) => [triangle([n.sub(1)])[0].add(n)]];
const triangle = ([n]) =>
  applyAll('call', [n.greater(0), n], { branches: triangleBranches, results: [INTEGER], recursive: true });

testSession('calls nest deeper than the JavaScript stack', [INTEGER], triangle, (run) => {
  assert.equal(run(integer(15_000)), [(15_000 * 15_001) / 2]);
});

const switching = (inputs) => applyAll('call', inputs, { branches: [doubled], results: [VECTOR], recursive: false });

testSession('a selector must name a branch', [INTEGER, VECTOR], switching, async (run) => {
  await assertRefuses(() => run(integer(1), floats(4)), /1 selects none of its 1 branches/);
  assert.equal(run(integer(0), floats(4)), [8]);
});

const lookUp = ([x, index]) => withOrigin({ name: 'embed', operator: 'Gather' }, () => [x.gather(index)]);

testSession('a fault names its node, and the plan stays usable', [floats(0, 0), INTEGER], lookUp, async (run) => {
  await assertRefuses(() => run(floats(4, 5), integer(2)), /Gather "embed": an index is out of range/);
  assert.equal(run(floats(4, 5), integer(-1)), [5]);
});

const table = ([x]) => [x.reshape([-1, 1]).cast('float64').mul(x.cast('float64')).add(1)];

testSession('a plan that does not fit in memory is refused', [VECTOR], table, async (run) => {
  await assertRefuses(() => run(randomArray([30_000])), /out of memory/);
  assert.equal(run(floats(2, 3)), [5, 7, 7, 10]);
});

test('a fault on any thread reaches the caller', async () => {
  const { device } = await openCpu({ threads: 2 });
  const divisors = randomArray([50_000], { dtype: 'int32', low: 1 });
  const session = new Session(
    trace([divisors], ([x]) => [x.like(7).div(x)]),
    device,
  );
  for (const position of [0, 49_999]) {
    await assertRefuses(() => session.run([{ ...divisors, data: divisors.data.with(position, 0) }]), /divided by zero/);
  }
  assert.is(session.run([divisors])[0].data[0], Math.trunc(7 / divisors.data[0]));
  session.dispose();
});

test('a worker is ready when the device is, and takes part of the work', async () => {
  const { device } = await openCpu({ threads: 2 });
  const x = randomArray([256, 256]);
  const session = new Session(
    trace([x], ([y]) => [apply('matmul', [y, y], { transposeA: false, transposeB: false })]),
    device,
  );
  // This thread counts down the unfinished chunks of a job, and a gap in its count is a chunk that another did.
  const { sub } = Atomics;
  let [left, sawHelp] = [0, false];
  Atomics.sub = (...args) => {
    const before = sub(...args);
    sawHelp ||= left > 1 && before !== left - 1;
    left = before;
    return before;
  };
  try {
    // The loop never yields, so no worker can be started within it. On a busy machine one may wait long for a core.
    for (let runs = 0; runs < 5000 && !sawHelp; runs++, left = 0) session.run([x]);
  } finally {
    Atomics.sub = sub;
    session.dispose();
  }
  assert.ok(sawHelp);
});

test('bad options are refused', async () => {
  for (const threads of [0, 1.5, 65]) await assertRefuses(() => openCpu({ threads }), /threads must be/);
  await assertRefuses(() => openCpu({ simd: 'avx' }), /simd must be/);
});

test.run();
