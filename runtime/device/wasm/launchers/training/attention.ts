import { product, roundUp } from '../../../../core/shape.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, narrow, type View } from '../../../view.ts';
import type { Launcher } from '../../lowering.ts';
import { maskView } from '../float/attention.ts';
import { zeros } from '../float/epilogue.ts';
import { byteStrides, PANEL_COLUMNS, PRODUCT_BYTES, pack, packedBytes } from '../float/gemm.ts';
import { matrices, matrixOffsets } from '../float/matmul.ts';
import { packed } from '../generic/copy.ts';

/** As in kernels/wasm/training/attention.ts. */
const BLOCK_QUERIES = 32;

export const attentionGrad: Launcher<'attentionGrad'> = (lowering, { inputs: [, dy, ...operands], outputs, attrs }) => {
  const batch = dy.shape.slice(0, -2);
  const perHead = (x: Value) => broadcastView(lowering.view(x), [...batch, ...x.shape.slice(-2)]);
  const [gradient, query, key, value] = [dy, ...operands.slice(0, 3)].map(perHead);
  const [heads, [queries, depth], [keys, valueDepth]] = [product(batch), query.shape.slice(-2), value.shape.slice(-2)];
  const columns = roundUp(keys, PANEL_COLUMNS[lowering.target.build]);
  const inPanels = (view: View) => {
    const [rows, width] = view.shape.slice(-2);
    const panels = lowering.temporary(heads * packedBytes(lowering, rows, width));
    pack(lowering, view, panels);
    return panels;
  };
  const [keyGradient, valueGradient] = outputs.slice(1).map((output) => {
    const stored = lowering.tensor({ dtype: dy.dtype, shape: [...batch, output.size(-1), columns] });
    return lowering.bind(output, matrices(narrow(stored, batch.length + 1, 0, keys), true));
  });
  const mask = operands[3] && maskView(lowering, operands[3], [...batch, queries, keys]);
  const blocksAt = roundUp(PRODUCT_BYTES + 64 + 4 * Math.max(BLOCK_QUERIES, depth, valueDepth), 64);
  lowering.launch(
    'attentionGrad',
    {
      ...{ queries, keys, depth, valueDepth, width: 4 * columns, blocksAt },
      ...{ query: packed(lowering, query), queryColumns: packed(lowering, matrices(query, true)) },
      ...{ gradient: packed(lowering, gradient), gradientColumns: packed(lowering, matrices(gradient, true)) },
      ...{
        key: inPanels(key),
        keyColumns: inPanels(matrices(key, true)),
        valueColumns: inPanels(matrices(value, true)),
      },
      ...{ mask: mask ?? 0, maskStride: mask ? byteStrides(mask)[batch.length] : 0 },
      maskOffsets: mask ? matrixOffsets(mask, batch) : new Int32Array(heads),
      ...{ queryGradient: lowering.result(outputs[0]), keyGradient, valueGradient },
      ...{ scale: attrs.scale, isCausal: Number(attrs.causal), zeros: zeros(lowering, Math.max(columns, depth)) },
    },
    {
      tasks: heads,
      cycles: heads * queries * keys * ((3 * depth + 2 * valueDepth) / 8 + 5),
      scratch: blocksAt + 3 * BLOCK_QUERIES * (4 * columns + 128),
    },
  );
};
