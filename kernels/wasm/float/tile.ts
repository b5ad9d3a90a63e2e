/**
 * The register tile at the heart of matmul, convolution and attention.
 *
 * The right operand is packed into panels, each [depth][PANEL_VECTORS vectors]. The left one is read where it lies:
 * a row is a base address, and its elements are a list of runs at offsets from that base. One run makes a plain matrix.
 * A run for each row of a kernel makes a convolution, with no im2col buffer.
 */
import { add, clamp, copyFloats, madd, splat } from './vector';

const TILE_ROWS = 4;
export const PANEL_BYTES = 16 * PANEL_VECTORS;

/** Eight accumulators hide the latency of a multiply-add, so a lone row spans four panels. */
const ROW_PANELS = 4;

/** result = clamp(start + left · panels + residual), for a block that fits the cache. It lives in scratch memory. */
@unmanaged
export class Product {
  left!: usize;
  /** The offset of each row from `left`. */
  rowOffsets!: usize;
  rows!: i32;
  /** Pairs of an offset and a number of elements, which is never zero. */
  runs!: usize;
  runsEnd!: usize;
  panels!: usize;
  panelStride!: i32;
  width!: i32;
  result!: usize;
  resultStride!: i32;
  /** A bias with a stride of zero, or sums so far. */
  start!: usize;
  startStride!: i32;
  /** Laid out like the result, or null. */
  residual!: usize;
  low!: f32;
  high!: f32;
}

/** A tile that overhangs the result is stored behind the Product, and copied from there. */
const OVERHANG_AT = 64;
export const PRODUCT_BYTES = OVERHANG_AT + TILE_ROWS * 64;

/** A plain product in scratch memory: one run, which lies behind it and whose length is still to be set, and no epilogue. */
export function plainProduct(scratch: usize): Product {
  const product = changetype<Product>(scratch);
  product.runs = scratch + PRODUCT_BYTES;
  product.runsEnd = product.runs + 8;
  store<i32>(product.runs, 0);
  product.residual = 0;
  product.low = -Infinity;
  product.high = Infinity;
  return product;
}

function multiplyTiles(product: Product): void {
  const isClamped = product.low !== -Infinity || product.high !== Infinity;
  for (let row = 0; row + TILE_ROWS <= product.rows; row += TILE_ROWS) {
    let panel = product.panels;
    for (let column = 0; column < product.width; column += PANEL_BYTES) {
      let start = product.start + row * product.startStride + column;
      for (const $r of unroll(4)) {
        for (const $v of unroll(PANEL_VECTORS)) var sum$r$v = v128.load(start, 16 * $v);
        start += product.startStride;
      }

      let next = panel;
      let run = product.runs;
      do {
        const left = product.left + load<i32>(run);
        const offsets = product.rowOffsets + 4 * row;
        for (const $r of unroll(4)) var left$r = left + load<i32>(offsets, 4 * $r);
        let remaining = load<i32>(run, 4);
        let right = next;
        next += remaining * PANEL_BYTES;
        // The exit after each step matters even for whole groups of four: without a branch between steps,
        // Node 20 schedules all their loads first and spills the accumulators, at half the speed.
        while (true) {
          for (const $k of unroll(4)) {
            for (const $v of unroll(PANEL_VECTORS)) var right$k$v = v128.load(right, 16 * (PANEL_VECTORS * $k + $v));
            for (const $r of unroll(4)) {
              var factor$k$r = v128.load32_splat(left$r, 4 * $k);
              for (const $v of unroll(PANEL_VECTORS)) sum$r$v = madd(factor$k$r, right$k$v, sum$r$v);
            }
            if (remaining === $k + 1) break;
          }
          remaining -= 4;
          right += 4 * PANEL_BYTES;
          for (const $r of unroll(4)) left$r += 16;
        }
        run += 8;
      } while (run !== product.runsEnd);
      panel += product.panelStride;

      const stride = product.resultStride;
      const offset = row * stride + column;
      if (product.residual) {
        let residual = product.residual + offset;
        for (const $r of unroll(4)) {
          for (const $v of unroll(PANEL_VECTORS)) sum$r$v = add(sum$r$v, v128.load(residual, 16 * $v));
          residual += stride;
        }
      }
      if (isClamped) {
        const low = v128.load32_splat(changetype<usize>(product), offsetof<Product>('low'));
        const high = v128.load32_splat(changetype<usize>(product), offsetof<Product>('high'));
        for (const $r of unroll(4)) for (const $v of unroll(PANEL_VECTORS)) sum$r$v = clamp(sum$r$v, low, high);
      }

      const room = product.width - column;
      const overhang = changetype<usize>(product) + OVERHANG_AT;
      let to = room < PANEL_BYTES ? overhang : product.result + offset;
      const step = room < PANEL_BYTES ? PANEL_BYTES : stride;
      for (const $r of unroll(4)) {
        for (const $v of unroll(PANEL_VECTORS)) v128.store(to, sum$r$v, 16 * $v);
        to += step;
      }
      if (room >= PANEL_BYTES) continue;
      for (let r = 0; r < TILE_ROWS; r++)
        copyFloats(product.result + offset + r * stride, overhang + r * PANEL_BYTES, room);
    }
  }
}

