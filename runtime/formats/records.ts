/** What the formats of data sets have in common: rows that are read by their number, from any number of files. */

import { FileError, locate } from '../core/errors.ts';
import { statPath } from '../core/files.ts';
import { firstWhere } from '../core/search.ts';
import { span } from '../core/shape.ts';

/** Files in the making. Encoding is a step of its own, so that a bad row is refused before anything is written. */
export interface RecordSink<Encoded> {
  encode(row: object): Encoded;
  write(rows: readonly Encoded[]): void;
  commit(): Promise<void>;
  discard(): Promise<void>;
}

export async function refuseExisting(path: string): Promise<void> {
  if (await statPath(path)) throw locate(new FileError('the file exists, and overwrite is not set'), path);
}

/** Several shards have their number after the name, padded to one width. */
export const shardPaths = (path: string, count: number): string[] =>
  count === 1 ? [path] : span(0, count).map((id) => path + String(id).padStart(String(count - 1).length, '0'));

/** Numbers the rows of parts that follow one another. */
export function numberRows<Part>(parts: readonly Part[], rowsOf: (part: Part) => number) {
  const starts = [0];
  for (const [i, part] of parts.entries()) starts.push(starts[i] + rowsOf(part));
  function find(index: number): [part: Part, row: number] {
    const i = firstWhere(parts.length - 1, (part) => starts[part + 1] > index);
    return [parts[i], index - starts[i]];
  }
  return { size: starts[parts.length], find };
}
