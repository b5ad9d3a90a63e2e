import { isFloat } from '../../core/dtype.ts';
import { OptionError } from '../../core/errors.ts';
import { square } from '../../ops/composites/math.ts';
import type { Value } from '../../ops/value.ts';
import { sumOfSquares } from '../joint-norm.ts';
import { RowTensor } from '../row-tensor.ts';
import { compute, computeAll, Tensor } from '../tensor.ts';
import { type Operand, promoted, read } from './operands.ts';
import { checkPositive, type Optional, optionsOf } from './options.ts';

type Bound = Operand | null | undefined;

/** Either bound may be left out. They come in order or by name: `clamp(x, 0, 1)` or `clamp(x, { max: 1 })`. */
export function clamp(
  x: Tensor,
  ...given: [min: Bound, max: Bound] | Optional<{ min: Operand; max: Operand }, 'min'>
): Tensor {
  const { min, max } = boundsIn('clamp', given, ['min', 'max']);
  return compute(() => {
    const bounds = [min, max].filter((bound) => bound !== undefined);
    const [v, ...limits] = promoted(x, ...bounds);
    if (isFloat(v.dtype) && bounds.every((bound) => typeof bound === 'number') && !(Number(min) > Number(max))) {
      return v.activate({ kind: 'clip', min: Number(min ?? -Infinity), max: Number(max ?? Infinity) });
    }
    const raised = min === undefined ? v : v.maximum(limits[0]);
    return max === undefined ? raised : raised.minimum(limits[limits.length - 1]);
  });
}

export { clamp as clip };

function boundsIn(owner: string, given: readonly unknown[], names: readonly [string, string]) {
  const isInOrder =
    given.length === 2 && (given[1] instanceof Tensor || given[1] === null || typeof given[1] !== 'object');
  const named = (isInOrder ? [given[0], { [names[1]]: given[1] }] : given) as Optional<Record<string, Operand>, string>;
  const options = optionsOf(owner, named, names);
  const [min, max] = names.map((name) => options[name]);
  if (min === undefined && max === undefined) throw new OptionError(`${owner} needs ${names.join(' or ')}`);
  return { min, max };
}

type Gradient = Tensor | RowTensor;

/** One gradient, or a list of them. */
type Gradients = Gradient | readonly Gradient[];

/** Changes the elements of each. Rows that repeat are added up first, since it is their sum that counts. */
function mapGradients<T extends Gradients>(gradients: T, change: (all: Tensor[]) => Tensor[]): T {
  const list = [gradients as Gradients].flat().map((each) => (each instanceof RowTensor ? each.coalesce() : each));
  const changed = change(list.map((each) => (each instanceof RowTensor ? each.values : each)));
  const results = list.map((each, i) =>
    each instanceof RowTensor ? new RowTensor(each.indices, changed[i], each.denseShape) : changed[i],
  );
  return (Array.isArray(gradients) ? results : results[0]) as T;
}

/** `clamp`, for one tensor or each of a list. */
export function clipByValue<T extends Gradients>(
  x: T,
  ...given: [min: Bound, max: Bound] | Optional<{ clipValueMin: Operand; clipValueMax: Operand }, 'clipValueMin'>
): T {
  const bounds = boundsIn('clipByValue', given, ['clipValueMin', 'clipValueMax']);
  return mapGradients(x, (all) => all.map((each) => clamp(each, bounds)));
}

const widened = (x: Value): Value => (x.dtype === 'float64' ? x : x.cast('float32'));

/** Scales all by one factor, so that their joint Euclidean norm is at most `clipNorm`, which is 1 by default. */
export function clipByGlobalNorm<T extends Gradients>(x: T, ...given: Optional<{ clipNorm: number }, 'clipNorm'>): T {
  const { clipNorm = 1 } = optionsOf('clipByGlobalNorm', given, ['clipNorm']);
  checkPositive('clipByGlobalNorm', { clipNorm });
  return mapGradients(x, (all) =>
    computeAll(() => {
      const values = all.map((each) => widened(read(each)));
      const squares = values.map((v) => square(v).sum().cast('float64'));
      const total = sumOfSquares(squares, [x].flat());
      const factor = total.like(clipNorm).div(total.maximum(clipNorm ** 2).sqrt());
      return values.map((v, i) => v.mul(factor.cast(v.dtype)).cast(all[i].dtype));
    }),
  );
}
