import { product, roundUp, span } from '../../../../core/shape.ts';
import { denseView, offsetTable, reshapeView, type View, withAxesLast } from '../../../view.ts';
import type { Launcher, Lowering } from '../../lowering.ts';
import { poolSources, tabulate } from '../float/combine.ts';
import { zeros } from '../float/epilogue.ts';
import { PANEL_COLUMNS, PRODUCT_BYTES, TILE_ROWS } from '../float/gemm.ts';
import { type Convolution, isDepthwise, kernelOf, runsOf, windowsOf } from '../float/windows.ts';
import { packed } from '../generic/copy.ts';
import { cutSlabs, sumSlabs } from './slabs.ts';

/** As in kernels/wasm/training/filter.ts. With this many columns, a block of windows takes 64 KiB. */
const BLOCK_PIXELS = 256;
const BLOCK_COLUMNS = 64;

/** Enough for a few threads to share evenly. */
const TASKS = 16;

/** A table made longer by repeating its last entry. What is computed from the repeats is dropped. */
const extended = (table: ArrayLike<number>, length: number): number[] =>
  span(0, length).map((i) => table[Math.min(i, table.length - 1)]);

function generalFilters(lowering: Lowering, conv: Convolution): View {
  const [[, weights], [dy], { groups }] = [conv.inputs, conv.outputs, conv.attrs];
  const { input, windows, tapStrides } = windowsOf(lowering, conv);
  const { runOffsets, runLength } = runsOf(conv, tapStrides);
  const [pixels, outputs] = [windows.length, dy.size(-1) / groups];
  // Runs are taken in whole vectors, and channels in whole tiles.
  const [run, rows] = [roundUp(runLength, 4), roundUp(outputs, TILE_ROWS)];
  const columns = roundUp(runOffsets.length * run, PANEL_COLUMNS[lowering.target.build]);
  const vectors = Array.from(runOffsets).flatMap((offset) => span(0, run / 4).map((i) => offset + 16 * i));
  const rowOffsets = span(0, groups).flatMap((group) =>
    extended(
      span(0, outputs).map((row) => 4 * pixels * (group * outputs + row)),
      rows,
    ),
  );
  const gradient = packed(lowering, withAxesLast(lowering.view(dy), span(0, dy.rank - 1)));

  const blocks = groups * Math.ceil(columns / BLOCK_COLUMNS);
  const { slabs, size: slabPixels } = cutSlabs(pixels, TASKS / blocks, 4 * BLOCK_PIXELS);
  const bytes = 4 * groups * rows * columns;
  const result = lowering.temporary(slabs * bytes);
  lowering.launch(
    'filterGrad',
    {
      ...{ input, windows, pixels, vectors: extended(vectors, columns / 4), inputGroupStride: 4 * weights.size(-1) },
      ...{ gradient, rowOffsets, rows, groups, slabPixels, zeros: zeros(lowering, columns) },
      ...{ result, width: 4 * columns, blockWidth: 4 * BLOCK_COLUMNS },
    },
    {
      tasks: slabs * blocks,
      cycles: (pixels * bytes) / 32,
      scratch: PRODUCT_BYTES + 64 + 4 * BLOCK_PIXELS * BLOCK_COLUMNS,
    },
  );
  const layout = { shape: [groups, outputs, runOffsets.length, runLength], strides: [rows * columns, columns, run, 1] };
  return { ...sumSlabs(lowering, result, slabs, bytes), dtype: dy.dtype, ...layout };
}

function depthwiseFilters(lowering: Lowering, conv: Convolution): View {
  const [dy] = conv.outputs;
  const { input, windows, tapStrides } = windowsOf(lowering, conv);
  const taps = offsetTable(kernelOf(conv), tapStrides);
  const [pixels, channels] = [windows.length, dy.size(-1)];
  const [tapCount, columns] = [roundUp(taps.length, 3), roundUp(channels, 8)];
  const { slabs, size: slabPixels } = cutSlabs(pixels, TASKS, 64);
  const bytes = 4 * tapCount * columns;
  const result = lowering.temporary(slabs * bytes);
  lowering.launch(
    'depthwiseFilterGrad',
    {
      ...{ input, windows, pixels, taps: extended(taps, tapCount), tapCount, slabPixels },
      ...{ gradient: lowering.dense(dy), pixelBytes: 4 * channels, result, width: 4 * columns },
    },
    { tasks: slabs, cycles: (pixels * bytes) / 16 },
  );
  return {
    ...sumSlabs(lowering, result, slabs, bytes),
    dtype: dy.dtype,
    shape: [channels, taps.length],
    strides: [1, columns],
  };
}

export const convFilterGrad: Launcher<'convFilterGrad'> = (
  lowering,
  { inputs: [x, dy], outputs: [filters], attrs },
) => {
  const conv = { inputs: [x, filters], outputs: [dy], attrs };
  const sums = (isDepthwise(conv) ? depthwiseFilters : generalFilters)(lowering, conv);
  lowering.bind(filters, reshapeView(sums, filters.shape) ?? denseView(packed(lowering, sums), filters));
};

export const poolGrad: Launcher<'poolGrad'> = (lowering, { inputs: [x, dy], outputs: [dx], attrs }) => {
  const { tables, mostRows, mostCells } = tabulate(dy, poolSources(x, attrs));
  const takesMaximum = Number(attrs.kind === 'max');
  lowering.launch(
    'poolGrad',
    {
      ...{ ...tables, takesMaximum, imageStride: 4 * product(x.shape.slice(1)) },
      ...{ input: takesMaximum ? lowering.dense(x) : 0, gradient: lowering.dense(dy), result: lowering.result(dx) },
    },
    { tasks: x.size(0), cycles: 2 * product(dy.shape) * mostCells, scratch: 4 * mostRows + 4 },
  );
};
