import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { DYNAMIC } from '../../runtime/core/shape.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { triangle } from '../../runtime/ops/composites/indexing.ts';
import { matmul, rsqrt } from '../../runtime/ops/composites/math.ts';
import { HARD_SIGMOID, prelu, RELU6, sigmoid, softmax } from '../../runtime/ops/composites/nn.ts';
import { full, toChannelsFirst, toChannelsLast } from '../../runtime/ops/composites/shape.ts';
import { randomArray } from '../support/arrays.ts';
import { addCases, conv, transformed, weights } from './harness.ts';

const LINE = fromNumbers([-Infinity, -5, -2, -0.5, 0, 0.5, 2, 5, Infinity, Number.NaN], 'float32');
const erfGate = (x, divisor = Math.SQRT2) => x.div(divisor).unary('erf').add(1);
const relu6Gate = (x) => x.add(3).activate(RELU6);
const SLOPE = 0.7978845608;

// biome-ignore format: a table
addCases(test, [
  ['GELU as PyTorch writes it', [LINE], (x) => x.mul(erfGate(x)).mul(0.5), 'gelu'],
  ['GELU as BERT does', [LINE], (x) => x.mul(0.5).mul(erfGate(x)), 'gelu'],
  ['GELU with the half on the gate', [LINE], (x) => erfGate(x).div(2).mul(x), 'gelu'],
  ['GELU of a scaled value', [LINE], (x) => ((y) => y.mul(erfGate(y)).mul(0.5))(x.mul(2)), 'mul gelu'],
  ['tanh GELU with a cube', [LINE], (x) => x.mul(0.5).mul(x.add(x.binary('pow', 3).mul(0.044715)).mul(SLOPE).unary('tanh').add(1)), 'geluTanh'],
  ['tanh GELU factored', [LINE], (x) => x.mul(0.5).mul(x.mul(SLOPE).mul(x.mul(0.044715).mul(x).add(1)).unary('tanh').add(1)), 'geluTanh'],
  ['another constant is no GELU', [LINE], (x) => x.mul(erfGate(x, 1.4)).mul(0.5), 'div erf add mul mul'],
  ['nor is the gate of another value', [[4], [4]], (x, y) => x.mul(erfGate(y)).mul(0.5), 'div erf add mul mul'],
  ['float16 keeps its roundings', [{ dtype: 'float16', shape: [4] }], (x) => x.mul(sigmoid(x)), 'sigmoid mul'],
  ['SiLU goes on into a convolution', [[1, 2, 2, 3]], (x) => ((y) => sigmoid(y).mul(y))(conv(x, 2)), 'conv+silu'],
  ['a gate that is needed too', [LINE], (x) => ((gate) => [gate, x.mul(gate)])(sigmoid(x)), 'sigmoid mul'],
  ['hard sigmoid', [LINE], (x) => x.add(3).maximum(0).minimum(6).div(6), 'hardSigmoid'],
  ['hard-swish in three spellings', [LINE, LINE, LINE], (x, y, z) => [x.mul(x.activate(HARD_SIGMOID)), y.mul(relu6Gate(y)).div(6), relu6Gate(z).mul(1 / 6).mul(z)], 'hardSwish hardSwish hardSwish'],
  ["ONNX's default slope is no hard-swish", [LINE], (x) => x.mul(x.activate({ ...HARD_SIGMOID, alpha: 0.2 })), 'hardSigmoid mul'],
  ['leaky ReLU either way round', [LINE], (x) => [prelu(x, x.like(0.1)), x.greater(0).where(x, x.mul(3))], 'leakyRelu leakyRelu'],
  ['a slope for each channel stays', [[2, 3]], (x) => prelu(x, weights([3])), 'less mul where'],
]);

function normal(x, axes = -1, divide = (centred, variance) => centred.div(variance.sqrt())) {
  const centred = () => x.sub(x.mean(axes, true));
  return divide(centred(), centred().binary('pow', 2).mean(axes, true).add(1e-5));
}

