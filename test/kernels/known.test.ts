import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { ints } from '../../runtime/ops/value.ts';
import { assertRefuses } from '../support/compare.ts';
import { runReference } from '../support/reference/index.ts';
import { EXACT, random } from './cases/inputs.ts';
import { windowOf } from './cases/spatial.ts';
import { assertMatches, graphOf, runOnBaseline } from './harness.ts';

const test = suite('kernels on known answers and bad data');

/** Holds both the kernels and the reference to an answer from elsewhere. */
function assertGives(inputs, body, expected, accuracy = EXACT) {
  assertMatches(runOnBaseline(inputs, body), [expected], accuracy, 'the kernel');
  assertMatches(runReference(graphOf({ inputs, body }), inputs), [expected], accuracy, 'the reference');
}

const doubles = (values) => fromNumbers(values, 'float64');

test("erf agrees with Python's math.erf", () => {
  const expected = [
    1.1283791670955127e-9, 0.5204998778130465, 0.9953015566513705, 0.9953222650189527, 0.9999992569016276,
  ];
  assertGives([doubles([1e-9, 0.5, 1.999, 2, 3.5])], (x) => x.unary('erf'), doubles(expected), { relative: 1e-15 });
});

test("resize agrees with PyTorch's interpolate", () => {
  const smooth = { coordinates: 'halfPixel', antialias: true, excludeOutside: true };
  const answers = [
    [{ mode: 'nearest', coordinates: 'asymmetric' }, [3, 3, -1, 4, 1, 1, -5, 9, 2]],
    [{ mode: 'area', coordinates: 'asymmetric' }, [3, 1, 1.5, 2.5, 1, -2, 2, 5.5, 2]],
    [{ mode: 'linear', coordinates: 'halfPixel' }, [0.333333, 1, 6.666667]],
    [{ mode: 'linear', ...smooth }, [1.5, 0.647059, 3.5]],
    [{ mode: 'cubic', cubicCoefficient: -0.5, ...smooth }, [1.689516, 0.351648, 3.528226]],
    [
      { mode: 'cubic', coordinates: 'alignCorners' },
      [3, -0.621094, 1.40625, 4.058594, 1, -5.222656, 2.09375, 8.890625, 2],
    ],
  ];
  for (const [attrs, expected] of answers) {
    const body = (x) => apply('resize', [x, ints([expected.length])], { ...attrs, axes: [0] });
    assertGives([doubles([3, -1, 4, 1, -5, 9, 2])], body, doubles(expected), { relative: 0, absolute: 1e-6 });
  }
});

test('64-bit integers stay exact', () => {
  const odd = fromNumbers([2n ** 53n + 1n, -(2n ** 63n)], 'int64');
  assertGives([odd], (x) => x.add(2).sub(2).div(-1), fromNumbers([-(2n ** 53n) - 1n, -(2n ** 63n)], 'int64'));
  assertGives([odd], (x) => x.cast('uint64').div(2), fromNumbers([2n ** 52n, 2n ** 62n], 'uint64'));
});

test('an index out of range is an error, and the next run is sound', async () => {
  const readers = [
    (x, indices) => x.gather(indices),
    (x, indices) => apply('gatherElements', [x, indices], { axis: 0 }),
    (x, indices) => apply('scatterElements', [x, indices, x.slice(0, 0, 2)], { axis: 0, combine: 'add' }),
  ];
  const bad = [
    [3n, 'int32'],
    [-4n, 'int8'],
    [2n ** 32n, 'int64'],
    [-(2n ** 63n), 'int64'],
    [2n ** 64n - 1n, 'uint64'],
  ];
  for (const body of readers) {
    for (const [index, dtype] of bad) {
      const run = (second) => runOnBaseline([random([3]), fromNumbers([0n, second], dtype)], body);
      assert.is((await assertRefuses(() => run(index), /index is out of range/)).code, 'BAD_INPUT');
      assert.not.throws(() => run(2n));
    }
  }
  await assertRefuses(() => runOnBaseline([random([3])], (x) => x.gather(ints([3]))), /out of range/);
  await assertRefuses(() => runOnBaseline([random([0, 2])], (x) => x.gather(ints([0]))), /out of range/);
});

test('an integer division by zero is an error', async () => {
  for (const dtype of ['uint8', 'int32', 'int64', 'uint64']) {
    for (const op of ['div', 'rem']) {
      await assertRefuses(() => runOnBaseline([random([3], dtype)], (x) => x.binary(op, 0)), /divided by zero/);
    }
    await assertRefuses(() => runOnBaseline([random([0], dtype)], (x) => x.mean()), /divided by zero/);
  }
});

test('an axis too long for a table is refused', async () => {
  const resized = (mode) => (x) => apply('resize', [x, ints([2 ** 30])], { mode, coordinates: 'halfPixel', axes: [0] });
  const padded = (x) => apply('pad', [x], { pads: [[0, 2 ** 30]], mode: 'wrap', value: 0 });
  for (const body of [resized('nearest'), resized('cubic'), padded]) {
    await assertRefuses(() => runOnBaseline([random([3])], body), /positions is longer than/);
  }
});

test('a long window that slides along a long axis is pooled without a list of every tap', () => {
  const hasKernel = (length) => {
    const attrs = { ...windowOf([1000], {}), kernel: [1000], kind: 'mean', ceil: false, countPadding: false };
    const graph = trace([{ dtype: 'float32', shape: [1, length, 1] }], (xs) => [apply('pool', xs, attrs)]);
    return new WasmDevice('baseline').accepts(graph.outputs[0].node);
  };
  assert.equal([5000, 500_000].map(hasKernel), [true, false]);
});

test.run();
