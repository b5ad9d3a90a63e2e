import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { DYNAMIC } from '../../runtime/core/shape.ts';
import { apply, applyAll } from '../../runtime/ops/builder.ts';
import { argReduce, topK } from '../../runtime/ops/composites/indexing.ts';
import { cumsum, matmul } from '../../runtime/ops/composites/math.ts';
import { HARD_SIGMOID, layerNorm, RELU, RELU6, softmax } from '../../runtime/ops/composites/nn.ts';
import { concat, flip, fullLike, iota, pad, shapeOf, tile } from '../../runtime/ops/composites/shape.ts';
import { ints, literal } from '../../runtime/ops/value.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRoundTrip, primitivesOf, weights, write } from './support.ts';

const floats = (...shape) => randomArray(shape, { seed: shape.length + shape[0] });
const integers = (...shape) => randomArray(shape, { dtype: 'int32', low: -9, high: 9, seed: shape.length });
const flags = (...shape) => randomArray(shape, { dtype: 'bool', seed: shape.length });
const list = (values, dtype = 'float32') => fromNumbers(values, dtype);

const EDGES = list([-Infinity, -2.5, -1.5, -0.5, -1e-6, 0, 1e-6, 0.5, 1.5, 2.5, 7, Infinity]);
const ACTIVATIONS = [
  ...[RELU, RELU6, HARD_SIGMOID, { kind: 'hardSigmoid', alpha: 0.2, beta: 0.5 }],
  ...[-Infinity, -0.5, 0.3, 0.6].map((min) => ({ kind: 'clip', min, max: 0.3 })),
  ...['leakyRelu', 'elu'].map((kind) => ({ kind, alpha: 0.3 })),
  ...['sigmoid', 'silu', 'hardSwish', 'gelu', 'geluTanh', 'softplus'].map((kind) => ({ kind })),
];
const PADS = [
  [1, 2],
  [7, -1],
];

const unaries = (names) => (x) => names.split(' ').map((op) => x.unary(op));
const binaries = (names) => (x, y) => names.split(' ').map((op) => x.binary(op, y));
const paddings = (x) =>
  ['constant', 'edge', 'reflect', 'symmetric', 'wrap'].flatMap((mode) => [
    pad(x, [PADS[0], [0, 1]], mode, 1),
    ...(mode === 'constant' || mode === 'edge' || mode === 'wrap' || x.shape[1] ? [pad(x, PADS, mode, 1)] : []),
  ]);
const reductions = (kinds) => (x) =>
  kinds.split(' ').flatMap((kind) => [x.reduce(kind, [0, 2]), x.reduce(kind, 1, true)]);

function recurrent(op, attrs, x, ...state) {
  const size = (op === 'lstm' ? 4 : 3) * 2;
  const parameters = [weights([size, 3]), weights([size, 2]), weights([size]), weights([size], { seed: 1 })];
  return applyAll(op, [x, ...parameters, ...state], attrs);
}

