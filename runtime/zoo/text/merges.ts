/** Learning byte-pair merges (Sennrich et al., 2016). A pair is its two symbols with a space between them. */
import { addCount } from './words.ts';

export const END_OF_WORD = '</w>';

export const symbolsOf = (word: string): string[] =>
  [...word].map((c, i, all) => (i < all.length - 1 ? c : c + END_OF_WORD));

export const pairsOf = (symbols: readonly string[]): string[] =>
  symbols.slice(1).map((next, i) => `${symbols[i]} ${next}`);

export function merged(symbols: readonly string[], pair: string): string[] {
  const [first, second] = pair.split(' ');
  const result: string[] = [];
  for (let i = 0; i < symbols.length; i++) {
    result.push(symbols[i] === first && symbols[i + 1] === second ? first + symbols[++i] : symbols[i]);
  }
  return result;
}

function include<Key, Item>(sets: Map<Key, Set<Item>>, key: Key, item: Item): void {
  sets.set(key, (sets.get(key) ?? new Set<Item>()).add(item));
}

/** The commonest pair, again and again. Each merge visits only the words that have its pair. */
export function* eachMerge(frequencies: Iterable<readonly [string, number]>, minFrequency: number): Generator<string> {
  const words = Array.from(frequencies, ([word, frequency]) => ({ symbols: symbolsOf(word), frequency }));
  type Word = (typeof words)[number];
  const counts = new Map<string, number>();
  const pairsByCount = new Map<number, Set<string>>();
  const wordsByPair = new Map<string, Set<Word>>();
  const changes = new Map<string, number>();
  let highest = 0;

  function tally(word: Word, sign: 1 | -1): void {
    for (const pair of pairsOf(word.symbols)) {
      addCount(changes, pair, sign * word.frequency);
      if (sign > 0) include(wordsByPair, pair, word);
    }
  }

  for (const word of words) tally(word, 1);
  for (;;) {
    for (const [pair, change] of changes) {
      const old = counts.get(pair) ?? 0;
      pairsByCount.get(old)?.delete(pair);
      counts.set(pair, old + change);
      include(pairsByCount, old + change, pair);
      highest = Math.max(highest, old + change);
    }
    changes.clear();
    while (highest >= minFrequency && !pairsByCount.get(highest)?.size) highest--;
    if (highest < minFrequency) return;
    // As in subword-nmt, a tie goes to the pair that sorts last.
    let best = '';
    for (const pair of pairsByCount.get(highest) as Set<string>) if (pair > best) best = pair;
    yield best;
    for (const word of wordsByPair.get(best) as Set<Word>) {
      tally(word, -1);
      word.symbols = merged(word.symbols, best);
      tally(word, 1);
    }
    wordsByPair.delete(best);
  }
}
