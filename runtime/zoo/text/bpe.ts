import { FormatError, InputError, locate, UnsupportedError } from '../../core/errors.ts';
import { checkCount, withDefaults } from '../../core/options.ts';
import { fieldsIn, type Lines, pathOf, writeLines } from './lines.ts';
import { END_OF_WORD, eachMerge, merged, pairsOf, symbolsOf } from './merges.ts';

/** It follows each piece of a word but the last. */
const SEPARATOR = '@@';
const VERSION = '#version:';
const MOST_CACHED_WORDS = 2 ** 18;

/** Byte-pair encoding, with the codes file and the results of subword-nmt. */
export class Bpe {
  /** In the order that they were learnt, each as two symbols with a space between them. */
  readonly merges: readonly string[];
  /** In 0.1 the end of a word is a symbol of its own, and in 0.2 a part of the last character. */
  readonly #version: string;
  readonly #ranks: Map<string, number>;
  readonly #cache = new Map<string, string[]>();

  private constructor(merges: readonly string[], version: string) {
    this.merges = merges;
    this.#version = version;
    this.#ranks = new Map(merges.map((pair, rank) => [pair, rank] as const).reverse());
  }

  /** Learns up to `count` merges from words with their frequencies, as `countWords` gives them. */
  static learn(
    frequencies: ReadonlyMap<string, number>,
    count: number,
    options: { readonly minFrequency?: number } = {},
  ): Bpe {
    const { minFrequency } = withDefaults('Bpe.learn', options, { minFrequency: 2 });
    checkCount('the number of merges', count, 0);
    for (const [word, frequency] of frequencies) {
      if (/[ \t\r\n]/.test(word)) throw new InputError(`"${word}" is no single word`);
      checkCount(`the frequency of "${word}"`, frequency, 0);
    }
    const merges: string[] = [];
    for (const pair of eachMerge(frequencies, checkCount('minFrequency', minFrequency))) {
      if (merges.length === count) break;
      merges.push(pair);
    }
    return new Bpe(merges, '0.2');
  }

  static async load(codes: Lines): Promise<Bpe> {
    const place = pathOf(codes);
    const lines: string[] = [];
    for await (const fields of fieldsIn(codes, 'two symbols with a space between them')) lines.push(fields.join(' '));
    if (!lines.length) throw locate(new FormatError('there are no BPE codes'), place);
    if (!lines[0].startsWith(VERSION)) return new Bpe(lines, '0.1');
    const version = lines[0].slice(VERSION.length).trim();
    if (/^0\.[12]$/.test(version)) return new Bpe(lines.slice(1), version);
    throw locate(new UnsupportedError(`BPE codes of version ${version} are not supported; 0.1 and 0.2 are`), place);
  }

  /** The words that some pieces spell. */
  static join(pieces: readonly string[]): string[] {
    return `${pieces.join(' ')} `.replaceAll(`${SEPARATOR} `, '').split(' ').filter(Boolean);
  }

  save(path: string): Promise<void> {
    return writeLines(path, [`${VERSION} ${this.#version}`, ...this.merges]);
  }

  /** The pieces of some words: `['lowest']` may become `['low@@', 'est']`. */
  apply(words: readonly string[]): string[] {
    if (this.#cache.size > MOST_CACHED_WORDS) this.#cache.clear();
    return words.flatMap((word) => {
      const pieces = this.#cache.get(word) ?? this.#split(word);
      this.#cache.set(word, pieces);
      return pieces;
    });
  }

  #split(word: string): string[] {
    let symbols = this.#version === '0.1' ? [...word, END_OF_WORD] : symbolsOf(word);
    for (;;) {
      const rank = pairsOf(symbols).reduce((least, pair) => Math.min(least, this.#ranks.get(pair) ?? least), Infinity);
      if (rank === Infinity) break;
      symbols = merged(symbols, this.merges[rank]);
    }
    const pieces = symbols.join(' ').slice(0, -END_OF_WORD.length).split(' ').filter(Boolean);
    return pieces.map((piece, i) => (i < pieces.length - 1 ? piece + SEPARATOR : piece));
  }
}
