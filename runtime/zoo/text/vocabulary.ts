import { FormatError, InputError, locate } from '../../core/errors.ts';
import { checkCount } from '../../core/options.ts';
import { fieldsIn, type Lines, pathOf, writeLines } from './lines.ts';
import { addCount } from './words.ts';

const SPECIAL = ['<pad>', '<s>', '</s>', '<unk>', '<mask>'];

/** Numbers words in the order given, after five special ones that have the ids of MindSpore's MASS. */
export class Vocabulary {
  static readonly PAD = 0;
  static readonly BOS = 1;
  static readonly EOS = 2;
  static readonly UNK = 3;
  static readonly MASK = 4;

  /** By id. */
  readonly words: readonly string[];
  readonly frequencies: ReadonlyMap<string, number>;
  readonly #ids: Map<string, number>;

  /** The frequencies of a word that comes twice add up. */
  constructor(frequencies: Iterable<readonly [word: string, frequency: number]>) {
    const counts = new Map(SPECIAL.map((word) => [word, 0]));
    for (const [word, frequency] of frequencies) {
      if (!/^[^ \t\r\n]+$/.test(word)) throw new InputError(`"${word}" is no single word`);
      addCount(counts, word, checkCount(`the frequency of "${word}"`, frequency, 0));
    }
    this.frequencies = counts;
    this.words = [...counts.keys()];
    this.#ids = new Map(this.words.map((word, id) => [word, id]));
  }

  /** Joins one or more files of `word frequency` lines. */
  static async load(...files: Lines[]): Promise<Vocabulary> {
    const entries: [string, number][] = [];
    for (const file of files) {
      const before = entries.length;
      for await (const [word, frequency] of fieldsIn(file, 'a word and its frequency', /^\d+$/)) {
        entries.push([word, Number(frequency)]);
      }
      if (entries.length > before) continue;
      throw locate(new FormatError('the vocabulary is empty'), pathOf(file));
    }
    return new Vocabulary(entries);
  }

  get size(): number {
    return this.words.length;
  }

  save(path: string): Promise<void> {
    return writeLines(
      path,
      Array.from(this.frequencies, (entry) => entry.join(' ')),
    );
  }

  /** A vocabulary of the words that occur more often than the threshold, the commonest first. */
  shrink(threshold: number): Vocabulary {
    checkCount('threshold', threshold, 0);
    return new Vocabulary([...this.frequencies].filter(([, count]) => count > threshold).sort((a, b) => b[1] - a[1]));
  }

  /** A word that is not known becomes `UNK`. */
  encode(words: readonly string[]): number[] {
    return words.map((word) => this.#ids.get(word) ?? Vocabulary.UNK);
  }

  decode(ids: ArrayLike<number>): string[] {
    return Array.from(ids, (id) => {
      if (this.words[id] === undefined) throw new InputError(`a vocabulary of ${this.size} words has no id ${id}`);
      return this.words[id];
    });
  }
}
