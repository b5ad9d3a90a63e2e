import { InputError, OptionError } from '../../core/errors.ts';
import { formatShape, product } from '../../core/shape.ts';
import { isText, type Row } from '../stage.ts';

/** An opened source. */
export interface Table {
  readonly columns: readonly string[];
  readonly count: number;
  read(index: number): Row | Promise<Row>;
  /** The labels of the classes, by name. */
  readonly classIndexing?: Readonly<Record<string, number>>;
  /** How many reads are worth having under way at once. By default, one. */
  readonly concurrency?: number;
  /** Called whenever no pass is running any more, to close files. More reads may follow. */
  release?(): void | Promise<void>;
}

/** One table after another. */
export function joined(tables: readonly Table[]): Table {
  return {
    columns: tables[0].columns,
    count: tables.reduce((sum, { count }) => sum + count, 0),
    read(index) {
      let [table, left] = [0, index];
      while (left >= tables[table].count) left -= tables[table++].count;
      return tables[table].read(left);
    },
  };
}

/** A row for each position along the first axis of the cells. */
export function slicesOf(wholes: Row, columns: readonly string[]): Table {
  if (columns.length !== wholes.length) {
    throw new OptionError(`there are ${columns.length} columnNames for ${wholes.length} columns`);
  }
  const counts = wholes.map((whole) =>
    typeof whole === 'string' ? -1 : isText(whole) ? whole.length : whole.shape[0],
  );
  if (!counts.every((count) => count >= 0 && count === counts[0])) {
    throw new InputError(`the columns must have equally many rows, not ${formatShape(counts)}`);
  }
  const read = (i: number): Row =>
    wholes.map((whole) => {
      if (isText(whole)) return whole[i];
      const shape = whole.shape.slice(1);
      return { dtype: whole.dtype, shape, data: whole.data.subarray(i * product(shape), (i + 1) * product(shape)) };
    });
  return { columns, count: counts[0] ?? 0, read };
}
