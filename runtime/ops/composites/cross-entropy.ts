/** The cross-entropy operators of model files. The classes lie along axis 1. */

import { apply } from '../builder.ts';
import type { Value } from '../value.ts';
import { oneHot } from './indexing.ts';
import { softmax } from './nn.ts';
import { fullLike, squeeze, unsqueeze } from './shape.ts';

/** The loss of each row, as a column, and its gradient. */
export const crossEntropy = (logits: Value, targets: Value): Value[] => [
  softmax(logits, 1, true).mul(targets).sum(1, true).neg(),
  softmax(logits, 1).sub(targets),
];

/** The mean loss for a class in each row, or else its gradient. */
export function sparseCrossEntropy(logits: Value, labels: Value, isGradient: boolean): Value {
  const [losses, gradient] = crossEntropy(logits, oneHot(labels.reshape([-1]), logits.size(1), logits.like(1), 0));
  return isGradient ? gradient.div(logits.size(0)) : losses.mean();
}

export const pickClasses = (scores: Value, labels: Value): Value =>
  squeeze(apply('gatherElements', [scores, unsqueeze(labels, 1)], { axis: 1 }), 1);

/** The loss for log-probabilities, and the sum of the weights of the labels that count. */
export function negativeLogLikelihood(
  [x, labels, classWeights]: readonly Value[],
  ignored: number | undefined,
  reduction: 'none' | 'sum' | 'mean',
): [loss: Value, weight: Value] {
  const counts = ignored === undefined ? fullLike(labels, 1).cast('bool') : labels.notEqual(ignored);
  const classes = counts.where(labels, 0);
  const weights = counts.where(classWeights?.cast(x.dtype).gather(classes) ?? x.like(1), 0);
  const [losses, weight] = [counts.where(pickClasses(x, classes).neg().mul(weights), 0), weights.sum()];
  if (reduction === 'none') return [losses, weight];
  return [reduction === 'sum' ? losses.sum() : losses.sum().div(weight), weight];
}
