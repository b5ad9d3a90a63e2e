import { Form, PANEL_COLUMNS, panelPosition, stepBytes } from './tile';

@unmanaged
class PackLevelsArgs {
  /** A matrix of bytes, with strides. */
  source!: usize;
  depth!: i32;
  depthStride!: i32;
  columns!: i32;
  columnStride!: i32;
  isSigned!: i32;
  /** Taken from each level, so that it fits the form. */
  shift!: i32;
  form!: i32;
  steps!: i32;
  panels!: usize;
  /** The sum of each column as it is packed. */
  columnSums!: usize;
}

/** Lays weights out for the tile, with zeros beyond their depth and their columns. A task is one panel. */
export function packLevels(args: PackLevelsArgs, begin: i32, end: i32, _scratch: usize): void {
  const depth = args.depth;
  const depthStride = args.depthStride;
  const stride = stepBytes(args.form);
  const stepShift = args.form === Form.Quads ? 2 : 1;
  const inStep = (1 << stepShift) - 1;
  // Flipping the sign bit makes a signed level into an unsigned one that is 128 higher.
  const flip = args.isSigned ? 0x80 : 0;
  const shift = args.shift + flip;
  for (let task = begin; task < end; task++) {
    const panel = args.panels + panelPosition(task * PANEL_COLUMNS, args.columns) * args.steps * stride;
    memory.fill(panel, 0, args.steps * stride);
    for (let c = 0; c < PANEL_COLUMNS; c++) {
      const column = task * PANEL_COLUMNS + c;
      const isHigh = args.form === Form.Nibbles && 2 * c >= PANEL_COLUMNS;
      const to = panel + ((isHigh ? c - PANEL_COLUMNS / 2 : c) << stepShift);
      const lift = isHigh ? 4 : 0;
      let from = args.source + column * args.columnStride;
      let sum = 0;
      for (let k = column < args.columns ? 0 : depth; k < depth; k++, from += depthStride) {
        const level = (<i32>load<u8>(from) ^ flip) - shift;
        const at = to + (k >> stepShift) * stride + (k & inStep);
        store<u8>(at, load<u8>(at) | (level << lift));
        sum += level;
      }
      store<i32>(args.columnSums + 4 * column, sum);
    }
  }
}
