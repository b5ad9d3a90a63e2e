import { invertPermutation, product } from '../../../../core/shape.ts';
import { orderWithLast, type Pointer, transposeView } from '../../../view.ts';
import type { Launcher } from '../../lowering.ts';
import { packed } from '../generic/copy.ts';

export const softmax: Launcher<'softmax'> = (lowering, { inputs: [x], outputs: [output], attrs: { axis, log } }) => {
  // The kernel works on rows. Another axis is moved last, and the result is a view that moves it back.
  const order = orderWithLast(x.rank, [axis]);
  const input = packed(lowering, transposeView(lowering.view(x), order));
  const result = lowering.tensor(input);
  const workload = { tasks: product(x.shape) / x.size(axis), cycles: 3 * product(x.shape) };
  lowering.launch('softmax', { input, result, rowBytes: 4 * x.size(axis), isLog: Number(log) }, workload);
  lowering.bind(output, transposeView(result, invertPermutation(order)));
};

export const layerNorm: Launcher<'layerNorm'> = (lowering, { inputs, outputs: [output], attrs: { axis, epsilon } }) => {
  const [input, scale, offset] = inputs.map((x) => lowering.dense(x));
  const args = { input, scale, offset, epsilon, rowBytes: 4 * product(scale.shape), result: lowering.result(output) };
  lowering.launch('layerNorm', args, { tasks: product(input.shape.slice(0, axis)), cycles: product(input.shape) });
};

/** The order is that of Reduction in the kernels' reduce.ts. */
const REDUCTIONS = {
  sum: { kind: 0, neutral: 0 },
  mean: { kind: 0, neutral: 0 },
  prod: { kind: 1, neutral: 1 },
  max: { kind: 2, neutral: -Infinity },
  min: { kind: 3, neutral: Infinity },
};

/** Each stretch of neighbouring axes is reduced by a launch of its own, outermost first. */
export const reduce: Launcher<'reduce'> = (lowering, { inputs: [x], outputs: [output], attrs: { kind, axes } }) => {
  const shape = [...x.shape];
  const starts = axes.filter((axis) => !axes.includes(axis - 1)).sort((a, b) => a - b);
  let input: Pointer = lowering.dense(x);
  for (const start of starts) {
    let end = start;
    while (axes.includes(end)) end++;
    const [outer, count, inner] = [shape.slice(0, start), shape.slice(start, end), shape.slice(end)].map(product);
    const result = start === starts.at(-1) ? lowering.result(output) : lowering.temporary(4 * outer * inner);
    const args = {
      input,
      result,
      count,
      innerBytes: 4 * inner,
      divisor: kind === 'mean' ? count : 1,
      ...REDUCTIONS[kind],
    };
    const workload = { tasks: outer * Math.ceil(inner / 16), cycles: (outer * (count + 32) * inner) / 2, scratch: 64 };
    lowering.launch(inner === 1 ? 'reduceRows' : 'reduceColumns', args, workload);
    shape.fill(1, start, end);
    input = result;
  }
};
