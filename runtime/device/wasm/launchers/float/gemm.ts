import { itemSize } from '../../../../core/dtype.ts';
import { product, roundUp, span } from '../../../../core/shape.ts';
import type { Value } from '../../../../ops/value.ts';
import { offsetTable, type Pointer, type View } from '../../../view.ts';
import type { Build } from '../../binaries.ts';
import type { Lowering } from '../../lowering.ts';
import { type EpilogueArgs, SPARE_BYTES } from './epilogue.ts';

/** The register tile of kernels/wasm/float/tile.ts, and the scratch memory that it needs. */
export const TILE_ROWS = 4;
export const PANEL_COLUMNS: Record<Build, number> = { baseline: 8, fma: 8, wide: 16 };
export const PRODUCT_BYTES = 320;

/** Four rows of this depth take half of a 32 KiB first-level cache. */
const BLOCK_DEPTH = 1024;
/** A block of panels takes a quarter of a 512 KiB second-level cache, and leaves the rest to rows and results. */
const BLOCK_PANEL_BYTES = 128 * 1024;
/** A task's results are still in the first-level cache when an activation or the next pass comes to them. */
const BLOCK_RESULT_BYTES = 16 * 1024;

/** The bytes of one packed [depth, columns] matrix. */
export const packedBytes = ({ target }: Lowering, depth: number, columns: number): number =>
  4 * depth * roundUp(columns, PANEL_COLUMNS[target.build]);

export const byteStrides = ({ strides, dtype }: View): number[] => strides.map((stride) => itemSize(dtype) * stride);

/** Packs each [depth, columns] matrix in the last two axes of a view, one after the other. */
export function pack(lowering: Lowering, source: View, panels: Pointer): void {
  const [depth, columns] = source.shape.slice(-2);
  const [depthStride, columnStride] = byteStrides(source).slice(-2);
  const matrices = offsetTable(source.shape.slice(0, -2), byteStrides(source));
  const tasks = matrices.length * Math.ceil(columns / PANEL_COLUMNS[lowering.target.build]);
  const args = { source, matrices, depth, depthStride, columns, columnStride, panels };
  lowering.launch('pack', args, { tasks, cycles: matrices.length * depth * columns });
}

/** Packs [out, ...kernel, in] weights, as one matrix for each group. */
export function packFilters(lowering: Lowering, weights: Value, groups: number, panels: Pointer): void {
  const [depth, columns] = [product(weights.shape.slice(1)), weights.size(0) / groups];
  const layout = { shape: [groups, depth, columns], strides: [depth * columns, 1, depth] };
  pack(lowering, { ...lowering.dense(weights), ...layout }, panels);
}

/** A batch of products. Offsets and strides are in bytes. */
interface Gemm {
  readonly left: Pointer;
  readonly rowOffsets: Int32Array;
  /** A row of the left operand is `runLength` elements at each of these offsets from its own. */
  readonly runOffsets: ArrayLike<number>;
  readonly runLength: number;
  readonly panels: Pointer;
  readonly columns: number;
  readonly resultStride: number;
  /** For each product, the offsets of its left operand, its panels, its result and its bias. */
  readonly batches: Int32Array;
}

/** One table out of several of equal length, with their entries side by side. */
export function interleave(...tables: ArrayLike<number>[]): Int32Array {
  const joined = new Int32Array(tables.length * tables[0].length);
  tables.forEach((table, place) => {
    for (let i = 0; i < table.length; i++) joined[i * tables.length + place] = table[i];
  });
  return joined;
}

/** Cuts the depth into passes of about equal size: several short runs each, or a part of a long one. */
function splitDepth({ runOffsets, runLength }: Gemm, limit: number): { runs: number[]; passes: number[] } {
  const piece = Math.ceil(runLength / Math.ceil(runLength / limit));
  const pieces = Array.from(runOffsets).flatMap((offset) =>
    span(0, Math.ceil(runLength / piece)).map((i) => [offset + 4 * i * piece, Math.min(piece, runLength - i * piece)]),
  );
  const perPass = Math.ceil(pieces.length / Math.ceil(pieces.length / Math.floor(limit / piece)));
  const passes = span(0, Math.ceil(pieces.length / perPass)).flatMap((pass) => {
    const own = pieces.slice(pass * perPass, (pass + 1) * perPass);
    return [own.length, own.reduce((total, [, length]) => total + length, 0)];
  });
  return { runs: pieces.flat(), passes };
}

/** The size of the blocks that cut `total` evenly, in whole units, and to no more than about `limit`. */
export const evenBlock = (total: number, limit: number, unit: number): number =>
  roundUp(Math.ceil(total / Math.ceil(total / Math.max(limit, unit))), unit);

export function gemm(lowering: Lowering, job: Gemm, epilogue: EpilogueArgs): void {
  const { left, rowOffsets, panels, columns, resultStride, batches } = job;
  const { build, threads } = lowering.target;
  const [rows, depth, count] = [rowOffsets.length, job.runOffsets.length * job.runLength, batches.length / 4];
  const panelColumns = PANEL_COLUMNS[build];
  const isVector = rows < TILE_ROWS;
  const { runs, passes } = splitDepth(job, isVector ? depth : BLOCK_DEPTH);

  // A lone row spans four panels. Few rows leave only the columns to share among threads.
  const unit = rows % TILE_ROWS && rows < 64 ? 4 * panelColumns : panelColumns;
  const shared = threads > 1 && rows * count < 64 ? columns / (2 * threads) : columns;
  // One row reads each panel once, so the cache sets it no bound.
  const cached = rows === 1 ? BLOCK_RESULT_BYTES / 4 : BLOCK_PANEL_BYTES / (4 * Math.min(depth, BLOCK_DEPTH));
  const blockColumns = evenBlock(columns, Math.min(cached, shared), unit);
  const blockRows = evenBlock(rows, Math.min(BLOCK_RESULT_BYTES / (4 * blockColumns), rows / threads), TILE_ROWS);
  lowering.launch(
    'gemm',
    {
      ...epilogue,
      ...{ left, rowOffsets, rows, runs, passes, passCount: passes.length / 2, batches },
      ...{ panels, panelStride: 4 * depth * panelColumns, width: 4 * columns, resultStride },
      ...{ blockRows, blockWidth: 4 * blockColumns },
    },
    {
      tasks: count * Math.ceil(rows / blockRows) * Math.ceil(columns / blockColumns),
      cycles: (count * rows * columns * (depth + 8)) / (isVector ? 4 : 8),
      scratch: PRODUCT_BYTES + SPARE_BYTES,
    },
  );
}
