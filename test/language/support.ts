import { Tensor } from '../../index.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { mass, text } from '../../runtime/zoo/language.ts';

export const TINY = {
  seq_length: 8,
  vocab_size: 12,
  hidden_size: 8,
  num_hidden_layers: 2,
  num_attention_heads: 2,
  intermediate_size: 12,
  hidden_dropout_prob: 0,
  attention_dropout_prob: 0,
  max_decode_length: 4,
};

/** The letters a to g have the ids 5 to 11. */
export const LETTERS = new text.Vocabulary([...'abcdefg'].map((letter) => [letter, 1]));

export const ids = (rows) => new Tensor(rows, { dtype: 'int32' });

/** No bias is zero and no gain is one, so that none can be lost unseen. */
export function randomNetwork(settings, seed = 1) {
  const [network, random] = [new mass.Transformer({ ...TINY, ...settings }), seededRandom(seed)];
  for (const weight of network.trainableParams()) {
    const data = Float32Array.from({ length: weight.size }, () => 1.6 * random() - 0.8);
    weight.setData(new Tensor(data, { shape: weight.shape }));
  }
  return network;
}

/** Settings to learn, from a new file, to give the first letters of a line in reverse. */
export async function reversalTask(path, rows = 16) {
  const random = seededRandom(2);
  const letters = () => Array.from({ length: 1 + random() * 5 }, () => 'abcdefg'[Math.floor(random() * 7)]);
  const lines = Array.from({ length: rows }, letters);
  const pair = [lines, lines.map((line) => line.slice(0, 3).reverse())].map((all) => all.map((line) => line.join(' ')));
  const file = path('pairs.tfrecord');
  await mass.writePairs(...pair, file, LETTERS, { maxLen: 8 });
  return {
    dataset_config: { epochs: 1, batch_size: rows, fine_tune_dataset: file, test_dataset: file },
    model_config: { ...TINY, num_hidden_layers: 1, initializer_range: 0.3 },
    learn_rate_config: { lr: 0.02, lr_scheduler: '' },
    checkpoint_options: { ckpt_path: path('run') },
  };
}

/** A callback that keeps the loss of each step. */
export function lossKeeper() {
  const losses = [];
  return {
    losses,
    onTrainStepEnd: (context) => void losses.push([context.originalArgs().netOutputs].flat()[0].item()),
  };
}
