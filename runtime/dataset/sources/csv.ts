import { DTYPES, type DType } from '../../core/dtype.ts';
import { FormatError, locate, OptionError } from '../../core/errors.ts';
import { readWith } from '../../core/files.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { checkCount, checkOneOf } from '../../core/options.ts';
import { eachLine, type TextOptions } from '../../core/text.ts';
import { type Decimal, marksOf, numberOf } from '../csv/numbers.ts';
import { type Entry, findTable, type Layout } from '../csv/records.ts';
import { filesOf } from './paths.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import { joined, slicesOf, type Table } from './table.ts';

export interface CsvOptions extends SourceOptions, TextOptions, Layout {
  /** For each column, what an empty field stands for. A number makes the column float32, and a bigint int64. */
  readonly columnDefaults?: readonly (string | number | bigint | undefined)[];
  /** Without this or a default, a column holds text. */
  readonly columnTypes?: readonly (DType | 'string' | undefined)[];
  /** By default, the one that the file's numbers show. */
  readonly decimal?: Decimal;
}

const OPTIONS = ['fieldDelim', 'columnNames', 'columnDefaults', 'columnTypes', 'skipRows', 'decimal', 'encoding'];

const TYPE_OF_DEFAULT: Partial<Record<string, DType>> = { number: 'float32', bigint: 'int64' };

/** The first number that can be read in only one way decides. Between commas, a point is a decimal point. */
function decimalOf(rows: readonly Entry[], numeric: readonly number[], delimiter: string): Decimal {
  let doubtful: string | undefined;
  for (const { line, fields } of rows) {
    for (const field of numeric.map((i) => fields[i]).filter((text) => /[.,]/.test(text))) {
      const marks = marksOf(field);
      if (marks.length === 1) return marks[0];
      if (marks.length && (field.includes(',') || delimiter === ';')) doubtful ??= `line ${line}: "${field}"`;
    }
  }
  if (doubtful) throw new FormatError(`${doubtful} could have decimals or thousands; set decimal to '.' or ','`);
  return '.';
}

function parseCsv(bytes: Uint8Array, options: CsvOptions): Table {
  const { columnDefaults, columnTypes } = options;
  const { columns, rows, delimiter } = findTable([...eachLine(bytes, options)], options);
  for (const [name, list] of Object.entries({ columnDefaults, columnTypes })) {
    if (list && list.length !== columns.length) {
      throw new OptionError(`there are ${list.length} ${name} for the columns ${columns.join(', ')}`);
    }
  }
  const types = columns.map((_, i) => columnTypes?.[i] ?? TYPE_OF_DEFAULT[typeof columnDefaults?.[i]] ?? 'string');
  const numeric = [...types.keys()].filter((i) => types[i] !== 'string');
  const decimal = options.decimal ?? decimalOf(rows, numeric, delimiter);

  function numberAt({ line, fields }: Entry, i: number, dtype: DType): number | bigint {
    try {
      const fallback = columnDefaults?.[i];
      if (!fields[i].trim()) {
        if (fallback === undefined || typeof fallback === 'string')
          throw new FormatError('it is empty; set columnDefaults');
        return fallback;
      }
      const number = numberOf(fields[i], dtype, decimal);
      const isRounded = Number.isSafeInteger(number) && Math.fround(number as number) !== number;
      if (isRounded && !columnTypes?.[i]) throw new FormatError(`float32 would round ${number}; set columnTypes`);
      return number;
    } catch (error) {
      throw locate(error, `line ${line}, column "${columns[i]}"`);
    }
  }
  const cells = types.map((dtype, i) =>
    dtype === 'string'
      ? rows.map(({ fields }) => fields[i] || `${columnDefaults?.[i] ?? ''}`)
      : fromNumbers(
          rows.map((row) => numberAt(row, i, dtype)),
          dtype,
        ),
  );
  return slicesOf(cells, columns);
}

async function openCsv(paths: string | readonly string[], options: CsvOptions): Promise<Table> {
  const tables: Table[] = [];
  for (const path of await filesOf(paths)) {
    const table = await readWith(path, (bytes) => parseCsv(bytes, options));
    const [own, first] = [table, tables[0] ?? table].map(({ columns }) => columns.join(', '));
    if (own !== first)
      throw new FormatError(`${path}: the columns are ${own}, but those of the first file are ${first}`);
    tables.push(table);
  }
  return joined(tables);
}

/** Each cell is a scalar. */
export class CSVDataset extends SourceDataset {
  constructor(datasetFiles: string | readonly string[], options: CsvOptions = {}) {
    super(() => openCsv(datasetFiles, options), options, OPTIONS);
    const { fieldDelim = ',', skipRows = 0, decimal = '.', columnTypes = [] } = options;
    if (!/^[^"\r\n]$/.test(fieldDelim))
      throw new OptionError('fieldDelim must be one character, and no quote or line end');
    checkCount('skipRows', skipRows, 0);
    checkOneOf('decimal', decimal, ['.', ',']);
    for (const type of columnTypes) checkOneOf('a column type', type ?? 'string', [...DTYPES, 'string']);
  }
}