// biome-ignore format: a table
addCases(test, [
  ['layer norm', [[DYNAMIC, DYNAMIC, 6]], (x) => normal(x).mul(weights([6])).add(weights([1, 1, 6])), 'layerNorm'],
  ['over two axes, with a reciprocal and no scale', [[2, 3, 6]], (x) => normal(x, [1, 2], (centred, variance) => centred.mul(rsqrt(variance))).add(weights([6])), 'layerNorm'],
  ['with parameters that are inputs', [[2, 6], [6], [6]], (x, scale, offset) => scale.mul(normal(x)).add(offset), 'layerNorm'],
  ['over the channels of NCHW', [[2, 3, 3, 4]], (x) => toChannelsLast(normal(toChannelsFirst(x), 1).mul(weights([4, 1, 1]))), 'layerNorm'],
  ['a scale for each row stays outside', [[6, 6]], (x) => normal(x).mul(weights([6, 1])), 'layerNorm mul'],
  ['not over a leading axis', [[6, 6]], (x) => normal(x, 0), 'reduce sub mul reduce add sqrt div'],
]);

const QKV = [
  [2, 3, 4, 5],
  [2, 3, 6, 5],
  [2, 3, 6, 7],
];
const scoresOf = (q, k) => matmul(q, k.transpose([0, 1, 3, 2]));
const attending = (adjust) => (q, k, v, mask) => matmul(softmax(adjust(scoresOf(q, k), mask)), v);
const flags = (shape) => ({ dtype: 'bool', shape });
const lower = () => triangle(full([4, 6], 1, 'float32'), 'lower').cast('bool');
const spoiltKeys = randomArray(QKV[1]);
spoiltKeys.data[0] = Number.NaN;
const PADDING = fromNumbers([0, 1, 1, 1, 0, 1, 0, 0, 0, 0, 0, 0], 'bool', [2, 1, 1, 6]);

// biome-ignore format: a table
addCases(test, [
  ['attention', QKV, attending((scores) => scores.div(3)), 'attention'],
  ['with dynamic sizes', Array(3).fill([DYNAMIC, 2, DYNAMIC, 4]), attending((scores) => scores.mul(0.5)), 'attention'],
  ['with scaled query and key', QKV, (q, k, v) => matmul(softmax(matmul(q.mul(0.6), k.transpose([0, 1, 3, 2]).mul(0.7))), v), 'attention'],
  ['with an added mask', [...QKV, [2, 1, 1, 6]], attending((scores, mask) => mask.add(scores.mul(0.5))), 'attention'],
  ['with heads that need one transpose each', Array(3).fill([2, 4, 3, 5]), (q, k, v) => matmul(softmax(matmul(q.transpose([0, 2, 1, 3]), k.transpose([0, 2, 3, 1]))), v.transpose([0, 2, 1, 3])), 'transpose transpose transpose attention'],
  ['with hidden keys, even NaN ones or all', [QKV[0], spoiltKeys, QKV[2], PADDING], attending((scores, mask) => mask.where(scores, -1e4)), 'reshape where where attention'],
  ['with keys hidden where a flag is set', [...QKV, flags([6])], attending((scores, mask) => mask.where(scores.like(-Infinity), scores)), 'reshape where where attention'],
  ['not with any other where', [...QKV, flags([4, 6])], attending((scores, mask) => mask.where(scores, -1e9)), 'matmul where softmax matmul'],
  ['nor a causal one that hides weakly', QKV, attending((scores) => lower().where(scores, -5)), 'matmul where softmax matmul'],
  ['with a causal mask and a filler that come broadcast', QKV, attending((scores) => lower().broadcast(scores.shape).where(scores, scores.like(-Infinity).broadcast(scores.shape))), 'attention'],
  ['not with a mask that adds an axis', [...QKV, [2, 1, 1, 1, 6]], attending((scores, mask) => scores.add(mask)), 'matmul add softmax matmul'],
  ['not with a scaled mask', [...QKV, [6]], attending((scores, mask) => scores.add(mask).mul(2)), 'matmul add mul softmax matmul'],
  ['not along another axis', QKV, (q, k, v) => matmul(softmax(scoresOf(q, k), 2), v), 'matmul softmax matmul'],
  ['not where the weights are needed too', QKV, (q, k, v) => ((w) => [w, matmul(w, v)])(softmax(scoresOf(q, k))), 'matmul softmax matmul'],
]);

test('a constant triangle makes attention causal', () => {
  const body = attending((scores) => lower().where(scores.mul(0.5), -Infinity));
  const nodes = nodesOf(transformed(QKV, body)).map(({ op, attrs, inputs }) => [op, attrs, inputs.length]);
  assert.equal(nodes, [['attention', { scale: 0.5, causal: true }, 3]]);
});

test.run();
