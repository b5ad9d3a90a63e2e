import { checkNumber, checkOptions } from '../../core/options.ts';
import type { Value } from '../../ops/value.ts';
import { unary } from '../../tensor/ops/operands.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';

/** The base of your own schedules. `construct` gives the learning rate of a step, which is counted from 0. */
export abstract class LearningRateSchedule extends Cell {
  abstract override construct(globalStep: Tensor): Tensor;
}

export interface WarmUp {
  /** The rate first rises from zero, in proportion, over so many steps. The decay's own steps come after them. */
  readonly warmupSteps?: number | undefined;
}

abstract class WarmedSchedule extends LearningRateSchedule {
  readonly warmupSteps: number;

  constructor(options: WarmUp, known: readonly string[] = []) {
    checkOptions(new.target.name, options, [...known, 'warmupSteps']);
    super();
    this.warmupSteps = checkNumber('warmupSteps', options.warmupSteps ?? 0, 0);
  }

  /** @internal The rate so many steps after the warm-up. */
  protected abstract after(steps: Value): Value;

  construct(globalStep: Tensor): Tensor {
    return unary(globalStep, (count) => {
      const step = count.cast('float32');
      const rate = this.after(step.sub(this.warmupSteps).maximum(0));
      return this.warmupSteps ? rate.mul(step.div(this.warmupSteps).minimum(1)) : rate;
    });
  }
}

export class WarmUpLR extends WarmedSchedule {
  readonly learningRate: number;

  constructor(learningRate: number, warmupSteps: number) {
    super({ warmupSteps: checkNumber('warmupSteps', warmupSteps, 1) });
    this.learningRate = checkNumber('learningRate', learningRate, 0);
  }

  /** @internal */
  protected after(steps: Value): Value {
    return steps.like(this.learningRate).broadcast(steps.shape);
  }
}

export class PolynomialDecayLR extends WarmedSchedule {
  readonly learningRate: number;
  readonly endLearningRate: number;
  readonly decaySteps: number;
  readonly power: number;
  readonly updateDecaySteps: boolean;

  /** With `updateDecaySteps`, the decay is stretched to the next multiple of its length each time that it ends. */
  constructor(
    learningRate: number,
    endLearningRate: number,
    decaySteps: number,
    power: number,
    options: WarmUp & { readonly updateDecaySteps?: boolean } = {},
  ) {
    super(options, ['updateDecaySteps']);
    this.learningRate = checkNumber('learningRate', learningRate, 0);
    this.endLearningRate = checkNumber('endLearningRate', endLearningRate, 0);
    this.decaySteps = checkNumber('decaySteps', decaySteps, 1);
    this.power = checkNumber('power', power, 0);
    this.updateDecaySteps = options.updateDecaySteps ?? false;
  }

  /** @internal */
  protected after(steps: Value): Value {
    const spans = steps.div(this.decaySteps);
    const done = this.updateDecaySteps ? spans.div(spans.unary('ceil').maximum(1)) : spans.minimum(1);
    return done
      .like(1)
      .sub(done)
      .binary('pow', this.power)
      .mul(this.learningRate - this.endLearningRate)
      .add(this.endLearningRate);
  }
}

export class CosineDecayLR extends WarmedSchedule {
  readonly minLr: number;
  readonly maxLr: number;
  readonly decaySteps: number;

  constructor(minLr: number, maxLr: number, decaySteps: number, options: WarmUp = {}) {
    super(options);
    this.minLr = checkNumber('minLr', minLr, 0);
    this.maxLr = checkNumber('maxLr', maxLr, minLr);
    this.decaySteps = checkNumber('decaySteps', decaySteps, 1);
  }

  /** @internal */
  protected after(steps: Value): Value {
    const angle = steps.minimum(this.decaySteps).mul(Math.PI / this.decaySteps);
    return angle
      .unary('cos')
      .add(1)
      .mul((this.maxLr - this.minLr) / 2)
      .add(this.minLr);
  }
}

export class ExponentialDecayLR extends WarmedSchedule {
  readonly learningRate: number;
  readonly decayRate: number;
  readonly decaySteps: number;
  readonly isStair: boolean;

  constructor(
    learningRate: number,
    decayRate: number,
    decaySteps: number,
    options: WarmUp & { readonly isStair?: boolean } = {},
  ) {
    super(options, ['isStair']);
    this.learningRate = checkNumber('learningRate', learningRate, 0);
    this.decayRate = checkNumber('decayRate', decayRate, 0);
    this.decaySteps = checkNumber('decaySteps', decaySteps, 1);
    this.isStair = options.isStair ?? false;
  }

  /** @internal */
  protected after(steps: Value): Value {
    const spans = steps.div(this.decaySteps);
    return spans
      .like(this.decayRate)
      .binary('pow', this.isStair ? spans.unary('floor') : spans)
      .mul(this.learningRate);
  }
}

/** Rises to `learningRate` over the warm-up, and then falls with the inverse square root of the step. */
export class InverseSqrtDecayLR extends WarmedSchedule {
  readonly learningRate: number;
  readonly minLr: number;

  constructor(learningRate: number, warmupSteps: number, options: { readonly minLr?: number } = {}) {
    checkOptions('InverseSqrtDecayLR', options, ['minLr']);
    super({ warmupSteps: checkNumber('warmupSteps', warmupSteps, 1) });
    this.learningRate = checkNumber('learningRate', learningRate, 0);
    this.minLr = checkNumber('minLr', options.minLr ?? 0, 0, learningRate);
  }

  /** @internal */
  protected after(steps: Value): Value {
    return steps.like(this.learningRate).div(steps.div(this.warmupSteps).add(1).sqrt()).maximum(this.minLr);
  }
}
