import { permute, product, repeat, span, stridesOf } from '../../../../core/shape.ts';
import type { AttentionAttrs } from '../../../../ops/primitives/linear.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, offsetTable, type Pointer, type View, withAxesLast } from '../../../view.ts';
import type { Launcher, Lowering } from '../../lowering.ts';
import { packed } from '../generic/copy.ts';
import { epilogueOf, zeros } from './epilogue.ts';
import { byteStrides, gemm, interleave, PRODUCT_BYTES, pack, packedBytes } from './gemm.ts';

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
function packRight(lowering: Lowering, x: Value, transposed: boolean, batch: readonly number[]): [Pointer, Int32Array] {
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

/** As in kernels/wasm/float/attention.ts. */
const BLOCK_QUERIES = 16;
const ATTENTION_SCRATCH = PRODUCT_BYTES + 64 + BLOCK_QUERIES * (16 + 4 * 256 + 64);

/** Memory for a result, laid out so that the transpose which follows it, as when heads are joined, moves nothing. */
function resultBeforeTranspose(lowering: Lowering, result: Value): View {
  const [user] = lowering.users.get(result) ?? [];
  if (user?.op !== 'transpose' || user.attrs.order.at(-1) !== result.rank - 1 || result.dtype !== 'float32') {
    return lowering.result(result);
  }
  const { order } = user.attrs;
  const stored = lowering.tensor(user.outputs[0]);
  const strides = result.shape.map((_, axis) => stored.strides[order.indexOf(axis)]);
  return lowering.bind(result, { ...stored, shape: result.shape, strides });
}

/** A mask in the shape of the scores, with whole rows. */
export function maskView(lowering: Lowering, mask: Value, scores: readonly number[]): View {
  const rows = broadcastView(lowering.view(mask), [...mask.shape.slice(0, -1), ...scores.slice(-1)]);
  return broadcastView(withWholeRows(lowering, rows), scores);
}

/** What queries attend to: so many keys and values, in panels, with the offsets of each head's. */
interface Memory {
  readonly keys: number;
  readonly panels: readonly [Pointer, Int32Array][];
  readonly mask?: View | undefined;
  readonly past?: View;
}

export function attend(lowering: Lowering, input: Value, output: Value, memory: Memory, attrs: AttentionAttrs): void {
  const { keys, panels, mask, past } = memory;
  const [[key, keyOffsets], [value, valueOffsets]] = panels;
  const [batch, [queries, depth], width] = [output.shape.slice(0, -2), input.shape.slice(-2), output.size(-1)];
  const query = withWholeRows(lowering, lowering.view(input));
  const result = resultBeforeTranspose(lowering, output);

  const offsets = (view: View | undefined) => (view ? matrixOffsets(view, batch) : new Int32Array(product(batch)));
  const rowStride = (view: View | undefined) => (view ? byteStrides(view)[view.shape.length - 2] : 0);
  lowering.launch(
    'attention',
    {
      ...{ query, queries, queryStride: rowStride(query), depth, key, keys, value, valueBytes: 4 * width },
      ...{ mask: mask ?? 0, maskStride: rowStride(mask), result, resultStride: rowStride(result) },
      heads: interleave(offsets(query), keyOffsets, valueOffsets, offsets(mask), offsets(result)),
      scale: attrs.scale,
      isCausal: Number(attrs.causal),
      past: past ?? 0,
      zeros: zeros(lowering, width),
    },
    {
      tasks: product(batch) * Math.ceil(queries / BLOCK_QUERIES),
      cycles: product(batch) * queries * keys * ((depth + width) / 8 + 3),
      scratch: ATTENTION_SCRATCH,
    },
  );
}

export const attention: Launcher<'attention'> = (
  lowering,
  { inputs: [query, key, value, mask], outputs: [output], attrs },
) => {
  const [batch, keys] = [output.shape.slice(0, -2), key.size(-2)];
  const panels = [packRight(lowering, key, true, batch), packRight(lowering, value, false, batch)];
  const rows = mask && maskView(lowering, mask, [...batch, query.size(-2), keys]);
  attend(lowering, query, output, { keys, panels, mask: rows }, attrs);
};
