/**
 * The integer register tile. Each step takes four bytes of every row, and adds their dot product with as much of
 * every column to a 32-bit sum. Weights stay packed in their panels, and are widened in registers.
 */

/** How a step's weights lie in a panel. The order is that of FORMS in the launchers' panels.ts. */
export enum Form {
  /** Two signed bytes for each column, against two 16-bit integers of a row. */
  Bytes,
  /** Likewise, but unsigned and of four bits: the first half of the columns in the low nibbles. */
  Nibbles,
  /** Four signed bytes for each column, against four bytes of a row, for the relaxed dot product. */
  Quads,
}

export const PANEL_COLUMNS = 4 * PANEL_VECTORS;

/** Sums are handed on in strips of this many columns, which make one vector of bytes. */
export const STRIP = 16;
export const STRIP_BYTES = 4 * STRIP;

// @inline
export function stepBytes(form: Form): i32 {
  return form === Form.Bytes ? 2 * PANEL_COLUMNS : form === Form.Nibbles ? PANEL_COLUMNS : 4 * PANEL_COLUMNS;
}

/**
 * The first panels of all strips come first, and then the second ones. A lone row waits for memory more than it computes,
 * and so it reads in long streams, which the processor fetches ahead by itself.
 */
// @inline
export function panelPosition(column: i32, columns: i32): i32 {
  return column / STRIP + ((column % STRIP) / PANEL_COLUMNS) * ((columns + STRIP - 1) / STRIP);
}

// @inline
function nibblesOf(pairs: v128, vector: i32): v128 {
  return vector < PAIR ? v128.and(pairs, i16x8.splat(15)) : i16x8.shr_u(pairs, 4);
}

// @inline
function addDot(form: Form, sum: v128, weights: v128, row: v128): v128 {
  if (FMA) {
    if (form === Form.Quads) return i32x4.relaxed_dot_i8x16_i7x16_add_s(weights, row, sum);
  }
  return i32x4.add(sum, i32x4.dot_i16x8_s(row, weights));
}

/** Four rows against one panel. */
// @inline
function multiplyTile(form: Form, left: usize, leftStride: i32, steps: i32, panel: usize, sums: usize): void {
  for (const $r of unroll(4)) {
    var left$r = left + $r * leftStride;
    for (const $v of unroll(PANEL_VECTORS)) var sum$r$v = i32x4.splat(0);
  }
  let right = panel;
  // As in the float tile, the exit after each step keeps Node 20 from spilling.
  for (let remaining = steps; ; remaining -= 4) {
    for (const $k of unroll(4)) {
      for (const $v of unroll(PANEL_VECTORS)) {
        var right$k$v =
          form === Form.Quads
            ? v128.load(right, 16 * (PANEL_VECTORS * $k + $v))
            : form === Form.Bytes
              ? v128.load8x8_s(right, 8 * (PANEL_VECTORS * $k + $v))
              : nibblesOf(v128.load8x8_u(right, 4 * PANEL_VECTORS * $k + 8 * ($v % PAIR)), $v);
      }
      for (const $r of unroll(4)) {
        var row$k$r = v128.load32_splat(left$r, 4 * $k);
        for (const $v of unroll(PANEL_VECTORS)) sum$r$v = addDot(form, sum$r$v, right$k$v, row$k$r);
      }
      if (remaining === $k + 1) break;
    }
    right += 4 * stepBytes(form);
    for (const $r of unroll(4)) left$r += 4 * 4;
  }
  for (const $r of unroll(4)) for (const $v of unroll(PANEL_VECTORS)) v128.store(sums, sum$r$v, 64 * $r + 16 * $v);
}

/** One row against all the panels of a strip, which lie so far `apart`. */
// @inline
function multiplyRow(form: Form, left: usize, steps: i32, panels: usize, apart: usize, sums: usize): void {
  for (const $v of unroll(4)) var sum$v = i32x4.splat(0);
  let first = panels;
  let second = panels + apart;
  let at = left;
  for (let remaining = steps; ; remaining -= 4) {
    for (const $k of unroll(4)) {
      var row$k = v128.load32_splat(at, 4 * $k);
      for (const $v of unroll(4)) {
        var right$k$v = $v < PANEL_VECTORS ? first : second;
        var weights$k$v =
          form === Form.Quads
            ? v128.load(right$k$v, 16 * (PANEL_VECTORS * $k + ($v % PANEL_VECTORS)))
            : form === Form.Bytes
              ? v128.load8x8_s(right$k$v, 8 * (PANEL_VECTORS * $k + ($v % PANEL_VECTORS)))
              : nibblesOf(v128.load8x8_u(right$k$v, 4 * PANEL_VECTORS * $k + 8 * ($v % PAIR)), $v % PANEL_VECTORS);
        sum$v = addDot(form, sum$v, weights$k$v, row$k);
      }
      if (remaining === $k + 1) break;
    }
    first += 4 * stepBytes(form);
    second += 4 * stepBytes(form);
    at += 16;
  }
  for (const $v of unroll(4)) v128.store(sums, sum$v, 16 * $v);
}

/** Writes [rows][STRIP] sums, of which the first `columns` in each row are wanted. */
export function multiplyStrip(
  form: Form,
  left: usize,
  leftStride: i32,
  rows: i32,
  steps: i32,
  panels: usize,
  apart: usize,
  columns: i32,
  sums: usize,
): void {
  for (const $f of unroll(3)) {
    if (form === $f && (FMA || $f !== Form.Quads)) {
      for (let column = 0, panel = panels; column < columns; column += PANEL_COLUMNS, panel += apart) {
        for (let row = 0; row + 4 <= rows; row += 4)
          multiplyTile($f, left + row * leftStride, leftStride, steps, panel, sums + row * STRIP_BYTES + 4 * column);
      }
      for (let row = rows & -4; row < rows; row++)
        multiplyRow($f, left + row * leftStride, steps, panels, apart, sums + row * STRIP_BYTES);
    }
  }
}

/** Sixteen bytes of weights, followed by sixteen of a row. Their dot products take the place of the weights. */
@unmanaged
class ProbeArgs {
  operands!: usize;
}

export function probeDot(args: ProbeArgs, _begin: i32, _end: i32, _scratch: usize): void {
  v128.store(args.operands, addDot(Form.Quads, i32x4.splat(0), v128.load(args.operands), v128.load(args.operands, 16)));
}
