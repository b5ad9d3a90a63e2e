import { maskedScores, scoreGradients } from '../../../../kernels/wgsl/attention.ts';
import { epilogue, matmul } from '../../../../kernels/wgsl/product.ts';
import { dots, softmax } from '../../../../kernels/wgsl/rows.ts';
import { conv, convFilterGrad, pool, poolGrad, surveyWindows } from '../../../../kernels/wgsl/windows.ts';
import { product } from '../../../core/shape.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import type { AttentionAttrs } from '../../../ops/primitives/linear.ts';
import type { Launchers } from '../../lowering.ts';
import { swapLastAxes, type View } from '../../view.ts';
import type { GpuLowering } from '../lowering.ts';
import { reduceInto } from './rows.ts';

/** A filter's gradient has long sums, which are cut into slabs of pixels until there are enough for a whole GPU. */
const [THINNEST_SLAB, THICKEST_SLAB, ENOUGH_SUMS] = [1024, 32_768, 2 ** 22];

function countSlabs(pixels: number, weights: number): number {
  return Math.ceil(Math.max(pixels / THICKEST_SLAB, Math.min(pixels / THINNEST_SLAB, ENOUGH_SUMS / weights)));
}

function convolve(lowering: GpuLowering, { op, inputs, outputs, attrs }: NodeOf<'conv' | 'convTranspose'>): void {
  const [x, weights, ...addends] = inputs.map((input) => lowering.dense(input));
  const finish = epilogue(addends, attrs.activation);
  lowering.launch(conv(x, weights, lowering.result(outputs[0]), attrs, op === 'convTranspose', finish));
}

/** The softmax of the masked scores, which replaces them where they lie. */
function attentionWeights(lowering: GpuLowering, [query, key, , mask]: View[], y: View, attrs: AttentionAttrs): View {
  const keys = key.shape[key.shape.length - 2];
  const weights = lowering.tensor({ dtype: 'float32', shape: y.shape.with(-1, keys) });
  lowering.launch(matmul(query, swapLastAxes(key), weights, maskedScores(mask, attrs)));
  lowering.launch(softmax(weights, keys, false, weights));
  return weights;
}

type ProductOp = 'matmul' | 'attention' | 'attentionGrad' | 'conv' | 'convTranspose' | 'convFilterGrad';

export const PRODUCTS: Launchers<GpuLowering, ProductOp | 'pool' | 'poolGrad'> = {
  matmul(lowering, { inputs, outputs: [output], attrs: { transposeA, transposeB, activation } }) {
    const [a, b, ...addends] = lowering.views(inputs);
    const [left, right] = [transposeA ? swapLastAxes(a) : a, transposeB ? swapLastAxes(b) : b];
    lowering.launch(matmul(left, right, lowering.result(output), epilogue(addends, activation)));
  },

  attention(lowering, { inputs, outputs: [output], attrs }) {
    const [operands, y] = [lowering.views(inputs), lowering.result(output)];
    lowering.launch(matmul(attentionWeights(lowering, operands, y, attrs), operands[2], y));
  },

  attentionGrad(lowering, { inputs, outputs, attrs }) {
    const [y, dy, ...operands] = lowering.views(inputs);
    const [[query, key, value], [dQuery, dKey, dValue]] = [operands, outputs.map((output) => lowering.result(output))];
    const weights = attentionWeights(lowering, operands, y, attrs);
    const [expected, dScores] = [lowering.tensor({ ...weights, shape: y.shape.with(-1, 1) }), lowering.tensor(weights)];
    lowering.launch(dots(dy, y, inputs[0].size(-1), expected));
    lowering.launch(matmul(dy, swapLastAxes(value), dScores, scoreGradients(weights, expected, attrs.scale)));
    lowering.launch(matmul(dScores, key, dQuery));
    lowering.launch(matmul(swapLastAxes(dScores), query, dKey));
    lowering.launch(matmul(swapLastAxes(weights), dy, dValue));
  },

  conv: convolve,
  convTranspose: convolve,

  convFilterGrad(lowering, { inputs, outputs: [output], attrs }) {
    const [x, dy] = inputs.map((input) => lowering.dense(input));
    const count = countSlabs(product(dy.shape.slice(0, -1)), product(output.shape));
    const slabs = lowering.tensor({ dtype: 'float32', shape: [count, ...output.shape] });
    lowering.launch(convFilterGrad(x, dy, slabs, attrs));
    reduceInto(lowering, slabs, [0], 'sum', lowering.result(output));
  },

  pool(lowering, { inputs: [x], outputs: [output], attrs }) {
    lowering.launch(pool(lowering.dense(x), lowering.result(output), attrs));
  },

  poolGrad(lowering, { inputs, outputs: [output], attrs }) {
    const [x, dy] = inputs.map((input) => lowering.dense(input));
    const survey = lowering.tensor({ dtype: 'int32', shape: dy.shape });
    lowering.launch(surveyWindows(x, survey, attrs));
    lowering.launch(poolGrad(dy, survey, lowering.result(output), attrs));
  },
};