/**
 * A matrix-vector product. It adds in the same order as a tile, so a row's bits do not depend on which it meets.
 * It waits for memory, so its panels come from the four quarters of the block: prefetchers like long streams.
 */
function multiplyRow(product: Product, row: i32): void {
  const sums = changetype<usize>(product) + OVERHANG_AT;
  const left = product.left + load<i32>(product.rowOffsets + 4 * row);
  const last = (product.width - 1) / PANEL_BYTES;
  const quarter = last / ROW_PANELS + 1;
  for (let first = 0; first < quarter; first++) {
    for (const $p of unroll(4)) {
      // Panels past the last one repeat it, and their sums are dropped.
      var panel$p = min(first + $p * quarter, last);
      var right$p = product.panels + panel$p * product.panelStride;
      var start$p = product.start + row * product.startStride + panel$p * PANEL_BYTES;
      for (const $v of unroll(PANEL_VECTORS)) var sum$p$v = v128.load(start$p, 16 * $v);
    }
    for (let run = product.runs; run !== product.runsEnd; run += 8) {
      let at = left + load<i32>(run);
      const end = at + 4 * load<i32>(run, 4);
      do {
        const factor = v128.load32_splat(at);
        for (const $p of unroll(4)) {
          for (const $v of unroll(PANEL_VECTORS)) sum$p$v = madd(factor, v128.load(right$p, 16 * $v), sum$p$v);
          right$p += PANEL_BYTES;
          // Never taken: like the exits in the tile, it keeps Node 20 from spilling.
          if ($p === 1 && !at) break;
        }
        at += 4;
      } while (at !== end);
    }
    for (const $p of unroll(4)) {
      for (const $v of unroll(PANEL_VECTORS)) v128.store(sums, sum$p$v, 16 * (PANEL_VECTORS * $p + $v));
    }

    for (let panel = first, own = sums; panel <= last; panel += quarter, own += PANEL_BYTES) {
      const offset = row * product.resultStride + panel * PANEL_BYTES;
      const room = min(product.width - panel * PANEL_BYTES, PANEL_BYTES);
      for (let i = 0; i < room; i += 16) {
        let sum = v128.load(own + i);
        if (product.residual) sum = add(sum, v128.load(product.residual + offset + i));
        v128.store(own + i, clamp(sum, splat(product.low), splat(product.high)));
      }
      copyFloats(product.result + offset, own, room);
    }
  }
}

export function multiply(product: Product): void {
  multiplyTiles(product);
  for (let row = product.rows & -TILE_ROWS; row < product.rows; row++) multiplyRow(product, row);
}
