import { jit, type Tensor } from '../../../index.ts';
import { InputError } from '../../core/errors.ts';
import { span } from '../../core/shape.ts';
import { batchOf, type Corpus, checkCorpus, countWindows } from './data.ts';
import type { GPT } from './model.ts';

/** Over every token but the first, each predicted from those before it in its window of `seq_length`. */
export function perplexity(model: GPT, corpus: Corpus): number {
  const { model_config, dataset_config } = model.config;
  const [length, size] = [model_config.seq_length, dataset_config.batch_size];
  checkCorpus(corpus, model_config.vocab_size);
  const sums = jit((tokens: Tensor, labels: Tensor, weights: Tensor) => [
    model.head.losses(model(tokens), labels).mul(weights).sum(),
    weights.sum(),
  ]);
  let [loss, weight] = [0, 0];
  for (let first = 0; first < countWindows(corpus, length); first += size) {
    const [tokens, labels, weights] = batchOf(corpus, span(first, first + size), length);
    const [ownLoss, ownWeight] = sums(tokens, labels, weights);
    [loss, weight] = [loss + ownLoss.item(), weight + ownWeight.item()];
  }
  if (!weight) throw new InputError('the loss mask leaves no token to predict');
  return Math.exp(loss / weight);
}
