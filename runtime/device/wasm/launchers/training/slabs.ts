/** Sums over a batch are taken in slabs, for threads to share. Their number depends on sizes alone, and so do the bits. */
import type { Pointer } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';

/** Cuts `count` items into about `wanted` slabs of at least `least`. */
export function cutSlabs(count: number, wanted: number, least: number): { slabs: number; size: number } {
  const size = Math.max(least, Math.ceil(count / Math.ceil(wanted)));
  return { slabs: Math.ceil(count / size), size };
}

/** The sum of some consecutive stretches of float32. */
export function sumSlabs(lowering: Lowering, input: Pointer, slabs: number, bytes: number): Pointer {
  if (slabs === 1) return input;
  const result = lowering.temporary(bytes);
  lowering.launch(
    'reduceColumns',
    { input, result, count: slabs, innerBytes: bytes, kind: 0, neutral: 0, divisor: 1 },
    { tasks: Math.ceil(bytes / 64), cycles: (slabs * bytes) / 8, scratch: 64 },
  );
  return result;
}
