/** Runs a trained network over `test_dataset`. */
import type { Tensor } from '../../tensor/public.ts';
import { Model } from '../../train/public.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import { batchesOf, rowsOf, unpadded } from './batches.ts';
import { configOf, type Settings } from './config.ts';
import { Perplexity, TotalLoss } from './loss.ts';
import { beamSearch } from './search.ts';
import type { Transformer } from './transformer.ts';

/** For each token of the references, their end markers included. */
export async function perplexity(network: Transformer, settings: Settings): Promise<number> {
  const config = { ...(await configOf(settings)), model_config: network.config };
  const model = new Model(network, { evalNetwork: new TotalLoss(network), metrics: { perplexity: new Perplexity() } });
  return (await model.eval(batchesOf(await rowsOf(config, 'test_dataset', { shuffle: false }), config))).perplexity;
}

/** The ids of each row, in order, with what beam search makes of its source. */
export async function* infer(
  network: Transformer,
  settings: Settings,
): AsyncGenerator<Record<'source' | 'target' | 'prediction', number[]>> {
  const config = await configOf(settings);
  const rows = await rowsOf(config, 'test_dataset', { shuffle: false });
  const words = (batch: Tensor) =>
    unpadded(batch, network.config).map((ids) => ids.filter((id) => id !== Vocabulary.PAD && id !== Vocabulary.EOS));
  for await (const { src, target } of rows.paddedBatch(config.dataset_config.batch_size).createDictIterator()) {
    const [sources, targets] = [words(src), words(target)];
    for (const [i, { ids }] of beamSearch(network, sources).entries()) {
      yield { source: sources[i], target: targets[i], prediction: ids };
    }
  }
}
