import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import { apply, applyAll } from '../../../runtime/ops/builder.ts';
import { definitionOf } from '../../../runtime/ops/primitives/index.ts';
import { ints, Value } from '../../../runtime/ops/value.ts';
import { BOTH, combinations, describe, EXACT, random } from './inputs.ts';
import { windowOf } from './spatial.ts';

const CHANNELS = [1, 3, 4, 7, 8, 9, 17];

const plain = (op, inputs, attrs) => ({
  name: describe(op, attrs),
  inputs,
  body: (...values) => applyAll(op, values, attrs),
});

/** A gradient for the result of a primitive on operands of these shapes. */
function gradientFor(op, shapes, attrs, dtype = 'float32') {
  const [{ shape }] = definitionOf(op).infer(
    shapes.map((own) => new Value({ dtype, shape: own })),
    attrs,
  );
  return random(shape, dtype);
}

function filters(shape, kernel, outputs, options = {}) {
  const { groups = 1, dtype } = options;
  const attrs = { ...windowOf(kernel, options), groups, kernel };
  const dy = gradientFor('conv', [shape, [outputs, ...kernel, shape.at(-1) / groups]], attrs, dtype);
  return plain('convFilterGrad', [random(shape, dtype), dy], attrs);
}

function pools(shape, kernel, options) {
  // Few distinct values make ties.
  const x = fromNumbers(random(shape, 'int32', { low: 0, high: 4 }).data, 'float32', shape);
  return [
    ['max', false],
    ['max', true],
    ['mean', false],
    ['mean', true],
  ].map(([kind, ceil]) => {
    const attrs = { ...windowOf(kernel, options), kernel, kind, ceil, countPadding: ceil };
    return plain('poolGrad', [x, gradientFor('pool', [shape], attrs)], attrs);
  });
}

function attention(batch, queries, keys, depth, width, { causal = false, mask, shared = batch } = {}) {
  const attrs = { scale: depth ** -0.5, causal };
  const shapes = [
    [...batch, queries, width],
    [...batch, queries, depth],
    [...shared, keys, depth],
    [...shared, keys, width],
  ];
  const body = (dy, ...operands) =>
    applyAll('attentionGrad', [apply('attention', operands, attrs), dy, ...operands], attrs);
  return {
    name: describe('attentionGrad', attrs),
    inputs: [...shapes, ...(mask ? [mask] : [])].map((shape) => random(shape)),
    body,
  };
}

const ROWS_AND_CHANNELS = [...combinations([3, 9, 70], CHANNELS), [150, 700], [2, 1100]];

export const TRAINING = {
  *'the gradients of filters'() {
    for (const channels of CHANNELS) {
      yield filters([2, 5, 6, channels], [3, 3], 18 - channels, { padding: 1 });
      yield filters([1, 7, 6, channels], [2, 3], channels, { groups: channels, stride: 2, padding: 'same' });
    }
    yield filters([3, 23, 21, 3], [5, 5], 6);
    yield filters([2, 19, 20, 36], [3, 3], 36, { groups: 36, padding: 1 });
    yield filters([2, 12, 12, 40], [1, 1], 33);
    yield filters([2, 9, 8, 6], [2, 3], 9, { groups: 3, dilation: 2, stride: [2, 1] });
    yield filters([2, 11, 3], [4], 5, { padding: [[2, 0]] });
    yield filters([1, 4, 5, 4, 2], [2, 3, 2], 3, { padding: 'same' });
    for (const dtype of ['float16', 'float64']) yield filters([1, 4, 4, 2], [2, 2], 3, { dtype });
  },

  *'the gradients of pooling'() {
    for (const channels of [1, 4, 6]) yield* pools([2, 7, 6, channels], [3, 3], { stride: 2, padding: 1 });
    yield pools([4, 21, 20, 17], [2, 2], { stride: 2 })[0];
    yield* pools([2, 11, 5], [3], { dilation: 2, stride: 3, padding: 'same' });
    yield* pools([1, 4, 5, 4, 3], [2, 2, 3], {});
  },

  *'batch norm and its gradient'() {
    for (const [rows, channels] of ROWS_AND_CHANNELS) {
      const [x, vector] = [() => random([rows, channels]), (range) => random([channels], 'float32', range)];
      const epsilon = rows < 9 ? 0.1 : 1e-5;
      yield plain('batchNorm', [x(), vector(), vector()], { epsilon });
      yield plain('batchNormGrad', [x(), x(), vector(), vector(), vector({ low: 0.1 })], { epsilon });
    }
    const far = random([2, 50, 5], 'float32', { low: 1000, high: 1001 });
    yield { ...plain('batchNorm', [far, random([5]), random([5])], { epsilon: 1e-5 }), tolerance: 1e-3 };
  },

  *'the gradient of layer norm'() {
    for (const [rows, count] of ROWS_AND_CHANNELS) {
      yield plain('layerNormGrad', [random([rows, count]), random([rows, count]), random([count])], {
        axis: 1,
        epsilon: 0.01,
      });
    }
    yield plain('layerNormGrad', [random([2, 3, 5]), random([2, 3, 5]), random([3, 5])], { axis: 1, epsilon: 1e-5 });
  },

  *'the gradient of attention'() {
    for (const causal of BOTH) {
      for (const sizes of [
        [2, 3, 2, 1],
        [5, 9, 8, 3],
        [33, 17, 5, 17],
        [35, 40, 3, 4],
      ])
        yield attention([2], ...sizes, { causal });
      yield attention([2, 2], 6, 7, 4, 5, { causal, mask: [2, 1, 1, 7], shared: [2, 1] });
    }
    yield attention([3], 34, 36, 16, 16, { mask: [34, 36] });
  },

  *'random numbers'() {
    for (const shape of [[], [3], [2, 2], [5, 1], [151, 201]]) {
      const body = (key) => apply('random', [key, ints(shape)], {});
      yield { name: `random [${shape}]`, inputs: [fromNumbers([0xfedcba98, shape.length], 'uint32')], body, ...EXACT };
    }
  },
};
