import { span } from '../../core/shape.ts';
import type { Attrs, Op } from '../primitives/index.ts';
import type { Value } from '../value.ts';

/** One application of a primitive, with the gradients of its results. Zeros stand in for those that nothing used. */
interface Application<O extends Op> {
  readonly inputs: readonly Value[];
  readonly attrs: Attrs<O>;
  readonly outputs: readonly Value[];
  readonly cotangents: readonly Value[];
  /** The first result and its gradient. */
  readonly y: Value;
  readonly dy: Value;
  /** Which results were used. */
  readonly used: readonly boolean[];
}

/**
 * For each leading input, how to compute its gradient; only those that are wanted get called. A gradient may have the
 * shape that its input was broadcast to. Rules are written in primitives, so they have gradients themselves.
 */
export type Rule<O extends Op> = (application: Application<O>) => readonly ((() => Value) | undefined)[];

/** A primitive has a rule, is constant between its steps, or is differentiated as its decomposition. */
export type Derivative<O extends Op> = Rule<O> | 'flat' | 'decomposed';

export type Derivatives<O extends Op> = { readonly [K in O]: Derivative<K> };

/** Sums a gradient over the axes along which `x` was broadcast. */
export function unbroadcast(gradient: Value, x: Value): Value {
  const [sizes, added] = [x.sizes(), gradient.rank - x.rank];
  const axes = span(0, gradient.rank).filter((axis) => axis < added || sizes[axis - added] !== gradient.size(axis));
  return gradient.sum(axes).reshape(sizes);
}

export const zerosLike = (x: Value): Value => x.like(0).broadcast(x.sizes());

/** For a primitive that computes several gradients at once. */
export function together(count: number, compute: () => readonly Value[]): (() => Value)[] {
  let all: readonly Value[] | undefined;
  return span(0, count).map((i) => () => {
    all ??= compute();
    return all[i];
  });
}
