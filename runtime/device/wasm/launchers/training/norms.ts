import { product, roundUp } from '../../../../core/shape.ts';
import type { Value } from '../../../../ops/value.ts';
import { advance, denseView, type Pointer } from '../../../view.ts';
import type { KernelArgs } from '../../binaries.ts';
import type { Address, Launcher, Lowering } from '../../lowering.ts';
import { zeros } from '../float/epilogue.ts';
import { cutSlabs, sumSlabs } from './slabs.ts';

const SLABS = 32;

type Args = KernelArgs<Address>;

const rowsOf = (x: Value): number => product(x.shape.slice(0, -1));

function channelSums(
  lowering: Lowering,
  x: Value,
  operands: Pick<Args['channelSums'], 'a' | 'centreA' | 'b' | 'centreB'>,
): { sums: Pointer; slabs: number; width: number; rows: number } {
  const [rows, width] = [rowsOf(x), 4 * roundUp(x.size(-1), 8)];
  const { slabs, size: slabRows } = cutSlabs(rows, SLABS, 64);
  const sums = lowering.temporary(2 * slabs * width);
  const args = { ...operands, rows, rowBytes: 4 * x.size(-1), slabRows, sums, width };
  lowering.launch('channelSums', args, { tasks: slabs, cycles: product(x.shape) / 2 });
  return { sums, slabs, width, rows };
}

function channelAffine(
  lowering: Lowering,
  y: Value,
  operands: Omit<Args['channelAffine'], 'result' | 'rowBytes'>,
): void {
  const args = { ...operands, result: lowering.result(y), rowBytes: 4 * y.size(-1) };
  lowering.launch('channelAffine', args, { tasks: rowsOf(y), cycles: product(y.shape) });
}

export const batchNorm: Launcher<'batchNorm'> = (lowering, { inputs, outputs: [y, ...statistics], attrs }) => {
  const [input, scale, shift] = inputs.map((x) => lowering.dense(x));
  const [mean, variance] = statistics.map((vector) => lowering.result(vector));
  // The first row serves as the centre.
  const sums = channelSums(lowering, y, { a: input, centreA: input, b: input, centreB: input });
  const slope = lowering.tensor(mean);
  const workload = { tasks: y.size(-1), cycles: (16 + sums.slabs) * sums.width };
  lowering.launch('batchNormFactors', { ...sums, ...attrs, scale, mean, variance, slope, centre: input }, workload);
  channelAffine(lowering, y, { input, mean, slope, shift, other: 0, gain: 0 });
};

export const batchNormGrad: Launcher<'batchNormGrad'> = (lowering, { inputs, outputs: [dx, ...vectors], attrs }) => {
  const [input, other, scale, mean, variance] = inputs.map((x) => lowering.dense(x));
  const [scaleGradient, offsetGradient] = vectors.map((vector) => lowering.result(vector));
  const sums = channelSums(lowering, dx, { a: other, centreA: zeros(lowering, dx.size(-1)), b: input, centreB: mean });
  const factors = { mean, slope: lowering.tensor(mean), gain: lowering.tensor(mean), shift: lowering.tensor(mean) };
  const args = { ...sums, ...attrs, ...factors, scale, variance, scaleGradient, offsetGradient };
  lowering.launch('batchNormGradFactors', args, { tasks: dx.size(-1), cycles: (16 + sums.slabs) * sums.width });
  channelAffine(lowering, dx, { ...factors, input, other });
};

export const layerNormGrad: Launcher<'layerNormGrad'> = (lowering, { inputs, outputs: [dx, ...vectors], attrs }) => {
  const [input, gradient, scale] = inputs.map((x) => lowering.dense(x));
  const [rows, rowBytes] = [product(dx.shape.slice(0, attrs.axis)), 4 * product(scale.shape)];
  const { slabs, size: slabRows } = cutSlabs(rows, SLABS, 16);
  const width = roundUp(rowBytes, 16);
  const sums = lowering.temporary(2 * slabs * width);
  lowering.launch(
    'layerNormGrad',
    {
      input,
      gradient,
      scale,
      result: lowering.result(dx),
      rows,
      rowBytes,
      epsilon: attrs.epsilon,
      slabRows,
      sums,
      width,
    },
    { tasks: slabs, cycles: 3 * product(dx.shape) },
  );
  const totals = sumSlabs(lowering, sums, slabs, 2 * width);
  for (const [i, vector] of vectors.entries()) lowering.bind(vector, denseView(advance(totals, i * width), vector));
};
