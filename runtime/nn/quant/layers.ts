import { checkCount } from '../../core/options.ts';
import { detached } from '../../ops/composites/gradient.ts';
import { alongAxis } from '../../ops/composites/shape.ts';
import * as ops from '../../tensor/ops/index.ts';
import type { PerAxis } from '../../tensor/ops/window.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { HSigmoid, HSwish, LeakyReLU } from '../layers/activation.ts';
import { type Activation, activationOf } from '../layers/activation-names.ts';
import { Dense, type DenseOptions } from '../layers/basic.ts';
import { Conv2d, type ConvOptions } from '../layers/convolution.ts';
import { BatchNorm2d } from '../layers/normalization.ts';
import { asFormat, channelsFirst, checkIsObject, type DataFormat } from '../layers/setup.ts';
import {
  countStep,
  FakeQuantWithMinMaxObserver,
  type ObserverOptions,
  type Rounding,
  stepCounter,
  WeightQuant,
} from './observer.ts';

interface Rounded {
  /** By default 8 bits, with a symmetric and narrow range for each output channel. */
  readonly weightQuant?: Partial<Rounding> | undefined;
}

export type Conv2dOptions = ConvOptions & { readonly dataFormat?: DataFormat };

export interface Normalized {
  readonly eps?: number | undefined;
  /** The weight of the batch norm's old statistics. */
  readonly momentum?: number | undefined;
}

export class DenseQuant extends Dense {
  fakeQuantWeight: WeightQuant;

  constructor(inChannels: number, outChannels: number, given: DenseOptions & Rounded = {}) {
    const { weightQuant, ...options } = checkIsObject(new.target.name, given);
    super(inChannels, outChannels, options);
    this.fakeQuantWeight = new WeightQuant(weightQuant);
  }

  override construct(x: Tensor): Tensor {
    const y = ops.dense(x, this.fakeQuantWeight(this.weight), this.bias);
    return this.activation ? this.activation(y) : y;
  }
}

export class Conv2dQuant extends Conv2d {
  fakeQuantWeight: WeightQuant;

  constructor(inChannels: number, outChannels: number, kernelSize: PerAxis, given: Conv2dOptions & Rounded = {}) {
    const { weightQuant, ...options } = checkIsObject(new.target.name, given);
    super(inChannels, outChannels, kernelSize, options);
    this.fakeQuantWeight = new WeightQuant(weightQuant);
  }

  override construct(x: Tensor): Tensor {
    const [input, weight] = [x, this.roundedWeight()].map((tensor) => channelsFirst(this.dataFormat, tensor));
    return asFormat(this.dataFormat, ops.conv2d(input, weight, this.operatorOptions()));
  }

  /** @internal */
  protected roundedWeight(): Tensor {
    return this.fakeQuantWeight(this.weight);
  }
}

/** A convolution and a batch norm. The weights are rounded as they will be once the norm is folded into them. */
export class Conv2dBnFoldQuant extends Conv2dQuant {
  batchnorm: BatchNorm2d;
  /** After so many steps of training, the norm uses its moving statistics, and they move no more. */
  readonly freezeBn: number | undefined;
  step: Parameter = stepCounter();

  constructor(
    inChannels: number,
    outChannels: number,
    kernelSize: PerAxis,
    given: Conv2dOptions & Rounded & Normalized & { readonly freezeBn?: number | undefined } = {},
  ) {
    const { eps, momentum = 0.997, freezeBn, ...options } = checkIsObject(new.target.name, given);
    super(inChannels, outChannels, kernelSize, options);
    checkCount('Conv2dBnFoldQuant: freezeBn', freezeBn ?? 0, 0);
    this.freezeBn = freezeBn;
    this.batchnorm = new BatchNorm2d(outChannels, { eps, momentum, dataFormat: this.dataFormat, dtype: options.dtype });
  }

  override construct(x: Tensor): Tensor {
    const y = super.construct(x);
    const { freezeBn, batchnorm, dataFormat } = this;
    if (!this.training || freezeBn === undefined) return batchnorm(y);

    const { movingMean, movingVariance, gamma, beta, eps } = batchnorm;
    const frozen = ops.batchNorm(channelsFirst(dataFormat, y), movingMean, movingVariance, gamma, beta, { eps });
    return compute(() => {
      const isLive = countStep(this.step).less(freezeBn);
      const statistics = [movingMean, movingVariance];
      const before = statistics.map((each) => Tensor.holding(each.operand));
      const live = batchnorm(y).operand;
      for (const [i, { slot, operand }] of statistics.entries()) {
        slot.write(detached(isLive.where(operand, before[i].operand)));
        before[i].dispose();
      }
      return isLive.where(live, asFormat(dataFormat, frozen).operand);
    });
  }

  /** @internal The norm's factor is taken out again after rounding, since the norm itself applies it. */
  protected override roundedWeight(): Tensor {
    const { gamma, movingVariance, eps } = this.batchnorm;
    const factor = compute(() => {
      const scale = detached(gamma.operand).div(movingVariance.operand.add(eps).sqrt()).cast(this.weight.dtype);
      return alongAxis(scale.notEqual(0).where(scale, 1), this.weight.operand, 0);
    });
    return this.fakeQuantWeight(this.weight.mul(factor)).div(factor);
  }
}

/** An activation, or any layer without weights, whose result is rounded. With `fakeBefore` its input is too. */
export class ActQuant extends Cell {
  fakeQuantActBefore: FakeQuantWithMinMaxObserver | undefined;
  act: Activation;
  fakeQuantAct: FakeQuantWithMinMaxObserver;

  constructor(activation: string | Cell | Activation, given: ObserverOptions & { readonly fakeBefore?: boolean } = {}) {
    const { fakeBefore = false, ...options } = checkIsObject(new.target.name, given);
    super();
    this.fakeQuantActBefore = fakeBefore ? new FakeQuantWithMinMaxObserver(options) : undefined;
    this.act = activationOf('ActQuant', activation);
    this.fakeQuantAct = new FakeQuantWithMinMaxObserver(options);
  }

  construct(x: Tensor): Tensor {
    return this.fakeQuantAct(this.act(this.fakeQuantActBefore?.(x) ?? x));
  }
}

/** An int8 product cannot apply these itself, so their input needs a range too. */
const APART = { ema: true, fakeBefore: true };

export class HSwishQuant extends ActQuant {
  constructor(activation = new HSwish(), options: ObserverOptions = {}) {
    super(activation, { ...APART, ...options });
  }
}

export class HSigmoidQuant extends ActQuant {
  constructor(activation = new HSigmoid(), options: ObserverOptions = {}) {
    super(activation, { ...APART, ...options });
  }
}

export class LeakyReLUQuant extends ActQuant {
  constructor(activation = new LeakyReLU(), options: ObserverOptions = {}) {
    super(activation, { ...APART, ...options });
  }
}

abstract class RoundedResult extends Cell {
  fakeQuantAct: FakeQuantWithMinMaxObserver;

  constructor(options: ObserverOptions = {}) {
    super();
    this.fakeQuantAct = new FakeQuantWithMinMaxObserver({ ema: true, ...options });
  }
}

/** A sum whose result is rounded, as a residual connection needs. */
export class TensorAddQuant extends RoundedResult {
  construct(a: Tensor, b: Tensor): Tensor {
    return this.fakeQuantAct(ops.add(a, b));
  }
}

/** A product whose result is rounded, as a gate needs. */
export class MulQuant extends RoundedResult {
  construct(a: Tensor, b: Tensor): Tensor {
    return this.fakeQuantAct(ops.mul(a, b));
  }
}
