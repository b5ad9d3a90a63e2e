import { copyArray, type NDArray } from '../core/ndarray.ts';
import { pace, type Stepwise } from '../core/pacing.ts';
import type { Placed, Profiler } from './device.ts';
import type { Session } from './session.ts';

/** A session on the CPU whose runs can be cancelled. Such a run pauses with its arena in use, so later ones wait. */
export class QueuedSession {
  readonly #session: Session;
  /** Settles after the last of the runs that are under way. */
  #queue: Promise<unknown> | undefined;

  constructor(session: Session) {
    this.#session = session;
  }

  get outputTypes(): Session['outputTypes'] {
    return this.#session.outputTypes;
  }

  get placement(): Placed[] {
    return this.#session.placement;
  }

  run(inputs: readonly NDArray[], profiler?: Profiler, signal?: AbortSignal): NDArray[] | Promise<NDArray[]> {
    if (!signal && !this.#queue) return this.#session.run(inputs, profiler);
    const copies = inputs.map(copyArray);
    return this.#inTurn(() => (signal ? pace(this.#stepwise(copies), signal) : this.#session.run(copies, profiler)));
  }

  /** The runs that are under way finish first. */
  dispose(): void {
    if (this.#queue) this.#inTurn(() => this.#session.dispose());
    else this.#session.dispose();
  }

  #inTurn<T>(work: () => T | Promise<T>): Promise<T> {
    const outcome = Promise.resolve(this.#queue).then(work);
    const leave = () => {
      if (this.#queue === queue) this.#queue = undefined;
    };
    const queue = outcome.then(leave, leave);
    this.#queue = queue;
    return outcome;
  }

  *#stepwise(inputs: readonly NDArray[]): Stepwise<NDArray[]> {
    const steps = this.#session.steps(inputs);
    let step = steps.next();
    while (!step.done) {
      const { plan, args } = step.value;
      yield;
      step = steps.next(plan.stepwise ? yield* plan.stepwise(args) : plan.run(args));
    }
    return step.value;
  }
}
