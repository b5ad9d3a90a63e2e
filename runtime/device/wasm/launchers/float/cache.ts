/** A key-value cache is kept in the panels that attention reads, so that a step packs only what it adds. */
import { InputError } from '../../../../core/errors.ts';
import { product } from '../../../../core/shape.ts';
import type { Node } from '../../../../ops/primitives/index.ts';
import type { Pointer } from '../../../view.ts';
import { heap } from '../../heap.ts';
import type { Launcher } from '../../lowering.ts';
import type { NodeLauncher } from '../index.ts';
import { attend } from './attention.ts';
import { PANEL_COLUMNS, packedBytes } from './gemm.ts';
import { packedOffsets } from './matmul.ts';

const cachedAttention: Launcher<'cachedAttention'> = (lowering, { inputs, outputs: [output], attrs }) => {
  const [query, key, value, past] = inputs;
  const { capacity, cache, scale } = attrs;
  const columns = PANEL_COLUMNS[lowering.target.build];
  const panels = [key, value].map((x, isValue): [Pointer, Int32Array] => {
    const [heads, [count, width]] = [x.shape.slice(0, -2), x.shape.slice(-2)];
    const [matrices, depth] = [product(heads), isValue ? capacity : width];
    const bytes = packedBytes(lowering, depth, isValue ? width : capacity);
    const stored = lowering.derived(cache, `${isValue} ${heads} ${width}`, matrices * bytes, (maker, into) =>
      maker.callOut([into], ([address]) => heap.bytes.fill(0, address, address + matrices * bytes)),
    );
    // Values are the rows of their matrix, and keys the columns of theirs.
    const alongColumns = (i: number) => (i - (i % columns)) * depth + (i % columns);
    const places = Int32Array.from({ length: width }, (_, i) => (isValue ? alongColumns(i) : i * columns));
    lowering.callOut([lowering.dense(x), stored, lowering.view(past)], ([source, target, position]) => {
      const { words } = heap;
      const first = words[position / 4];
      if (first < 0 || first + count > capacity)
        throw new InputError(`a cache of ${capacity} has no room for ${count} more after ${first}`);
      for (let matrix = 0, from = source / 4; matrix < matrices; matrix++) {
        for (let row = first; row < first + count; row++) {
          const to = (target + matrix * bytes) / 4 + (isValue ? row * columns : alongColumns(row));
          for (let i = 0; i < width; i++) words[to + places[i]] = words[from++];
        }
      }
    });
    return [stored, packedOffsets(heads, bytes, output.shape.slice(0, -2))];
  });
  attend(lowering, query, output, { keys: capacity, panels, past: lowering.view(past) }, { scale, causal: true });
};

export const cacheLauncherFor = ({ op }: Node): NodeLauncher | undefined =>
  op === 'cachedAttention' ? (cachedAttention as NodeLauncher) : undefined;
