import { arrayType, isBigInt, isFloat } from '../../core/dtype.ts';
import type { ReduceOp, Reduction } from './backend.ts';

type Operators = Record<ReduceOp, (a: number, b: number) => number>;

const FLOATS: Operators = { sum: (a, b) => a + b, prod: (a, b) => a * b, max: Math.max, min: Math.min };
const INTEGERS: Operators = { ...FLOATS, prod: Math.imul };
// biome-ignore lint/complexity/useMathMinMax: Math takes no bigints
const BIG_INTEGERS: Operators = { ...FLOATS, max: (a, b) => (a > b ? a : b), min: (a, b) => (a < b ? a : b) };
const BOOLEANS: Operators = { ...FLOATS, sum: Math.max };

/** Gradients take this loop, which stays fast by seeing only one kind of array. */
function addFloats(into: Float32Array, other: Float32Array): void {
  for (let i = 0; i < into.length; i++) into[i] += other[i];
}

/** Reduces the elements of `other` into those of `into`. */
export function combine(into: Uint8Array, other: Uint8Array, { op, dtype }: Reduction): void {
  const Elements = arrayType(dtype);
  const [a, b] = [into, other].map(
    ({ buffer, byteOffset, length }) =>
      new Elements(buffer, byteOffset, length / Elements.BYTES_PER_ELEMENT) as Float32Array,
  );
  if (op === 'sum' && a instanceof Float32Array) addFloats(a, b);
  else {
    const operators = isFloat(dtype) ? FLOATS : isBigInt(dtype) ? BIG_INTEGERS : dtype === 'bool' ? BOOLEANS : INTEGERS;
    for (let i = 0; i < a.length; i++) a[i] = operators[op](a[i], b[i]);
  }
}
