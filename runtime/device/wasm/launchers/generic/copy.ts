import { itemSize } from '../../../../core/dtype.ts';
import { byteLength } from '../../../../core/ndarray.ts';
import { permute, product, span } from '../../../../core/shape.ts';
import { denseView, isDense, mergeAxes, type View } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';

/** The source and the target of a tile fit in the first-level cache together. */
const TILE_BYTES = 8192;

/** A transposing tile reads this many cache lines side by side. */
const TILE_COLUMNS = 32;

/** One loop of a copy, with strides in bytes. */
interface Loop {
  readonly size: number;
  readonly from: number;
  readonly to: number;
}

const ONCE: Loop = { size: 1, from: 0, to: 0 };

/** The fewest loops that walk the target in the order of its memory, innermost first. */
function loopsOf(from: View, to: View): Loop[] {
  const order = span(0, to.shape.length).sort((a, b) => Math.abs(to.strides[b]) - Math.abs(to.strides[a]));
  const { sizes, strides } = mergeAxes(permute(to.shape, order), [
    permute(from.strides, order),
    permute(to.strides, order),
  ]);
  const bytes = itemSize(to.dtype);
  return sizes.map((size, i) => ({ size, from: strides[0][i] * bytes, to: strides[1][i] * bytes })).reverse();
}

export function copy(lowering: Lowering, from: View, to: View): void {
  if (!product(to.shape)) return;
  const bytes = itemSize(to.dtype);
  let [columns, ...loops] = loopsOf(from, to);
  // Where the source runs along another axis than the target, the planes span both.
  const across = Math.abs(columns.from) > bytes ? loops.findIndex((loop) => loop.from === bytes) : -1;
  let [rows = ONCE] = loops.splice(Math.max(across, 0), 1);
  const isVectorised = columns.to === bytes && (columns.from === bytes || (across >= 0 && bytes === 4));
  if (!isVectorised && columns.size < Math.min(4, rows.size)) [rows, columns] = [columns, rows];

  const elements = TILE_BYTES / bytes;
  const widest = across < 0 ? elements : Math.max(TILE_COLUMNS, 4 * Math.floor(elements / rows.size / 4));
  const tileColumns = Math.min(columns.size, widest);
  const tileRows = across < 0 ? Math.ceil(elements / tileColumns) : 4 * Math.ceil(elements / tileColumns / 4);
  const tiles = Math.ceil(rows.size / tileRows) * Math.ceil(columns.size / tileColumns);
  lowering.launch(
    'copy',
    {
      ...{ from, to, itemSize: bytes, rows: rows.size, columns: columns.size, tileRows, tileColumns },
      ...{ fromRow: rows.from, fromColumn: columns.from, toRow: rows.to, toColumn: columns.to },
      loops: loops.flatMap((loop) => [loop.size, loop.from, loop.to]),
    },
    {
      tasks: tiles * product(loops.map(({ size }) => size)),
      cycles: isVectorised ? byteLength(to) / 8 : product(to.shape),
    },
  );
}

/** The elements of a view in row-major order, copied if they do not lie so. */
export function packed(lowering: Lowering, view: View): View {
  if (isDense(view)) return denseView(view, view);
  const result = lowering.tensor(view);
  copy(lowering, view, result);
  return result;
}
