/** Beam search with a cache of keys and values. */
import { InputError } from '../../core/errors.ts';
import { jit, ops, Tensor } from '../../tensor/public.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import { matrixOf } from './batches.ts';
import type { ModelConfig } from './config.ts';
import { sourceOf } from './corpus.ts';
import type { KeysAndValues } from './layers.ts';
import type { Memory, Transformer } from './transformer.ts';

const { PAD, BOS, EOS, MASK } = Vocabulary;

/** Enough rows for fast products, and few enough that one long output keeps few others waiting. */
const SOURCES_AT_ONCE = 16;

export interface Hypothesis {
  /** Without the end marker. */
  readonly ids: number[];
  /** The log-probability over the length penalty. */
  readonly score: number;
}

interface Beam {
  readonly ids: number[];
  readonly logProb: number;
  /** The beam of the last step that this one continues. */
  readonly parent: number;
}

/** The tokens that would make an n-gram occur twice. */
const repeating = (ids: readonly number[], n: number): number[] =>
  ids.filter((_, at) => n > 0 && at >= n - 1 && ids.slice(at - n + 1, at).every((id, i) => id === ids.at(i - n + 1)));

/** The search for one source. */
class Search {
  beams: Beam[] = [{ ids: [], logProb: 0, parent: 0 }];
  best: Hypothesis = { ids: [], score: -Infinity };
  readonly #config: ModelConfig;

  constructor(config: ModelConfig) {
    this.#config = config;
  }

  /** The penalty is that of Wu et al., 2016. */
  #score(logProb: number, length: number): number {
    return logProb / ((5 + length) / 6) ** this.#config.length_penalty_weight;
  }

  /** The best first. There are two for each beam, since half may be ends. */
  #continuations(logProbs: Float32Array): Beam[] {
    const { vocab_size, beam_width, no_repeat_ngram_size } = this.#config;
    const kept: Beam[] = [];
    let bar = -Infinity;
    for (const [parent, { ids, logProb }] of this.beams.entries()) {
      const row = logProbs.subarray(parent * vocab_size);
      for (const id of [PAD, BOS, MASK, ...repeating(ids, no_repeat_ngram_size)]) row[id] = -Infinity;
      for (let id = 0; id < vocab_size; id++) {
        const total = logProb + row[id];
        if (!(total > bar)) continue;
        kept.splice(kept.findLastIndex((other) => other.logProb >= total) + 1, 0, {
          ids: [...ids, id],
          logProb: total,
          parent,
        });
        kept.splice(2 * beam_width);
        bar = kept[2 * beam_width - 1]?.logProb ?? bar;
      }
    }
    return kept;
  }

  /** Takes a row of log-probabilities for each beam. */
  advance(logProbs: Float32Array): void {
    const { beam_width, max_decode_length: longest } = this.#config;
    const open: Beam[] = [];
    for (const beam of this.#continuations(logProbs)) {
      const score = this.#score(beam.logProb, beam.ids.length);
      if (beam.ids.at(-1) !== EOS && beam.ids.length < longest) open.push(beam);
      else if (score > this.best.score) this.best = { ids: beam.ids.filter((id) => id !== EOS), score };
      if (open.length === beam_width) break;
    }
    // A beam only loses probability, so it can score no better than this.
    this.beams = open.filter(({ logProb }) => this.#score(logProb, longest) > this.best.score);
  }
}

function tracedParts(network: Transformer) {
  const encode = jit((source: Tensor) => network.encode(source));
  const step = jit((memory: Memory, tokens: Tensor, parents: Tensor, position: Tensor, cache: KeysAndValues[]) => {
    const inherited = cache.map((layer) => layer.map((part) => ops.gather(part, parents.flatten(), 0)));
    const [logits, next] = network.step(memory, tokens, position, inherited);
    return [ops.logSoftmax(logits), next] as const;
  });
  return { encode, step };
}

/** Plans belong to traced functions, so a network keeps its own. */
const traced = new WeakMap<Transformer, ReturnType<typeof tracedParts>>();

function searchTogether(network: Transformer, sources: number[][]): Hypothesis[] {
  const { config } = network;
  const width = config.beam_width;
  const parts = traced.get(network) ?? tracedParts(network);
  traced.set(network, parts);
  const searches = sources.map(() => new Search(config));
  const table = (cell: (beam: Beam | undefined, source: number) => number) => {
    const rows = searches.map(({ beams }, i) => Array.from({ length: width }, (_, j) => cell(beams[j], i)));
    return new Tensor(rows, { dtype: 'int32' });
  };
  const memory = parts.encode(matrixOf(sources, config.seq_length));
  let cache = network.emptyCache(sources.length * width);
  for (let position = 0; searches.some(({ beams }) => beams.length); position++) {
    const tokens = table((beam) => beam?.ids.at(-1) ?? BOS);
    const parents = table((beam, source) => source * width + (beam?.parent ?? 0));
    const [logProbs, next] = parts.step(memory, tokens, parents, new Tensor(position, { dtype: 'int32' }), cache);
    const scores = logProbs.data() as Float32Array;
    for (const [i, search] of searches.entries()) search.advance(scores.subarray(i * width * config.vocab_size));
    for (const tensor of [logProbs, ...cache.flat()]) tensor.dispose();
    cache = next;
  }
  if (searches.some(({ best }) => best.score === -Infinity))
    throw new InputError('the network gives logits that are no numbers');
  return searches.map(({ best }) => best);
}

/** The best output for each source, with the settings of the network's `model_config`. Long sources are cut. */
export function beamSearch(network: Transformer, sources: readonly ArrayLike<number>[]): Hypothesis[] {
  const rows = sources.map((ids) => {
    if (typeof ids !== 'object') throw new InputError('beamSearch takes a list of sources, each a list of ids');
    return sourceOf(ids, network.config.seq_length);
  });
  network.setTrain(false);
  const found: Hypothesis[] = [];
  while (rows.length) found.push(...searchTogether(network, rows.splice(0, SOURCES_AT_ONCE)));
  return found;
}
