import { toNumbers } from '../../core/ndarray.ts';
import type { Cell } from '../../nn/cell.ts';
import type { Optimizer } from '../../nn/optim/optimizer.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { tensorsIn } from '../../tensor/tree.ts';

/** How a run stands. Epochs and steps are counted from 1. */
export interface RunState {
  readonly mode: 'train' | 'eval';
  readonly network: Cell;
  /** The network with its loss and optimiser. */
  readonly trainNetwork: Cell | undefined;
  readonly optimizer: Optimizer | undefined;
  readonly epochNum: number;
  /** Steps in an epoch. */
  readonly batchNum: number;
  curEpochNum: number;
  /** Over all epochs, and within this one. */
  curStepNum: number;
  curStepInEpoch: number;
  /** The last batch, and what the network gave for it. */
  batch: readonly Tensor[];
  netOutputs: unknown;
  /** The metrics of this epoch's evaluation, if it has had one. */
  evalResults: Readonly<Record<string, unknown>> | undefined;
}

export class RunContext {
  readonly #state: RunState;
  #isStopRequested = false;
  /** @internal Whether some epochs end in an evaluation. */
  evaluates = false;
  /** @internal What a checkpoint needs, besides the parameters, for the run to go on from it. */
  bookmark: () => Record<string, string | Tensor> = () => ({});

  /** @internal */
  constructor(state: RunState) {
    this.#state = state;
  }

  originalArgs(): RunState {
    return this.#state;
  }

  /** The run ends after this step. */
  requestStop(): void {
    this.#isStopRequested = true;
  }

  getStopRequested(): boolean {
    return this.#isStopRequested;
  }
}

export type Moment = `on${'Train' | 'Eval'}${'' | 'Epoch' | 'Step'}${'Begin' | 'End'}`;

/** Subclass it, or give any object with some of these methods. The run waits for those that are async. */
export class Callback {
  onTrainBegin?(context: RunContext): void | Promise<void>;
  onTrainEpochBegin?(context: RunContext): void | Promise<void>;
  onTrainStepBegin?(context: RunContext): void | Promise<void>;
  onTrainStepEnd?(context: RunContext): void | Promise<void>;
  onTrainEpochEnd?(context: RunContext): void | Promise<void>;
  onTrainEnd?(context: RunContext): void | Promise<void>;
  onEvalBegin?(context: RunContext): void | Promise<void>;
  onEvalEpochBegin?(context: RunContext): void | Promise<void>;
  onEvalStepBegin?(context: RunContext): void | Promise<void>;
  onEvalStepEnd?(context: RunContext): void | Promise<void>;
  onEvalEpochEnd?(context: RunContext): void | Promise<void>;
  onEvalEnd?(context: RunContext): void | Promise<void>;
  /** What a resumed run should give back to `setState`, after `onTrainBegin`. It must survive JSON. */
  getState?(): unknown;
  setState?(state: unknown): void;
  /** @internal */
  aroundTrainStep?(state: RunState, step: () => unknown): unknown;
  /** @internal */
  keptTensors?: Map<string, Tensor>;
}

/** @internal The mean of the first thing that the step gave. */
export function lossOf({ netOutputs }: RunState): number {
  const losses = tensorsIn(netOutputs)
    .slice(0, 1)
    .flatMap((loss) => toNumbers(loss.array()));
  return losses.reduce((sum, loss) => sum + loss, 0) / losses.length;
}
