/** Reductions and scans. Without an axis, a reduction takes all elements. */

import { type DType, isFloat } from '../../core/dtype.ts';
import { UnsupportedError } from '../../core/errors.ts';
import { checkCount } from '../../core/options.ts';
import { repeat } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { argReduce } from '../../ops/composites/indexing.ts';
import * as math from '../../ops/composites/math.ts';
import { concat, squeeze } from '../../ops/composites/shape.ts';
import * as statistics from '../../ops/composites/statistics.ts';
import { check } from '../../ops/primitives/primitive.ts';
import type { Axes, Value } from '../../ops/value.ts';
import { checkDType } from '../data.ts';
import { computeAll, type Tensor } from '../tensor.ts';
import { axesOf, inFullPrecision, read, real, unary } from './operands.ts';
import { type Optional, optionsOf } from './options.ts';

type Along = Optional<{ axis: Axes; keepDims: boolean }, 'axis'>;
type AlongOne = Optional<{ axis: number; keepDims: boolean }, 'axis'>;
type Accumulating = Optional<{ axis: Axes; keepDims: boolean; dtype: DType }, 'axis'>;
type Reducer = (x: Value, axes: number[], keepDims: boolean) => Value;

function reduce(owner: string, x: Tensor, given: Along, f: Reducer): Tensor {
  const { axis, keepDims = false } = optionsOf(owner, given, ['axis', 'keepDims']);
  return unary(x, (v) => f(v, axesOf(v, axis), keepDims));
}

function accumulate(owner: string, x: Tensor, given: Accumulating, ofIntegers: DType, f: Reducer): Tensor {
  const { axis, keepDims = false, dtype } = optionsOf(owner, given, ['axis', 'keepDims', 'dtype']);
  return unary(x, (v) =>
    f(v.cast(checkDType(dtype ?? (isFloat(v.dtype) ? v.dtype : ofIntegers))), axesOf(v, axis), keepDims),
  );
}

const withoutNaN = (x: Value): Value => x.equal(x).where(x, 0);

/** Integers and bool add up as int64, here and in `prod`. */
export const sum = (x: Tensor, ...given: Accumulating): Tensor =>
  accumulate('sum', x, given, 'int64', (v, ...how) => v.sum(...how));
export const prod = (x: Tensor, ...given: Accumulating): Tensor =>
  accumulate('prod', x, given, 'int64', (v, ...how) => v.reduce('prod', ...how));
export const mean = (x: Tensor, ...given: Accumulating): Tensor =>
  accumulate('mean', x, given, 'float32', (v, ...how) => v.mean(...how));
export const nansum = (x: Tensor, ...given: Accumulating): Tensor =>
  accumulate('nansum', x, given, 'int64', (v, ...how) => withoutNaN(v).sum(...how));
export const nanmean = (x: Tensor, ...given: Accumulating): Tensor =>
  accumulate('nanmean', x, given, 'float32', (v, ...how) =>
    inFullPrecision(v, (w) => {
      const [total, count] = [withoutNaN(w), w.equal(w).cast(w.dtype)].map((terms) => terms.sum(...how));
      return total.div(count);
    }),
  );

function extreme(kind: 'max' | 'min', x: Value, axes: number[], keepDims: boolean): Value {
  check(
    axes.every((axis) => x.shape[axis] !== 0),
    `the ${kind} of no elements is not defined`,
  );
  return x.reduce(kind, axes, keepDims);
}

export const amax = (x: Tensor, ...given: Along): Tensor =>
  reduce('amax', x, given, (...how) => extreme('max', ...how));
export const amin = (x: Tensor, ...given: Along): Tensor =>
  reduce('amin', x, given, (...how) => extreme('min', ...how));
export const any = (x: Tensor, ...given: Along): Tensor =>
  reduce('any', x, given, (v, ...how) => v.cast('bool').reduce('max', ...how));
export const all = (x: Tensor, ...given: Along): Tensor =>
  reduce('all', x, given, (v, ...how) => v.cast('bool').reduce('min', ...how));
export const countNonzero = (x: Tensor, ...given: Along): Tensor =>
  reduce('countNonzero', x, given, (v, ...how) =>
    v
      .cast('bool')
      .cast('int32')
      .sum(...how),
  );
export const logsumexp = (x: Tensor, ...given: Along): Tensor =>
  reduce('logsumexp', x, given, (v, ...how) => inFullPrecision(v, (w) => math.logSumExp(w, ...how)));

/** Finds the first extreme along an axis, or among all elements, and lets `use` make results that keep that axis. */
function search(
  owner: string,
  kind: 'max' | 'min',
  x: Tensor,
  given: AlongOne,
  use: (x: Value, found: Value, axis: number) => Value[],
): Tensor[] {
  const { axis, keepDims } = optionsOf(owner, given, ['axis', 'keepDims']);
  return computeAll(() => {
    const whole = read(x);
    const isFlat = axis === undefined || !axesOf(whole, axis).length;
    const [source, along] = isFlat ? [whole.reshape([-1]), 0] : [whole, whole.axis(axis)];
    const ordered = source.dtype === 'bool' ? source.cast('uint8') : source;
    return use(source, argReduce(ordered, kind, along, true), along).map((result) => {
      if (!keepDims) return squeeze(result, along);
      return isFlat ? result.reshape(repeat(1, whole.rank)) : result;
    });
  });
}

