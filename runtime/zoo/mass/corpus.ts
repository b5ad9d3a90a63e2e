/** Turns text into the record files that training reads. They have the columns of MindSpore's MASS. */
import { InputError, OptionError } from '../../core/errors.ts';
import { checkCount, checkNumber, checkOneOf, withDefaults } from '../../core/options.ts';
import { seededRandom } from '../../core/random.ts';
import * as mindrecord from '../../dataset/mindrecord/index.ts';
import { type Lines, linesIn, pairsIn } from '../text/lines.ts';
import { Tokenizer } from '../text/tokenizer.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import { splitAtSpaces } from '../text/words.ts';

const { PAD, BOS, EOS, MASK } = Vocabulary;
const FIRST_WORD = MASK + 1;
const ROWS_PER_WRITE = 1024;

/** A tokeniser takes raw text, and a vocabulary takes text that is in pieces already. */
type Coder = Tokenizer | Vocabulary;

interface FileOptions {
  /** The tokens in a row, with the end marker. Longer lines are cut. */
  readonly maxLen?: number;
  readonly seed?: number;
  readonly overwrite?: boolean;
}

export interface MonolingualOptions extends FileOptions {
  /** The share of a line that its fragment takes. */
  readonly maskRatio?: number;
  /** With `loose`, the decoder begins a token before the fragment. */
  readonly masking?: 'paper' | 'loose';
  /** The chances that the encoder sees a token of the fragment after all, and that it sees a random one. */
  readonly keepProb?: number;
  readonly randomProb?: number;
}

export interface PairOptions extends FileOptions {
  /** The chance that a token of the source is masked. */
  readonly noiseProb?: number;
  /** A lower limit than `maxLen` for the references. */
  readonly maxTargetLen?: number;
}

export interface Written {
  rows: number;
  /** How many of the rows lost the end of a line. */
  cut: number;
  /** Lines that were blank, or whose partner was. */
  skipped: number;
}

interface Example {
  readonly source: number[];
  /** The target is at these positions of the decoder, and `first` is the decoder's input at the first of them. */
  readonly start: number;
  readonly first: number;
  readonly target: number[];
  readonly isCut: boolean;
}

const FILE_DEFAULTS = { maxLen: 64, seed: 0, overwrite: false };
const COLUMNS = ['src', 'src_padding', 'prev_opt', 'prev_padding', 'target', 'tgt_padding'];

export function formatOf(file: string): 'mindrecord' | 'tfrecord' | undefined {
  return /\.(mindrecord|tfrecord)s?[-\d]*(of-\d+)?$/i.exec(file)?.[1].toLowerCase() as ReturnType<typeof formatOf>;
}

const encode = (coder: Coder, line: string): number[] =>
  coder instanceof Tokenizer ? coder.encode(line) : coder.encode(splitAtSpaces(line));

/** What the encoder reads of some ids. */
export const sourceOf = (ids: ArrayLike<number>, maxLen: number): number[] => [
  ...Array.from(ids).slice(0, maxLen - 1),
  EOS,
];

function rowOf({ source, start, first, target }: Example, maxLen: number): Record<string, Int32Array> {
  const cells = [source, [first, ...target.slice(0, -1)], target].flatMap((ids, i) => {
    const [padded, isReal] = [new Int32Array(maxLen).fill(PAD), new Int32Array(maxLen)];
    const offset = i ? start : 0;
    padded.set(ids, offset);
    return [padded, isReal.fill(1, offset, offset + ids.length)];
  });
  return Object.fromEntries(COLUMNS.map((name, i) => [name, cells[i]]));
}

