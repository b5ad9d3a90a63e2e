/** Batch normalisation by the statistics of several ranks' batches together. */
import { isHalf } from '../../core/dtype.ts';
import { OptionError } from '../../core/errors.ts';
import { checkCount } from '../../core/options.ts';
import { product, span } from '../../core/shape.ts';
import { BatchNorm, type BatchNormOptions } from '../../nn/layers/normalization.ts';
import { square } from '../../ops/composites/math.ts';
import { alongAxis, concat } from '../../ops/composites/shape.ts';
import { blendInto } from '../../tensor/ops/running.ts';
import { compute, type Tensor } from '../../tensor/tensor.ts';
import { allReduce } from '../collectives.ts';
import type { Group } from '../communication/backend.ts';
import { isAutomatic, parallelContext, stageRanks } from '../context.ts';

abstract class SharedBatchNorm extends BatchNorm {
  constructor(numFeatures: number, options: BatchNormOptions) {
    super([2, 3, 4, 5], numFeatures, options);
  }

  /** @internal The ranks whose batches count as one. */
  protected abstract group(): Group;

  /** @internal */
  protected override normalize(x: Tensor, training: boolean): Tensor {
    // In the automatic modes, every batch norm already sees the whole batch.
    const group = training && !isAutomatic() ? this.group() : [];
    if (group.length < 2 || x.shape[1] !== this.numFeatures) return super.normalize(x, training);
    return compute(() => {
      const v = isHalf(x.dtype) ? x.operand.cast('float32') : x.operand;
      const axes = span(0, v.rank).toSpliced(1, 1);
      const ownCount = v.like(product(v.sizes()) / this.numFeatures).reshape([1]);
      const totals = allReduce(concat([v.sum(axes), ownCount], 0), group);
      const count = totals.slice(0, -1);
      const mean = totals.slice(0, 0, -1).div(count);
      const centred = v.sub(alongAxis(mean, v, 1));
      const squares = allReduce(square(centred).sum(axes), group);
      blendInto(this.movingMean, mean, 1 - this.momentum);
      blendInto(this.movingVariance, squares.div(count.sub(1)), 1 - this.momentum);
      const [gamma, beta] = [this.gamma, this.beta].map(({ operand }) => operand.cast(v.dtype));
      const scale = gamma.div(squares.div(count).add(this.eps).sqrt());
      return centred
        .mul(alongAxis(scale, v, 1))
        .add(alongAxis(beta, v, 1))
        .cast(x.dtype);
    });
  }
}

/** Each run of `deviceNumEachGroup` ranks, 2 by default, shares its statistics. In one process it is a batch norm. */
export class GlobalBatchNorm extends SharedBatchNorm {
  readonly deviceNumEachGroup: number;

  constructor(numFeatures: number, options: BatchNormOptions & { readonly deviceNumEachGroup?: number } = {}) {
    const { deviceNumEachGroup = 2, ...rest } = options;
    super(numFeatures, rest);
    this.deviceNumEachGroup = checkCount('GlobalBatchNorm: deviceNumEachGroup', deviceNumEachGroup);
  }

  /** @internal */
  protected group(): Group {
    const [ranks, size] = [stageRanks(), this.deviceNumEachGroup];
    if (ranks.length > 1 && ranks.length % size)
      throw new OptionError(`GlobalBatchNorm: ${ranks.length} ranks do not form groups of ${size}`);
    const first = Math.floor(ranks.indexOf(parallelContext().globalRank) / size) * size;
    return ranks.slice(first, first + size);
  }
}

/** All ranks share their statistics, or those in each of `processGroups`. In one process it is a batch norm. */
export class SyncBatchNorm extends SharedBatchNorm {
  readonly #groups: readonly Group[] | undefined;

  constructor(
    numFeatures: number,
    options: BatchNormOptions & { readonly processGroups?: readonly (readonly number[])[] } = {},
  ) {
    const { processGroups, ...rest } = options;
    super(numFeatures, rest);
    this.#groups = processGroups;
    if (!processGroups) return;
    const ranks = Array.isArray(processGroups) && processGroups.every(Array.isArray) && processGroups.flat();
    if (!ranks || new Set(ranks).size < ranks.length)
      throw new OptionError('SyncBatchNorm: processGroups must be lists of ranks, with no rank twice');
  }

  /** @internal */
  protected group(): Group {
    const { deviceNum, globalRank } = parallelContext();
    if (!this.#groups || deviceNum === 1) return stageRanks();
    for (const rank of this.#groups.flat()) checkCount('SyncBatchNorm: a rank', rank, 0, deviceNum - 1);
    return this.#groups.find((group) => group.includes(globalRank)) ?? [];
  }
}
