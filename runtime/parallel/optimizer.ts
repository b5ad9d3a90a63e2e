import { InputError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { revise } from '../nn/cell/state.ts';
import { Optimizer } from '../nn/optim/optimizer.ts';
import { ranksOf } from './communication/groups.ts';

const groups = new WeakMap<Optimizer, readonly number[]>();

/** @internal */
export const groupOfOptimizer = (optimizer: Optimizer): readonly number[] | undefined => groups.get(optimizer);

/**
 * Has each rank of a group, by default the whole job, keep and update only a slice of the optimiser's state. The ranks
 * must give it the same gradients, and all get the whole new weights.
 */
export function shardOptimizer<O extends Optimizer>(optimizer: O, options: { readonly group?: string } = {}): O {
  checkOptions('shardOptimizer', options, ['group']);
  if (!(optimizer instanceof Optimizer)) throw new InputError('shardOptimizer takes an nn.Optimizer');
  groups.set(optimizer, ranksOf(options.group));
  return revise(optimizer);
}
