/** A global norm covers gradients that other processes hold, too. */
import { scalar, type Value } from '../ops/value.ts';

/** Adds up the squared norms, in float64, that these gradients have. */
type Summation = (squares: readonly Value[], gradients: readonly unknown[]) => Value;

export const sumHere = (squares: readonly Value[]): Value =>
  squares.reduce((sum, square) => sum.add(square), scalar(0, 'float64'));

let current: Summation = sumHere;

export const sumOfSquares: Summation = (squares, gradients) => current(squares, gradients);

export function summingSquares<T>(summation: Summation, code: () => T): T {
  const outer = current;
  current = summation;
  try {
    return code();
  } finally {
    current = outer;
  }
}
