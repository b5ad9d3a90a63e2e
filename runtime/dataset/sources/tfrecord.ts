import { DTYPES, type DType, isFloat, isInteger } from '../../core/dtype.ts';
import { FormatError, InputError, locate, OptionError } from '../../core/errors.ts';
import { readWith } from '../../core/files.ts';
import { checkShapeLimits } from '../../core/limits.ts';
import { fromNumbers } from '../../core/ndarray.ts';
import { checkOneOf, checkOptions, spell } from '../../core/options.ts';
import { formatShape, product, type Shape, span } from '../../core/shape.ts';
import { decodeText } from '../../core/text.ts';
import { fittedShape } from '../../formats/mindrecord/values.ts';
import type { Feature } from '../../formats/tfrecord/example.ts';
import { openTFRecords } from '../../formats/tfrecord/frames.ts';
import { type Cell, indicesOf, type Row, type Text } from '../stage.ts';
import { filesOf } from './paths.ts';
import { SourceDataset, type SourceOptions } from './source.ts';
import type { Table } from './table.ts';

interface Column {
  readonly type: DType | 'string';
  /** One size may be -1. By default a column is a vector or, with `rank: 0`, a scalar. */
  readonly shape?: readonly number[] | undefined;
  readonly rank?: number | undefined;
}

/** The content of one of MindSpore's schema files. */
export interface SchemaContent {
  readonly columns: Readonly<Record<string, Column>> | readonly (Column & { readonly name: string })[];
  /** Only so many rows are read, if it is positive. */
  readonly numRows?: number | undefined;
}

/** The types and shapes of columns, which a TFRecord file does not hold. */
export class Schema implements SchemaContent {
  readonly columns: (Column & { readonly name: string })[] = [];

  addColumn(name: string, deType: Column['type'], options: Pick<Column, 'shape'> = {}): void {
    checkOptions('addColumn', options, ['shape']);
    this.columns.push({ name, ...checkColumn(name, { type: deType, ...options }) });
  }
}

export interface TFRecordOptions extends SourceOptions {
  /** A schema or the path of a JSON file. Without one, the columns are those of the first record, sorted by name. */
  readonly schema?: SchemaContent | string;
  readonly columnsList?: readonly string[];
  /** Changes nothing: shards are always cut by rows. */
  readonly shardEqualRows?: boolean;
  /** Changes nothing: a file's content says how it is compressed. */
  readonly compressionType?: '' | 'GZIP' | 'ZLIB';
}

function checkColumn(name: string, column: Column): Required<Omit<Column, 'rank'>> & { shape: Shape } {
  const type = checkOneOf(`the type of column "${name}"`, column?.type, [...DTYPES, 'string']);
  const rank = Number(spell(column.rank ?? 1));
  const shape = column.shape ?? (rank === 1 ? [-1] : rank <= 0 ? [] : undefined);
  const areSizes = Array.isArray(shape) && shape.every((size) => Number.isInteger(size) && size >= -1);
  if (!areSizes || shape.indexOf(-1) !== shape.lastIndexOf(-1)) {
    throw new OptionError(`column "${name}" needs a shape: a list of sizes with at most one -1`);
  }
  checkShapeLimits(shape, OptionError);
  return { type, shape };
}

function columnsOf({ columns }: SchemaContent): [string, Column][] {
  if (typeof columns !== 'object' || !columns) throw new OptionError('the schema has no "columns"');
  return Array.isArray(columns) ? columns.map((column) => [spell(column?.name), column]) : Object.entries(columns);
}

const readSchema = (path: string): Promise<SchemaContent> =>
  readWith(path, (bytes) => {
    const text = decodeText(bytes);
    try {
      return Object(JSON.parse(text));
    } catch (cause) {
      throw new FormatError(`the schema is not JSON: ${(cause as Error).message}`, { cause });
    }
  });

const typeOf = (feature: Feature): DType =>
  Array.isArray(feature) ? 'uint8' : feature instanceof Float32Array ? 'float32' : 'int64';

function fit(shape: Shape, count: number): Shape {
  const fitted = fittedShape(shape, count);
  if (!fitted) throw new InputError(`${count} values do not fit the shape ${formatShape(shape)}`);
  return fitted;
}