/** Each is written twice: for these shapes, and with every size dynamic. */
const CASES = {
  'float functions': [[floats(2, 9)], unaries('neg abs floor ceil exp log1p sin cos tanh erf expm1')],
  'roots and logarithms': [[floats(9)], (x) => unaries('sqrt log')(x.abs())],
  'ties, signs and infinities': [[EDGES], unaries('round sign')],
  'expm1 near zero': [[list([-1e-6, 3e-7])], unaries('expm1')],
  'atan2 in each quadrant and on the axes': [[EDGES], (x) => x.reshape([-1, 1]).binary('atan2', x)],
  'float arithmetic': [[floats(3, 1, 4), floats(2, 4)], binaries('add sub mul div rem maximum minimum less equal')],
  'powers that broadcast': [
    [floats(3, 1), floats(4)],
    (x, y) => [x.abs().binary('pow', y), x.like(2).binary('pow', y)],
  ],
  'integer arithmetic': [
    [integers(4, 3), list([-4, 3, 7], 'int64')],
    (x, y) => [
      ...binaries('add mul div rem lessEqual')(x.cast('int64'), y),
      x.div(-2),
      x.binary('pow', 5),
      x.unary('not'),
    ],
  ],
  'small integers wrap around': [
    [list([0, 9, 200, 255], 'uint8'), list([-128, -3, 100, 127], 'int8')],
    (x, y) => [x.add(100), x.mul(x), x.unary('not'), y.neg(), y.sum(), x.cast('int8'), y.cast('uint16')],
  ],
  logic: [[flags(4, 1), flags(5)], binaries('and or xor equal less maximum minimum')],
  casts: [[floats(6), integers(6), flags(6)], (x, n, b) => [x.mul(9).cast('int64'), n.cast('bool'), b.cast('float64')]],
  where: [[flags(3, 1), floats(4), flags(2, 1, 1)], (c, x, b) => [c.where(x, 1), c.where(b, c), x.less(0).where(x, 0)]],
  activations: [[floats(20)], (x) => ACTIVATIONS.map((f) => x.mul(8).activate(f))],
  'integer clips': [[integers(9)], (x) => [x.activate(RELU), x.activate(RELU6)]],
  reshapes: [
    [floats(2, 3, 4)],
    (x) => [x.reshape([x.dim(2), x.dim(0), -1]), x.sum([0, 1, 2], true).reshape([]), shapeOf(x)],
  ],
  broadcasts: [[floats(3, 1), floats(2, 1, 4)], (x, y) => [x.broadcast(shapeOf(y)), fullLike(y, 2), tile(x, [2, 2])]],
  'moving bools': [[flags(3, 4)], (x) => [x.transpose([1, 0]), concat([x, x], 1), flip(x, 1), x.reduce('max', 0)]],
  slices: [
    [floats(5, 6), list([9, -2], 'int64')],
    (x, at) => [
      ...[x.slice(1, 1, 99, 2), x.slice(0, 99, 0, -2), x.slice(0, -2, -Infinity, -1), x.slice(1, 8), x.slice(0, 3, 1)],
      x.slice(1, at.slice(0, 0, 1), at.slice(0, 1, 2).sub(2), -1),
    ],
  ],
  'float padding': [[floats(3, 4)], paddings],
  'integer padding': [[integers(3, 4)], paddings],
  'empty tensors': [[floats(2, 3)], (x) => [concat([x.slice(0, 0, 0), x], 0), x.slice(1, 0, 0).reshape([0, 5])]],
  ranges: [[floats(4)], (x) => iota(x.dim(0)).cast('float32').add(x)],
  gathers: [
    [floats(3, 4), randomArray([2, 4], { dtype: 'int64', low: -3, high: 3 })],
    (x, at) => [x.gather(at, 1), x.gather(at.reduce('max')), apply('gatherElements', [x.less(0), at], { axis: 0 })],
  ],
  scatters: [
    [floats(3, 4), fromNumbers([3, -4, 1, 2], 'int32', [2, 2]), floats(2, 2)],
    (...inputs) => ['replace', 'add'].map((combine) => apply('scatterElements', inputs, { axis: 1, combine })),
  ],
  'top k': [
    [floats(5, 3), integers(9)],
    (x, n) => [...topK(x, 2, 0), ...topK(x, 2, 1, false), ...topK(n, 4, 0, false)],
  ],
  'non-zero elements': [[integers(4, 5)], (x) => apply('nonZero', [x.maximum(0)], {})],
  'non-maximum suppression': [
    [floats(1, 12, 4), floats(1, 2, 12)],
    (...inputs) =>
      apply('nonMaxSuppression', inputs, { centered: false, maxPerClass: 4, iouThreshold: 0.1, scoreThreshold: -0.5 }),
  ],
  'float reductions': [[floats(2, 3, 4)], reductions('sum mean prod max min')],
  'integer reductions': [[integers(2, 3, 2)], reductions('sum mean prod max min')],
  'first and last extremes': [[integers(3, 30)], (x) => [argReduce(x, 'max', 1), argReduce(x, 'min', 1, true, true)]],
  rows: [
    [floats(2, 3, 4)],
    (x) => [cumsum(x, 1, true, true), softmax(x, 1), softmax(x, 2, true), layerNorm(x, 1, 1e-3)],
  ],
  products: [
    [floats(2, 4, 3), floats(5)],
    (x, bias) =>
      [bias, weights([5])].map((addend) =>
        apply('matmul', [x, weights([4, 5]), addend], { transposeA: true, transposeB: false, activation: RELU6 }),
      ),
  ],
  'integer products beyond 2^24': [[integers(2, 3, 4)], (x) => matmul(x.mul(1001), x.mul(3001).add(1), false, true)],
  attention: [
    [floats(2, 3, 4), floats(2, 5, 4)],
    (q, k) => apply('attention', [q, k, k], { scale: 0.5, causal: true }),
  ],
  LSTM: [
    [floats(4, 2, 3), floats(2, 2)],
    (x, h) => [false, true].flatMap((reverse) => recurrent('lstm', { reverse }, x, h, h.neg())),
  ],
  GRU: [[floats(4, 2, 3), floats(2, 2)], (x, h) => recurrent('gru', { reverse: true, resetAfter: false }, x, h)],
  'outputs that are inputs, constants or repeats': [
    [floats(2)],
    (x) => {
      const y = x.neg();
      return [x, weights([3]), y, y, x];
    },
  ],
};

for (const [name, [inputs, body]] of Object.entries(CASES)) {
  const open = inputs.map(({ dtype, shape }) => ({ dtype, shape: shape.map(() => DYNAMIC) }));
  test(name, () => assertRoundTrip(inputs, body));
  test(`${name}, with dynamic sizes`, () => assertRoundTrip(open, body, [inputs]));
}

test('a GRU that resets after the product is unrolled', async () => {
  const body = (x, h) => recurrent('gru', { reverse: false, resetAfter: true }, x, h);
  assert.not.ok(primitivesOf(await assertRoundTrip([floats(4, 2, 3), floats(2, 2)], body)).includes('GRU'));
});

test('an LSTM is the real primitive', () => {
  const [inputs, body] = CASES.LSTM;
  assert.is(primitivesOf(write(inputs, body)).filter((type) => type === 'LSTM').length, 2);
});

test('only ReLU and ReLU6 are fused, and only where nothing else reads the result', () => {
  const activationsOf = (body) =>
    decodeMetaGraph(write([floats(2, 3)], (x) => body(matmul(x, weights([3, 4]))))).nodes.map(
      ({ primitive }) => `${primitive.type} ${primitive.value.activation_type}`,
    );
  assert.equal(
    activationsOf((y) => y.activate(RELU6)),
    ['MatMulFusion RELU6'],
  );
  assert.equal(
    activationsOf((y) => y.activate({ kind: 'silu' })),
    ['MatMulFusion NO_ACTIVATION', 'Activation SWISH'],
  );
  assert.equal(
    activationsOf((y) => [y, y.activate(RELU)]),
    ['MatMulFusion NO_ACTIVATION', 'Activation RELU'],
  );
});

test('an int64 bound that only means "to the end" is clamped', () => {
  const end = literal([2 ** 63], 'int64');
  const body = (x, n) => [apply('slice', [x, ints([1]), end], { axes: [0], steps: [1] }), n.minimum(end)];
  return assertRoundTrip([floats(4), list([5], 'int64')], body);
});

test.run();
