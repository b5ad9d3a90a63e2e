import type { Value } from '../ops/value.ts';
import type { Parameter } from '../tensor/parameter.ts';
import { guard } from '../tensor/slot.ts';
import type { Gradients } from './optim/optimizer.ts';
import type { StepCell } from './steps.ts';

/** The places where a training step deals with other processes. runtime/parallel fills them in. */
export interface Distribution {
  /** Has `run` take the gradients, of the step's weights or of stand-ins for them. */
  differentiate<T>(step: StepCell, run: (weights: readonly Parameter[]) => T): T;
  /** Hands `use` the gradients of the whole job, after the step's own `gradReducer`. */
  reduce<T>(step: StepCell, gradients: Gradients, use: (reduced: Gradients) => T): T;
  /** The sum of a number over the job. */
  total(x: Value): Value;
  /** Runs the optimiser. The caller undoes its work in this process if `skips` is true. */
  update(step: StepCell, gradients: Gradients, skips?: Value): void;
}

export const ALONE: Distribution = {
  differentiate: (step, run) => run(step.weights),
  reduce: (step, gradients, use) => use(guard(() => step.gradReducer)(gradients)),
  total: (x) => x,
  update: (step, gradients) => void step.optimizer(gradients),
};

let current = ALONE;

export const distribution = (): Distribution => guard(() => current);

export function setDistribution(next: Distribution): void {
  current = next;
}
