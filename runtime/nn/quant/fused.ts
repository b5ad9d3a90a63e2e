/** Float layers that say which product, batch norm and activation become one int8 operator. */
import type { PerAxis } from '../../tensor/ops/window.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { LeakyReLU } from '../layers/activation.ts';
import { type Activation, activationOf } from '../layers/activation-names.ts';
import { Dense, type DenseOptions } from '../layers/basic.ts';
import { Conv2d } from '../layers/convolution.ts';
import { BatchNorm1d, BatchNorm2d } from '../layers/normalization.ts';
import { checkIsObject } from '../layers/setup.ts';
import type { Conv2dOptions, Normalized } from './layers.ts';

interface FusedOptions extends Normalized {
  readonly hasBn?: boolean | undefined;
  readonly activation?: string | Cell | Activation | undefined;
  /** The slope of 'leakyrelu'. */
  readonly alpha?: number | undefined;
  /** Whether `convertQuantNetwork` rounds the result, as it does by default. */
  readonly afterFake?: boolean | undefined;
}

export abstract class Fused<Norm extends BatchNorm1d | BatchNorm2d> extends Cell {
  declare batchnorm: Norm | undefined;
  declare activation: Activation | undefined;
  declare afterFake: boolean;

  /** @internal Called after the product is made, so that the parameters are in the order of their use. */
  protected follow(norm: () => Norm, { hasBn, activation, alpha = 0.2, afterFake = true }: FusedOptions): void {
    this.batchnorm = hasBn ? norm() : undefined;
    const chosen = activation === 'leakyrelu' ? new LeakyReLU(alpha) : activation;
    this.activation = chosen === undefined ? undefined : activationOf(this.constructor.name, chosen);
    this.afterFake = afterFake;
  }

  /** @internal */
  protected finish(product: Tensor): Tensor {
    const normalized = (this.batchnorm as Activation | undefined)?.(product) ?? product;
    return this.activation?.(normalized) ?? normalized;
  }
}

export class Conv2dBnAct extends Fused<BatchNorm2d> {
  conv: Conv2d;

  constructor(inChannels: number, outChannels: number, kernelSize: PerAxis, given: Conv2dOptions & FusedOptions = {}) {
    super();
    const {
      hasBn,
      eps,
      momentum = 0.997,
      activation,
      alpha,
      afterFake,
      ...options
    } = checkIsObject(new.target.name, given);
    this.conv = new Conv2d(inChannels, outChannels, kernelSize, options);
    const { dataFormat, dtype } = options;
    this.follow(() => new BatchNorm2d(outChannels, { eps, momentum, dataFormat, dtype }), given);
  }

  construct(x: Tensor): Tensor {
    return this.finish(this.conv(x));
  }
}

export class DenseBnAct extends Fused<BatchNorm1d> {
  dense: Dense;

  constructor(inChannels: number, outChannels: number, given: DenseOptions & FusedOptions = {}) {
    super();
    const { hasBn, eps, momentum, activation, alpha, afterFake, ...options } = checkIsObject(new.target.name, given);
    this.dense = new Dense(inChannels, outChannels, options);
    this.follow(() => new BatchNorm1d(outChannels, { eps, momentum, dtype: options.dtype }), given);
  }

  construct(x: Tensor): Tensor {
    return this.finish(this.dense(x));
  }
}
