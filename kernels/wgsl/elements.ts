/** How WGSL, which has only 32-bit numbers, holds each dtype. In memory all are as the host has them. */
import { type DType, isFloat, itemSize } from '../../runtime/core/dtype.ts';

export type Register = 'f32' | 'i32' | 'u32' | 'vec2u';

/** A 64-bit element is its low and its high word. A bool is 0 or 1. */
export function registerOf(dtype: DType): Register {
  if (itemSize(dtype) === 8) return 'vec2u';
  if (isFloat(dtype)) return 'f32';
  return dtype.startsWith('int') ? 'i32' : 'u32';
}

/** Narrow elements share a word, which several threads may write at once. */
export const elementTypeOf = (dtype: DType): string => (itemSize(dtype) < 4 ? 'atomic<u32>' : registerOf(dtype));
