import { applyAll } from '../builder.ts';
import type { CustomBackward } from '../primitives/training.ts';
import type { Value } from '../value.ts';
import { reshapeTo } from './shape.ts';

/** The results as they are, with `backward` in place of their own gradient. */
export const withGradient = (
  results: readonly Value[],
  operands: readonly Value[],
  backward: CustomBackward,
): Value[] => applyAll('withGradient', [...results, ...operands], { count: results.length, backward });

export const detached = (x: Value): Value => withGradient([x], [], () => [])[0];

/** The same value under a new identity, so that what uses it can be told from what uses the old one. */
export const renamed = (x: Value): Value => applyAll('withGradient', [x, x], { count: 1 })[0];

/** Rows that were looked up among `count`, whose gradient goes to the table as rows. */
export function withRowGradient(rows: Value, table: Value, ids: Value, count: number): Value {
  return withGradient([rows], [table, ids], ([dy], [weight, used]) => {
    const flat = used.cast('int32').reshape([-1]);
    const indices = flat.less(0).where(flat.add(count), flat);
    return [{ indices, rows: reshapeTo(dy, [indices.dim(0), ...weight.dims().slice(1)]) }];
  })[0];
}
