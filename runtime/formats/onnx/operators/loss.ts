import { negativeLogLikelihood } from '../../../ops/composites/cross-entropy.ts';
import { softmax } from '../../../ops/composites/nn.ts';
import type { Value } from '../../../ops/value.ts';
import { type Attributes, choice, type Importers, importer, int } from '../importer.ts';

const LOSS = { ignore_index: int.optional, reduction: choice({ none: 'none', sum: 'sum', mean: 'mean' }, 'mean') };

const lossOf = (inputs: readonly Value[], { ignore_index, reduction }: Attributes<typeof LOSS>): Value =>
  negativeLogLikelihood(inputs, ignore_index, reduction)[0];

export const LOSSES: Importers = {
  NegativeLogLikelihoodLoss: importer([2, 3], LOSS, lossOf),
  SoftmaxCrossEntropyLoss: importer([2, 3], LOSS, ([scores, ...others], attributes) => {
    const logProbabilities = softmax(scores, 1, true);
    return [lossOf([logProbabilities, ...others], attributes), logProbabilities];
  }),
};
