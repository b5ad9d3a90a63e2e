import { broadcastShapes, span } from '../../../runtime/core/shape.ts';
import { apply, applyAll } from '../../../runtime/ops/builder.ts';
import { constant } from '../../../runtime/ops/value.ts';
import {
  ACTIVATIONS,
  BOTH,
  chooser,
  combinations,
  describe,
  FLOATS,
  NUMERIC,
  random,
  randomWeights,
  SIZES,
} from './inputs.ts';

/** A product whose `addends` are none, a bias, or a bias and a residual. With `fixed`, its weights are constants. */
export function productCase(op, attrs, x, weights, shape, { addends = 0, fixed = false }) {
  const extra = [shape.slice(-1), shape].slice(0, addends).map((sizes) => random(sizes, x.dtype));
  const body = (input, given, ...rest) => apply(op, [input, fixed ? constant(weights) : given, ...rest], attrs);
  return { name: describe(op, { ...attrs, fixed }), inputs: [x, weights, ...extra], body };
}

export function matmul([rows, depth, columns], options = {}) {
  const { transposeA = false, transposeB = false, activation, batches: [left, right] = [[], []], dtype } = options;
  const a = random([...left, ...(transposeA ? [depth, rows] : [rows, depth])], dtype);
  const b = randomWeights([...right, ...(transposeB ? [columns, depth] : [depth, columns])], depth, dtype);
  const shape = [...broadcastShapes(left, right), rows, columns];
  return productCase('matmul', { transposeA, transposeB, activation }, a, b, shape, options);
}

export const anyEpilogue = (choose) => ({
  addends: choose([0, 1, 2]),
  fixed: choose(BOTH),
  activation: choose([undefined, choose(ACTIVATIONS)]),
});

function attention([queries, keys, depth, width], { batches = [[], [], []], mask, causal = false, dtype } = {}) {
  const sizes = [
    [queries, depth],
    [keys, depth],
    [keys, width],
  ];
  const inputs = sizes.map((matrix, i) => random([...batches[i], ...matrix], dtype));
  const attrs = { scale: 3 / Math.sqrt(depth || 1), causal };
  return {
    name: describe('attention', attrs),
    inputs: mask ? [...inputs, mask] : inputs,
    body: (...xs) => apply('attention', xs, attrs),
  };
}

/** Hides about half of the keys, and among them the first ones, but never the last. */
function hidingMask(shape, hidden) {
  const mask = random(shape);
  const keys = shape.at(-1);
  const hides = (value, key) => key < keys - 1 && (value < 0 || key < keys / 2);
  return { ...mask, data: mask.data.map((value, i) => (hides(value, i % keys) ? hidden : value)) };
}

