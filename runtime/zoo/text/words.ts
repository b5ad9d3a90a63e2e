import { withDefaults } from '../../core/options.ts';
import { type Lines, linesIn } from './lines.ts';

/** Soft hyphens, zero-width spaces and marks of direction, which editors leave in text and nobody sees. */
const INVISIBLE = /[\u00ad\u200b\u200e\u200f\u2060\ufeff]/g;

const UNSPACED = '[\\p{sc=Han}\\p{sc=Hiragana}\\p{sc=Katakana}\\p{sc=Thai}\\u3001-\\u303f\\u30fc\\uff01-\\uff20]';
const NEEDLESS_SPACE = new RegExp(` (?=[-/.,;:!?%)\\]}])|(?<=[-/(\\[{]) |(?<=${UNSPACED}) (?=${UNSPACED})`, 'gu');

let segmenter: Intl.Segmenter | undefined;

export const splitAtSpaces = (line: string): string[] => line.match(/\S+/g) ?? [];

function segment(stretch: string): string[] {
  // The segmenter is slow, and has nothing to add for most of an English text.
  const plain = /^(\(?)([A-Za-z\d]+)(\)?)([.,:;]?)$/.exec(stretch);
  if (plain) return plain.slice(1).filter(Boolean);
  segmenter ??= new Intl.Segmenter('en', { granularity: 'word' });
  return Array.from(segmenter.segment(stretch), (part) => part.segment);
}

/** The words and punctuation marks of a line, by Unicode's rules. Chinese, Japanese and Thai are cut by dictionary. */
export function tokenize(line: string, options: { readonly lowercase?: boolean } = {}): string[] {
  const { lowercase } = withDefaults('tokenize', options, { lowercase: false });
  const clean = line.replace(INVISIBLE, '').normalize();
  return splitAtSpaces(lowercase ? clean.toLowerCase() : clean).flatMap(segment);
}

/** Joins words with spaces, except where punctuation or the script usually has none. */
export const detokenize = (words: readonly string[]): string => words.join(' ').replace(NEEDLESS_SPACE, '');

export function addCount<Key>(counts: Map<Key, number>, key: Key, count = 1): void {
  counts.set(key, (counts.get(key) ?? 0) + count);
}

/** How often each word occurs. By default the text is taken as tokenised already, with spaces between its words. */
export async function countWords(
  lines: Lines,
  split: (line: string) => readonly string[] = splitAtSpaces,
): Promise<Map<string, number>> {
  const counts = new Map<string, number>();
  for await (const line of linesIn(lines)) for (const word of split(line)) addCount(counts, word);
  return counts;
}
