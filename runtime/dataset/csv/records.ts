/** Finds the table in the lines of a CSV file. */

import { tally } from '../../core/counts.ts';
import { FormatError } from '../../core/errors.ts';

export interface Entry {
  /** Counted from 1. */
  readonly line: number;
  readonly fields: readonly string[];
}

export interface Layout {
  /** By default, whichever of comma, semicolon, tab and bar makes a table of the file. */
  readonly fieldDelim?: string;
  /** For a file without a header. */
  readonly columnNames?: readonly string[];
  /** How many lines lie above the table. By default, a title is passed over where it cannot be anything else. */
  readonly skipRows?: number;
}

const DELIMITERS = [',', ';', '\t', '|'];

/** How many records the delimiter is judged by. */
const SAMPLE = 100;

const isFilled = (field: string): boolean => field.trim() !== '';
const looksNumeric = (field: string): boolean => /^\s*[-+]?[\d.,]*\d(e[-+]?\d+)?\s*$/i.test(field);

/** Leaves out records with nothing in them. A quote counts only where it opens a field. */
function* entriesOf(lines: readonly string[], first: number, delimiter: string): Generator<Entry> {
  for (let next = first; next < lines.length; ) {
    const line = next + 1;
    let text = lines[next++];
    const fields = text.includes('"') ? [] : text.split(delimiter);
    for (let at = fields.length ? Infinity : 0; at <= text.length; at++) {
      let opening = at;
      while (text[opening] === ' ' && delimiter !== ' ') opening++;
      const isQuoted = text[opening] === '"';
      let quoted = '';
      if (isQuoted) {
        at = opening + 1;
        for (let quote = text.indexOf('"', at); ; quote = text.indexOf('"', at)) {
          if (quote < 0 && next === lines.length) throw new FormatError(`line ${line}: a quote is never closed`);
          quoted += quote < 0 ? `${text.slice(at)}\n` : text.slice(at, quote);
          at = quote + 1;
          if (quote < 0) text = lines[next++];
          else if (text[at] === '"') quoted += text[at++];
          else break;
        }
      }
      const end = (text.indexOf(delimiter, at) + 1 || text.length + 1) - 1;
      const rest = text.slice(at, end);
      if (isQuoted && isFilled(rest)) {
        throw new FormatError(`line ${line}: text follows a closing quote; a quote inside quotes must be doubled`);
      }
      fields.push(isQuoted ? quoted : rest);
      at = end;
    }
    if (fields.some(isFilled)) yield { line, fields };
  }
}

/** The commonest number of fields, the larger where two are as common, and how many records have it. */
function usualWidth(entries: readonly Entry[]): { width: number; count: number } {
  const counts = tally(entries.map(({ fields }) => fields.length));
  const [width, count] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
  return { width, count };
}

function delimiterOf(lines: readonly string[], first: number, wanted: number | undefined): string {
  function score(delimiter: string): number {
    const sample: Entry[] = [];
    try {
      for (const entry of entriesOf(lines, first, delimiter)) if (sample.push(entry) === SAMPLE) break;
    } catch {
      // With the wrong delimiter, quotes seem to be out of place. With the right one, the error comes again.
    }
    const { width, count } = usualWidth(sample.filter(({ fields }) => fields.length > 1));
    const hasSplitHeader = sample[0]?.fields.length > 1;
    // A column of text may hold any of these here and there.
    if (delimiter !== ',' && !hasSplitHeader && 2 * count <= sample.length) return 0;
    return (wanted ?? width) === width ? count : 0;
  }
  const [best, second] = DELIMITERS.map((mark) => ({ mark, score: score(mark) })).sort((a, b) => b.score - a.score);
  if (!best.score || best.score > second.score) return best.mark;
  const marks = [best, second].map(({ mark }) => JSON.stringify(mark)).join(' or ');
  throw new FormatError(`the fields could be separated by ${marks}; set fieldDelim`);
}

/** A title is one or more records of one field, above something that can only be a header. */
function titleLength(entries: readonly Entry[], width: number): number {
  const isLone = ({ fields }: Entry) =>
    fields.length < width || (isFilled(fields[0]) && !fields.slice(1).some(isFilled));
  const length = width > 1 ? entries.findIndex((entry) => !isLone(entry)) : 0;
  if (length <= 0) return 0;
  const [last, header, row] = entries.slice(length - 1);
  const title = entries.slice(0, length);
  const isSetOff = header.line > last.line + 1 || last.fields.length === width || row?.fields.some(looksNumeric);
  // Several fields directly above the table are more likely a header that lacks a name.
  const isNoHeader = header.line > last.line + 1 || title.every(({ fields }) => fields.filter(isFilled).length === 1);
  if ((isSetOff || width > 2) && isNoHeader && !header.fields.some(looksNumeric)) return length;
  throw new FormatError(
    `line ${last.line} has ${last.fields.filter(isFilled).length} fields, but line ${header.line} has ${header.fields.length}; ` +
      `if the table begins there set skipRows: ${header.line - 1}, and otherwise quote the fields or set fieldDelim`,
  );
}

export function findTable(
  lines: readonly string[],
  { fieldDelim, columnNames, skipRows }: Layout,
): { columns: readonly string[]; rows: Entry[]; delimiter: string } {
  // Excel may name the delimiter in a line of its own.
  const declared = /^"?sep=(.)"?$/i.exec(lines[0] ?? '')?.[1];
  const first = skipRows ?? (declared ? 1 : 0);
  const delimiter = fieldDelim ?? declared ?? delimiterOf(lines, first, columnNames?.length);
  let rows = [...entriesOf(lines, first, delimiter)];
  if (!rows.length) throw new FormatError('the file is empty');
  if (skipRows === undefined && !columnNames)
    rows.splice(0, titleLength(rows, usualWidth(rows.slice(0, SAMPLE)).width));

  const heads = rows[0].fields;
  const names = columnNames ?? heads.map((name) => name.trim());
  const isHeader = ({ fields }: Entry) => names.every((name, i) => name === (fields[i] ?? '').trim());
  // A header that is padded with spaces tells that the fields are.
  const isPadded = isHeader(rows[0]) && heads.length > 1 && heads.slice(1).every((name) => name.startsWith(' '));
  // Joining files repeats the header.
  rows = rows.filter((row) => !isHeader(row));
  if (isPadded) rows = rows.map(({ line, fields }) => ({ line, fields: fields.map((field) => field.trim()) }));

  // Spreadsheets add nameless, empty columns at the right.
  const width = names.findLastIndex((name, i) => name || rows.some(({ fields }) => isFilled(fields[i] ?? ''))) + 1;
  const odd = rows.find(({ fields }) => fields.length < width || fields.slice(width).some(isFilled));
  if (odd) {
    const hint = odd === rows[0] && columnNames ? '; if it is a title, set skipRows' : '';
    throw new FormatError(`line ${odd.line} has ${odd.fields.length} fields, but there are ${width} columns${hint}`);
  }
  return { columns: names.slice(0, width).map((name, i) => name || `column_${i}`), rows, delimiter };
}