export const LINEAR = {
  *'matmul across tile edges'() {
    const choose = chooser(2);
    for (const [size, place] of combinations(SIZES, [0, 1, 2, 0, 1, 2])) {
      const sizes = span(0, 3).map((i) => (i === place ? size : choose(SIZES)));
      yield matmul(sizes, { transposeA: choose(BOTH), transposeB: choose(BOTH), ...anyEpilogue(choose) });
    }
  },

  *'matmul with epilogues'() {
    for (const [activation, addends, rows] of combinations([undefined, ...ACTIVATIONS], [0, 1, 2], [1, 9])) {
      yield matmul([rows, 11, 21], { activation, addends, fixed: addends === 1 });
    }
  },

  *'matmul with batches, views and dtypes'() {
    const choose = chooser(3);
    const pairs = [
      [[3], [3]],
      [[3], []],
      [[], [3]],
      [
        [2, 1],
        [1, 3],
      ],
      [[2, 3], [3]],
      [[1], [1, 1]],
      [[0], [1]],
    ];
    for (const [batches, transposeA, transposeB] of combinations(pairs, BOTH, BOTH)) {
      yield matmul([choose([1, 5, 8]), 7, 10], { batches, transposeA, transposeB, ...anyEpilogue(choose) });
      yield matmul([3, 7, 2], { batches, transposeA, transposeB, dtype: 'int32' });
    }
    for (const [transposeA, transposeB, dtype] of combinations(BOTH, BOTH, ['float32', 'int32'])) {
      const views = (x) => [
        x.transpose([1, 0, 2]).slice(0, 0, 9).slice(2, 2, 11),
        x.slice(1, 1, 10).slice(2, 17, 0, -2),
        x.slice(0, 0, 1).slice(1, 0, 1).slice(2, 0, 9).broadcast([9, 9, 9]),
        x.slice(1, 9, 0, -1).slice(2, 0, 1).broadcast([9, 9, 9]),
      ];
      const body = (x) =>
        combinations(views(x), views(x)).map((pair) => apply('matmul', pair, { transposeA, transposeB }));
      yield {
        name: describe('matmul of views', { transposeA, transposeB }),
        inputs: [random([9, 11, 18], dtype)],
        body,
      };
    }
    yield matmul([20, 50, 20], { dtype: 'int32' });
    for (const dtype of NUMERIC) yield matmul([5, 9, 6], { dtype, addends: 2, activation: ACTIVATIONS[0] });
  },

  *'matmul of vectors, of nothing and in depth'() {
    const choose = chooser(4);
    const sizes = [
      [1, 300, 1000],
      [1, 2100, 37],
      [2, 1500, 70],
      [3, 64, 129],
      [500, 70, 1],
      [1, 1, 1],
    ];
    const empty = [
      [0, 3, 4],
      [3, 0, 4],
      [3, 4, 0],
    ];
    const large = [
      [9, 1025, 18],
      [6, 2051, 35],
      [130, 96, 150],
      [5, 40, 2100],
      [1100, 8, 20],
    ];
    for (const [each, addends] of combinations([...sizes, ...empty, ...large], [0, 2])) {
      yield matmul(each, { ...anyEpilogue(choose), addends, transposeB: choose(BOTH) });
    }
  },

  *attention() {
    const choose = chooser(5);
    for (const [size, place] of combinations(SIZES, [0, 1, 2, 3])) {
      const sizes = span(0, 4).map((i) => (i === place ? size : choose(SIZES.slice(0, 12))));
      const mask = choose([undefined, random(sizes.slice(0, 2)), random([sizes[1]])]);
      yield attention(sizes, { causal: choose(BOTH), mask });
    }
    for (const shape of [[2, 3, 5, 9], [2, 1, 1, 9], [3, 5, 1], [5, 9], []]) {
      yield attention([5, 9, 8, 6], { batches: [[2, 3], [2, 1], [3]], mask: random(shape) });
    }
    for (const [keys, hidden] of combinations([9, 257, 600], [-Infinity, -1e9, -3.4e38])) {
      yield attention([18, keys, 8, 8], { mask: hidingMask([18, keys], hidden) });
    }
    for (const causal of BOTH) yield attention([270, 300, 16, 20], { causal });
    yield attention([5, 6, 1100, 3]);
    for (const sizes of [
      [0, 3, 4, 4],
      [3, 0, 4, 4],
      [3, 4, 0, 4],
    ])
      yield attention(sizes);
    for (const dtype of FLOATS) yield attention([5, 7, 4, 3], { dtype, causal: true });
    const heads = (x) => {
      const parts = span(0, 3).map((i) => x.slice(2, 4 * i, 4 * i + 4).transpose([0, 2, 1, 3]));
      return apply('attention', parts, { scale: 0.3, causal: false }).transpose([0, 2, 1, 3]).reshape([2, 33, 40]);
    };
    yield { name: 'attention between transposes', inputs: [random([2, 33, 12, 10])], body: heads };
  },

  *'lstm and gru'() {
    for (const [reverse, dtype] of combinations(BOTH, ['float32', 'float64'])) {
      const inputsFor = (rows, states) =>
        [[4, 2, 3], [rows, 3], [rows, 5], [rows], [rows], ...span(0, states).map(() => [2, 5])].map((shape) =>
          random(shape, dtype),
        );
      yield {
        name: describe('lstm', { reverse }),
        inputs: inputsFor(20, 2),
        body: (...xs) => applyAll('lstm', xs, { reverse }),
      };
      const body = (...xs) => BOTH.flatMap((resetAfter) => applyAll('gru', xs, { reverse, resetAfter }));
      yield { name: describe('gru', { reverse }), inputs: inputsFor(15, 1), body };
    }
  },
};
