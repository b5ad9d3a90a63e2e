const increment = (counts: Map<number, number>, key: number) => counts.set(key, (counts.get(key) ?? 0) + 1);

/** The perplexity of an interpolated Kneser-Ney bigram model, on every held-out token but the first. */
export function bigramPerplexity(training: ArrayLike<number>, heldOut: ArrayLike<number>, size: number): number {
  const pairs = new Map<number, number>();
  for (let i = 1; i < training.length; i++) increment(pairs, training[i - 1] * size + training[i]);

  const [totals, followers, leaders] = [0, 1, 2].map(() => new Float64Array(size));
  const countsOfCounts = new Map<number, number>();
  for (const [pair, count] of pairs) {
    totals[Math.floor(pair / size)] += count;
    followers[Math.floor(pair / size)]++;
    leaders[pair % size]++;
    increment(countsOfCounts, count);
  }
  const [once, twice] = [1, 2].map((count) => countsOfCounts.get(count) ?? 1);
  const discount = once / (once + 2 * twice);

  let loss = 0;
  for (let i = 1; i < heldOut.length; i++) {
    const [before, token] = [heldOut[i - 1], heldOut[i]];
    const novel = (leaders[token] + 1) / (pairs.size + size);
    const seen = Math.max((pairs.get(before * size + token) ?? 0) - discount, 0);
    loss -= Math.log(totals[before] ? (seen + discount * followers[before] * novel) / totals[before] : novel);
  }
  return Math.exp(loss / (heldOut.length - 1));
}
