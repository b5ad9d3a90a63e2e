import { OptionError, ShapeError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import { formatShape, mayMatch } from '../../core/shape.ts';
import { layerNorm } from '../../ops/composites/nn.ts';
import type { Init } from '../../tensor/initializer.ts';
import * as ops from '../../tensor/ops/index.ts';
import { checkTensor, real } from '../../tensor/ops/operands.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import {
  asFormat,
  channelsFirst,
  checkCounts,
  checkFormat,
  type DataFormat,
  parameterOf,
  type Typed,
} from './setup.ts';

interface AffineOptions extends Typed {
  readonly gammaInit?: Init | undefined;
  readonly betaInit?: Init | undefined;
}

interface ChannelOptions extends AffineOptions {
  readonly eps?: number | undefined;
  /** Without it, gamma and beta still exist, but are frozen. */
  readonly affine?: boolean | undefined;
}

const AFFINE = ['gammaInit', 'betaInit', 'dtype'];

function affinePair(
  shape: readonly number[],
  { gammaInit = 1, betaInit = 0, dtype, affine }: ChannelOptions,
): Parameter[] {
  return [gammaInit, betaInit].map((init) => parameterOf(init, shape, dtype, affine));
}

export interface BatchNormOptions extends ChannelOptions {
  /** The weight of the old statistics, 0.9 by default. PyTorch's is 1 minus this. */
  readonly momentum?: number | undefined;
  readonly movingMeanInit?: Init | undefined;
  readonly movingVarInit?: Init | undefined;
  /** Whether to use and record the batch's own statistics. By default that follows the mode. */
  readonly useBatchStatistics?: boolean | undefined;
  readonly dataFormat?: DataFormat | undefined;
}

export abstract class BatchNorm extends Cell {
  static override readonly spellings = { movingMean: 'moving_mean', movingVariance: 'moving_variance' };
  /** @internal In float16, the statistics would lose their small updates. */
  static override readonly castsParameters = false;

  readonly numFeatures: number;
  readonly eps: number;
  readonly momentum: number;
  useBatchStatistics: boolean | undefined;
  readonly dataFormat: DataFormat;
  movingMean: Parameter;
  movingVariance: Parameter;
  gamma: Parameter;
  beta: Parameter;
  readonly #ranks: readonly number[];

