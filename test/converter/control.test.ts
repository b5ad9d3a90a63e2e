import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { readMs } from '../../lite/ms/read.ts';
import { writeMs } from '../../lite/ms/write.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { applyAll } from '../../runtime/ops/builder.ts';
import { cond, whileLoop } from '../../runtime/ops/composites/control.ts';
import { concat } from '../../runtime/ops/composites/shape.ts';
import { literal, scalar } from '../../runtime/ops/value.ts';
import { assertRefuses } from '../support/compare.ts';
import { assertLoadable, assertRoundTrip, primitivesOf, runFile, weights, write } from './support.ts';

const vector = fromNumbers([1, -2, 3], 'float32');
const count = (n) => fromNumbers([n], 'int64', []);
const runs = [0, 1, 2, 4].map((n) => [vector, count(n)]);
const [TYPES] = runs;

const doubled = ([x]) => [x.mul(2)];
const shifted = ([x]) => [x.add(weights([3]))];

/** Applies `step` to a value `times` times. */
function repeated(x, times, step) {
  const test = ([i, limit]) => i.less(limit);
  const advance = ([i, limit, value]) => [i.add(1), limit, step(value, i)];
  return whileLoop(test, advance, [scalar(0, 'int64'), times, x])[2];
}

test('a branch, with values that are needed after it', async () => {
  const body = (x, n) => {
    const before = x.abs();
    return [cond(n.less(2), doubled, shifted, [x], 1)[0].add(before), n];
  };
  const { nodes, subGraph, outputIndex } = decodeMetaGraph(await assertRoundTrip(TYPES, body, runs));
  const endings = subGraph.map(({ nodeIndices }) => nodes[nodeIndices.at(-1)].primitive);
  assert.equal(
    endings.map(({ value }) => value.is_tail_call),
    [true, true, true, undefined],
  );
  assert.equal(outputIndex, subGraph[3].outputIndices);
});

test('branches in a row and inside each other', () =>
  assertRoundTrip(
    TYPES,
    (x, n) => {
      const inner = ([value, k]) => [cond(k.equal(0), doubled, shifted, [value], 1)[0].neg()];
      const [first] = cond(n.less(2), inner, doubled, [x, n], 1);
      return cond(first.sum().less(0), shifted, ([value]) => [value], [first], 1)[0].sub(x);
    },
    runs,
  ));

test('branches that give constants of different sizes', () => {
  const [short, long] = [2, 5].map((size) => () => [weights([size])]);
  return assertRoundTrip(TYPES, (_, n) => cond(n.less(2), short, long, [], 1), runs);
});

test('a choice among three is a SwitchLayer', async () => {
  const attrs = { branches: [doubled, shifted, ([x]) => [x.abs()]], results: [vector], recursive: false };
  const bytes = await assertRoundTrip(TYPES, (x, n) => applyAll('call', [n, x], attrs), runs.slice(0, 3));
  assert.ok(primitivesOf(bytes).includes('SwitchLayer'));
});

test('a loop gives the answer worked out by hand, also when it is converted again', async () => {
  const bytes = write(TYPES, (x, n) => repeated(x, n, (value, i) => value.mul(2).add(i.cast('float32'))));
  const again = writeMs(await readMs(bytes), cpuEvaluate);
  for (const file of [bytes, again]) {
    assertLoadable(file);
    assert.equal([...(await runFile(file, [vector, count(3)]))[0].data], [12, -12, 28]);
    assert.equal([...(await runFile(file, [vector, count(0)]))[0].data], [1, -2, 3]);
  }
});

test('a loop whose state grows from nothing', () =>
  assertRoundTrip(
    TYPES,
    (x, n) =>
      concat([x, repeated(literal([], 'float32'), n, (all, i) => concat([all, i.cast('float32').reshape([1])], 0))], 0),
    runs,
  ));

test('a loop with a branch and another loop inside', () => {
  const step = (value, i) => repeated(cond(i.equal(1), doubled, shifted, [value], 1)[0], i, (inner) => inner.sub(1));
  return assertRoundTrip(TYPES, (x, n) => repeated(x, n, step).mul(x), runs);
});

test('a loop whose limit is the greatest int64', () => {
  const goesOn = ([i, limit, x]) => i.less(limit).binary('and', x.abs().sum().less(100));
  const step = ([i, limit, x]) => [i.add(1), limit, x.mul(2)];
  const body = (x) => whileLoop(goesOn, step, [scalar(0, 'int64'), scalar(2 ** 63, 'int64'), x])[2];
  return assertRoundTrip([vector], body);
});

test('recursion that has work left after its call is refused', () => {
  const branches = [([n]) => [n.add(1)], ([n]) => [factorial(n.sub(1)).mul(n)]];
  const factorial = (n) => applyAll('call', [n.greater(0), n], { branches, results: [n.type], recursive: true })[0];
  return assertRefuses(() => write([count(3)], factorial), /recurses and then goes on/);
});

test('branches of different ranks are refused', () => {
  const body = (x, n) => cond(n.less(2), doubled, ([value]) => [value.sum()], [x], 1);
  return assertRefuses(() => write(TYPES, body), /float32\[\] on one path and float32\[3\] on another/);
});

test.run();
