import { DTYPES, isFloat, itemSize } from '../../../runtime/core/dtype.ts';
import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import { seededRandom } from '../../../runtime/core/random.ts';
import { span } from '../../../runtime/core/shape.ts';
import { randomArray } from '../../support/arrays.ts';

/** Sizes on both sides of the edges of vectors, tiles and panels. */
export const SIZES = [...span(1, 10), 15, 16, 17, 31, 32, 33, 63, 64, 65];

export const BOTH = [false, true];

export const FLOATS = DTYPES.filter(isFloat);
export const NUMERIC = DTYPES.filter((dtype) => dtype !== 'bool');
/** One dtype of each width. */
export const WIDTHS = ['uint8', 'int16', 'float32', 'int64'];

export const EXACT = { relative: 0 };

export const ACTIVATIONS = [
  { kind: 'clip', min: 0, max: Infinity },
  { kind: 'clip', min: -0.25, max: 0.5 },
  { kind: 'leakyRelu', alpha: 0.1 },
  { kind: 'elu', alpha: 1.5 },
  { kind: 'hardSigmoid', alpha: 0.2, beta: 0.5 },
  ...['sigmoid', 'silu', 'hardSwish', 'gelu', 'geluTanh', 'softplus'].map((kind) => ({ kind })),
];

let seed = 0;

/** Floats between -1 and 1, or integers that fit a byte. No two arrays are the same. */
export function random(shape, dtype = 'float32', range = isFloat(dtype) ? {} : { low: -100, high: 100 }) {
  return randomArray(shape, { dtype, seed: ++seed, ...range });
}

/** Weights for sums of `depth` terms, which then stay where activations bend. */
export function randomWeights(shape, depth, dtype = 'float32') {
  const high = 3 / Math.sqrt(depth || 1);
  return random(shape, dtype, isFloat(dtype) ? { low: -high, high } : undefined);
}

/** Chooses from lists, in the same way on each run. */
export function chooser(start) {
  const next = seededRandom(start);
  return (options) => options[Math.floor(next() * options.length)];
}

/** Each way to take one item from each list. */
export const combinations = (...lists) =>
  lists.reduce((heads, list) => heads.flatMap((head) => list.map((item) => [...head, item])), [[]]);

/** The values of a dtype at which arithmetic tends to go wrong. */
export function extremes(dtype) {
  if (dtype === 'bool') return fromNumbers([0, 1], dtype);
  if (isFloat(dtype)) {
    const sizes = [0, 1e-30, 0.3, 0.5, 1, 1.5, 2, 2.5, 3, 17.25, 300.7, 1e10, 1e30, Infinity];
    return fromNumbers([...sizes, ...sizes.map((size) => -size), Number.NaN], dtype);
  }
  const bits = 8 * itemSize(dtype);
  const top = 2n ** BigInt(bits - 1);
  const values = [0, 1, 2, 3, 7, bits - 1, bits, 100, -1, -2, -3, -100, top, top - 1n, top + 1n, top / 3n];
  return fromNumbers(values.map(BigInt), dtype);
}

export const asColumn = (array) => ({ ...array, shape: [array.data.length, 1] });

export const without = ({ dtype, data }, unwanted) =>
  fromNumbers(
    [...data].filter((x) => !unwanted(x)),
    dtype,
  );

export const describe = (what, attrs) => `${what} ${JSON.stringify(attrs)}`;
