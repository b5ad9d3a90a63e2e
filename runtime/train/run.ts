import { InputError } from '../core/errors.ts';
import { isTurnDue, turnEventLoop } from '../core/pacing.ts';
import type { Dataset } from '../dataset/dataset.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { type Callback, type Moment, RunContext, type RunState } from './callbacks/callback.ts';
import type { Position } from './resume.ts';

/** The loop over epochs and steps that training and evaluation share. */
export class Run {
  readonly context: RunContext;
  readonly #state: RunState;
  readonly #callbacks: readonly Callback[];
  readonly #signal: AbortSignal | undefined;

  constructor(state: RunState, callbacks: readonly Callback[], signal: AbortSignal | undefined) {
    this.context = new RunContext(state);
    this.#state = state;
    this.#callbacks = callbacks;
    this.#signal = signal;
  }

  get #isOver(): boolean {
    return this.context.getStopRequested() || Boolean(this.#signal?.aborted);
  }

  async announce(moment: `${'' | 'Epoch' | 'Step'}${'Begin' | 'End'}`): Promise<void> {
    const method: Moment = `on${this.#state.mode === 'train' ? 'Train' : 'Eval'}${moment}`;
    for (const callback of this.#callbacks) if (callback[method]) await callback[method](this.context);
  }

  /** Shows a position to the callbacks. */
  show({ epoch, step, totalSteps }: Position): void {
    Object.assign(this.#state, { curEpochNum: epoch, curStepInEpoch: step, curStepNum: totalSteps });
  }

  /** Goes on from a position, which it keeps up to date. A run that is cut short ends no epoch, so it can be resumed. */
  async epochs(
    data: Dataset,
    position: Position,
    step: (batch: Tensor[]) => unknown,
    conclude?: () => Promise<void>,
  ): Promise<void> {
    while (!this.#isOver && position.epoch + Number(position.isEpochOver) <= this.#state.epochNum) {
      if (position.isEpochOver) {
        Object.assign(position, { epoch: position.epoch + 1, step: 0, isEpochOver: false });
        this.#state.evalResults = undefined;
        this.show(position);
        await this.announce('EpochBegin');
      }
      await this.#steps(data, position, step);
      if (this.#signal?.aborted || (this.#isOver && position.step < this.#state.batchNum)) break;
      if (!position.step) throw new InputError('the dataset has no rows');
      await conclude?.();
      if (this.#signal?.aborted) break;
      await this.announce('EpochEnd');
      position.isEpochOver = true;
    }
    await this.announce('End');
    this.#signal?.throwIfAborted();
  }

  #take(step: () => unknown): unknown {
    const wrappers = this.#state.mode === 'train' ? this.#callbacks.filter((each) => each.aroundTrainStep) : [];
    return wrappers.reduce((inner, each) => () => each.aroundTrainStep?.(this.#state, inner), step)();
  }

  async #steps(data: Dataset, position: Position, step: (batch: Tensor[]) => unknown): Promise<void> {
    const pass = { seed: position.seed, epoch: position.passesBefore + position.epoch - 1, skip: position.step };
    for await (const batch of data.batches(pass)) {
      position.step++;
      position.totalSteps++;
      this.show(position);
      this.#state.batch = batch;
      await this.announce('StepBegin');
      this.#state.netOutputs = this.#take(() => step(batch));
      await this.announce('StepEnd');
      if (isTurnDue()) await turnEventLoop();
      if (this.#isOver) return;
    }
  }
}
