/** With MS_ENABLE_RECOVERY, training outlives a worker: once that is back, all go on from a checkpoint that all have. */
import { log } from '../core/log.ts';
import { StepCell } from '../nn/steps.ts';
import { randomState, restoreRandomState } from '../tensor/generator.ts';
import { Tensor } from '../tensor/tensor.ts';
import { type Outset, resumeFrom, type Supervisor, stateOfCell, type Training } from '../train/resume.ts';
import { RankLostError } from './communication/backend.ts';
import { agree } from './communication/exchange.ts';
import { allReduce } from './communication/index.ts';
import { backend, world, worldGroup } from './communication/world.ts';
import { begin, begun } from './steps.ts';

/** The recoveries that training has been through here. A worker that is started again is behind by all of them. */
let recoveries = 0;
let calls = 0;

const overRanks = (op: 'min' | 'max', own: number): number =>
  allReduce(new Tensor([own], { dtype: 'float64' }), { op }).item();

/** The latest step that is among those of every rank, or else 0. */
function latestCommon(steps: readonly number[]): number {
  for (let bound = Infinity; ; ) {
    const lower = overRanks('min', Math.max(0, ...steps.filter((step) => step <= bound)));
    if (lower === bound) return bound;
    bound = lower;
  }
}

/** Gives a function that goes back to this moment. Parameters that have not been made yet cost nothing to keep. */
function remember({ cell, outset }: Training): () => Outset {
  const kept = [...stateOfCell(cell).values()].map((tensor) => [tensor, new Tensor(tensor.slot.lastingCopy())]);
  const [random, position] = [randomState(), { ...outset.position }];
  return () => {
    for (const [tensor, first] of kept) tensor.assignValue(first);
    restoreRandomState(random);
    if (cell instanceof StepCell) begin(cell);
    return { ...outset, position: { ...position } };
  };
}

async function rollBack({ cell, saver, batchNum }: Training, toOutset: () => Outset): Promise<Outset> {
  const run = overRanks('max', saver?.run ?? -1);
  const saved = saver && run >= 0 ? await saver.adoptRun(run) : [];
  const steps = saved.map(({ epoch, step }) => (epoch - 1) * batchNum + step);
  const file = saved[steps.indexOf(latestCommon(steps))]?.file;
  log.warning(file ? `going on from ${file}` : 'the ranks have no checkpoint in common, so training starts again');
  if (cell instanceof StepCell) begun.add(cell);
  return file ? resumeFrom(file, saver?.key, cell, batchNum) : toOutset();
}

export const recovering: Supervisor = async (training, attempt) => {
  const [toOutset, call] = [remember(training), ++calls];
  for (;;) {
    try {
      agree(worldGroup(), `call ${call} of Model.train`);
      const outset = world().recoveries > recoveries ? await rollBack(training, toOutset) : training.outset;
      recoveries = world().recoveries;
      agree(worldGroup(), `training from step ${outset.position.totalSteps}`);
      await attempt(outset);
      // Once a rank has ended, a lost one cannot be waited for.
      return agree(worldGroup(), 'the end of training');
    } catch (error) {
      if (!(error instanceof RankLostError)) throw error;
      log.warning(`${error.message}; training waits for it to be started again`);
      await backend().rejoin?.();
    }
  }
};
