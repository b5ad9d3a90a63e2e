/** Parameters of which a rank keeps only a slice. */
import { OptionError } from '../../core/errors.ts';
import { sameShape } from '../../core/shape.ts';
import { scalar, type Value } from '../../ops/value.ts';
import { withToken } from '../../tensor/effects.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { isTracing, type Slot } from '../../tensor/slot.ts';
import { allGather, allReduce, allToAll, reduceScatter } from '../collectives.ts';
import { parallelContext } from '../context.ts';
import { boxOf } from '../layout.ts';
import { keyOf, layoutOf, type Sharding, storable, WHOLE, withoutCopies } from './cuts.ts';
import { type Member, redistribute, settled } from './redistribute.ts';

/** This process among some ranks of the job. */
export function memberOf(ranks: readonly number[]): Member {
  const inJob = (group: readonly number[]) => group.map((position) => ranks[position]);
  return {
    position: ranks.indexOf(parallelContext().globalRank),
    allReduce: (x, group) => allReduce(x, inJob(group), 'sum'),
    allGather: (x, group, axis) => allGather(x, inJob(group), axis),
    reduceScatter: (x, group, axis) => reduceScatter(x, inJob(group), axis, 'sum'),
    allToAll: (x, group, splitAxis, concatAxis) => allToAll(x, inJob(group), splitAxis, concatAxis),
  };
}

/** With the parallel optimiser, a weight is stored in smaller slices than it is used in. */
interface Residence {
  readonly stored: Sharding;
  readonly used: Sharding;
}

const residences = new WeakMap<Slot, Residence>();

/** Nothing for a slot that is whole, or sliced among other ranks. */
export const residenceOf = (slot: Slot, ranks: readonly number[]): Residence | undefined =>
  slot.sliced && sameShape(slot.sliced.layout.ranks, ranks) ? residences.get(slot) : undefined;

/** From now on the parameter keeps this rank's slice alone. */
export function slice({ slot, shape }: Parameter, ranks: readonly number[], wanted: Sharding, used = wanted): void {
  const [stored, member] = [storable(wanted), memberOf(ranks)];
  if (!keyOf(stored)) return;
  const layout = layoutOf(stored, shape, ranks);
  const gather = (part: Value) => redistribute(part, settled(stored), WHOLE, member);
  residences.set(slot, { stored, used });
  slot.keepSlice({
    layout,
    box: boxOf(layout, shape, member.position),
    cut: (whole) => redistribute(whole, settled(WHOLE), stored, member),
    // A read must not replace the token, which its caller may just have read too.
    gather: (part) => (isTracing() ? gather(part) : withToken(scalar(0, 'int32'), () => gather(part))[0]),
  });
}

/** How the parallel optimiser cuts the state of a weight, which the forward pass uses in the sharding `used`. */
export function optimizerSharding(weight: Parameter, used: Sharding, size: number): Sharding {
  const { parallelOptimizerThreshold, optimizerWeightShardSize } = parallelContext().parallelOptimizerConfig;
  const limit = optimizerWeightShardSize > 0 ? optimizerWeightShardSize : size;
  if (size % limit) throw new OptionError(`optimizerWeightShardSize ${limit} does not divide ${size} ranks`);
  const isWorthIt = weight.parallelOptimizer && weight.nbytes >= parallelOptimizerThreshold * 1024;
  return isWorthIt ? withoutCopies(storable(used), weight.shape, size, limit) : used;
}

/** The weight that a parameter is optimiser state of. */
export const weightOf = ({ follows, shape }: Parameter): Parameter | undefined =>
  follows && sameShape(follows.shape, shape) ? (weightOf(follows) ?? follows) : undefined;
