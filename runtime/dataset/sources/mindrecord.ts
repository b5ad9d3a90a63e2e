import { locate, OptionError } from '../../core/errors.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { checkCount } from '../../core/options.ts';
import type { Field, NumberType } from '../../formats/mindrecord/schema.ts';
import { openMindRecord } from '../../formats/mindrecord/set.ts';
import { checkRow, type Value, type Row as Values } from '../../formats/mindrecord/values.ts';
import type { Cell } from '../stage.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import type { Table } from './table.ts';

export interface MindOptions extends SourceOptions {
  /** The fields to read, in this order. By default all, sorted by name. */
  readonly columnsList?: readonly string[];
  /** A row with a value for each column, added `numPadded` times so that the rows divide among the shards. */
  readonly paddedSample?: object;
  readonly numPadded?: number;
}

function cellOf(value: Value, { type }: Field): Cell {
  if (value instanceof Uint8Array) return { dtype: 'uint8', shape: [value.length], data: value };
  return typeof value === 'number' || typeof value === 'bigint' ? fromNumbers([value], type as NumberType, []) : value;
}

async function openTable(files: string | readonly string[], options: MindOptions): Promise<Table> {
  const { columnsList, paddedSample, numPadded = 0 } = options;
  const { schema, columns, size, read, close } = await openMindRecord(files, {
    option: 'columnsList',
    names: columnsList,
  });
  const cellsOf = (row: Values) => columns.map((name) => cellOf(row[name], schema[name]));
  let padding: Values = {};
  try {
    if (paddedSample) padding = checkRow(paddedSample, Object.fromEntries(columns.map((name) => [name, schema[name]])));
  } catch (error) {
    throw locate(error, 'paddedSample');
  }
  return { columns, count: size + numPadded, read: (i) => cellsOf(i < size ? read(i) : padding), release: close };
}

/** A bytes field is a uint8 vector, and a single number a scalar. One path stands for its whole set; a list for itself. */
export class MindDataset extends SourceDataset {
  constructor(datasetFiles: string | readonly string[], options: MindOptions = {}) {
    super(() => openTable(datasetFiles, options), options, ['columnsList', 'paddedSample', 'numPadded']);
    if (!options.paddedSample !== (options.numPadded === undefined)) {
      throw new OptionError('paddedSample and numPadded go together');
    }
    checkCount('numPadded', options.numPadded ?? 0, 0);
  }
}
