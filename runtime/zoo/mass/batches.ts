/** Reads record files, and takes most of the padding out of their batches. */
import { FileError, InputError, OptionError } from '../../core/errors.ts';
import { listFolder, statPath } from '../../core/files.ts';
import { roundUp } from '../../core/shape.ts';
import * as dataset from '../../dataset/index.ts';
import { Tensor } from '../../tensor/public.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import type { Config, ModelConfig } from './config.ts';
import { formatOf } from './corpus.ts';

const { PAD } = Vocabulary;

/** Each new shape costs a plan, so sizes are rounded up to one of this many. */
const SIZES = 4;
const TOKEN_COUNTS = 8;

const COLUMNS = ['src', 'prev_opt', 'target'];

/** `picks` are the places in `inputs`, counted through all rows, whose next tokens are `labels`. */
export type Batch = [source: Tensor, inputs: Tensor, positions: Tensor, picks: Tensor, labels: Tensor];
const BATCH_COLUMNS = ['source', 'inputs', 'positions', 'picks', 'labels'];

/** Which of how many ranks trains on the batches. */
export interface Share {
  readonly rank: number;
  readonly size: number;
}

type DataKey = Extract<keyof Config['dataset_config'], `${string}_dataset`>;

/** The rows of a file, or of all the record files in a folder. */
export async function rowsOf(config: Config, key: DataKey, options: dataset.SourceOptions): Promise<dataset.Dataset> {
  const path = config.dataset_config[key];
  if (!path) throw new OptionError(`dataset_config.${key} must name a record file, or a folder of them`);
  const isFolder = (await statPath(path))?.isDirectory();
  const files = isFolder ? (await listFolder(path)).map((name) => `${path}/${name}`).filter(formatOf) : [path];
  const [format, other] = new Set(files.map(formatOf));
  if (!format || other)
    throw new FileError(`${path}: dataset_config.${key} needs either .mindrecord or .tfrecord files`);
  const all = { ...options, columnsList: COLUMNS };
  return format === 'tfrecord'
    ? new dataset.TFRecordDataset(files, all)
    : new dataset.MindDataset(isFolder ? files : path, all);
}

/** A matrix of ids as wide as its longest row, or a little wider. */
export function matrixOf(rows: readonly (readonly number[])[], limit: number): Tensor {
  const longest = rows.reduce((most, row) => Math.max(most, row.length), 1);
  const width = Math.min(limit, roundUp(longest, Math.ceil(limit / SIZES)));
  const ids = new Int32Array(rows.length * width).fill(PAD);
  for (const [i, row] of rows.entries()) ids.set(row, i * width);
  return new Tensor(ids, { shape: [rows.length, width] });
}

/** The rows of a batch of ids, without the padding at their ends. */
export function unpadded(batch: Tensor, { seq_length, vocab_size }: ModelConfig): number[][] {
  return (batch.toArray() as number[][]).map((row) => {
    const ids = row.slice(0, row.findLastIndex((id) => id !== PAD) + 1);
    if (ids.length > seq_length) {
      throw new InputError(`a row has ${ids.length} tokens, and model_config.seq_length is ${seq_length}`);
    }
    const stray = ids.find((id) => id >= vocab_size);
    if (stray) throw new InputError(`a row has the id ${stray}, and model_config.vocab_size is ${vocab_size}`);
    return ids;
  });
}

/** A fragment moves to the front of its row and keeps its positions, and only real tokens are given logits. */
function compact(columns: Tensor[], model: ModelConfig): Batch {
  const [sources, previous, targets] = columns.map((column) => unpadded(column, model));
  const starts = targets.map((row) => row.findIndex((id) => id !== PAD));
  const shifted = (rows: number[][]) =>
    matrixOf(
      rows.map((row, i) => row.slice(starts[i])),
      model.seq_length,
    );
  const [inputs, positions] = [previous, previous.map((row) => [...row.keys()])].map(shifted);
  const [picks, labels]: number[][] = [[], []];
  for (const [i, row] of targets.entries()) {
    for (const [j, id] of row.slice(starts[i]).entries()) {
      picks.push(i * inputs.shape[1] + j);
      labels.push(id);
    }
  }
  const length = roundUp(picks.length, Math.ceil(inputs.size / TOKEN_COUNTS));
  const vector = (list: number[]) => new Tensor(Int32Array.from({ length }, (_, i) => list[i] ?? PAD));
  return [matrixOf(sources, model.seq_length), inputs, positions, vector(picks), vector(labels)];
}

/** Ranks read the same rows and each keeps its run of them, so that together they take the steps of one process. */
export function batchesOf(rows: dataset.Dataset, config: Config, share?: Share): dataset.Dataset {
  const { batch_size } = config.dataset_config;
  const { rank, size } = share ?? { rank: 0, size: 1 };
  const own = (column: Tensor) => column.get({ start: rank * batch_size, end: (rank + 1) * batch_size });
  const names = { inputColumns: COLUMNS, outputColumns: BATCH_COLUMNS };
  return rows
    .paddedBatch(size * batch_size, { dropRemainder: Boolean(share) })
    .map((...columns: Tensor[]) => compact(columns.map(own), config.model_config), names);
}