const position = (_: Value, found: Value): Value[] => [found.cast('int64')];
const valueAndPosition = (x: Value, found: Value, axis: number): Value[] => [
  apply('gatherElements', [x, found], { axis }),
  found.cast('int64'),
];

/** The int64 position of the first greatest element. */
export const argmax = (x: Tensor, ...given: AlongOne): Tensor => search('argmax', 'max', x, given, position)[0];
export const argmin = (x: Tensor, ...given: AlongOne): Tensor => search('argmin', 'min', x, given, position)[0];

type Found = [values: Tensor, indices: Tensor];

/** The greatest elements and their positions. `amax` gives the elements alone. */
export const max = (x: Tensor, ...given: AlongOne): Found => search('max', 'max', x, given, valueAndPosition) as Found;
export const min = (x: Tensor, ...given: AlongOne): Found => search('min', 'min', x, given, valueAndPosition) as Found;

type Spread = Optional<{ axis: Axes; ddof: number | boolean; keepDims: boolean }, 'axis'>;

function spread(owner: string, x: Tensor, given: Spread, finish: (variance: Value) => Value): Tensor {
  const { axis, ddof = 0, keepDims = false } = optionsOf(owner, given, ['axis', 'ddof', 'keepDims']);
  return real(x, (v) => finish(statistics.variance(v, axesOf(v, axis), Number(ddof), keepDims)));
}

/** The divisor is the number of elements less `ddof`, which is 0 by default. */
const variance = (x: Tensor, ...given: Spread): Tensor => spread('var', x, given, (v) => v);

export { variance as var };

export const std = (x: Tensor, ...given: Spread): Tensor => spread('std', x, given, (v) => v.sqrt());

/** A root has no slope at zero, so a vector of zeros goes around it and gets a gradient of zeros. */
function lengthOf(x: Value, p: number, axes: number[], keepDims: boolean): Value {
  if (p <= 1 || p === Infinity) return statistics.norm(x, p, axes, keepDims);
  const isNonzero = x.notEqual(0).reduce('max', axes, true);
  const length = isNonzero.where(statistics.norm(isNonzero.where(x, 1), p, axes, true), 0);
  return keepDims ? length : squeeze(length, axes);
}

/** The p-norm of the elements along any axes, taken as one vector. */
export function vectorNorm(
  x: Tensor,
  ...given: Optional<{ ord: number; axis: Axes; keepDims: boolean }, 'ord'>
): Tensor {
  const { ord = 2, axis, keepDims = false } = optionsOf('vectorNorm', given, ['ord', 'axis', 'keepDims']);
  return real(x, (v) => lengthOf(v, ord, axesOf(v, axis), keepDims));
}

/** As in NumPy, `ord` names a vector norm along one axis and a matrix norm along two. Without it, it is Euclidean. */
export function norm(
  x: Tensor,
  ...given: Optional<{ ord: number | 'fro'; axis: Axes; keepDims: boolean }, 'ord'>
): Tensor {
  const { ord = 'fro', axis, keepDims = false } = optionsOf('norm', given, ['ord', 'axis', 'keepDims']);
  return real(x, (v) => {
    const axes = axesOf(v, axis);
    if (ord === 'fro') return lengthOf(v, 2, axes, keepDims);
    if (axes.length === 1 && typeof ord === 'number') return lengthOf(v, ord, axes, keepDims);
    if (axes.length !== 2 || (Math.abs(ord) !== 1 && Math.abs(ord) !== Infinity)) {
      throw new UnsupportedError(
        `norm has no ord ${ord} over ${axes.length} axes; vectorNorm takes them as one vector`,
      );
    }
    const sums = v.abs().sum(axes[Math.abs(ord) === 1 ? 0 : 1], true);
    return sums.reduce(ord > 0 ? 'max' : 'min', axes, keepDims);
  });
}

type Typed = Optional<{ dtype: DType }, 'dtype'>;

function scanned(owner: string, x: Value, given: Typed): Value {
  const { dtype = x.dtype === 'bool' ? 'int64' : x.dtype } = optionsOf(owner, given, ['dtype']);
  return x.cast(checkDType(dtype));
}

export const cumsum = (x: Tensor, axis: number, ...given: Typed): Tensor =>
  unary(x, (v) => math.cumsum(scanned('cumsum', v, given), axis));

export function cumprod(x: Tensor, axis: number, ...given: Typed): Tensor {
  return unary(x, (v) => {
    // Each round doubles how far back the products reach. Unlike logarithms, that is right for zeros and signs.
    let products = scanned('cumprod', v, given);
    for (let reach = 1; reach < v.size(axis); reach *= 2) {
      const extended = products.slice(axis, reach).mul(products.slice(axis, 0, -reach));
      products = concat([products.slice(axis, 0, reach), extended], axis);
    }
    return products;
  });
}

/** The differences between neighbours, taken `n` times. */
export function diff(x: Tensor, ...given: Optional<{ n: number; axis: number }, 'n'>): Tensor {
  const { n = 1, axis = -1 } = optionsOf('diff', given, ['n', 'axis']);
  const once = (v: Value) => v.slice(axis, 1).binary(v.dtype === 'bool' ? 'xor' : 'sub', v.slice(axis, 0, -1));
  return unary(x, (v) => repeat(once, checkCount('diff: n', n, 0)).reduce((result, step) => step(result), v));
}
