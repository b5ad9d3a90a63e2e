import { lacks } from '../../../../kernels/wgsl/arithmetic.ts';
import { argReduce, batchNormGrad, layerNormGrad, normalize, reduce, softmax } from '../../../../kernels/wgsl/rows.ts';
import { isFloat } from '../../../core/dtype.ts';
import { permute, product, span } from '../../../core/shape.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import type { ReduceKind } from '../../../ops/primitives/reduction.ts';
import type { Launchers } from '../../lowering.ts';
import { type View, withAxesLast } from '../../view.ts';
import type { GpuLowering } from '../lowering.ts';

/** A longer row is reduced in pieces, so that more than one workgroup has work. */
const LONGEST_PIECE = 16_384;

export function reduceInto(lowering: GpuLowering, x: View, axes: readonly number[], kind: ReduceKind, result: View) {
  if (kind === 'mean' && !isFloat(x.dtype)) lacks('mean', x.dtype);
  const count = product(permute(x.shape, axes));
  const combiner = kind === 'mean' ? 'sum' : kind;
  let [rows, length] = [withAxesLast(x, axes), count];
  while (length > LONGEST_PIECE) {
    const parts = Math.ceil(length / LONGEST_PIECE);
    const pieces = lowering.tensor({ dtype: isFloat(x.dtype) ? 'float32' : x.dtype, shape: [...result.shape, parts] });
    lowering.launch(reduce(rows, length, parts, combiner, pieces));
    [rows, length] = [pieces, parts];
  }
  lowering.launch(reduce(rows, length, 1, combiner, result, kind === 'mean' ? count : undefined));
}

/** For batch norm a row is one channel. */
const byChannel =
  (kernel: typeof batchNormGrad) =>
  (lowering: GpuLowering, { inputs, outputs, attrs }: NodeOf<'batchNorm' | 'batchNormGrad'>) => {
    const arrange = (view: View) => withAxesLast(view, span(0, view.shape.length - 1));
    const results = outputs.map((output) => arrange(lowering.result(output)));
    const length = product(inputs[0].shape.slice(0, -1));
    lowering.launch(kernel(lowering.views(inputs).map(arrange), length, attrs.epsilon, results));
  };

type RowOp = 'reduce' | 'argReduce' | 'softmax' | 'layerNorm' | 'layerNormGrad' | 'batchNorm' | 'batchNormGrad';

export const ROWS: Launchers<GpuLowering, RowOp> = {
  reduce(lowering, { inputs: [x], outputs: [output], attrs: { kind, axes } }) {
    reduceInto(lowering, lowering.view(x), axes, kind, lowering.result(output));
  },

  argReduce(lowering, { inputs: [x], outputs: [output], attrs: { kind, axis, last } }) {
    const rows = withAxesLast(lowering.view(x), [axis]);
    lowering.launch(argReduce(rows, x.shape[axis], kind, last, lowering.result(output)));
  },

  softmax(lowering, { inputs: [x], outputs: [output], attrs: { axis, log } }) {
    const [rows, result] = [lowering.view(x), lowering.result(output)].map((view) => withAxesLast(view, [axis]));
    lowering.launch(softmax(rows, x.shape[axis], log, result));
  },

  layerNorm(lowering, { inputs, outputs: [output], attrs: { epsilon } }) {
    lowering.launch(normalize(lowering.views(inputs), product(inputs[1].shape), epsilon, [lowering.result(output)]));
  },

  layerNormGrad(lowering, { inputs, outputs, attrs: { axis, epsilon } }) {
    const [views, [dx, dScale, dOffset]] = [lowering.views(inputs), outputs.map((output) => lowering.result(output))];
    const terms = lowering.tensor({ dtype: 'float32', shape: dx.shape });
    lowering.launch(layerNormGrad(views, epsilon, dx, terms));
    reduceInto(lowering, terms, span(0, axis), 'sum', dScale);
    reduceInto(lowering, views[1], span(0, axis), 'sum', dOffset);
  },

  batchNorm: byChannel(normalize),
  batchNormGrad: byChannel(batchNormGrad),
};
