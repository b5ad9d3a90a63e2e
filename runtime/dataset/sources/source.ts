/** The base of the sources whose rows can be read in any order. */
import { OptionError } from '../../core/errors.ts';
import { checkCount, checkOptions } from '../../core/options.ts';
import { Dataset } from '../dataset.ts';
import {
  DistributedSampler,
  RandomSampler,
  Sampler,
  SequentialSampler,
  SubsetRandomSampler,
  SubsetSampler,
} from '../samplers.ts';
import { distinct, orderSeed, type Pass, type Stage } from '../stage.ts';
import { mapStage } from '../stages/map.ts';
import { ahead, once } from '../streams.ts';
import type { Transform } from '../transforms/transform.ts';
import type { Table } from './table.ts';

export interface SourceOptions {
  /** The most rows that an epoch has, for each shard. */
  readonly numSamples?: number;
  /** Whether each epoch has a new random order. As in MindSpore, it has by default. */
  readonly shuffle?: boolean;
  /** A sampler or a list of indices, in place of the other options. */
  readonly sampler?: Sampler | Iterable<number>;
  readonly numShards?: number;
  readonly shardId?: number;
  /** How many rows may be read from files at once. */
  readonly numParallelWorkers?: number;
}

export const SOURCE_OPTIONS = ['numSamples', 'shuffle', 'sampler', 'numShards', 'shardId', 'numParallelWorkers'];

export function samplerOf({ sampler, shuffle, numSamples, numShards, shardId }: SourceOptions): Sampler {
  if (sampler) {
    if ([shuffle, numSamples, numShards, shardId].some((option) => option !== undefined)) {
      throw new OptionError('a sampler takes the place of shuffle, numSamples, numShards and shardId');
    }
    return sampler instanceof Sampler ? sampler : new SubsetSampler(sampler);
  }
  if (numShards !== undefined && shardId !== undefined) {
    return new DistributedSampler(numShards, shardId, { shuffle, numSamples });
  }
  if (numShards !== undefined || shardId !== undefined) throw new OptionError('numShards and shardId go together');
  return shuffle === false ? new SequentialSampler({ numSamples }) : new RandomSampler({ numSamples });
}

export function tableStage(open: () => Promise<Table>, options: SourceOptions): Stage {
  let passes = 0;

  async function indicesOf(sampler: Sampler, pass: Pass): Promise<Uint32Array> {
    const epoch = pass.order === undefined ? pass.epoch : 0;
    return sampler.indices({ count: (await open()).count, epoch, seed: orderSeed(pass) });
  }

  const sampledBy = (sampler: () => Promise<Sampler>): Stage => ({
    depth: 0,
    columns: async () => distinct((await open()).columns),
    size: once(async () => (await indicesOf(await sampler(), { seed: 0, epoch: 0 })).length),
    async *rows(pass, skip) {
      const table = await open();
      const indices = (await indicesOf(await sampler(), pass)).subarray(skip);
      const limit = table.concurrency ? (options.numParallelWorkers ?? table.concurrency) : 1;
      const read = async (index: number) => table.read(index);
      passes++;
      try {
        if (limit > 1) yield* ahead(indices, read, () => limit);
        else for (const index of indices) yield table.read(index);
      } finally {
        if (--passes === 0) await table.release?.();
      }
    },
    subset: (positions, order) =>
      sampledBy(async () => {
        const parent = await sampler();
        const all = await indicesOf(parent, { seed: 0, epoch: 0, order });
        const kept = (await positions()).map((position) => all[position]);
        return parent.isShuffled ? new SubsetRandomSampler(kept) : new SubsetSampler(kept);
      }),
  });

  const sampler = samplerOf(options);
  return sampledBy(async () => sampler);
}

export abstract class SourceDataset extends Dataset {
  /**
   * @internal `open` is called when the data is first needed. `known` names the options that the subclass adds, and
   * `transform` applies to the first column.
   */
  constructor(
    open: () => Promise<Table>,
    options: SourceOptions,
    known: readonly string[] = [],
    transform?: Transform,
  ) {
    checkOptions(new.target.name, options, [...known, ...SOURCE_OPTIONS]);
    const table = once(open);
    const stage = tableStage(table, options);
    const { numParallelWorkers } = options;
    if (numParallelWorkers !== undefined) checkCount('numParallelWorkers', numParallelWorkers, 0, 64);
    super(transform ? mapStage(stage, transform, { numParallelWorkers }) : stage, {
      classIndexing: async () => (await table()).classIndexing,
    });
  }
}
