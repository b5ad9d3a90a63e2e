/** Loss scaling keeps small gradients from vanishing in float16. A step whose gradients overflow changes no weight. */
import { checkNumber } from '../core/options.ts';
import { isFiniteNumber } from '../ops/composites/math.ts';
import type { Value } from '../ops/value.ts';
import { scoped } from '../tensor/eager.ts';
import { Compiled } from '../tensor/jit.ts';
import type { Parameter } from '../tensor/parameter.ts';
import { partitioner } from '../tensor/partitioner.ts';
import { RowTensor } from '../tensor/row-tensor.ts';
import { compute, Tensor } from '../tensor/tensor.ts';
import { Cell } from './cell.ts';
import { distribution } from './distribution.ts';
import { type Gradients, type Optimizer, stateOf } from './optim/optimizer.ts';
import { StepCell } from './steps.ts';

export class FixedLossScaleUpdateCell extends Cell {
  readonly lossScaleValue: number;

  constructor(lossScaleValue: number) {
    super({ autoPrefix: false });
    this.lossScaleValue = checkNumber('a loss scale', lossScaleValue, 1);
  }

  /** Updates the scale after a step, and gives whether that step is to be skipped. */
  construct(_scale: Parameter, overflow: Tensor): Tensor {
    return overflow;
  }
}

/** Divides the scale by the factor on an overflow, and multiplies it after a window of steps without one. */
export class DynamicLossScaleUpdateCell extends FixedLossScaleUpdateCell {
  readonly scaleFactor: number;
  readonly scaleWindow: number;
  readonly currentStep: Parameter = stateOf('current_iterator_step', new Tensor(1, { dtype: 'int32' }));
  readonly lastChange: Parameter = stateOf('last_overflow_iterator_step', new Tensor(0, { dtype: 'int32' }));

  constructor(lossScaleValue: number, scaleFactor: number, scaleWindow: number) {
    super(lossScaleValue);
    this.scaleFactor = checkNumber('scaleFactor', scaleFactor, 1);
    this.scaleWindow = checkNumber('scaleWindow', scaleWindow, 1);
  }

  override construct(scale: Parameter, overflow: Tensor): Tensor {
    scoped(() => {
      const [old, shrinks, now, last] = [scale, overflow, this.currentStep, this.lastChange].map((x) => x.operand);
      const grows = now.sub(last).greaterEqual(this.scaleWindow);
      const kept = grows.where(old.mul(this.scaleFactor), old);
      scale.slot.write(shrinks.where(old.div(this.scaleFactor).maximum(1), kept));
      this.lastChange.slot.write(shrinks.binary('or', grows).where(now, last));
      this.currentStep.slot.write(now.add(1));
    });
    return overflow;
  }
}

const valuesOf = (gradient: Gradients[number]): Value =>
  (gradient instanceof RowTensor ? gradient.values : gradient).operand;

/** A step of training that gives `[loss, overflow, scale]`. */
export class TrainOneStepWithLossScaleCell extends StepCell {
  readonly scaleSense: Parameter;
  readonly lossScalingManager: FixedLossScaleUpdateCell;
  readonly #update = new Compiled((gradients: Gradients) =>
    scoped(() => distribution().reduce(this, this.#unscaled(gradients), (reduced) => this.#updateIfFinite(reduced))),
  );

  constructor(network: Cell, optimizer: Optimizer, scaleSense: FixedLossScaleUpdateCell | Tensor | number) {
    super(network, optimizer);
    const fixed = () =>
      new FixedLossScaleUpdateCell(scaleSense instanceof Tensor ? scaleSense.item() : (scaleSense as number));
    this.lossScalingManager = scaleSense instanceof FixedLossScaleUpdateCell ? scaleSense : fixed();
    this.scaleSense = stateOf('scale_sense', new Tensor(this.lossScalingManager.lossScaleValue));
  }

  construct(...inputs: unknown[]): [Tensor, Tensor, Tensor] {
    const scale = new Tensor(this.scaleSense);
    let overflow = scale;
    const seed = (loss: Value) => scale.operand.cast(loss.dtype).broadcast(loss.dims());
    const loss = this.withGradients(inputs, seed, (gradients) => {
      overflow = this.#update.call([gradients]);
    });
    return [loss, overflow, scale];
  }

  #unscaled(gradients: Gradients): Gradients {
    return gradients.map((gradient) => {
      const values = compute(() => valuesOf(gradient).cast('float32').div(this.scaleSense.operand));
      return gradient instanceof RowTensor ? new RowTensor(gradient.indices, values, gradient.denseShape) : values;
    });
  }

  /** Selecting between old and new values, rather than branching, keeps the step in one plan. */
  #updateIfFinite(gradients: Gradients): Tensor {
    // Only a finite number less itself is zero, and sums are faster than comparisons.
    const probes = gradients.map((gradient) => valuesOf(gradient).sub(valuesOf(gradient)).sum());
    const total = distribution().total(probes.reduce((sum, probe) => sum.add(probe)));
    const overflow = compute(() => isFiniteNumber(total).unary('not'));
    const skips = this.lossScalingManager(this.scaleSense, overflow).operand;
    partitioner?.sliceState(this.optimizer);
    const state = this.optimizer
      .getParameters()
      .filter(({ isUpdatedElsewhere }) => !isUpdatedElsewhere)
      .map(({ slot }) => slot.holder);
    const before = state.map((slot) => slot.read());
    distribution().update(this, gradients, skips);
    for (const [i, slot] of state.entries()) slot.write(skips.where(before[i], slot.read()));
    return overflow;
  }
}
