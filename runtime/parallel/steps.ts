/** What a training step does in a job: this is why a script needs no more than the context and `communication.init`. */
import { InputError } from '../core/errors.ts';
import { type Distribution, setDistribution } from '../nn/distribution.ts';
import type { Gradients } from '../nn/optim/optimizer.ts';
import type { StepCell } from '../nn/steps.ts';
import type { Value } from '../ops/value.ts';
import { DIFFERENTIATE } from '../tensor/grad.ts';
import { sumHere, summingSquares } from '../tensor/joint-norm.ts';
import type { Parameter } from '../tensor/parameter.ts';
import { guard } from '../tensor/slot.ts';
import { tensorsIn } from '../tensor/tree.ts';
import { allReduce } from './collectives.ts';
import { checkInitialized, worldGroup } from './communication/world.ts';
import { isDataParallel, parallelContext, pipelineRanks, stageRanks } from './context.ts';
import { broadcastIfDue, isReplicated, reducerOf, reduction } from './data/reducer.ts';

/** The steps whose ranks have begun with the same parameters. */
export const begun = new WeakSet<StepCell>();

export function begin(step: StepCell): void {
  if (!isDataParallel()) return;
  checkInitialized();
  for (const parameter of step.network.getParameters())
    broadcastIfDue([parameter], reducerOf(parameter)?.ranks ?? stageRanks());
  begun.add(step);
}

/** Each stage has other parameters, and so has each rank where they are `layerwiseParallel`. */
function withJointNorms<T>({ weights }: StepCell, gradients: Gradients, code: () => T): T {
  const own = new Set<unknown>(gradients.filter((_, i) => isDataParallel() && weights[i].layerwiseParallel));
  const summation = (squares: readonly Value[], given: readonly unknown[]) => {
    const sumOf = (isOwn: boolean) => sumHere(squares.filter((_, i) => own.has(given[i]) === isOwn));
    const ofStage = own.size ? sumOf(false).add(allReduce(sumOf(true), stageRanks())) : sumOf(false);
    return allReduce(ofStage, pipelineRanks());
  };
  return summingSquares(summation, code);
}

function checkReducersRan({ weights }: StepCell): void {
  const missed = weights.find((weight) => reducerOf(weight)?.record.hasRun === false);
  if (missed && isDataParallel()) {
    throw new InputError(
      `a DistributedGradReducer was made for "${missed.name}", so the step's gradReducer has to call it`,
    );
  }
}

/** Like `Distribution.reduce`, where the step itself reduces the gradients of the weights that `isChosen` says. */
export function reduceFor<T>(
  step: StepCell,
  gradients: Gradients,
  use: (reduced: Gradients) => T,
  isChosen: (weight: Parameter) => boolean,
  mean = parallelContext().gradientsMean,
): T {
  const [group, chosen] = [stageRanks(), step.weights.map(isChosen)];
  const isNeeded = group.length > 1 && chosen.includes(true);
  const reduced = isNeeded ? reduction.call([gradients, chosen, group, mean ? group.length : 1]) : gradients;
  const changed = withJointNorms(step, reduced, () => guard(() => step.gradReducer)(reduced));
  checkReducersRan(step);
  const result = use(changed);
  if (isNeeded) for (const tensor of tensorsIn(reduced)) tensor.dispose();
  return result;
}

const isReducedByStep = (weight: Parameter): boolean => isDataParallel() && isReplicated(weight) && !reducerOf(weight);

export const IN_JOB: Distribution = {
  differentiate(step, run) {
    if (parallelContext().pipelineStages > 1 && !(DIFFERENTIATE in step.network))
      throw new InputError('with pipelineStages, a step takes a PipelineCell around the network and its loss');
    if (!begun.has(step)) begin(step);
    return run(step.weights);
  },
  reduce: (step, gradients, use) => reduceFor(step, gradients, use, isReducedByStep),
  update: (step, gradients) => void step.optimizer(gradients),
  total(x) {
    const { parallelMode, pipelineStages } = parallelContext();
    return parallelMode === 'stand_alone' && pipelineStages === 1 ? x : allReduce(x, worldGroup());
  },
};

let chosen = IN_JOB;

export function distributeSteps(way = chosen): void {
  chosen = way;
  setDistribution(way);
}
