/**
 * Turns a strip of sums of raw levels into results. Zero points come in only here, since
 * Σ (x − xZero)(w − wZero) = Σ x·w − xZero · Σ w − wZero · Σ (x − xZero).
 */
import { add, clamp, madd, mul, splat, storeSome, sub } from '../float/vector';
import { FLIP, LOW, Narrowing, NUDGE, OFFSET, packBytes, rounded, storeBytes, TOP, toFloats } from './levels';
import { STRIP, STRIP_BYTES } from './tile';

/** What a product gives. The order is that of YIELDS in the launchers' product.ts. */
enum Yield {
  Levels,
  Floats,
  Integers,
}

/** What is known of each row of the left operand. */
@unmanaged
export class RowTerms {
  scale!: f32;
  zero!: f32;
  /** Σ (x − xZero), where the weights have zero points; and the same exactly, for a whole xZero. */
  sum!: f32;
  wholeSum!: i32;
}

export const TERMS_BYTES = 16;

/** Scratch memory that must lie just before the sums. */
export const SPARE_BYTES = 128;

@unmanaged
export class Finish extends Narrowing {
  yields!: i32;
  columns!: i32;
  /** A float for each column. Zero points are null where they would all equal `shift`, which packing took off. */
  scales!: usize;
  zeros!: usize;
  shift!: i32;
  bias!: usize;
  columnSums!: usize;
  /** For floats, the bounds of a clip. */
  low!: f32;
  high!: f32;
  /** For levels: the left operand's scale and zero point, one over the result's scale, and what precedes rounding. */
  leftScale!: f32;
  leftZero!: f32;
  inverse!: f32;
  before!: f32;
}

// @inline
function zerosAt(args: Finish, offset: i32): v128 {
  return args.zeros ? sub(v128.load(args.zeros + offset), splat(<f32>args.shift)) : splat(0);
}

/** Takes wZero · Σ (x − xZero) from the sums, in place. */
function removeWeightZeros(args: Finish, sums: usize, terms: usize, rows: i32, column: i32): void {
  for (let lane = 0; lane < STRIP_BYTES; lane += 16) {
    const zeros = i32x4.trunc_sat_f32x4_s(zerosAt(args, 4 * column + lane));
    for (let row = 0, at = sums + lane; row < rows; row++, at += STRIP_BYTES) {
      const sum = i32x4.splat(changetype<RowTerms>(terms + row * TERMS_BYTES).wholeSum);
      v128.store(at, i32x4.sub(v128.load(at), i32x4.mul(zeros, sum)));
    }
  }
}

/** The loop has no branch, and takes all that it needs from memory, or Node 20 would work it out on each trip. */
function finishLevels(args: Finish, sums: usize, rows: i32, column: i32, first: i32): void {
  const terms = sums - SPARE_BYTES;
  for (const $v of unroll(4)) {
    var factor$v = mul(v128.load(args.scales + 4 * column, 16 * $v), splat(args.leftScale * args.inverse));
    var bias$v = madd(v128.load(args.bias + 4 * column, 16 * $v), splat(args.inverse), splat(args.before));
    var excess$v = mul(toFloats(v128.load(args.columnSums + 4 * column, 16 * $v)), splat(args.leftZero));
    v128.store(terms, factor$v, 16 * $v);
    v128.store(terms, sub(bias$v, mul(excess$v, factor$v)), 64 + 16 * $v);
  }
  const low = v128.load(args.rounding, LOW);
  const nudge = v128.load(args.rounding, NUDGE);
  const after = v128.load(args.rounding, OFFSET);
  const top = v128.load(args.rounding, TOP);
  const flip = v128.load(args.rounding, FLIP);
  // A strip that overhangs the result is stored over its own sums, and copied from there.
  const room = args.columns - column;
  const stride = room < STRIP ? STRIP_BYTES : args.columns;
  const end = sums + rows * STRIP_BYTES;
  let to = room < STRIP ? sums : args.result + first;
  let at = sums;
  do {
    for (const $v of unroll(4)) {
      var steps$v = madd(toFloats(v128.load(at, 16 * $v)), v128.load(terms, 16 * $v), v128.load(terms, 64 + 16 * $v));
      var level$v = rounded(steps$v, low, nudge, after);
    }
    v128.store(to, v128.xor(i8x16.min_s(packBytes(level0, level1, level2, level3), top), flip));
    to += stride;
    at += STRIP_BYTES;
  } while (at !== end);
  if (room >= STRIP) return;
  for (at = sums, to = args.result + first; at !== end; at += STRIP_BYTES, to += args.columns)
    storeBytes(to, v128.load(at), room);
}

function finishWords(args: Finish, sums: usize, terms: usize, rows: i32, column: i32, first: i32): void {
  const room = 4 * (args.columns - column);
  const stride = 4 * args.columns;
  const isExact = args.yields === Yield.Integers;
  const low = splat(args.low);
  const high = splat(args.high);
  for (let lane = 0; lane < min(room, STRIP_BYTES); lane += 16) {
    const offset = 4 * column + lane;
    const columnSums = v128.load(args.columnSums + offset);
    const totals = toFloats(columnSums);
    const zeros = zerosAt(args, offset);
    const scales = v128.load(args.scales + offset);
    const bias = v128.load(args.bias + offset);
    for (let row = 0, to = args.result + 4 * first + lane; row < rows; row++, to += stride) {
      const own = terms + row * TERMS_BYTES;
      const zero = v128.load32_splat(own, offsetof<RowTerms>('zero'));
      let sum = v128.load(sums + row * STRIP_BYTES + lane);
      if (isExact) sum = i32x4.sub(sum, i32x4.mul(i32x4.trunc_sat_f32x4_s(zero), columnSums));
      else {
        const excess = add(mul(zero, totals), mul(v128.load32_splat(own, offsetof<RowTerms>('sum')), zeros));
        sum = clamp(madd(sub(toFloats(sum), excess), mul(scales, v128.load32_splat(own)), bias), low, high);
      }
      storeSome(to, sum, room - lane);
    }
  }
}

/** Stores [rows][STRIP] sums as the results from `row` and `column` on. */
export function finishStrip(args: Finish, sums: usize, terms: usize, rows: i32, row: i32, column: i32): void {
  const first = row * args.columns + column;
  if (args.zeros && args.yields !== Yield.Floats) removeWeightZeros(args, sums, terms, rows, column);
  if (args.yields === Yield.Levels) finishLevels(args, sums, rows, column, first);
  else finishWords(args, sums, terms, rows, column, first);
}
