import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import * as indexing from '../../runtime/ops/composites/indexing.ts';
import * as math from '../../runtime/ops/composites/math.ts';
import * as nn from '../../runtime/ops/composites/nn.ts';
import * as shapes from '../../runtime/ops/composites/shape.ts';
import { ints } from '../../runtime/ops/value.ts';
import { randomArray } from '../support/arrays.ts';
import { assertComputes, reader, sumOf, tabulate } from './naive.ts';

const X = randomArray([2, 4, 3]);
const x = reader(X);
const int32 = (values, shape) => fromNumbers(values, 'int32', shape);

const POINTS = {
  tan: [-1.5, 0, 1e-9, 3],
  asin: [-1, -0.999999, 1e-9, 1, 2],
  acos: [-1, 0, 0.999999, 1, 2],
  atan: [-Infinity, 1e-9, 5],
  sinh: [-50, 1e-9, 2, Infinity],
  cosh: [-50, 0, 2, Infinity],
  asinh: [-1e200, -1e-9, 0, 2, Infinity],
  acosh: [0.5, 1, 2, 1e200],
  atanh: [-1, 1e-9, 0.5, 1, 2],
};

for (const [name, composite] of Object.entries(math).filter(([name]) => name in POINTS)) {
  test(`${name} is accurate at each end of its range`, () => {
    for (const point of POINTS[name]) {
      const [input, expected] = [point, Math[name](point)].map((value) => fromNumbers([value], 'float64'));
      assertComputes([input], composite, expected, { tolerance: 1e-9 });
    }
  });
}

test('floorDiv and floorMod round down for every pair of signs', () => {
  for (const dtype of ['int32', 'float32']) {
    const [a, b] = [fromNumbers([7, -7, 7, -7, 6, 0], dtype), fromNumbers([2, 2, -2, -2, -3, -3], dtype)];
    assertComputes([a, b], math.floorDiv, fromNumbers([3, -4, -4, 3, -2, 0], dtype));
    assertComputes([a, b], math.floorMod, fromNumbers([1, 1, -1, -1, 0, 0], dtype));
  }
});

test('logSumExp survives large and infinite rows', () => {
  const rows = fromNumbers([1000, 1000, -Infinity, -Infinity, Infinity, 0], 'float32', [3, 2]);
  assertComputes([rows], (y) => math.logSumExp(y, 1), fromNumbers([1000 + Math.LN2, -Infinity, Infinity], 'float32'));
});

test('matmul takes a vector on either side', () => {
  const [row, column] = [randomArray([4], { seed: 2 }), randomArray([3], { seed: 3 })];
  const left = tabulate([2, 3], (n, j) => sumOf(4, (i) => row.data[i] * x(n, i, j)));
  const right = tabulate([2, 4], (n, i) => sumOf(3, (j) => x(n, i, j) * column.data[j]));
  assertComputes([X, row], (matrix, vector) => math.matmul(vector, matrix), left);
  assertComputes([X, column], math.matmul, right);
});

test('tile extends the shorter of shape and multiples', () => {
  const tiled = tabulate([2, 4, 4, 9], (_, n, i, j) => x(n % 2, i, j % 3));
  assertComputes([X], (y) => shapes.tile(y, [2, 2, 1, 3]), tiled);
});

test('a strided slice obeys all five masks', () => {
  // x[::-1, None, ..., -1]
  const masks = { begin: 1, end: 1, newAxis: 2, ellipsis: 4, shrink: 8 };
  const slice = (y) => indexing.stridedSlice(y, ints([0, 0, 0, -1]), ints([0, 0, 0, 0]), [-1, 1, 1, 1], masks);
  const expected = tabulate([2, 1, 4], (n, _, i) => x(1 - n, i, 2));
  assertComputes([X], slice, expected);
});

test('depthToSpace in both modes, and back', () => {
  const image = randomArray([2, 2, 3, 12]);
  const channelOf = { DCR: (cell, c) => cell * 3 + c, CRD: (cell, c) => c * 4 + cell };
  for (const [mode, channel] of Object.entries(channelOf)) {
    const at = (n, h, w, c) => reader(image)(n, h >> 1, w >> 1, channel((h % 2) * 2 + (w % 2), c));
    assertComputes([image], (y) => shapes.depthToSpace(y, 2, mode), tabulate([2, 4, 6, 3], at));
  }
  assertComputes([image], (y) => shapes.spaceToDepth(shapes.depthToSpace(y, 2), 2), image);
});

