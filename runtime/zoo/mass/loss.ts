import * as nn from '../../nn/index.ts';
import { ops, type Tensor } from '../../tensor/public.ts';
import { metrics } from '../../train/public.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import type { Batch } from './batches.ts';
import type { Transformer } from './transformer.ts';

/** The summed cross-entropy of a batch, and the number of its tokens. Labels are smoothed only in training. */
export class TotalLoss extends nn.Cell {
  network: Transformer;

  constructor(network: Transformer) {
    super({ autoPrefix: false });
    this.network = network;
  }

  construct(...[source, inputs, positions, picks, labels]: Batch): [Tensor, Tensor] {
    const { network } = this;
    const states = network.decode(network.encode(source), inputs, positions).reshape([inputs.size, -1]);
    const labelSmoothing = this.training ? network.config.label_smoothing : 0;
    const options = { ignoreIndex: Vocabulary.PAD, labelSmoothing, reduction: 'sum' } as const;
    const total = ops.crossEntropy(network.logits(ops.embedding(picks, states)), labels, options);
    return [total, labels.ne(Vocabulary.PAD).float().sum()];
  }
}

/** Over the results of TotalLoss, so that each token counts alike. */
export class Perplexity extends metrics.Metric<number> {
  #total = 0;
  #count = 0;

  clear(): void {
    [this.#total, this.#count] = [0, 0];
  }

  update(total: Tensor, count: Tensor): void {
    this.#total += total.item() as number;
    this.#count += count.item() as number;
  }

  eval(): number {
    return Math.exp(this.#total / this.#count);
  }
}
