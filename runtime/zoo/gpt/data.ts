/** A corpus is one run of token ids. Training and evaluation cut it into windows of `seq_length` predictions. */
import { loadNpy, saveNpy, Tensor } from '../../../index.ts';
import { isInteger } from '../../core/dtype.ts';
import { InputError, locate } from '../../core/errors.ts';
import { makeFolder, removeFile, statPath } from '../../core/files.ts';
import { checkOptions } from '../../core/options.ts';
import { seededRandom } from '../../core/random.ts';
import { span } from '../../core/shape.ts';
import type { Config } from './config.ts';

export interface Corpus {
  readonly tokens: ArrayLike<number>;
  /** The weight of predicting each token: 1 by default, and 0 for one that does not count. */
  readonly lossMask?: ArrayLike<number> | undefined;
}

/** Ids are stored as int32. */
const MOST_WORDS = 2 ** 31;

export function checkTokens(tokens: ArrayLike<number>, size: number): void {
  for (let i = 0; i < tokens.length; i++) {
    if (!(Number.isInteger(tokens[i]) && tokens[i] >= 0 && tokens[i] < size))
      throw new InputError(`token ${i} is ${tokens[i]}, which is no id below vocab_size (${size})`);
  }
}

export function checkCorpus(corpus: Corpus, vocabSize: number): void {
  checkOptions('a corpus', corpus, ['tokens', 'lossMask']);
  const { tokens, lossMask } = corpus;
  if (!(tokens?.length > 1)) throw new InputError('a corpus needs at least two tokens');
  checkTokens(tokens, vocabSize);
  if (!lossMask) return;
  if (lossMask.length !== tokens.length)
    throw new InputError(`the loss mask has ${lossMask.length} entries for ${tokens.length} tokens`);
  const stray = Array.prototype.findIndex.call(lossMask, (weight) => !(weight >= 0 && weight < Infinity));
  if (stray >= 0) throw new InputError(`entry ${stray} of the loss mask is ${lossMask[stray]}, which is no weight`);
}

/** Writes what `dataset_dir` names: `tokens.npy`, and `loss_mask.npy` if there is a mask. */
export async function saveCorpus(folder: string, { tokens, lossMask }: Corpus): Promise<void> {
  checkCorpus({ tokens, lossMask }, MOST_WORDS);
  await makeFolder(folder);
  await saveNpy(`${folder}/tokens.npy`, new Tensor(Int32Array.from(tokens)));
  const mask = `${folder}/loss_mask.npy`;
  await (lossMask ? saveNpy(mask, new Tensor(Float32Array.from(lossMask))) : removeFile(mask));
}

export async function loadCorpus(folder: string): Promise<Corpus> {
  const [path, mask] = [`${folder}/tokens.npy`, `${folder}/loss_mask.npy`];
  const tokens = await loadNpy(path);
  if (!isInteger(tokens.dtype)) throw locate(new InputError(`ids are integers, not ${tokens.dtype}`), path);
  const lossMask = (await statPath(mask)) && ((await loadNpy(mask)).float().data() as Float32Array);
  return { tokens: tokens.int().data() as Int32Array, lossMask };
}

export const countWindows = ({ tokens }: Corpus, length: number): number => Math.ceil((tokens.length - 1) / length);

/** The inputs, labels and weights of some windows. What lies past the end of the corpus has no weight. */
export function batchOf({ tokens, lossMask }: Corpus, windows: readonly number[], length: number): Tensor[] {
  const places = windows.flatMap((window) => span(window * length, (window + 1) * length));
  return [
    Int32Array.from(places, (i) => tokens[i] ?? 0),
    Int32Array.from(places, (i) => tokens[i + 1] ?? 0),
    Float32Array.from(places, (i) => (i + 1 < tokens.length ? (lossMask?.[i + 1] ?? 1) : 0)),
  ].map((data) => new Tensor(data, { shape: [windows.length, length] }));
}

/** The windows of epoch after epoch, in an order that all ranks agree on. */
export function* windowOrder(count: number, { training_config, dataset_config }: Config): Generator<number, never> {
  const [random, order] = [seededRandom(training_config.seed), span(0, count)];
  for (;;) {
    for (let i = dataset_config.shuffle ? count - 1 : 0; i > 0; i--) {
      const j = Math.floor(random() * (i + 1));
      [order[i], order[j]] = [order[j], order[i]];
    }
    yield* order;
  }
}
