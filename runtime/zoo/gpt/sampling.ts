/** From logits to the next token. */
import { InputError } from '../../core/errors.ts';
import { checkCount, checkNumber } from '../../core/options.ts';
import { seededRandom } from '../../core/random.ts';

export interface Sampling {
  /** 0, the default, always takes the likeliest token. */
  readonly temperature: number;
  /** Draws only among so many of the likeliest tokens. */
  readonly topK: number;
  /** And of those, only among the fewest likeliest that hold this share of their probability. */
  readonly topP: number;
  readonly seed: number;
}

function likeliest(logits: Float32Array): number {
  let best = 0;
  for (let i = 1; i < logits.length; i++) if (logits[i] > logits[best]) best = i;
  if (!Number.isFinite(logits[best])) throw new InputError('the logits are not finite');
  return best;
}

/** The tokens that top-k and top-p leave. Few are sorted: the threshold falls only until enough are above it. */
function candidatesOf(weights: Float64Array, topK: number, topP: number): number[] {
  const sumOf = (ids: readonly number[]) => ids.reduce((sum, id) => sum + weights[id], 0);
  const total = weights.reduce((sum, weight) => sum + weight, 0);
  const hasLimit = topK < weights.length;
  let ids: number[] = [];
  for (let least = 2 ** -4, isEnough = false; !isEnough; least *= least) {
    ids = [];
    for (let id = 0; id < weights.length; id++) if (weights[id] > least) ids.push(id);
    isEnough = !least || (hasLimit ? ids.length >= topK : sumOf(ids) >= topP * total);
  }
  ids = ids.sort((a, b) => weights[b] - weights[a]).slice(0, topK);
  return ids.slice(0, 1 + crossing(ids, weights, topP * (hasLimit ? sumOf(ids) : total)));
}

/** The position at which the weights of `ids` add up to an amount. */
function crossing(ids: ArrayLike<number>, weights: Float64Array, amount: number): number {
  let [at, sum] = [0, weights[ids[0]]];
  while (sum < amount && at + 1 < ids.length) sum += weights[ids[++at]];
  return at;
}

export function samplerOf({ temperature, topK, topP, seed }: Sampling): (logits: Float32Array) => number {
  checkNumber('temperature', temperature, 0);
  checkCount('topK', topK);
  checkNumber('topP', topP, 0, 1);
  const random = seededRandom(checkCount('seed', seed, 0));
  if (!temperature) return likeliest;
  return (logits) => {
    const top = logits[likeliest(logits)];
    const weights = new Float64Array(logits).map((logit) => Math.exp((logit - top) / temperature));
    const ids = topK < logits.length || topP < 1 ? candidatesOf(weights, topK, topP) : [...weights.keys()];
    const total = ids.reduce((sum, id) => sum + weights[id], 0);
    return ids[crossing(ids, weights, (1 - random()) * total)];
  };
}
