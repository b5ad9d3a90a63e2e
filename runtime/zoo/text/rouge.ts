/** ROUGE (Lin, 2004), without stemming or stop words. */
import { InputError } from '../../core/errors.ts';
import { type Lines, pairsIn } from './lines.ts';
import { addCount } from './words.ts';

/** Each from 0 to 1. */
export interface Overlap {
  precision: number;
  recall: number;
  f: number;
}

export type RougeScores = Record<'rouge1' | 'rouge2' | 'rougeL', Overlap>;

/** Runs of letters and digits, in lower case. Each Chinese character counts as a word. */
const wordsOf = (line: string): string[] =>
  line
    .normalize()
    .toLowerCase()
    .match(/\p{sc=Han}|(?:(?!\p{sc=Han})[\p{L}\p{M}\p{N}])+/gu) ?? [];

const bigramsOf = (words: string[]): string[] => words.slice(1).map((word, i) => `${words[i]} ${word}`);

function countShared(a: string[], b: string[]): number {
  const unmatched = new Map<string, number>();
  for (const item of a) addCount(unmatched, item);
  return b.filter((item) => {
    addCount(unmatched, item, -1);
    return (unmatched.get(item) as number) >= 0;
  }).length;
}

function longestCommonSubsequence(a: string[], b: string[]): number {
  let row = new Uint32Array(b.length + 1);
  for (const word of a) {
    const next = new Uint32Array(row.length);
    for (let j = 0; j < b.length; j++) next[j + 1] = word === b[j] ? row[j] + 1 : Math.max(row[j + 1], next[j]);
    row = next;
  }
  return row[b.length];
}

function accumulate(sum: Overlap, made: string[], wanted: string[], match: typeof countShared): void {
  const shared = match(made, wanted);
  if (!shared) return;
  sum.precision += shared / made.length;
  sum.recall += shared / wanted.length;
  sum.f += (2 * shared) / (made.length + wanted.length);
}

/** The mean scores of each line of `hypotheses` against the same line of `references`. */
export async function rouge(
  hypotheses: Lines,
  references: Lines,
  split: (line: string) => string[] = wordsOf,
): Promise<RougeScores> {
  const sums = [1, 2, 3].map(() => ({ precision: 0, recall: 0, f: 0 }));
  let count = 0;
  for await (const pair of pairsIn(hypotheses, references)) {
    if (!pair.join('').trim()) continue;
    const [made, wanted] = pair.map((line) => split(line));
    accumulate(sums[0], made, wanted, countShared);
    accumulate(sums[1], bigramsOf(made), bigramsOf(wanted), countShared);
    accumulate(sums[2], made, wanted, longestCommonSubsequence);
    count++;
  }
  if (!count) throw new InputError('there are no lines to score');
  const [rouge1, rouge2, rougeL] = sums.map(({ precision, recall, f }) => ({
    precision: precision / count,
    recall: recall / count,
    f: f / count,
  }));
  return { rouge1, rouge2, rougeL };
}
