/** Joins the pass to tracing: it decides where parameters live, and gives this rank's closure. */
import { InputError, located, UnsupportedError } from '../../core/errors.ts';
import { formatType, type TensorType } from '../../core/ndarray.ts';
import { formatShape, repeat, span } from '../../core/shape.ts';
import { replay } from '../../graph/rewrite.ts';
import type { Optimizer } from '../../nn/optim/optimizer.ts';
import { literal } from '../../ops/value.ts';
import { type Closure, type Code, close, invoke } from '../../tensor/closure.ts';
import { eager, scoped } from '../../tensor/eager.ts';
import { tokenSlot, withToken } from '../../tensor/effects.ts';
import { getSeed } from '../../tensor/generator.ts';
import { Compiled } from '../../tensor/jit.ts';
import { type Parameter, parameterIn } from '../../tensor/parameter.ts';
import type { Partitioner } from '../../tensor/partitioner.ts';
import { asWholes, guard, isTracing, isTracingWholes, type Slot } from '../../tensor/slot.ts';
import type { Strategy } from '../../tensor/strategy.ts';
import { computeAll } from '../../tensor/tensor.ts';
import { tensorsIn, withTensors } from '../../tensor/tree.ts';
import { allGather, broadcast } from '../collectives.ts';
import { isAutomatic, isDataParallel, parallelContext, stageRanks } from '../context.ts';
import { groupOfOptimizer } from '../optimizer.ts';
import { countOf, type Sharding, WHOLE, withoutCopies } from './cuts.ts';
import { shardingOf } from './marks.ts';
import { partition, prepared } from './partition.ts';
import { Propagation } from './propagate.ts';
import { memberOf, optimizerSharding, residenceOf, slice, weightOf } from './slices.ts';

/** Code as it would run in a single process. */
interface Whole extends Closure {
  readonly ranks: readonly number[];
  /** How the arguments come. */
  readonly args: readonly Sharding[];
}

function traceWhole(
  code: Code,
  types: readonly TensorType[],
  args: readonly Sharding[],
  ranks: readonly number[],
): Whole {
  const wholeTypes = types.map(({ dtype, shape }, i) => ({
    dtype,
    shape: shape.map((size, axis) => size * countOf(args[i][axis] ?? [])),
  }));
  const closure = asWholes(() => close(code, wholeTypes));
  return { ...closure, graph: prepared(closure.graph), ranks, args };
}

function boundaryOf({ graph, reads, writes, ranks, args }: Whole, unsliced: Sharding | undefined) {
  const results = repeat(WHOLE, graph.outputs.length - writes.length);
  return {
    args,
    state: reads.map((slot) => residenceOf(slot, ranks)?.used ?? WHOLE),
    outputs: [...results, ...writes.map((slot) => residenceOf(slot, ranks)?.stored ?? unsliced)],
  };
}

/** The graph may bring collectives with a chain of their own. Ours keeps alive those whose result one rank ignores. */
const token = tokenSlot.lastingCopy();

function closeLocally(whole: Whole, types: readonly TensorType[], guess?: Sharding): Closure {
  const { graph, reads, writes, ranks } = whole;
  const boundary = boundaryOf(whole, WHOLE);
  const { placements } = new Propagation(graph, { ...boundary, guess }, ranks.length);
  const holderOf = (slot: Slot) => (guard(() => slot.sliced) && residenceOf(slot, ranks) ? slot.holder : slot);
  const local = close((args) => {
    const inputs = [
      ...args.map((arg, i) => [arg, whole.args[i]] as const),
      ...reads.map((slot) => [holderOf(slot).read(), residenceOf(slot, ranks)?.stored ?? WHOLE] as const),
    ];
    const share = () => partition(graph, placements, inputs, boundary.outputs as Sharding[], memberOf(ranks));
    const [outputs, last] = withToken(token.read(), share);
    token.write(last);
    const written = outputs.splice(outputs.length - writes.length);
    for (const [i, slot] of writes.entries()) holderOf(slot).write(written[i]);
    return outputs;
  }, types);
  return { ...local, guards: [...whole.guards, ...local.guards] };
}

function datasetShardings(types: readonly TensorType[], areBatch: readonly boolean[], size: number): Sharding[] {
  const { datasetStrategy } = parallelContext();
  let column = 0;
  return types.map((type, i) => {
    if (!areBatch[i] || datasetStrategy === 'full_batch') return WHOLE;
    if (datasetStrategy === 'data_parallel') return type.shape.length ? shardingOf([size], size, true) : WHOLE;
    const strategy = datasetStrategy[column++];
    if (strategy?.length === type.shape.length) return shardingOf(strategy, size, false);
    const given = strategy ? formatShape(strategy) : 'missing';
    throw new InputError(`datasetStrategy[${column - 1}] is ${given}, and does not suit ${formatType(type)}`);
  });
}

const agreed = new WeakSet<Slot>();

