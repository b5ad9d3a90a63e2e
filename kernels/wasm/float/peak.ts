import { PANEL_BYTES } from './tile';
import { madd } from './vector';

@unmanaged
class PeakArgs {
  /** Four rows and one panel of `depth` elements, a multiple of four. They are meant to fit the first-level cache. */
  left!: usize;
  panel!: usize;
  depth!: i32;
  sums!: usize;
}

/** The tile's multiply-adds with nothing around them, once for each task: the yardstick for benchmarks. */
export function bareTile(args: PeakArgs, begin: i32, end: i32, _scratch: usize): void {
  const sums = args.sums;
  for (const $r of unroll(4)) {
    for (const $v of unroll(PANEL_VECTORS)) var sum$r$v = v128.load(sums, 16 * (PANEL_VECTORS * $r + $v));
  }
  for (let task = begin; task < end; task++) {
    let left = args.left;
    let right = args.panel;
    for (let remaining = args.depth; remaining > 0; remaining -= 4) {
      for (const $k of unroll(4)) {
        for (const $v of unroll(PANEL_VECTORS)) var right$k$v = v128.load(right, 16 * (PANEL_VECTORS * $k + $v));
        for (const $r of unroll(4)) {
          var factor$k$r = v128.load32_splat(left, 16 * $k + 4 * $r);
          for (const $v of unroll(PANEL_VECTORS)) sum$r$v = madd(factor$k$r, right$k$v, sum$r$v);
        }
        if (remaining === $k + 1) break;
      }
      left += 64;
      right += 4 * PANEL_BYTES;
    }
  }
  for (const $r of unroll(4)) {
    for (const $v of unroll(PANEL_VECTORS)) v128.store(sums, sum$r$v, 16 * (PANEL_VECTORS * $r + $v));
  }
}

@unmanaged
class ReadArgs {
  source!: usize;
  taskBytes!: i32;
  /** A task is read in four streams that lie so far apart, and advance by `step`: together, 256 bytes at a time. */
  apart!: i32;
  step!: i32;
  seen!: usize;
}

/** Reads memory and does nothing with it: the yardstick for work that waits on memory. */
export function bareRead(args: ReadArgs, begin: i32, end: i32, _scratch: usize): void {
  const apart = args.apart;
  const step = args.step;
  for (const $s of unroll(4)) var bits$s = i32x4.splat(0);
  for (let task = begin; task < end; task++) {
    let at = args.source + task * args.taskBytes;
    for (let left = args.taskBytes; left > 0; left -= 256) {
      for (const $s of unroll(4)) {
        for (const $v of unroll(4)) bits$s = v128.or(bits$s, v128.load(at + $s * apart, 16 * $v));
      }
      at += step;
    }
  }
  v128.store(args.seen, v128.or(v128.or(bits0, bits1), v128.or(bits2, bits3)));
}