async function write(
  examples: AsyncIterable<Example | undefined>,
  file: string,
  { maxLen, overwrite }: Required<FileOptions>,
): Promise<Written> {
  const format = formatOf(file);
  if (!format) throw new OptionError(`${file}: the name must end with .mindrecord or .tfrecord`);
  checkCount('maxLen', maxLen, 2);
  const writer = new (format === 'tfrecord' ? mindrecord.TFRecordWriter : mindrecord.FileWriter)(file, { overwrite });
  writer.addSchema(Object.fromEntries(COLUMNS.map((name) => [name, { type: 'int64', shape: [-1] }])));
  const written = { rows: 0, cut: 0, skipped: 0 };
  const pending: Record<string, Int32Array>[] = [];
  try {
    for await (const example of examples) {
      written[example ? 'rows' : 'skipped']++;
      if (example?.isCut) written.cut++;
      if (example && pending.push(rowOf(example, maxLen)) === ROWS_PER_WRITE)
        await writer.writeRawData(pending.splice(0));
    }
    if (!written.rows) throw new InputError(`there is no text to write to ${file}`);
    if (pending.length) await writer.writeRawData(pending);
    await writer.commit();
  } catch (error) {
    await writer.discard();
    throw error;
  }
  return written;
}

/** For pre-training: the encoder reads each line with a fragment masked, and the decoder is to give the fragment. */
export async function writeMonolingual(
  lines: Lines,
  file: string,
  coder: Coder,
  options: MonolingualOptions = {},
): Promise<Written> {
  const defaults = { ...FILE_DEFAULTS, maskRatio: 0.5, masking: 'paper', keepProb: 0, randomProb: 0 };
  const settings = withDefaults('writeMonolingual', options, defaults);
  const { maxLen, maskRatio, masking, keepProb, randomProb } = settings;
  checkNumber('maskRatio', maskRatio, 0, 1);
  checkOneOf('masking', masking, ['paper', 'loose']);
  checkNumber('randomProb', randomProb, 0, 1 - checkNumber('keepProb', keepProb, 0, 1));
  const { size } = coder instanceof Tokenizer ? coder.vocabulary : coder;
  const random = seededRandom(checkCount('seed', settings.seed, 0));

  function disguise(id: number): number {
    const draw = random();
    if (draw < keepProb) return id;
    return draw < keepProb + randomProb ? FIRST_WORD + Math.floor(random() * (size - FIRST_WORD)) : MASK;
  }

  function masked(ids: number[]): Example {
    const sentence = sourceOf(ids, maxLen);
    const length = Math.max(1, Math.round(maskRatio * sentence.length));
    const from = Math.floor(random() * (sentence.length - length + 1));
    const start = masking === 'loose' ? Math.max(from - 1, 0) : from;
    const source = sentence.map((id, i) => (i >= from && i < from + length ? disguise(id) : id));
    return { source, start, first: MASK, target: sentence.slice(start, from + length), isCut: ids.length >= maxLen };
  }

  async function* examples(): AsyncGenerator<Example | undefined> {
    for await (const line of linesIn(lines)) {
      const ids = encode(coder, line);
      yield ids.length ? masked(ids) : undefined;
    }
  }
  return write(examples(), file, settings);
}

/** For fine-tuning and testing: each line of `sources` with the same line of `references`. */
export async function writePairs(
  sources: Lines,
  references: Lines,
  file: string,
  coder: Coder,
  options: PairOptions = {},
): Promise<Written> {
  const defaults = { ...FILE_DEFAULTS, noiseProb: 0, maxTargetLen: options.maxLen ?? FILE_DEFAULTS.maxLen };
  const settings = withDefaults('writePairs', options, defaults);
  const { maxLen, maxTargetLen, noiseProb } = settings;
  checkNumber('noiseProb', noiseProb, 0, 1);
  checkCount('maxTargetLen', maxTargetLen, 1, checkCount('maxLen', maxLen, 2));
  const random = seededRandom(checkCount('seed', settings.seed, 0));

  async function* examples(): AsyncGenerator<Example | undefined> {
    for await (const pair of pairsIn(sources, references)) {
      const [given, wanted] = pair.map((line) => encode(coder, line));
      const source = sourceOf(given, maxLen).map((id) => (random() < noiseProb ? MASK : id));
      // A reference that is cut has no end marker, which would teach the model to stop in mid-sentence.
      const target = [...wanted, EOS].slice(0, maxTargetLen);
      const isCut = given.length >= maxLen || wanted.length >= maxTargetLen;
      yield given.length && wanted.length ? { source, start: 0, first: BOS, target, isCut } : undefined;
    }
  }
  return write(examples(), file, settings);
}
