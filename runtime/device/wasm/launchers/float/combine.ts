import { itemSize } from '../../../../core/dtype.ts';
import { product, repeat, span, stridesOf } from '../../../../core/shape.ts';
import type { PoolAttrs } from '../../../../ops/primitives/spatial.ts';
import { countPositions, resolvePadding, spatialSizes } from '../../../../ops/primitives/window.ts';
import type { Value } from '../../../../ops/value.ts';
import { offsetTable, type Pointer } from '../../../view.ts';
import type { KernelArgs } from '../../binaries.ts';
import type { Address, Launcher, Lowering } from '../../lowering.ts';
import { type EpilogueArgs, epilogueOf, plainEpilogue, SPARE_BYTES } from './epilogue.ts';
import { gemm, pack, packedBytes } from './gemm.ts';

/** What one position of the result draws on along one axis: offsets into the input in bytes, and a factor. */
interface Sources {
  readonly offsets: readonly number[];
  readonly factor: number;
}

export function encodeAxis(positions: readonly Sources[]): {
  table: Int32Array;
  record: number;
  size: number;
  most: number;
} {
  const most = positions.reduce((count, { offsets }) => Math.max(count, offsets.length), 0);
  const table = new Int32Array(positions.length * (most + 2));
  const floats = new Float32Array(table.buffer);
  positions.forEach(({ offsets, factor }, i) => {
    table.set([offsets.length, 0, ...offsets], i * (most + 2));
    floats[i * (most + 2) + 1] = factor;
  });
  return { table, record: 4 * (most + 2), size: positions.length, most };
}

type SourcesAt = (axis: number, position: number) => Sources;

type Tables = Pick<
  KernelArgs<Address>['combine'],
  | 'planes'
  | 'planeRecord'
  | 'depth'
  | 'rows'
  | 'rowRecord'
  | 'height'
  | 'columns'
  | 'columnRecord'
  | 'width'
  | 'pixelBytes'
>;

/** The records for each position of a result, with the most input rows, and cells, that one pixel draws on. */
export function tabulate(result: Value, sourcesAt: SourcesAt): { tables: Tables; mostRows: number; mostCells: number } {
  const axes = spatialSizes(result.shape).map((size, axis) => span(0, size).map((at) => sourcesAt(axis, at)));
  const [z, y, x] = [...repeat([{ offsets: [0], factor: 1 }], 3 - axes.length), ...axes].map(encodeAxis);
  const tables = {
    ...{ planes: z.table, planeRecord: z.record, depth: z.size },
    ...{ rows: y.table, rowRecord: y.record, height: y.size },
    ...{ columns: x.table, columnRecord: x.record, width: x.size, pixelBytes: 4 * result.size(-1) },
  };
  return { tables, mostRows: z.most * y.most, mostCells: z.most * y.most * x.most };
}

function combine(
  lowering: Lowering,
  source: { input: Pointer; imageStride: number; takesMaximum: number },
  result: Value,
  sourcesAt: SourcesAt,
  epilogue: EpilogueArgs,
): void {
  const { tables, mostRows, mostCells } = tabulate(result, sourcesAt);
  lowering.launch(
    'combine',
    { ...epilogue, ...source, ...tables },
    {
      tasks: result.size(0) * tables.depth * tables.height,
      cycles: (product(result.shape) * (mostCells + 2)) / 2,
      scratch: SPARE_BYTES + 4 * mostRows,
    },
  );
}

/** Windows that overlap list a position many times. Beyond so many repeats, the lists cost more than the kernel saves. */
const MAX_REPEATS = 2 ** 24;

export function hasShortTables(x: Value, attrs: PoolAttrs): boolean {
  const sizes = spatialSizes(x.shape);
  const counts = countPositions(sizes, attrs.kernel, attrs, attrs.ceil);
  return sizes.every((size, i) => counts[i] * Math.min(attrs.kernel[i], size) - size <= MAX_REPEATS);
}

export function poolSources(x: Value, attrs: PoolAttrs): SourcesAt {
  const { kernel, strides, dilations, kind } = attrs;
  const sizes = spatialSizes(x.shape);
  const pads = resolvePadding(sizes, kernel, attrs);
  const steps = stridesOf(x.shape)
    .slice(1)
    .map((stride) => itemSize(x.dtype) * stride);
  return (axis, position) => {
    const [before, after] = pads[axis];
    const start = position * strides[axis] - before;
    const tapsBelow = (limit: number) =>
      Math.max(0, Math.min(kernel[axis], Math.ceil((limit - start) / dilations[axis])));
    const inside = span(tapsBelow(0), tapsBelow(sizes[axis]));
    const counted = attrs.countPadding ? tapsBelow(sizes[axis] + after) : inside.length;
    const offsets = inside.map((tap) => (start + tap * dilations[axis]) * steps[axis]);
    return { offsets, factor: kind === 'max' ? 1 : 1 / counted };
  };
}

export const pool: Launcher<'pool'> = (lowering, { inputs: [x], outputs: [result], attrs }) => {
  const imageStride = 4 * product(x.shape.slice(1));
  const source = { input: lowering.dense(x), imageStride, takesMaximum: Number(attrs.kind === 'max') };
  combine(lowering, source, result, poolSources(x, attrs), epilogueOf(lowering, result, [], undefined));
};

/** Multiplies each input pixel by every tap, and then sums for each result the products that land on it. */
export const convTranspose: Launcher<'convTranspose'> = (lowering, { inputs, outputs: [result], attrs }) => {
  const [x, weights, ...addends] = inputs;
  const [depth, columns] = [weights.size(0), product(weights.shape.slice(1))];
  const form = `panels ${lowering.target.build} by first axis`;
  const panels = lowering.derived(weights, form, packedBytes(lowering, depth, columns), (maker, into) =>
    pack(maker, { ...maker.dense(weights), shape: [depth, columns], strides: [columns, 1] }, into),
  );
  const pixels = product(x.shape.slice(0, -1));
  const products = lowering.temporary(4 * pixels * columns);
  const rows = { left: lowering.dense(x), rowOffsets: offsetTable([pixels], [4 * depth]), runOffsets: [0] };
  const job = { ...rows, runLength: depth, panels, columns, resultStride: 4 * columns, batches: new Int32Array(4) };
  gemm(lowering, job, plainEpilogue(lowering, products, columns));

  const [imageStride, ...pixelSteps] = stridesOf([...x.shape.slice(0, -1), 4 * columns]);
  const tapSteps = stridesOf(weights.shape).slice(1);
  const sourcesAt = (axis: number, position: number): Sources => {
    const offsets = span(0, weights.shape[axis + 1]).flatMap((tap) => {
      const pixel = (position + attrs.padding[axis][0] - tap * attrs.dilations[axis]) / attrs.strides[axis];
      const lands = Number.isInteger(pixel) && pixel >= 0 && pixel < x.shape[axis + 1];
      return lands ? [pixel * pixelSteps[axis] + 4 * tap * tapSteps[axis]] : [];
    });
    return { offsets, factor: 1 };
  };
  const source = { input: products, imageStride, takesMaximum: 0 };
  combine(lowering, source, result, sourcesAt, epilogueOf(lowering, result, addends, attrs.activation));
};
