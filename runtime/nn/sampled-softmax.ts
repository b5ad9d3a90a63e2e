import { OptionError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { topK } from '../ops/composites/indexing.ts';
import { matmul } from '../ops/composites/math.ts';
import { softmax } from '../ops/composites/nn.ts';
import { concat, unsqueeze } from '../ops/composites/shape.ts';
import type { Value } from '../ops/value.ts';
import { uniformValue } from '../tensor/generator.ts';
import { type ReductionOptions, reduced } from '../tensor/ops/loss.ts';
import { read } from '../tensor/ops/operands.ts';
import { compute, type Tensor } from '../tensor/tensor.ts';
import { LossBase } from './losses.ts';

export interface SampledSoftmaxOptions extends ReductionOptions {
  /** How many labels each example has. */
  readonly numTrue?: number | undefined;
  /** The sampled classes, the expected counts of the labels, and those of the samples. By default they are drawn. */
  readonly sampledValues?: readonly [Tensor, Tensor, Tensor] | undefined;
  /** Whether a sample that is one of an example's labels is left out for it, as it is by default. */
  readonly removeAccidentalHits?: boolean | undefined;
}

/** Softmax cross-entropy against the labels and a few distinct, uniformly drawn classes. By default it reduces nothing. */
export class SampledSoftmaxLoss extends LossBase {
  readonly numSampled: number;
  readonly numClasses: number;
  readonly #options: SampledSoftmaxOptions;

  constructor(numSampled: number, numClasses: number, options: SampledSoftmaxOptions = {}) {
    checkOptions('SampledSoftmaxLoss', options, ['numTrue', 'sampledValues', 'removeAccidentalHits', 'reduction']);
    super({ reduction: options.reduction ?? 'none' });
    if (!(numSampled >= 1 && numSampled <= numClasses))
      throw new OptionError(`${numSampled} of ${numClasses} classes cannot be sampled`);
    this.numSampled = numSampled;
    this.numClasses = numClasses;
    this.#options = options;
  }

  /** Weights are [classes, depth], labels [batch, numTrue] and logits [batch, depth]. */
  construct(weights: Tensor, biases: Tensor, labels: Tensor, logits: Tensor): Tensor {
    const { numTrue = 1, removeAccidentalHits = true } = this.#options;
    return compute(() => {
      const [table, bias, x] = [weights, biases, logits].map(read);
      const truths = read(labels).cast('int32').reshape([-1, numTrue]);
      const [samples, ...counts] = this.#sample(x);
      const [trueShift, sampleShift] = counts.map((count) => count.cast(x.dtype).log());
      const ofTruths = table.gather(truths).mul(unsqueeze(x, 1)).sum(-1).add(bias.gather(truths));
      const ofSamples = matmul(x, table.gather(samples), false, true).add(bias.gather(samples)).sub(sampleShift);
      const isOther = unsqueeze(truths, -1).notEqual(samples.cast('int32')).reduce('min', 1);
      const scores = [
        ofTruths.sub(trueShift.reshape([-1, trueShift.rank ? numTrue : 1])),
        removeAccidentalHits ? isOther.where(ofSamples, -Infinity) : ofSamples,
      ];
      return reduced(softmax(concat(scores, 1), 1, true).slice(1, 0, numTrue).mean(1).neg(), this.reduction);
    });
  }

  #sample(x: Value): Value[] {
    const given = this.#options.sampledValues?.map(read);
    const expected = x.like(this.numSampled / this.numClasses);
    return given ?? [topK(uniformValue([this.numClasses]), this.numSampled)[1], expected, expected];
  }
}
