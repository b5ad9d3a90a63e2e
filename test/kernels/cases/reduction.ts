import { DTYPES, isFloat } from '../../../runtime/core/dtype.ts';
import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import { apply, applyAll } from '../../../runtime/ops/builder.ts';
import { constant, ints } from '../../../runtime/ops/value.ts';
import { BOTH, combinations, describe, EXACT, extremes, FLOATS, NUMERIC, random, SIZES } from './inputs.ts';

const KINDS = ['sum', 'mean', 'prod', 'max', 'min'];

/** Far from zero, so that neither sums cancel nor products vanish. */
const NEAR_ONE = { low: 0.9, high: 1.1 };

const reduceAll =
  (axes, kinds = KINDS) =>
  (x) =>
    kinds.map((kind) => x.reduce(kind, axes));

const softmaxes = (axis) => (x) => BOTH.map((log) => apply('softmax', [x], { axis, log }));

/** Each extreme value twice, so that there are ties. */
const withTies = (dtype) => fromNumbers([...extremes(dtype).data, ...extremes(dtype).data], dtype);

/** [rows, size] with one `value` in each row, at each position in turn. */
function diagonal(size, value) {
  const x = random([size, size]);
  for (let i = 0; i < size; i++) x.data[i * size + i] = value;
  return x;
}

export const REDUCTIONS = {
  *reduce() {
    for (const [size, axis] of combinations([...SIZES, 1030], [0, 1])) {
      yield {
        name: `reduce ${axis}`,
        inputs: [random([size, 5].with(1, size % 7 ? 5 : 36), 'float32', NEAR_ONE)],
        body: reduceAll(axis),
      };
      yield { name: `reduce ${axis}`, inputs: [random([6, size], 'float32', NEAR_ONE)], body: reduceAll(axis) };
    }
    for (const [axes, dtype] of combinations([[0], [3], [1, 2], [0, 2], [1, 3], [0, 1, 2, 3]], DTYPES)) {
      const x = isFloat(dtype) ? random([2, 3, 4, 5], dtype, NEAR_ONE) : random([2, 3, 4, 5], dtype);
      yield {
        name: describe('reduce', axes),
        inputs: [x],
        body: reduceAll(axes, dtype === 'bool' ? ['max', 'min'] : KINDS),
      };
    }
    for (const dtype of NUMERIC) {
      const kinds = KINDS.filter((kind) => isFloat(dtype) || kind !== 'mean');
      yield { name: 'reduce of nothing', inputs: [random([3, 0], dtype)], body: reduceAll(1, kinds), ...EXACT };
    }
    for (const [value, axis] of combinations([Number.NaN, Infinity, -Infinity], [0, 1])) {
      yield {
        name: `reduce ${axis} with ${value}`,
        inputs: [diagonal(21, value)],
        body: reduceAll(axis, KINDS.toSpliced(2, 1)),
      };
    }
    yield { name: 'many sums', inputs: [random([70, 71], 'int32')], body: (x) => x.sum(0) };
    const ofViews = (x) => [x.transpose([2, 0, 1]).sum(1, true), x.slice(2, 1, Infinity, 2).mean([1, 2])];
    yield { name: 'reduce of views', inputs: [random([5, 6, 19])], body: ofViews };
    yield {
      name: 'long sums',
      inputs: [random([40, 50, 70], 'float32', NEAR_ONE)],
      body: (x) => [x.sum(), x.mean(1), x.sum(2)],
    };
  },

  *argReduce() {
    const all = (axis) => (x) =>
      combinations(['max', 'min'], BOTH).map(([kind, last]) =>
        apply('argReduce', [x], { kind, axis, last, keepDims: last }),
      );
    for (const dtype of DTYPES) {
      yield { name: 'argReduce with ties', inputs: [withTies(dtype)], body: all(0) };
      for (const axis of [0, 1])
        yield { name: `argReduce ${axis}`, inputs: [random([4, 300], dtype)], body: all(axis) };
    }
    yield { name: 'many argReduces', inputs: [random([70, 71])], body: all(1) };
    yield { name: 'argReduce of zeros', inputs: [fromNumbers([-0, 0, -0], 'float32')], body: all(0) };
  },

  *cumsum() {
    for (const [axis, dtype] of combinations([0, 1, 2], NUMERIC)) {
      const body = (x) =>
        combinations(BOTH, BOTH).map(([exclusive, reverse]) => apply('cumsum', [x], { axis, exclusive, reverse }));
      yield { name: `cumsum ${axis}`, inputs: [random([2, 259, 3], dtype)], body };
    }
  },

  *topK() {
    const best =
      (axis, ...counts) =>
      (x) =>
        combinations(counts, BOTH).flatMap(([k, largest]) => applyAll('topK', [x, ints([k])], { axis, largest }));
    for (const dtype of DTYPES) {
      const x = withTies(dtype);
      yield { name: 'topK with ties', inputs: [x], body: best(0, 0, 1, 3, x.data.length), ...EXACT };
    }
    for (const size of [...SIZES, 3000]) {
      yield { name: 'topK', inputs: [random([2, size, 2])], body: best(1, Math.ceil(size / 3)), ...EXACT };
    }
  },

  *suppress() {
    for (const [limit, threshold] of combinations([0, 3, 2 ** 40], [0, 0.1, 0.45])) {
      const inputs = [random([7, 90, 4]), random([7, 90], 'bool')];
      yield {
        name: describe('suppress', { limit, threshold }),
        inputs,
        body: (...xs) => apply('suppress', xs, { limit, threshold }),
      };
    }
  },

  *softmax() {
    for (const size of [...SIZES, 1030]) {
      yield { name: 'softmax', inputs: [random([3, size], 'float32', { low: -9, high: 9 })], body: softmaxes(1) };
      yield { name: 'softmax down columns', inputs: [random([2, 5, size])], body: softmaxes(1) };
    }
    for (const dtype of FLOATS) yield { name: 'softmax', inputs: [random([4, 3, 7], dtype)], body: softmaxes(0) };
    for (const value of [-Infinity, -1e30, 1e4, Number.NaN]) {
      yield { name: `softmax with ${value}`, inputs: [diagonal(19, value)], body: softmaxes(1) };
    }
    yield {
      name: 'softmax far below zero',
      inputs: [random([3, 7], 'float32', { low: -1003, high: -1000 })],
      body: softmaxes(1),
    };
    yield { name: 'softmax of a view', inputs: [random([130, 301])], body: (x) => softmaxes(1)(x.transpose([1, 0])) };
  },

  *layerNorm() {
    const example = (shape, axis, dtype = 'float32', range = {}) => {
      const [scale, offset] = [random(shape.slice(axis), dtype), constant(random(shape.slice(axis), dtype))];
      const body = (x, factor) => apply('layerNorm', [x, factor, offset], { axis, epsilon: 1e-5 });
      return { name: `layerNorm from ${axis}`, inputs: [random(shape, dtype, range), scale], body };
    };
    for (const size of [...SIZES, 1030]) yield example([3, size], 1);
    for (const [axis, dtype] of combinations([0, 1, 2], FLOATS)) yield example([2, 3, 7], axis, dtype);
    yield example([200, 384], 1);
    // A variance from the mean of squares would lose every digit here.
    yield { ...example([3, 77], 1, 'float32', { low: 999, high: 1001 }), tolerance: 1e-3 };
  },
};
