import { invertPermutation, permute, product } from '../../../../core/shape.ts';
import type { AttentionAttrs } from '../../../../ops/primitives/linear.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, type Pointer, type View } from '../../../view.ts';
import type { Launcher, Lowering } from '../../lowering.ts';
import { zeros } from './epilogue.ts';
import { byteStrides, interleave, PRODUCT_BYTES } from './gemm.ts';
import { matrixOffsets, packRight, withWholeRows } from './matmul.ts';

/** As in kernels/wasm/float/attention.ts. */
const BLOCK_QUERIES = 16;
const ATTENTION_SCRATCH = PRODUCT_BYTES + 64 + BLOCK_QUERIES * (16 + 4 * 256 + 64);

/** Memory for a result, laid out so that the transpose which follows it, as when heads are joined, moves nothing. */
function resultBeforeTranspose(lowering: Lowering, result: Value): View {
  const [user] = lowering.users.get(result) ?? [];
  if (user?.op !== 'transpose' || user.attrs.order.at(-1) !== result.rank - 1 || result.dtype !== 'float32') {
    return lowering.result(result);
  }
  const stored = lowering.tensor(user.outputs[0]);
  const strides = permute(stored.strides, invertPermutation(user.attrs.order));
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
