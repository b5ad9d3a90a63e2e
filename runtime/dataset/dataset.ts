import type { DType } from '../core/dtype.ts';
import { InputError, OptionError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { getSeed } from '../tensor/generator.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { DatasetIterator, type IteratorOptions, type Output } from './iterator.ts';
import { isText, type Pass, type Row, type Stage, shapeOf } from './stage.ts';
import {
  type BatchOptions,
  type BucketOptions,
  batchStage,
  bucketStage,
  type PaddedBatchOptions,
} from './stages/batch.ts';
import { projectStage, renameStage, zipStage } from './stages/columns.ts';
import { type MapOptions, mapStage } from './stages/map.ts';
import {
  concatStage,
  filterStage,
  repeatStage,
  shuffleStage,
  skipStage,
  splitStages,
  takeStage,
} from './stages/order.ts';
import { counted, once } from './streams.ts';
import type { Operations } from './transforms/transform.ts';
import { type RowFunction, toValue } from './values.ts';

type Names = string | readonly string[];

/** What a dataset hands on to those that are made from it. */
interface Traits {
  readonly batchSize?: number;
  readonly classIndexing?: () => Promise<Readonly<Record<string, number>> | undefined>;
}

/** The pass on which questions about the data are answered. */
const PROBE: Pass = { seed: 0, epoch: 0 };

/** A recipe for rows of named columns. Each operation gives a new dataset, and nothing is read until it is needed. */
export class Dataset {
  readonly #stage: Stage;
  readonly #traits: Traits;
  readonly #size = once(async () => (await this.#stage.size()) ?? counted(this.#stage.rows(PROBE, 0)));

  /** @internal */
  constructor(stage: Stage, traits: Traits = {}) {
    this.#stage = stage;
    this.#traits = traits;
  }

  /** Applies transforms and functions, in order, to some of the columns. */
  map(operations: Operations, options: MapOptions = {}): Dataset {
    checkOptions('map', options, ['inputColumns', 'outputColumns', 'numParallelWorkers']);
    return this.#then(mapStage(this.#stage, operations, options));
  }

  filter(predicate: RowFunction, options: { inputColumns?: Names } = {}): Dataset {
    checkOptions('filter', options, ['inputColumns']);
    return this.#then(filterStage(this.#stage, predicate, options.inputColumns));
  }

  /** Draws each row at random from a buffer of the next `bufferSize`. */
  shuffle(bufferSize: number): Dataset {
    return this.#then(shuffleStage(this.#stage, bufferSize));
  }

  batch(batchSize: number, options: BatchOptions = {}): Dataset {
    checkOptions('batch', options, ['dropRemainder']);
    return this.#then(batchStage(this.#stage, batchSize, options), { batchSize });
  }

  /** Pads the cells of a batch to one shape: those that `padInfo` names or, without it, all. */
  paddedBatch(batchSize: number, options: PaddedBatchOptions = {}): Dataset {
    checkOptions('paddedBatch', options, ['dropRemainder', 'padInfo']);
    return this.#then(batchStage(this.#stage, batchSize, { ...options, padInfo: options.padInfo ?? {} }), {
      batchSize,
    });
  }

  /** Batches rows of similar length. Bucket i has the lengths below boundary i, and the last has the rest. */
  bucketBatchByLength(
    columnNames: Names,
    bucketBoundaries: readonly number[],
    bucketBatchSizes: readonly number[],
    options: BucketOptions = {},
  ): Dataset {
    const known = ['elementLengthFunction', 'padInfo', 'padToBucketBoundary', 'dropRemainder'];
    checkOptions('bucketBatchByLength', options, known);
    const stage = bucketStage(this.#stage, [columnNames].flat(), bucketBoundaries, bucketBatchSizes, options);
    return this.#then(stage, { batchSize: Math.max(...bucketBatchSizes) });
  }

  /** Without a count, for ever. */
  repeat(count = -1): Dataset {
    return this.#then(repeatStage(this.#stage, count));
  }

  take(count = -1): Dataset {
    return this.#then(takeStage(this.#stage, count));
  }

  skip(count: number): Dataset {
    return this.#then(skipStage(this.#stage, count));
  }

  zip(datasets: Dataset | readonly Dataset[]): Dataset {
    return this.#then(zipStage(this.#with(datasets)));
  }

  concat(datasets: Dataset | readonly Dataset[]): Dataset {
    return this.#then(concatStage(this.#with(datasets)));
  }

  /** Parts with no row in common. The sizes are numbers of rows, or fractions that add up to 1. */
  split(sizes: readonly number[], options: { randomize?: boolean } = {}): Dataset[] {
    checkOptions('split', options, ['randomize']);
    // Without a seed too, a run that resumes in a new process must find the same parts.
    const settings = { count: this.#size, randomize: options.randomize ?? true, seed: getSeed() ?? 0 };
    return splitStages(this.#stage, sizes, settings).map((stage) => this.#then(stage));
  }

  /** Only these columns, in this order. */
  project(columns: Names): Dataset {
    return this.#then(projectStage(this.#stage, [columns].flat()));
  }

  rename(inputColumns: Names, outputColumns: Names): Dataset {
    return this.#then(renameStage(this.#stage, [inputColumns].flat(), [outputColumns].flat()));
  }

  /** The rows, or batches, of an epoch. After a generator, a filter or buckets, they are counted once. */
  getDatasetSize(): Promise<number> {
    return this.#size();
  }

  getBatchSize(): number {
    return this.#traits.batchSize ?? 1;
  }

  /** The labels of an image folder's classes, by name. Other sources have none. */
  async getClassIndexing(): Promise<Record<string, number>> {
    return { ...(await this.#traits.classIndexing?.()) };
  }

  async numClasses(): Promise<number | undefined> {
    return new Set(Object.values(await this.getClassIndexing())).size || undefined;
  }

  async getColNames(): Promise<string[]> {
    return [...(await this.#stage.columns())];
  }

  /** Those of the first row. */
  async outputShapes(): Promise<number[][]> {
    return (await this.#first()).map((cell) => [...shapeOf(cell)]);
  }

  async outputTypes(): Promise<(DType | 'string')[]> {
    return (await this.#first()).map((cell) => (isText(cell) ? 'string' : cell.dtype));
  }

  /** Rows as lists. Name the type of the cells where they are not all tensors. */
  createTupleIterator<T extends Output = Tensor>(
    options: IteratorOptions & { columns?: Names } = {},
  ): DatasetIterator<T[]> {
    checkOptions('createTupleIterator', options, ['columns', 'numEpochs', 'outputNumpy']);
    const stage = options.columns ? this.project(options.columns).#stage : this.#stage;
    return new DatasetIterator(stage, options, (values) => values as T[]);
  }

  /** Rows as objects with a key for each column. */
  createDictIterator<T extends Output = Tensor>(options: IteratorOptions = {}): DatasetIterator<Record<string, T>> {
    checkOptions('createDictIterator', options, ['numEpochs', 'outputNumpy']);
    const named = (values: Output[], columns: readonly string[]) =>
      Object.fromEntries(columns.map((name, i) => [name, values[i] as T]));
    return new DatasetIterator(this.#stage, options, named);
  }

  [Symbol.asyncIterator](): AsyncIterator<Tensor[]> {
    return this.createTupleIterator()[Symbol.asyncIterator]();
  }

  /** @internal One epoch from step `skip` on, the same in every process. */
  async *batches({ seed, epoch, skip = 0 }: { seed: number; epoch: number; skip?: number }): AsyncGenerator<Tensor[]> {
    await this.#stage.columns();
    for await (const row of this.#stage.rows({ seed, epoch }, skip)) yield row.map(toValue) as Tensor[];
  }

  #then(stage: Stage, changed?: Traits): Dataset {
    return new Dataset(stage, { ...this.#traits, ...changed });
  }

  #with(others: Dataset | readonly Dataset[]): Stage[] {
    const all = [this, others].flat();
    if (!all.every((one) => one instanceof Dataset)) throw new OptionError('only datasets can be joined to a dataset');
    return all.map((one) => one.#stage);
  }

  async #first(): Promise<Row> {
    for await (const row of this.#stage.rows(PROBE, 0)) return row;
    throw new InputError('the dataset has no rows');
  }
}

export const zip = ([first, ...others]: readonly Dataset[]): Dataset => first.zip(others);
