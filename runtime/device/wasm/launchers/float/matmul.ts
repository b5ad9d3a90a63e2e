import { permute, product, repeat, span, stridesOf } from '../../../../core/shape.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, offsetTable, type Pointer, type View, withAxesLast } from '../../../view.ts';
import type { Launcher, Lowering } from '../../lowering.ts';
import { packed } from '../generic/copy.ts';
import { epilogueOf } from './epilogue.ts';
import { byteStrides, gemm, interleave, pack, packedBytes } from './gemm.ts';

export const matrices = (view: View, transposed: boolean): View =>
  transposed ? withAxesLast(view, [view.shape.length - 2]) : view;

/** The same tensor with the elements of each row side by side, as the tile reads them. */
export const withWholeRows = (lowering: Lowering, view: View): View =>
  view.strides.at(-1) === 1 || view.shape.at(-1) === 1 ? view : packed(lowering, view);

/** The offset of the matrix that each position of `batch` uses. */
export const matrixOffsets = (view: View, batch: readonly number[]): Int32Array =>
  offsetTable(batch, byteStrides(broadcastView(view, [...batch, ...view.shape.slice(-2)])));

/** For packed matrices of the batch shape `own`, the offset of the one that each position of `batch` uses. */
export function packedOffsets(own: readonly number[], bytes: number, batch: readonly number[]): Int32Array {
  const strides = stridesOf(own).map((stride, axis) => (own[axis] === 1 ? 0 : stride * bytes));
  return offsetTable(batch, [...repeat(0, batch.length - own.length), ...strides]);
}

/** A right operand in panels, and the offset of its matrix for each position of `batch`. */
export function packRight(
  lowering: Lowering,
  x: Value,
  transposed: boolean,
  batch: readonly number[],
): [Pointer, Int32Array] {
  const [depth, columns] = transposed ? x.shape.slice(-2).reverse() : x.shape.slice(-2);
  const [own, bytes] = [x.shape.slice(0, -2), packedBytes(lowering, depth, columns)];
  const form = `panels ${lowering.target.build} ${transposed}`;
  const panels = lowering.derived(x, form, product(own) * bytes, (maker, into) =>
    pack(maker, matrices(maker.view(x), transposed), into),
  );
  return [panels, packedOffsets(own, bytes, batch)];
}

export const matmul: Launcher<'matmul'> = (lowering, { inputs: [a, b, ...addends], outputs: [result], attrs }) => {
  const left = withWholeRows(lowering, matrices(lowering.view(a), attrs.transposeA));
  // Against a single right operand, a batch is only more rows.
  const batch = product(b.shape.slice(0, -2)) === 1 ? [] : result.shape.slice(0, -2);
  const [panels, panelOffsets] = packRight(lowering, b, attrs.transposeB, batch.length ? batch : repeat(1, b.rank - 2));
  const rowAxes = batch.length ? [left.shape.length - 2] : span(0, left.shape.length - 1);
  const rowOffsets = offsetTable(permute(left.shape, rowAxes), permute(byteStrides(left), rowAxes));
  const [count, columns] = [product(batch), result.size(-1)];
  const leftOffsets = batch.length ? matrixOffsets(left, batch) : [0];
  const resultOffsets = offsetTable([count], [4 * rowOffsets.length * columns]);
  const batches = interleave(leftOffsets, panelOffsets, resultOffsets, new Int32Array(count));
  const runLength = a.size(attrs.transposeA ? -2 : -1);
  gemm(
    lowering,
    { left, rowOffsets, runOffsets: [0], runLength, panels, columns, resultStride: 4 * columns, batches },
    epilogueOf(lowering, result, addends, attrs.activation),
  );
};
