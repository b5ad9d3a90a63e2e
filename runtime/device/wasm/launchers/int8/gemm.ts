import { product, roundUp } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, offsetTable, type Pointer, type View } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { zeros } from '../float/epilogue.ts';
import { byteStrides, evenBlock, TILE_ROWS } from '../float/gemm.ts';
import { matrices, withWholeRows } from '../float/matmul.ts';
import { paddingOf, runsOf, windowsOf } from '../float/windows.ts';
import { copy, packed } from '../generic/copy.ts';
import { saturating } from './levels.ts';
import { choosePacking, packWeights } from './panels.ts';
import { finishOf, type Product, SPARE_BYTES, STRIP, STRIP_BYTES } from './product.ts';

/** A block of rows is read once for each panel: from the first-level cache, unless that leaves very few rows. */
const BLOCK_ROW_BYTES = 16 * 1024;
const LEAST_BLOCK_ROWS = 32;
const MOST_BLOCK_ROWS = 128;

/** As in kernels/wasm/int8/finish.ts. */
const TERMS_BYTES = 16;

interface Rows {
  readonly left: Pointer;
  readonly rowOffsets: Int32Array;
  readonly runOffsets: Int32Array;
  readonly runLength: number;
}

function matrixRows(lowering: Lowering, { inputs: [a], attrs }: NodeOf<'matmul'>): Rows {
  const left = withWholeRows(lowering, matrices(lowering.view(a), attrs.transposeA));
  const rowOffsets = offsetTable(left.shape.slice(0, -1), byteStrides(left));
  return { left, rowOffsets, runOffsets: Int32Array.of(0), runLength: left.shape.at(-1) as number };
}

/** The zero point as one level. It may be known only at run time, so a kernel quantises 0 to get it. */
function zeroLevel(lowering: Lowering, { left: { x, scale, zero } }: Product): View {
  const result = lowering.tensor({ dtype: x.dtype, shape: [] });
  const narrowing = { rounding: saturating(x), flip: 0 };
  const operands = {
    x: zeros(lowering, 1),
    scales: lowering.view(scale as Value),
    zeros: lowering.view(zero as Value),
  };
  lowering.launch('quantize', { ...narrowing, ...operands, result, length: 1, roundsAway: 0 }, { tasks: 1, cycles: 0 });
  return result;
}

function windowRows(lowering: Lowering, job: Product, node: NodeOf<'conv'>): Rows {
  const level = paddingOf(node).flat().some(Boolean) ? zeroLevel(lowering, job) : undefined;
  const image = windowsOf(lowering, node, (margin) =>
    copy(lowering, broadcastView(level as View, margin.shape), margin),
  );
  return { left: image.input, rowOffsets: image.windows, ...runsOf(node, image.tapStrides) };
}

/** The left operand's scales and zero points: none for floats, one for all rows, or one for each. */
function rowParameters(lowering: Lowering, { node, left: { scale, zero } }: Product) {
  if (!scale || !zero) return { leftScales: 0, leftZeros: 0, leftStep: 0 } as const;
  const isShared = product([...scale.shape, ...zero.shape]) === 1;
  const rows = node.outputs[0].shape.with(-1, 1);
  const [leftScales, leftZeros] = [scale, zero].map((parameter) =>
    isShared ? lowering.view(parameter) : packed(lowering, broadcastView(lowering.view(parameter), rows)),
  );
  return { leftScales, leftZeros, leftStep: isShared ? 0 : 4 };
}

export function gemm(lowering: Lowering, job: Product): void {
  const { node } = job;
  const { build, threads } = lowering.target;
  const { runOffsets, ...source } = node.op === 'conv' ? windowRows(lowering, job, node) : matrixRows(lowering, node);
  const packing = choosePacking(job, build);
  const { leftShift, shift } = packing;
  const weights = packWeights(lowering, job, packing);
  const finish = finishOf(lowering, job, leftShift, shift);

  const [rows, columns, rowBytes] = [source.rowOffsets.length, finish.columns, 4 * weights.steps];
  const fitting = Math.max(LEAST_BLOCK_ROWS, Math.min(BLOCK_ROW_BYTES / rowBytes, MOST_BLOCK_ROWS));
  const blockRows = evenBlock(rows, rows <= 2 * fitting ? rows : fitting, TILE_ROWS);
  const rowBlocks = Math.ceil(rows / blockRows);
  // Few blocks of rows leave the columns to share among threads.
  const blockColumns = evenBlock(columns, threads > 1 ? (columns * rowBlocks) / (4 * threads) : columns, STRIP);
  lowering.launch(
    'quantizedGemm',
    {
      ...{ ...finish, ...weights, ...source, ...rowParameters(lowering, job) },
      ...{ rows, runs: runOffsets, runCount: runOffsets.length, leftShift, leftFlip: leftShift && 0x80 },
      ...{ blockRows, blockColumns },
    },
    {
      tasks: rowBlocks * Math.ceil(columns / blockColumns),
      cycles: (rows * roundUp(columns, STRIP) * (weights.steps + 4)) / (rows < TILE_ROWS ? 3 : 6),
      scratch: blockRows * (STRIP_BYTES + TERMS_BYTES + rowBytes) + SPARE_BYTES + 32,
    },
  );
}
