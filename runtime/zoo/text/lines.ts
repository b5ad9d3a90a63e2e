/** Texts of any size, a line at a time. */
import { FormatError, InputError, locate } from '../../core/errors.ts';
import { openFile, readPath, replaceFile, statPath } from '../../core/files.ts';
import { checkOptions } from '../../core/options.ts';
import { eachLine, type TextOptions } from '../../core/text.ts';

/** The path of a text file, or the lines themselves. */
export type Lines = string | Iterable<string> | AsyncIterable<string>;

export const pathOf = (lines: Lines): string | undefined => (typeof lines === 'string' ? lines : undefined);

const CHARACTERS_PER_WRITE = 2 ** 16;

/** The lines of a file, blank ones included. Each loop over the result reads the file again. */
export function readLines(path: string, options: TextOptions = {}): AsyncIterable<string> {
  checkOptions('readLines', options, ['encoding']);
  async function* lines(): AsyncGenerator<string> {
    const file = await openFile(path);
    const subarray = (start: number, end: number) => file.read(start, Math.min(end, file.size) - start);
    try {
      // A pipe tells no size.
      yield* eachLine(
        (await statPath(path))?.isFile() ? { length: file.size, subarray } : await readPath(path),
        options,
      );
    } catch (error) {
      throw locate(error, path);
    } finally {
      file.close();
    }
  }
  return { [Symbol.asyncIterator]: lines };
}

export async function* linesIn(lines: Lines): AsyncGenerator<string> {
  yield* typeof lines === 'string' ? readLines(lines) : lines;
}

/** Writes UTF-8, whole or not at all. */
export function writeLines(path: string, lines: Lines): Promise<void> {
  async function* pieces(): AsyncGenerator<Uint8Array> {
    const encoder = new TextEncoder();
    let pending = '';
    for await (const line of linesIn(lines)) {
      pending += `${line}\n`;
      if (pending.length < CHARACTERS_PER_WRITE) continue;
      yield encoder.encode(pending);
      pending = '';
    }
    yield encoder.encode(pending);
  }
  return replaceFile(path, pieces());
}

/** Two texts side by side. One may go on after the other only with blank lines. */
export async function* pairsIn(first: Lines, second: Lines): AsyncGenerator<[string, string]> {
  const readers = [linesIn(first), linesIn(second)];
  try {
    for (let number = 1; ; number++) {
      const [a, b] = [await readers[0].next(), await readers[1].next()];
      if (a.done && b.done) return;
      if (!a.done && !b.done) yield [a.value, b.value];
      else if ((a.value ?? b.value).trim()) {
        const names = [first, second].map((lines, i) => pathOf(lines) ?? `text ${i + 1}`);
        const [longer, shorter] = a.done ? names.reverse() : names;
        throw new InputError(`line ${number} of ${longer} has no partner: ${shorter} ends before it`);
      }
    }
  } finally {
    for (const reader of readers) await reader.return(undefined);
  }
}

/** The two fields of each line that is not blank. A no-break space is a part of its field, as it is for subword-nmt. */
export async function* fieldsIn(lines: Lines, form: string, second = /./): AsyncGenerator<[string, string]> {
  let number = 0;
  for await (const line of linesIn(lines)) {
    number++;
    const fields = line.match(/[^ \t]+/g) ?? [];
    if (fields.length === 2 && second.test(fields[1].trim())) yield fields as [string, string];
    else if (line.trim()) {
      const error = new FormatError(`line ${number} must be ${form}, not "${line.slice(0, 60)}"`);
      throw locate(error, pathOf(lines));
    }
  }
}
