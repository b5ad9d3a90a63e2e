/** Samplers say which rows of a source make an epoch, and in which order. */
import { OptionError } from '../core/errors.ts';
import { checkCount, checkNumber, checkOptions } from '../core/options.ts';
import { seededRandom } from '../core/random.ts';
import { firstWhere } from '../core/search.ts';
import { mix } from './stage.ts';

export interface SamplerOptions {
  /** The most rows that an epoch has. */
  readonly numSamples?: number;
}

/** What a sampler may depend on. */
export interface Draw {
  /** The number of rows in the source. */
  readonly count: number;
  readonly epoch: number;
  /** Differs from epoch to epoch. */
  readonly seed: number;
}

export const counting = (count: number): Uint32Array => new Uint32Array(count).map((_, i) => i);

/** Fisher and Yates's shuffle, in place. */
function shuffled(indices: Uint32Array, seed: number): Uint32Array {
  const random = seededRandom(seed);
  for (let i = indices.length - 1; i > 0; i--) {
    const other = Math.floor(random() * (i + 1));
    const kept = indices[i];
    indices[i] = indices[other];
    indices[other] = kept;
  }
  return indices;
}

export const permutation = (count: number, seed: number): Uint32Array => shuffled(counting(count), seed);

export abstract class Sampler {
  /** Whether the order changes from epoch to epoch. */
  abstract readonly isShuffled: boolean;
  protected readonly numSamples: number | undefined;

  constructor(options: SamplerOptions = {}, known: readonly string[] = []) {
    checkOptions(new.target.name, options, [...known, 'numSamples']);
    // As in MindSpore, zero stands for all.
    this.numSamples = checkCount('numSamples', options.numSamples ?? 0, 0) || undefined;
  }

  /** The indices of one epoch. Their number must not depend on the seed or the epoch. */
  protected abstract choose(draw: Draw): ArrayLike<number>;

  indices(draw: Draw): Uint32Array {
    const chosen = this.choose(draw);
    const indices = new Uint32Array(Math.min(chosen.length, this.numSamples ?? Infinity));
    return indices.map((_, i) => checkCount("a sampler's index", chosen[i], 0, draw.count - 1));
  }
}

export class SequentialSampler extends Sampler {
  readonly isShuffled = false;
  readonly #start: number;

  constructor(options: SamplerOptions & { startIndex?: number } = {}) {
    super(options, ['startIndex']);
    this.#start = checkCount('startIndex', options.startIndex ?? 0, 0);
  }

  protected choose({ count }: Draw): Uint32Array {
    return counting(count).subarray(checkCount('startIndex', this.#start, 0, Math.max(count - 1, 0)));
  }
}

export class RandomSampler extends Sampler {
  readonly isShuffled = true;
  readonly #replacement: boolean;

  constructor(options: SamplerOptions & { replacement?: boolean } = {}) {
    super(options, ['replacement']);
    this.#replacement = options.replacement ?? false;
  }

  protected choose({ count, seed }: Draw): Uint32Array {
    if (!this.#replacement) return permutation(count, seed);
    const random = seededRandom(seed);
    return new Uint32Array(this.numSamples ?? count).map(() => random() * count);
  }
}

export class SubsetSampler extends Sampler {
  readonly isShuffled: boolean = false;
  readonly #indices: Uint32Array;

  constructor(indices: Iterable<number>, options?: SamplerOptions) {
    super(options);
    if (!(Symbol.iterator in Object(indices))) {
      throw new OptionError('a sampler must be a list of indices, or a Sampler made with `new`');
    }
    this.#indices = Uint32Array.from(indices, (index) => checkCount("a sampler's index", index, 0, 2 ** 32 - 1));
  }

  protected choose({ seed }: Draw): Uint32Array {
    return this.isShuffled ? shuffled(this.#indices.slice(), seed) : this.#indices;
  }
}

export class SubsetRandomSampler extends SubsetSampler {
  override readonly isShuffled = true;
}

export class WeightedRandomSampler extends Sampler {
  readonly isShuffled = true;
  readonly #weights: number[];
  readonly #replacement: boolean;

  /** There is one weight for each row. Rows beyond the last weight are never drawn. */
  constructor(weights: Iterable<number>, options: SamplerOptions & { replacement?: boolean } = {}) {
    super(options, ['replacement']);
    this.#weights = Array.from(weights, (weight) => checkNumber('a weight', weight, 0));
    this.#replacement = options.replacement ?? true;
    if (!this.#weights.some(Boolean)) throw new OptionError('at least one weight must be above 0');
  }

  protected choose({ count, seed }: Draw): ArrayLike<number> {
    const weights = this.#weights;
    if (weights.length > count) throw new OptionError(`there are ${weights.length} weights for ${count} rows`);
    const random = seededRandom(seed);
    if (!this.#replacement) {
      // Each row waits for an exponential time whose rate is its weight, and the first to finish come first.
      const times = weights.map((weight) => -Math.log(1 - random()) / weight);
      const candidates = counting(weights.length).filter((i) => weights[i] > 0);
      return candidates.sort((a, b) => times[a] - times[b]);
    }
    let total = 0;
    const bounds = weights.map((weight) => (total += weight));
    const rowAt = (point: number) => firstWhere(bounds.length - 1, (i) => bounds[i] > point);
    return new Uint32Array(this.numSamples ?? count).map(() => rowAt(random() * total));
  }
}

/** Deals the rows out in turn. All shards get equally many, so the last may repeat the first rows. */
export class DistributedSampler extends Sampler {
  readonly isShuffled: boolean;
  readonly #numShards: number;
  readonly #shardId: number;

  constructor(numShards: number, shardId: number, options: SamplerOptions & { shuffle?: boolean } = {}) {
    super(options, ['shuffle']);
    this.#numShards = checkCount('numShards', numShards);
    this.#shardId = checkCount('shardId', shardId, 0, numShards - 1);
    this.isShuffled = options.shuffle ?? true;
  }

  protected choose({ count, epoch, seed }: Draw): Uint32Array {
    // The deal ignores the seed, so that the shards of processes with different seeds do not overlap.
    const all = this.isShuffled ? permutation(count, mix(epoch)) : counting(count);
    const own = new Uint32Array(Math.ceil(count / this.#numShards));
    for (let i = 0; i < own.length; i++) own[i] = all[(i * this.#numShards + this.#shardId) % count];
    return this.isShuffled ? shuffled(own, seed) : own;
  }
}