  constructor(ranks: readonly number[], numFeatures: number, options: BatchNormOptions) {
    super();
    const owner = new.target.name;
    const own = ['eps', 'momentum', 'affine', 'movingMeanInit', 'movingVarInit', 'useBatchStatistics', 'dataFormat'];
    checkOptions(owner, options, [...own, ...AFFINE]);
    checkCounts(owner, { numFeatures });
    const { eps = 1e-5, momentum = 0.9, movingMeanInit = 0, movingVarInit = 1, useBatchStatistics, dtype } = options;
    [this.#ranks, this.numFeatures, this.eps, this.useBatchStatistics] = [ranks, numFeatures, eps, useBatchStatistics];
    this.momentum = checkNumber(`${owner}: momentum`, momentum, 0, 1);
    this.dataFormat = checkFormat(owner, options.dataFormat);
    this.movingMean = parameterOf(movingMeanInit, [numFeatures], dtype, false);
    this.movingVariance = parameterOf(movingVarInit, [numFeatures], dtype, false);
    [this.gamma, this.beta] = affinePair([numFeatures], options);
  }

  construct(x: Tensor): Tensor {
    if (!this.#ranks.includes(checkTensor(x).ndim))
      throw new ShapeError(`${this.constructor.name} takes ${this.#ranks.join(' or ')} axes, not ${formatType(x)}`);
    const training = this.useBatchStatistics ?? this.training;
    return asFormat(this.dataFormat, this.normalize(channelsFirst(this.dataFormat, x), training));
  }

  /** @internal With the channels first. */
  protected normalize(x: Tensor, training: boolean): Tensor {
    const { movingMean, movingVariance, gamma, beta, eps } = this;
    return ops.batchNorm(x, movingMean, movingVariance, gamma, beta, { training, momentum: 1 - this.momentum, eps });
  }
}

/** For [batch, channels] or [batch, channels, length]. */
export class BatchNorm1d extends BatchNorm {
  constructor(numFeatures: number, options: BatchNormOptions = {}) {
    super([2, 3], numFeatures, options);
  }
}

export class BatchNorm2d extends BatchNorm {
  constructor(numFeatures: number, options: BatchNormOptions = {}) {
    super([4], numFeatures, options);
  }
}

export interface LayerNormOptions extends AffineOptions {
  /** It normalises over the axes from this one on: by default the last alone, whatever `normalizedShape` is. */
  readonly beginNormAxis?: number | undefined;
  /** Where `normalizedShape` begins in the input's shape. */
  readonly beginParamsAxis?: number | undefined;
  readonly epsilon?: number | undefined;
}

export class LayerNorm extends Cell {
  readonly normalizedShape: number[];
  readonly beginNormAxis: number;
  readonly beginParamsAxis: number;
  readonly epsilon: number;
  gamma: Parameter;
  beta: Parameter;

  constructor(normalizedShape: number | readonly number[], options: LayerNormOptions = {}) {
    super();
    checkOptions('LayerNorm', options, ['beginNormAxis', 'beginParamsAxis', 'epsilon', ...AFFINE]);
    checkCounts('LayerNorm', { normalizedShape });
    this.normalizedShape = [normalizedShape].flat();
    const { beginNormAxis = -1, beginParamsAxis = -this.normalizedShape.length, epsilon = 1e-7 } = options;
    [this.beginNormAxis, this.beginParamsAxis, this.epsilon] = [beginNormAxis, beginParamsAxis, epsilon];
    [this.gamma, this.beta] = affinePair(this.normalizedShape, options);
  }

  construct(x: Tensor): Tensor {
    const { normalizedShape, beginParamsAxis } = this;
    return real(x, (v) => {
      if (!mayMatch(v.shape.slice(beginParamsAxis), normalizedShape))
        throw new ShapeError(
          `LayerNorm: from axis ${beginParamsAxis}, ${formatType(v)} is not ${formatShape(normalizedShape)}`,
        );
      return layerNorm(v, this.beginNormAxis, this.epsilon, { scale: this.gamma.operand, offset: this.beta.operand });
    });
  }
}

export class GroupNorm extends Cell {
  readonly numGroups: number;
  readonly numChannels: number;
  readonly eps: number;
  gamma: Parameter;
  beta: Parameter;

  constructor(numGroups: number, numChannels: number, options: ChannelOptions = {}) {
    super();
    checkOptions('GroupNorm', options, ['eps', 'affine', ...AFFINE]);
    checkCounts('GroupNorm', { numGroups, numChannels });
    if (numChannels % numGroups)
      throw new OptionError(`GroupNorm: ${numChannels} channels do not form ${numGroups} groups`);
    [this.numGroups, this.numChannels, this.eps] = [numGroups, numChannels, options.eps ?? 1e-5];
    [this.gamma, this.beta] = affinePair([numChannels], options);
  }

  construct(x: Tensor): Tensor {
    return ops.groupNorm(x, this.numGroups, { weight: this.gamma, bias: this.beta, eps: this.eps });
  }
}

/** Divides by the root mean square over the last axes, and scales by gamma. */
export class RMSNorm extends Cell {
  readonly epsilon: number;
  gamma: Parameter;

  constructor(
    normalizedShape: number | readonly number[],
    options: Omit<AffineOptions, 'betaInit'> & { readonly epsilon?: number } = {},
  ) {
    super();
    checkOptions('RMSNorm', options, ['epsilon', 'gammaInit', 'dtype']);
    checkCounts('RMSNorm', { normalizedShape });
    this.epsilon = options.epsilon ?? 1e-6;
    this.gamma = parameterOf(options.gammaInit ?? 1, [normalizedShape].flat(), options.dtype);
  }

  construct(x: Tensor): Tensor {
    return ops.rmsNorm(x, this.gamma, this.epsilon)[0];
  }
}