test('gathers with a shared batch axis', () => {
  const picks = int32([3, -1, 0, 2], [2, 2]);
  const pick = (n, k) => (reader(picks)(n, k) + 4) % 4;
  const rows = tabulate([2, 2, 3], (n, k, j) => x(n, pick(n, k), j));
  assertComputes([X, picks], (y, i) => indexing.gatherBatched(y, i, 1, 1), rows);
  assertComputes([X, picks], (y, i) => indexing.gatherND(y, i, 1), fromNumbers([x(0, 3, 2), x(1, 0, 2)], 'float32'));
});

test('scatterND adds repeated positions up', () => {
  const [places, updates] = [int32([1, 2, 0, -1, 1, 2], [3, 2]), randomArray([3, 3], { seed: 2 })];
  const u = reader(updates);
  const added = (n, i, j) => (n === 1 && i === 2 ? u(0, j) + u(2, j) : n === 0 && i === 3 ? u(1, j) : 0);
  const expected = tabulate(X.shape, (...at) => x(...at) + added(...at));
  assertComputes([X, places, updates], (...args) => indexing.scatterND(...args, 'add'), expected, { dynamic: false });
});

test('oneHot on a leading axis', () => {
  const labels = int32([2, 0, 7]);
  const expected = tabulate([4, 3], (kind, i) => (labels.data[i] === kind ? 5 : -1), 'int32');
  assertComputes([labels], (y) => indexing.oneHot(y, 4, y.like(5), -1, 0), expected);
});

test('narrow indices reach into axes that are longer than their range', () => {
  const line = randomArray([300]);
  const hot = tabulate([1, 300], (_, i) => Number(i === 5), 'int32');
  assertComputes([fromNumbers([5], 'uint8')], (y) => indexing.oneHot(y, 300, ints([1]), 0), hot);
  const picked = fromNumbers([line.data[100], line.data[299]], 'float32');
  assertComputes([line, fromNumbers([100, -1], 'int8', [2, 1])], indexing.gatherND, picked);
});

test('segmentReduce leaves out negative ids, and refuses the first that is too large', () => {
  const sums = (ids) => [[int32([1, 2, 4]), int32(ids)], (y, i) => indexing.segmentReduce(y, i, 2, 'add', 0)];
  assertComputes(...sums([1, -5, 1]), int32([0, 5]));
  assert.throws(() => assertComputes(...sums([1, 2, 1]), int32([0, 5])), /out of range/);
});

test('reverseSequence leaves the padding in place', () => {
  const lengths = int32([3, 1]);
  const expected = tabulate(X.shape, (n, t, j) => x(n, t < lengths.data[n] ? lengths.data[n] - 1 - t : t, j));
  assertComputes([X, lengths], (y, ends) => indexing.reverseSequence(y, ends, 1, 0), expected);
});

test('groupNorm', () => {
  const scale = randomArray([4], { seed: 2 });
  const expected = tabulate(X.shape, (n, c, j) => {
    const cell = (k) => x(n, c - (c % 2) + (k % 2), k >> 1);
    const mean = sumOf(6, cell) / 6;
    return ((x(n, c, j) - mean) / Math.sqrt(sumOf(6, (k) => (cell(k) - mean) ** 2) / 6 + 0.1)) * scale.data[c];
  });
  assertComputes([X, scale], (y, factors) => nn.groupNorm(y, 2, 0.1, { scale: factors }), expected);
});

test('localResponseNorm with an even window reaches further ahead', () => {
  const energy = (n, c, j) => x(n, c, j) ** 2 + (c < 3 ? x(n, c + 1, j) ** 2 : 0);
  const expected = tabulate(X.shape, (...at) => x(...at) / (2 + 0.5 * energy(...at)) ** 0.75);
  assertComputes([X], (y) => nn.localResponseNorm(y, 1, 2, 2, 0.5, 0.75), expected);
});

test('adaptive pooling with overlapping cells', () => {
  for (const [kind, join] of Object.entries({ max: Math.max, mean: (a, b) => (a + b) / 2 })) {
    const expected = tabulate([2, 3, 3], (n, i, j) => join(x(n, i, j), x(n, i + 1, j)));
    assertComputes([X], (y) => nn.adaptivePool(y, kind, [1], [3]), expected);
  }
});

test.run();
