/** Sources over what the program itself holds or makes. */
import { DTYPES, type DType } from '../../core/dtype.ts';
import { InputError, locate, OptionError } from '../../core/errors.ts';
import { checkOneOf, checkOptions } from '../../core/options.ts';
import { Dataset } from '../dataset.ts';
import { distinct, type Row, type Stage } from '../stage.ts';
import { dropping, taking } from '../streams.ts';
import { type Data, isPlainArray, toCell, toCells } from '../values.ts';
import { SOURCE_OPTIONS, SourceDataset, type SourceOptions, samplerOf, tableStage } from './source.ts';
import { slicesOf } from './table.ts';

/** A list with a value for each column, an object with the columns' names as keys, or the only column's value. */
export type RowData = Data | readonly Data[] | Readonly<Record<string, Data>>;

type Rows = Iterable<RowData> | AsyncIterable<RowData>;

export interface Indexable {
  readonly length: number;
  at(index: number): RowData | undefined | Promise<RowData>;
}

export interface GeneratorOptions extends SourceOptions {
  readonly columnNames: string | readonly string[];
  /** A dtype for each column. Without one, plain numbers become float32. */
  readonly columnTypes?: readonly (DType | undefined)[];
}

const isRecord = (data: RowData): data is Readonly<Record<string, Data>> =>
  data?.constructor === Object && !isPlainArray(data);

const isIndexable = (source: object): source is Indexable => 'length' in source && 'at' in source;

function isSource(source: unknown): boolean {
  if (typeof source !== 'object' || !source) return typeof source === 'function';
  return isIndexable(source) || Symbol.iterator in source || Symbol.asyncIterator in source;
}

/** The values of a row, by column. */
function valuesOf(row: RowData, columns: readonly string[]): readonly unknown[] {
  if (Array.isArray(row)) return columns.length === 1 && row.length !== 1 ? [row] : row;
  return isRecord(row) ? columns.map((name) => row[name]) : [row];
}

function rowOf(row: RowData, index: number, columns: readonly string[], types: GeneratorOptions['columnTypes']): Row {
  const values = valuesOf(row, columns);
  if (values.length !== columns.length) {
    throw new InputError(`row ${index} has ${values.length} values, but the columns are ${columns.join(', ')}`);
  }
  return values.map((value, i) => {
    try {
      return toCell(value as Data, types?.[i]);
    } catch (error) {
      throw locate(error, `row ${index}, column "${columns[i]}"`);
    }
  });
}

/** The rows in the order in which they come. A shard takes one from each full round, so that all get equally many. */
function streamStage(
  source: Rows | (() => Rows),
  columns: readonly string[],
  { sampler, shuffle, numShards = 1, shardId = 0, numSamples, columnTypes }: GeneratorOptions,
): Stage {
  if (sampler || shuffle) {
    throw new OptionError('a sampler or the option shuffle needs an array or an indexable source; use .shuffle(n)');
  }
  let isSpent = false;
  async function* own(): AsyncGenerator<Row> {
    if (isSpent) throw new InputError('an iterator can be read only once; pass the generator function itself');
    isSpent = 'next' in source;
    let index = 0;
    let kept: Row = [];
    for await (const row of typeof source === 'function' ? source() : source) {
      if (index % numShards === shardId) kept = rowOf(row, index, columns, columnTypes);
      if (++index % numShards === 0) yield kept;
    }
  }
  return {
    depth: 0,
    columns: async () => columns,
    size: async () => undefined,
    rows: (_, skip) => dropping(numSamples ? taking(own(), numSamples) : own(), skip),
  };
}

function generatorStage(source: Rows | (() => Rows) | Indexable, options: GeneratorOptions): Stage {
  checkOptions('GeneratorDataset', options, ['columnNames', 'columnTypes', ...SOURCE_OPTIONS]);
  const { columnNames, columnTypes } = options;
  if (!columnNames?.length) throw new OptionError('GeneratorDataset needs the option columnNames');
  const columns = distinct([columnNames].flat());
  if (columnTypes && columnTypes.length !== columns.length) {
    throw new OptionError(`there are ${columnTypes.length} columnTypes for ${columns.length} columns`);
  }
  for (const dtype of columnTypes ?? []) if (dtype) checkOneOf('a column type', dtype, DTYPES);
  if (!isSource(source)) {
    throw new OptionError('the source must be a generator function, an iterable, or have `length` and `at(index)`');
  }
  if (isIndexable(source)) {
    const read = async (i: number) => rowOf((await source.at(i)) as RowData, i, columns, columnTypes);
    return tableStage(async () => ({ columns, count: source.length, read }), options);
  }
  // This checks the options of sharding.
  samplerOf(options);
  return streamStage(source, columns, options);
}

export class GeneratorDataset extends Dataset {
  constructor(source: Rows | (() => Rows) | Indexable, options: GeneratorOptions) {
    super(generatorStage(source, options ?? {}));
  }
}

type Slices = Data | readonly Data[] | Readonly<Record<string, Data>>;

/** Slices data along its first axis: one array, a list of columns, or an object of columns by name. */
export class NumpySlicesDataset extends SourceDataset {
  constructor(data: Slices, options: SourceOptions & { columnNames?: readonly string[] } = {}) {
    const { columnNames } = options;
    const wholes = isRecord(data)
      ? Object.values(data).map((whole) => toCell(whole))
      : toCells(data, columnNames?.length ?? 1);
    const table = slicesOf(
      wholes,
      columnNames ?? (isRecord(data) ? Object.keys(data) : wholes.map((_, i) => `column_${i}`)),
    );
    super(async () => table, options, ['columnNames']);
  }
}