/** Ranks with one seed make the same initial values and dropout masks by themselves. Others take the first rank's. */
function agreeOn(slots: readonly Slot[], ranks: readonly number[]): void {
  const fresh = slots.filter((slot) => !agreed.has(slot) && !slot.sliced);
  if (!fresh.length) return;
  const { data: seeds } = scoped(() => eager.read(allGather(literal([getSeed() ?? Number.NaN], 'float64'), ranks, 0)));
  const areAlike = [...seeds].every((seed) => seed === seeds[0]);
  for (const slot of fresh) {
    if (!areAlike) scoped(() => slot.write(broadcast(slot.read(), ranks, ranks[0])));
    agreed.add(slot);
  }
}

/** Unmarked products cut their batch. In auto_parallel, every way to share the ranks with their features is tried. */
function guessesFor(size: number): Sharding[] {
  const counts = parallelContext().parallelMode === 'auto_parallel' ? span(1, size + 1) : [1];
  return counts.filter((count) => size % count === 0).map((count) => shardingOf([size / count, count], size, true));
}

/** Slices each parameter as its plan says, or else as its first user wants it. Gives the guess that costs least. */
function settleParameters(whole: Whole): Sharding {
  const { graph, reads, writes, ranks } = whole;
  const size = ranks.length;
  const fresh = [...new Set([...reads, ...writes])].flatMap((slot) => (slot.sliced ? [] : (parameterIn(slot) ?? [])));
  const plans = new Map(fresh.map((each) => [each.slot, each.plan && planned(each.name, each.plan, size)]));
  const boundary = boundaryOf(whole, undefined);
  const state = reads.map((slot, i) => plans.get(slot) ?? boundary.state[i]);
  const { guess, trial } = guessesFor(size)
    .map((guess) => ({ guess, trial: new Propagation(graph, { ...boundary, state, guess }, size) }))
    .reduce((a, b) => (b.trial.cost < a.trial.cost ? b : a));

  const inputOf = new Map(reads.map((slot, i) => [slot, graph.inputs[whole.args.length + i]]));
  const isState = (parameter: Parameter) => !parameter.plan && weightOf(parameter);
  for (const weight of fresh.filter((each) => !isState(each))) {
    const input = inputOf.get(weight.slot);
    const used = plans.get(weight.slot) ?? (input && trial.wishesFor(input)[0]) ?? WHOLE;
    const isShared = parallelContext().enableParallelOptimizer && weight.requiresGrad;
    slice(weight, ranks, isShared ? optimizerSharding(weight, used, size) : used, used);
  }
  for (const each of fresh.filter(isState))
    slice(each, ranks, residenceOf((weightOf(each) as Parameter).slot, ranks)?.stored ?? WHOLE);
  return guess;
}

function planned(name: string, plan: Strategy, size: number): Sharding {
  return located(`the parameter "${name}"`, () => shardingOf(plan, size, false));
}

/** The ranks that split an optimiser's state, where the step around it is not partitioned. */
function ranksSharing(optimizer: Optimizer): readonly number[] | undefined {
  const [group, { enableParallelOptimizer }] = [groupOfOptimizer(optimizer), parallelContext()];
  if (group && isTracingWholes())
    throw new UnsupportedError('the automatic parallel modes take enableParallelOptimizer, and no shardOptimizer');
  return group ?? (enableParallelOptimizer && isDataParallel() ? stageRanks() : undefined);
}

function sliceState(optimizer: Optimizer): void {
  const [ranks, isChosen] = [ranksSharing(optimizer), groupOfOptimizer(optimizer)];
  for (const state of optimizer.getParameters()) {
    const weight = optimizer.parameters.includes(state) ? undefined : weightOf(state);
    if (!ranks || state.layout || state.isUpdatedElsewhere || !weight?.parallelOptimizer) continue;
    if (isChosen) slice(state, ranks, withoutCopies(WHOLE, state.shape, ranks.length, ranks.length));
    else if (!weight.layerwiseParallel) slice(state, ranks, optimizerSharding(weight, WHOLE, ranks.length));
  }
}

/**
 * An optimiser's step by itself, with whole weights and sliced state. The rest of the trace is not partitioned, as its
 * values differ from rank to rank.
 */
function updateSlices(optimizer: Optimizer, step: () => unknown): unknown {
  const ranks = ranksSharing(optimizer) as readonly number[];
  sliceState(optimizer);
  let result: unknown;
  const code = () => {
    result = step();
    return tensorsIn(result).map((tensor) => tensor.operand);
  };
  const whole = traceWhole(code, [], [], ranks);
  const local = closeLocally(whole, []);
  return withTensors(
    result,
    computeAll(() => invoke(local, [], (inputs) => replay(local.graph, inputs))),
  );
}

const updates = new WeakMap<Optimizer, Compiled<(...args: unknown[]) => unknown>>();

export const spmd: Partitioner = {
  isOn: () => !isTracing() && isAutomatic() && stageRanks().length > 1,

  close(code, types, areBatch) {
    const ranks = stageRanks();
    const whole = traceWhole(code, types, datasetShardings(types, areBatch, ranks.length), ranks);
    agreeOn(whole.reads, ranks);
    return closeLocally(whole, types, settleParameters(whole));
  },

  sliceState,

  update(optimizer: Optimizer, args, step) {
    if (!ranksSharing(optimizer)) return step(args);
    const compiled = updates.get(optimizer) ?? new Compiled((...inputs) => updateSlices(optimizer, () => step(inputs)));
    updates.set(optimizer, compiled);
    return compiled.call(args);
  },
};
