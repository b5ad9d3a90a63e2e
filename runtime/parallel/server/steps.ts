/** What a training step does in a job that has parameter servers. */
import { OptionError, UnsupportedError } from '../../core/errors.ts';
import { nodesOf } from '../../graph/graph.ts';
import { trace } from '../../graph/trace.ts';
import { ALONE, type Distribution } from '../../nn/distribution.ts';
import { EmbeddingLookup } from '../../nn/layers/embedding.ts';
import { FusedOptimizer, type Gradients, type Optimizer, workingDType } from '../../nn/optim/optimizer.ts';
import { type StepCell, unchanged } from '../../nn/steps.ts';
import type { Value } from '../../ops/value.ts';
import { close } from '../../tensor/closure.ts';
import { scoped } from '../../tensor/eager.ts';
import { replayForward } from '../../tensor/jit.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { noRows, RowTensor } from '../../tensor/row-tensor.ts';
import { guard, untraced } from '../../tensor/slot.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { allReduce, barrier } from '../collectives.ts';
import { getPsContext } from '../communication/ps-context.ts';
import { world, worldGroup } from '../communication/world.ts';
import { isAutomatic, isDataParallel, parallelContext } from '../context.ts';
import { broadcastIfDue, isReplicated, reducerOf } from '../data/reducer.ts';
import { IN_JOB, reduceFor } from '../steps.ts';
import { inForwardPass, Served } from './client.ts';
import { toProgram } from './protocol.ts';

const served = new WeakMap<Parameter, { readonly by: Optimizer; readonly on: Served }>();

const servedOf = (weight: Parameter): Served | undefined => guard(() => served.get(weight))?.on;

function checkSupported({ optimizer }: StepCell): void {
  const { pipelineStages, enableParallelOptimizer } = parallelContext();
  if (!getPsContext().enablePs) throw new OptionError('setParamPs needs setPsContext({ enablePs: true })');
  if (pipelineStages > 1 || enableParallelOptimizer || isAutomatic())
    throw new UnsupportedError('parameter servers go together with data parallelism alone');
  if (!(optimizer instanceof FusedOptimizer))
    throw new UnsupportedError(`a parameter server runs the built-in optimisers, not ${optimizer.constructor.name}`);
}

/** The largest weight first, each goes to the server that holds least so far. */
function assignServers(weights: readonly Parameter[]): Map<Parameter, number> {
  const loads = new Array<number>(world().servers).fill(0);
  const assign = (weight: Parameter): [Parameter, number] => {
    const least = loads.indexOf(Math.min(...loads));
    loads[least] += weight.nbytes;
    return [weight, world().size + least];
  };
  return new Map(weights.toSorted((a, b) => b.nbytes - a.nbytes).map(assign));
}

/** Traces the optimiser, and gives a function that picks out the update of one weight and its state. */
function rulesOf(optimizer: Optimizer) {
  const types = optimizer.parameters.map((weight) => ({ dtype: workingDType(weight), shape: weight.shape }));
  const step = (gradients: readonly Value[]) => {
    optimizer(gradients.map(Tensor.holding));
    return [];
  };
  const { graph, reads, writes } = close(step, types);
  const { inputs, outputs } = trace(
    graph.inputs.map(({ type }) => type),
    (args) => replayForward(graph, args),
  );
  return (kept: readonly Parameter[]) => {
    const [index, slots] = [optimizer.parameters.indexOf(kept[0]), kept.map(({ slot }) => slot)];
    const changed = slots.filter((slot) => writes.includes(slot));
    const results = changed.map((slot) => outputs[writes.indexOf(slot)]);
    const used = new Set(nodesOf({ inputs, outputs: results }).flatMap((node) => node.inputs));
    const inputOf = (slot: (typeof reads)[number]) => inputs[types.length + reads.indexOf(slot)];
    const supplied = reads.filter((slot) => !slots.includes(slot) && used.has(inputOf(slot)));
    const own = { inputs: [inputs[index], ...[...changed, ...supplied].map(inputOf)], outputs: results };
    const stateful = kept.filter(({ slot }) => changed.includes(slot));
    return { kept: stateful, supplied, rule: { program: toProgram(own), dtype: types[index].dtype } };
  };
}

/** Moves the marked weights to the servers, with their state and the optimiser's rule for them. */
function handOver(step: StepCell, marked: readonly Parameter[]): void {
  const { optimizer, network } = step;
  checkSupported(step);
  for (const weight of marked) served.get(weight)?.on.detach();
  const ruleFor = rulesOf(optimizer);
  const cells = network.cellsAndNames().map(([, cell]) => cell);
  const tables = cells.flatMap((cell) => (cell instanceof EmbeddingLookup && cell.sparse ? cell.embeddingTable : []));
  const attachments = [...assignServers(marked)].map(([weight, server]) => {
    const state = optimizer.getParameters().filter(({ follows }) => follows === weight);
    const { kept, supplied, rule } = ruleFor([weight, ...state]);
    const on = new Served(kept, server, tables.includes(weight));
    if (world().rank === 0) on.define(rule);
    served.set(weight, { by: optimizer, on });
    return () => on.attach(supplied);
  });
  barrier(worldGroup());
  for (const attach of attachments) attach();
  if (!isDataParallel()) broadcastIfDue(network.getParameters(), worldGroup());
}

const takesMean = (): boolean => !isDataParallel() || parallelContext().gradientsMean;

/** A `gradReducer`, such as clipping, must see the gradients of the whole job, so then the workers add them up. */
const reducesEarly = (step: StepCell): boolean => guard(() => step.gradReducer) !== unchanged;

/** A table's gradient comes with the shape of its stand-in. */
function ofTables({ weights }: StepCell, gradients: Gradients): Gradients {
  return gradients.map((gradient, i) => {
    if (!servedOf(weights[i])?.standIn) return gradient;
    if (gradient instanceof RowTensor) return new RowTensor(gradient.indices, gradient.values, weights[i].shape);
    return noRows(weights[i]);
  });
}

const usesServers = ({ weights }: StepCell): boolean => weights.some(servedOf);

export const WITH_SERVERS: Distribution = {
  differentiate(step, run) {
    const due = step.weights.filter((weight) => weight.isForServer && served.get(weight)?.by !== step.optimizer);
    if (due.length) untraced(() => handOver(step, due));
    const withStandIns = (weights: readonly Parameter[]) =>
      inForwardPass(() => run(weights.map((weight) => servedOf(weight)?.standIn ?? weight)));
    return IN_JOB.differentiate(step, withStandIns);
  },

  reduce(step, gradients, use) {
    if (!usesServers(step)) return IN_JOB.reduce(step, gradients, use);
    const isChosen = (weight: Parameter) =>
      servedOf(weight) ? reducesEarly(step) : isReplicated(weight) && !reducerOf(weight);
    return reduceFor(step, ofTables(step, gradients), use, isChosen, takesMean());
  },

  total: (x) => allReduce(x, worldGroup()),

  update(step, gradients, skips) {
    const divisor = takesMean() || reducesEarly(step) ? world().size : 1;
    const targets = step.weights.map(servedOf);
    scoped(() => {
      for (const [i, target] of targets.entries()) target?.push(gradients[i], divisor, skips);
      ALONE.update(step, gradients);
      for (const target of targets) target?.pull();
    });
  },
};
