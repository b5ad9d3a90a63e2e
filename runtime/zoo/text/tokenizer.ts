import { InputError } from '../../core/errors.ts';
import { withDefaults } from '../../core/options.ts';
import { Bpe } from './bpe.ts';
import { type Lines, pathOf } from './lines.ts';
import { Vocabulary } from './vocabulary.ts';
import { addCount, countWords, detokenize, tokenize } from './words.ts';

export interface TokenizerOptions {
  readonly lowercase?: boolean;
}

const MARKERS: readonly number[] = [Vocabulary.PAD, Vocabulary.BOS, Vocabulary.EOS];

/** From raw text to ids and back: words, then their BPE pieces, then a vocabulary. */
export class Tokenizer {
  readonly bpe: Bpe;
  readonly vocabulary: Vocabulary;
  readonly lowercase: boolean;

  constructor(bpe: Bpe, vocabulary: Vocabulary, options: TokenizerOptions = {}) {
    this.bpe = bpe;
    this.vocabulary = vocabulary;
    this.lowercase = withDefaults('Tokenizer', options, { lowercase: false }).lowercase;
  }

  /** Learns so many merges in one pass over a text, and keeps the pieces that occur more often than `threshold`. */
  static async learn(
    lines: Lines,
    merges: number,
    options: TokenizerOptions & { readonly threshold?: number } = {},
  ): Promise<Tokenizer> {
    const { threshold, ...casing } = withDefaults('Tokenizer.learn', options, { lowercase: false, threshold: 0 });
    const words = await countWords(lines, (line) => tokenize(line, casing));
    if (!words.size) throw new InputError(`${pathOf(lines) ?? 'the text'} has no words to learn from`);
    const bpe = Bpe.learn(words, merges);
    const pieces = new Map<string, number>();
    for (const [word, count] of words) for (const piece of bpe.apply([word])) addCount(pieces, piece, count);
    return new Tokenizer(bpe, new Vocabulary(pieces).shrink(threshold), casing);
  }

  /** It adds no marker at either end. */
  encode(line: string): number[] {
    return this.vocabulary.encode(this.bpe.apply(tokenize(line, { lowercase: this.lowercase })));
  }

  /** It leaves out padding and the markers of the start and the end. */
  decode(ids: ArrayLike<number>): string {
    return detokenize(Bpe.join(this.vocabulary.decode(Array.from(ids).filter((id) => !MARKERS.includes(id)))));
  }
}
