import { isHalf } from '../../core/dtype.ts';
import { InputError } from '../../core/errors.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import { product } from '../../core/shape.ts';
import { chunksOf } from '../../nn/cell/memory.ts';
import { Cell } from '../../nn/cell.ts';
import type { Gradients } from '../../nn/optim/optimizer.ts';
import { concat, split } from '../../ops/composites/shape.ts';
import type { Value } from '../../ops/value.ts';
import { getSeed } from '../../tensor/generator.ts';
import { Compiled } from '../../tensor/jit.ts';
import { type Parameter, ParameterTuple } from '../../tensor/parameter.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import { untraced } from '../../tensor/slot.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { allGather, allReduce, broadcast } from '../collectives.ts';
import type { Group } from '../communication/backend.ts';
import { ranksOf } from '../communication/groups.ts';
import { isAutomatic, parallelContext, stageRanks } from '../context.ts';

const MB = 2 ** 20;

/** Whether every rank of a data-parallel group holds the same parameter. */
export const isReplicated = (parameter: Parameter): boolean =>
  !parameter.layerwiseParallel && !parameter.slot.absence && !parameter.slot.remote;

/** The values that travel together, in one message for each list. */
function bucketsOf(values: readonly Value[]): Value[][] {
  const { commFusion, allReduceFusionConfig } = parallelContext();
  const { mode, config } = commFusion.allreduce;
  if (!commFusion.openstate) return values.map((value) => [value]);
  if (mode === 'size') return chunksOf(values, (config as number) * MB);
  const ends = (mode === 'index' ? (config as number[]) : allReduceFusionConfig).toSorted((a, b) => a - b);
  return [0, ...ends].flatMap((start, i) => chunksOf(values.slice(start, ends[i]), ends.length ? Infinity : 64 * MB));
}

function sumInBuckets(values: readonly Value[], group: Group): Value[] {
  // Equal gradients may be one value, which then travels once.
  const sums = new Map<Value, Value>();
  for (const bucket of bucketsOf([...new Set(values)])) {
    const sizes = bucket.map(({ shape }) => product(shape));
    const joined = concat(
      bucket.map((value, i) => value.reshape([sizes[i]])),
      0,
    );
    for (const [i, part] of split(allReduce(joined, group), 0, sizes).entries())
      sums.set(bucket[i], part.reshape(bucket[i].shape));
  }
  return values.map((value) => sums.get(value) as Value);
}

/** Sums the chosen gradients over a group, and divides them. The rows of a RowTensor are gathered, so it stays sparse. */
function reduceChosen(gradients: Gradients, chosen: readonly boolean[], group: Group, divisor: number): Gradients {
  const widened = (x: Value) => (isHalf(x.dtype) && parallelContext().gradientFp32Sync ? x.cast('float32') : x);
  const dense = gradients.filter((gradient, i): gradient is Tensor => chosen[i] && gradient instanceof Tensor);
  const sums = sumInBuckets(
    dense.map(({ operand }) => widened(operand)),
    group,
  );
  return gradients.map((gradient, i) => {
    if (!chosen[i]) return gradient;
    if (gradient instanceof Tensor) return Tensor.holding((sums.shift() as Value).div(divisor).cast(gradient.dtype));
    const [indices, rows] = [gradient.indices, gradient.values].map(({ operand }) => allGather(operand, group));
    return new RowTensor(Tensor.holding(indices), Tensor.holding(rows.div(divisor)), gradient.denseShape);
  });
}

/** @internal In either mode, it is one plan. */
export const reduction = new Compiled(reduceChosen);

/** Ranks with no seed have drawn different weights, so they need the broadcast whether or not it was asked for. */
export function broadcastIfDue(parameters: readonly Parameter[], group: Group): void {
  const isDue = parallelContext().parameterBroadcast || getSeed() === undefined;
  if (!isDue || group.length === 1 || isAutomatic()) return;
  for (const { slot } of parameters.filter((parameter) => isReplicated(parameter) && !parameter.isCopy))
    untraced(() => slot.write(broadcast(slot.read(), group, group[0])));
}

export interface ReducerOptions {
  /** Whether the sum is divided by `degree`. By default, `gradientsMean`. */
  readonly mean?: boolean | undefined;
  /** By default, the size of the group. */
  readonly degree?: number | undefined;
  /** A name given to `communication.createGroup`. By default, all the ranks of this pipeline stage. */
  readonly group?: string | undefined;
}

const reducers = new WeakMap<Parameter, DistributedGradReducer>();

/** The last reducer that was made for a parameter. Steps leave that parameter's gradient to it. */
export const reducerOf = (parameter: Parameter): DistributedGradReducer | undefined => reducers.get(parameter);

/** Takes a gradient for each of the parameters, and gives their sums or means over the ranks. */
export class DistributedGradReducer extends Cell {
  /** @internal */
  readonly record = { hasRun: false };
  readonly #parameters: ParameterTuple;
  readonly #options: ReducerOptions;

  constructor(parameters: readonly Parameter[], options: ReducerOptions = {}) {
    super({ autoPrefix: false });
    checkOptions('DistributedGradReducer', options, ['mean', 'degree', 'group']);
    checkNumber('DistributedGradReducer: degree', options.degree ?? 1, 1);
    [this.#parameters, this.#options] = [new ParameterTuple(parameters), options];
    for (const parameter of parameters) reducers.set(parameter, this);
    broadcastIfDue(parameters, this.ranks);
  }

  /** @internal */
  get ranks(): Group {
    return this.#options.group === undefined ? stageRanks() : ranksOf(this.#options.group);
  }

  construct(gradients: Gradients): Gradients {
    const { ranks, record } = this;
    const count = this.#parameters.length;
    if (!Array.isArray(gradients) || gradients.length !== count)
      throw new InputError(`the reducer needs a list of ${count} gradients, one for each parameter`);
    record.hasRun = true;
    if (isAutomatic()) return gradients;
    const { mean = parallelContext().gradientsMean, degree = ranks.length } = this.#options;
    return reduction.call([gradients, this.#parameters.map(isReplicated), ranks, mean ? degree : 1]);
  }
}