function nest(texts: readonly string[], [length, ...inner]: Shape): Text {
  const step = product(inner);
  return length === undefined
    ? texts[0]
    : span(0, length).map((i) => nest(texts.slice(i * step, (i + 1) * step), inner));
}

function textOf(bytes: Uint8Array): string {
  try {
    return new TextDecoder('utf-8', { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch (cause) {
    throw new InputError('its bytes are not UTF-8 text; read them as uint8', { cause });
  }
}

/** As in MindSpore, byte strings are padded with spaces: to the rows of a shape [-1, ...], or else to the longest. */
function padded(strings: readonly Uint8Array[], shape: Shape): Uint8Array {
  const longest = strings.reduce((most, { length }) => Math.max(most, length), 0);
  const width = shape.length > 1 && shape[0] < 0 ? Math.max(longest, -product(shape)) : longest;
  if (strings.length === 1 && width === longest) return strings[0];
  const bytes = new Uint8Array(strings.length * width).fill(0x20);
  for (const [i, string] of strings.entries()) bytes.set(string, i * width);
  return bytes;
}

function cellOf(feature: Feature | undefined, type: Column['type'], shape: Shape): Cell {
  if (!feature) throw new InputError('it is missing');
  if (type === 'string') {
    if (Array.isArray(feature)) return nest(feature.map(textOf), fit(shape, feature.length));
  } else if (!feature.length) {
    return fromNumbers([], type, fit(shape, 0));
  } else if (Array.isArray(feature)) {
    const bytes = padded(feature, shape);
    if (type === 'uint8') return { dtype: type, shape: fit(shape, bytes.length), data: bytes };
    if (type === 'int8') return fromNumbers(bytes, type, fit(shape, bytes.length));
  } else if (type === typeOf(feature)) {
    return { dtype: type, shape: fit(shape, feature.length), data: feature };
  } else if (isFloat(type) === isFloat(typeOf(feature))) {
    const array = fromNumbers(feature, type, fit(shape, feature.length));
    const misfit = isInteger(type) ? feature.findIndex((value, i) => BigInt(array.data[i]) !== value) : -1;
    if (misfit >= 0) throw new InputError(`${feature[misfit]} does not fit ${type}`);
    return array;
  }
  throw new InputError(
    `it holds ${Array.isArray(feature) ? 'bytes' : typeOf(feature)}, which cannot be read as ${type}`,
  );
}

async function openTable(files: string | readonly string[], options: TFRecordOptions): Promise<Table> {
  const { decodeExample } = await import('../../formats/tfrecord/example.ts');
  const schema = typeof options.schema === 'string' ? await readSchema(options.schema) : options.schema;
  const records = await openTFRecords(await filesOf(files));
  let known = schema && columnsOf(schema);
  try {
    const first = known || !records.size ? [] : [...records.read(0, decodeExample)];
    known ??= first.sort(([a], [b]) => (a < b ? -1 : 1)).map(([name, feature]) => [name, { type: typeOf(feature) }]);
  } finally {
    records.close();
  }
  const names = known.map(([name]) => name);
  const columns = indicesOf(options.columnsList ?? names, names).map((i) => ({
    name: names[i],
    ...checkColumn(...known[i]),
  }));

  function parse(record: Uint8Array): Row {
    const features = decodeExample(record);
    return columns.map(({ name, type, shape }) => {
      try {
        return cellOf(features.get(name), type, shape);
      } catch (error) {
        throw locate(error, `column "${name}"`);
      }
    });
  }
  const stated = options.numSamples === undefined ? Math.ceil(Number(spell(schema?.numRows))) : 0;
  return {
    columns: columns.map(({ name }) => name),
    count: stated > 0 ? Math.min(stated, records.size) : records.size,
    read: (index) => records.read(index, parse),
    release: records.close,
  };
}

/** Files of `tf.train.Example`s, plain or compressed. Without a schema a column is a uint8, float32 or int64 vector. */
export class TFRecordDataset extends SourceDataset {
  constructor(datasetFiles: string | readonly string[], options: TFRecordOptions = {}) {
    const known = ['schema', 'columnsList', 'shardEqualRows', 'compressionType'];
    super(() => openTable(datasetFiles, options), options, known);
    checkOneOf('compressionType', options.compressionType ?? '', ['', 'GZIP', 'ZLIB']);
  }
}
