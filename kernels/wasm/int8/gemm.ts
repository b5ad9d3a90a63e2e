import { add, greatest, loadSome, madd, splat, sumLanes, swapHalves, swapNeighbours } from '../float/vector';
import { Finish, finishStrip, RowTerms, SPARE_BYTES, TERMS_BYTES } from './finish';
import { ROUNDER, ROUNDER_BITS } from './levels';
import { Form, multiplyStrip, PANEL_COLUMNS, panelPosition, STRIP, STRIP_BYTES, stepBytes } from './tile';

@unmanaged
class QuantizedGemmArgs extends Finish {
  /** Bytes, or floats where `leftScales` is null. */
  left!: usize;
  rowOffsets!: usize;
  rows!: i32;
  /** A row is `runLength` elements at each of these offsets from its own. A row of floats is a single run. */
  runs!: usize;
  runCount!: i32;
  runLength!: i32;
  /** 0x80 where the tile wants the other signedness, and by how much that lowers the levels. */
  leftFlip!: i32;
  leftShift!: i32;
  /** Floats, with `leftStep` bytes from one row's to the next. */
  leftScales!: usize;
  leftZeros!: usize;
  leftStep!: i32;
  form!: i32;
  steps!: i32;
  panels!: usize;
  /** A task is a block of rows against a block of strips. Columns vary fastest, so rows are gathered once. */
  blockRows!: i32;
  blockColumns!: i32;
}

/** Gathers rows of levels for the tile. Each copy overshoots, into what is written next. */
function gatherLevels(args: QuantizedGemmArgs, first: i32, rows: i32, into: usize): void {
  const flip = v128.load8_splat(changetype<usize>(args), offsetof<QuantizedGemmArgs>('leftFlip'));
  const length = args.runLength;
  const isWidened = args.form !== Form.Quads;
  const runs = args.runs;
  const runsEnd = runs + 4 * args.runCount;
  const left = args.left;
  const rowBytes = 4 * args.steps;
  const offsetsEnd = args.rowOffsets + 4 * (first + rows);
  for (let offset = offsetsEnd - 4 * rows, row = into; offset !== offsetsEnd; offset += 4, row += rowBytes) {
    const source = left + load<i32>(offset);
    for (let run = runs, start = row; run !== runsEnd; run += 4, start += isWidened ? 2 * length : length) {
      let from = source + load<i32>(run);
      let to = start;
      const end = from + length;
      do {
        const bytes = v128.xor(v128.load(from), flip);
        if (isWidened) {
          v128.store(to, i16x8.extend_low_i8x16_s(bytes));
          v128.store(to, i16x8.extend_high_i8x16_s(bytes), 16);
          to += 16;
        } else v128.store(to, bytes);
        to += 16;
        from += 16;
      } while (from < end);
    }
  }
}

/** The sizes of a row's integers may add up to this, before a sum of products with bytes could overflow. */
const ROW_BUDGET: f32 = 16e6;

/** Rounds a row of floats to 16-bit integers, as finely as can be, and gives their scale. NaN reaches the scale. */
function roundRow(from: usize, length: i32, to: usize): f32 {
  let most = splat(0);
  let total = splat(0);
  for (let i = 0; i < 4 * length; i += 16) {
    const size = f32x4.abs(loadSome(from + i, 4 * length - i, splat(0)));
    most = f32x4.pmax(most, size);
    total = add(total, size);
  }
  most = greatest(most, swapHalves(most));
  const largest = f32x4.extract_lane(greatest(most, swapNeighbours(most)), 0);
  const scale = max(max(largest / 32767, f32x4.extract_lane(sumLanes(total), 0) / ROW_BUDGET), f32.MIN_NORMAL_VALUE);
  const inverse = splat(1 / scale);
  for (let i = 0; i < length; i += 8) {
    for (const $v of unroll(2))
      var whole$v = i32x4.sub(
        madd(v128.load(from + 4 * i, 16 * $v), inverse, splat(ROUNDER)),
        i32x4.splat(ROUNDER_BITS),
      );
    v128.store(to + 2 * i, i16x8.narrow_i32x4_s(whole0, whole1));
  }
  return scale;
}

function sumRow(row: usize, length: i32): i32 {
  let sums = i32x4.splat(0);
  let i = 0;
  for (; i + 8 <= length; i += 8) sums = i32x4.add(sums, i32x4.extadd_pairwise_i16x8_s(v128.load(row + 2 * i)));
  let sum = 0;
  for (; i < length; i++) sum += load<i16>(row + 2 * i);
  for (const $v of unroll(4)) sum += i32x4.extract_lane(sums, $v);
  return sum;
}

function prepareRows(args: QuantizedGemmArgs, first: i32, rows: i32, terms: usize, into: usize): void {
  const depth = args.runCount * args.runLength;
  if (args.leftScales) gatherLevels(args, first, rows, into);
  for (let row = 0; row < rows; row++) {
    const own = changetype<RowTerms>(terms + row * TERMS_BYTES);
    const to = into + 4 * args.steps * row;
    if (args.leftScales) {
      own.scale = load<f32>(args.leftScales + (first + row) * args.leftStep);
      own.zero = load<f32>(args.leftZeros + (first + row) * args.leftStep) - <f32>args.leftShift;
    } else {
      own.scale = roundRow(args.left + load<i32>(args.rowOffsets + 4 * (first + row)), depth, to);
      own.zero = 0;
    }
    own.sum = 0;
    if (!args.zeros) continue;
    const sum = sumRow(to, depth);
    own.sum = <f32>sum - own.zero * <f32>depth;
    own.wholeSum = sum - <i32>own.zero * depth;
  }
}

/** Scratch memory holds a block's sums, its row terms and its rows, with some to spare on either side. */
export function quantizedGemm(args: QuantizedGemmArgs, begin: i32, end: i32, scratch: usize): void {
  const sums = scratch + SPARE_BYTES;
  const terms = sums + args.blockRows * STRIP_BYTES;
  const left = terms + args.blockRows * TERMS_BYTES;
  const columnBlocks = (args.columns + args.blockColumns - 1) / args.blockColumns;
  const panelStride = args.steps * stepBytes(args.form);
  const apart = panelPosition(PANEL_COLUMNS, args.columns) * panelStride;
  for (let task = begin; task < end; task++) {
    const row = (task / columnBlocks) * args.blockRows;
    const rows = min(args.blockRows, args.rows - row);
    const first = (task % columnBlocks) * args.blockColumns;
    if (task === begin || !first) prepareRows(args, row, rows, terms, left);
    for (let column = first; column < min(first + args.blockColumns, args.columns); column += STRIP) {
      const panels = args.panels + panelPosition(column, args.columns) * panelStride;
      const columns = min(STRIP, args.columns - column);
      multiplyStrip(args.form, left, 4 * args.steps, rows, args.steps, panels, apart, columns, sums);
      finishStrip(args, sums, terms, rows, row, column);
    }
  }
}
