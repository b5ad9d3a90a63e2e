/**
 * Between bytes and floats, sixteen at a time. The kernels think in signed bytes: an unsigned tensor comes with a
 * `flip` of 0x80, which turns each of its levels into the signed one that is 128 lower, and back.
 */
import { madd, splat } from '../float/vector';

/** Adding 1.5 · 2^23 rounds a float, and leaves the integer in its low bits. */
export const ROUNDER: f32 = 12582912;
export const ROUNDER_BITS: i32 = 0x4b400000;

// The vectors of a rounding table, by their offsets. Node 20 would spread scalars anew on each trip of a loop.

/** Floats: the least before rounding; and 1, or the next float above it to send halves away from zero. */
export const LOW = 0;
export const NUDGE = 16;
/** Integers: what makes a signed byte of a rounded float's bits. */
export const OFFSET = 32;
/** Bytes: the greatest signed one, and the flip. */
export const TOP = 48;
export const FLIP = 64;

/** How floats in units of the result's scale become its levels. */
@unmanaged
export class Narrowing {
  result!: usize;
  rounding!: usize;
}

// @inline
export function rounded(x: v128, low: v128, nudge: v128, offset: v128): v128 {
  return i32x4.add(madd(f32x4.pmax(low, x), nudge, splat(ROUNDER)), offset);
}

// @inline
export function packBytes(a: v128, b: v128, c: v128, d: v128): v128 {
  return i8x16.narrow_i16x8_s(i16x8.narrow_i32x4_s(a, b), i16x8.narrow_i32x4_s(c, d));
}

/** Stores `count` bytes of a vector, or all of them. */
// @inline
export function storeBytes(at: usize, bytes: v128, count: i32): void {
  if (count >= 16) {
    v128.store(at, bytes);
    return;
  }
  let rest = i64x2.extract_lane(bytes, 0);
  if (count >= 8) {
    store<i64>(at, rest);
    rest = i64x2.extract_lane(bytes, 1);
  }
  for (let i = count & 8; i < count; i++, rest >>= 8) store<i8>(at + i, <i8>rest);
}

/** Rounds sixteen floats, and stores `count` of their levels at `offset` in the result. */
// @inline
export function storeLevels(args: Narrowing, offset: usize, count: i32, x0: v128, x1: v128, x2: v128, x3: v128): void {
  const table = args.rounding;
  const low = v128.load(table, LOW);
  const nudge = v128.load(table, NUDGE);
  const after = v128.load(table, OFFSET);
  for (const $v of unroll(4)) var level$v = rounded(x$v, low, nudge, after);
  const bytes = i8x16.min_s(packBytes(level0, level1, level2, level3), v128.load(table, TOP));
  storeBytes(args.result + offset, v128.xor(bytes, v128.load(table, FLIP)), count);
}

// @inline
export function loadSigned(at: usize, flip: i32): v128 {
  return v128.xor(v128.load(at), i8x16.splat(<i8>flip));
}

/** One of the four quarters of sixteen signed bytes, as 32-bit integers. */
// @inline
export function quarterOf(bytes: v128, quarter: i32): v128 {
  const half = quarter < 2 ? i16x8.extend_low_i8x16_s(bytes) : i16x8.extend_high_i8x16_s(bytes);
  return quarter & 1 ? i32x4.extend_high_i16x8_s(half) : i32x4.extend_low_i16x8_s(half);
}

// @inline
export function toFloats(integers: v128): v128 {
  return f32x4.convert_i32x4_s(integers);
}
