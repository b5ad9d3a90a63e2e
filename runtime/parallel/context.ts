import { OptionError, UnsupportedError } from '../core/errors.ts';
import { checkCount, checkNumber, checkOneOf, checkOptions, withDefaults } from '../core/options.ts';
import { span } from '../core/shape.ts';
import { guard } from '../tensor/slot.ts';
import { saveHooks } from '../train/checkpoint.ts';
import { SAVE_HOOKS } from './checkpoint/strategy.ts';
import { checkInitialized, isInitialized, world } from './communication/world.ts';
import { distributeSteps } from './steps.ts';

const MODES = ['stand_alone', 'data_parallel', 'hybrid_parallel', 'semi_auto_parallel', 'auto_parallel'] as const;
const SEARCHES = ['recursive_programming', 'dynamic_programming', 'sharding_propagation'] as const;

/** Buckets of 64 MB (`auto`), of `config` MB (`size`), or ending after the counts of tensors in `config` (`index`). */
export interface Fusion {
  readonly mode: 'auto' | 'size' | 'index';
  readonly config?: number | readonly number[] | null;
}

export interface AutoParallelContext {
  /** The number of ranks, and this one's. Once `communication.init()` has run, they are those of the job. */
  readonly deviceNum: number;
  readonly globalRank: number;
  readonly parallelMode: (typeof MODES)[number];
  /** Whether the gradients of the ranks are averaged, rather than summed. */
  readonly gradientsMean: boolean;
  /** Whether 16-bit gradients are summed in float32. */
  readonly gradientFp32Sync: boolean;
  /** Whether the first step begins by giving every data-parallel rank the parameters of the first. */
  readonly parameterBroadcast: boolean;
  readonly commFusion: {
    readonly openstate: boolean;
    readonly allreduce: Fusion;
    readonly allgather: Fusion;
    readonly reducescatter: Fusion;
  };
  /** Short for `commFusion: { allreduce: { mode: 'index', config } }`. */
  readonly allReduceFusionConfig: readonly number[];
  readonly pipelineStages: number;
  /** Whether every stage gets the result of a PipelineCell, rather than the last alone. */
  readonly pipelineResultBroadcast: boolean;
  readonly pipelineConfig: { readonly pipelineInterleave: boolean; readonly pipelineScheduler: '1f1b' | 'gpipe' };
  readonly searchMode: (typeof SEARCHES)[number];
  /** Short for `datasetStrategy: 'full_batch'`. */
  readonly fullBatch: boolean;
  readonly datasetStrategy: 'data_parallel' | 'full_batch' | readonly (readonly number[])[];
  readonly lossRepeatedMean: boolean;
  readonly enableAlltoall: boolean;
  readonly forceFp32Communication: boolean;
  readonly enableParallelOptimizer: boolean;
  readonly parallelOptimizerConfig: {
    readonly gradientAccumulationShard: boolean;
    /** In KB. Smaller parameters are not sharded. */
    readonly parallelOptimizerThreshold: number;
    readonly optimizerWeightShardSize: number;
  };
  readonly strategyCkptConfig: {
    readonly loadFile: string;
    readonly saveFile: string;
    readonly onlyTrainableParams: boolean;
  };
}

type Key = keyof AutoParallelContext;
type Nested = 'commFusion' | 'pipelineConfig' | 'parallelOptimizerConfig' | 'strategyCkptConfig';

export type AutoParallelOptions = {
  readonly [K in Key]?: K extends Nested ? Partial<AutoParallelContext[K]> : AutoParallelContext[K];
};

const AUTOMATIC: Fusion = { mode: 'auto', config: null };

const DEFAULTS: AutoParallelContext = {
  deviceNum: 1,
  globalRank: 0,
  parallelMode: 'stand_alone',
  gradientsMean: false,
  gradientFp32Sync: true,
  parameterBroadcast: false,
  commFusion: { openstate: true, allreduce: AUTOMATIC, allgather: AUTOMATIC, reducescatter: AUTOMATIC },
  allReduceFusionConfig: [],
  pipelineStages: 1,
  pipelineResultBroadcast: false,
  pipelineConfig: { pipelineInterleave: false, pipelineScheduler: '1f1b' },
  searchMode: 'recursive_programming',
  fullBatch: false,
  datasetStrategy: 'data_parallel',
  lossRepeatedMean: true,
  enableAlltoall: false,
  forceFp32Communication: false,
  enableParallelOptimizer: false,
  parallelOptimizerConfig: {
    gradientAccumulationShard: false,
    parallelOptimizerThreshold: 64,
    optimizerWeightShardSize: -1,
  },
  strategyCkptConfig: { loadFile: '', saveFile: '', onlyTrainableParams: true },
};

let settings = DEFAULTS;

const isRecord = (item: unknown): item is object => item?.constructor === Object;

/** Nested settings keep the entries that are not given. A flag or a path must be given as one. */
function merged<T extends object>(owner: string, old: T, changes: object): T {
  const next = withDefaults(owner, structuredClone(changes), old);
  for (const key in old) {
    const [before, after] = [old[key], next[key]];
    if (isRecord(before) && !('mode' in before)) next[key] = merged(key, before, after as object);
    else if (typeof before !== typeof after && key !== 'datasetStrategy')
      throw new OptionError(`${owner}: ${key} must be of type ${typeof before}, not ${JSON.stringify(after)}`);
  }
  return next;
}

function checkCounts(name: string, list: unknown): void {
  if (!Array.isArray(list)) throw new OptionError(`${name} must be a list of whole numbers, not ${list}`);
  for (const count of list) checkCount(`each of ${name}`, count);
}

function checkFusion(name: string, fusion: Fusion): void {
  checkOptions(name, fusion, ['mode', 'config']);
  checkOneOf(`${name}.mode`, fusion.mode, ['auto', 'size', 'index']);
  if (fusion.mode === 'size') checkNumber(`${name}.config`, fusion.config as number, 0);
  if (fusion.mode === 'index') checkCounts(`${name}.config`, fusion.config);
}

function check(next: AutoParallelContext): void {
  const { commFusion, datasetStrategy, parallelOptimizerConfig } = next;
  if (next.strategyCkptConfig.loadFile)
    throw new UnsupportedError('strategyCkptConfig.loadFile is not supported; give the layouts with shard');
  checkCount('deviceNum', next.deviceNum);
  checkCount('globalRank', next.globalRank, 0);
  checkCount('pipelineStages', next.pipelineStages);
  checkOneOf('parallelMode', next.parallelMode, MODES);
  checkOneOf('searchMode', next.searchMode, SEARCHES);
  checkOneOf('pipelineScheduler', next.pipelineConfig.pipelineScheduler, ['1f1b', 'gpipe']);
  checkCounts('allReduceFusionConfig', next.allReduceFusionConfig);
  for (const kind of ['allreduce', 'allgather', 'reducescatter'] as const)
    checkFusion(`commFusion.${kind}`, commFusion[kind]);
  if (Array.isArray(datasetStrategy)) for (const cuts of datasetStrategy) checkCounts('a dataset strategy', cuts);
  else checkOneOf('datasetStrategy', datasetStrategy as string, ['data_parallel', 'full_batch']);
  checkNumber('parallelOptimizerThreshold', parallelOptimizerConfig.parallelOptimizerThreshold, 0);
  checkCount('optimizerWeightShardSize', parallelOptimizerConfig.optimizerWeightShardSize, -1);
}

/** Changes the given settings for the whole process, and keeps the others. */
export function setAutoParallelContext(changes: AutoParallelOptions): void {
  const next = merged('setAutoParallelContext', settings, changes);
  check(next);
  const { fullBatch, datasetStrategy = fullBatch ? 'full_batch' : 'data_parallel' } = changes;
  const isGiven = fullBatch !== undefined || changes.datasetStrategy !== undefined;
  const feeding = isGiven && { datasetStrategy, fullBatch: datasetStrategy === 'full_batch' };
  settings = { ...next, ...feeding };
  Object.assign(saveHooks, SAVE_HOOKS);
  distributeSteps();
}

export function getAutoParallelContext(): AutoParallelContext;
export function getAutoParallelContext<K extends Key>(key: K): AutoParallelContext[K];
export function getAutoParallelContext(key?: Key): unknown {
  const context = structuredClone(parallelContext());
  return key === undefined ? context : context[checkOneOf('the key', key, Object.keys(DEFAULTS) as Key[])];
}

export function resetAutoParallelContext(): void {
  settings = DEFAULTS;
}

/** @internal The settings in force. A trace that reads them serves only until they change. */
export function parallelContext(): AutoParallelContext {
  const given = guard(() => settings);
  if (!guard(isInitialized)) return given;
  const { rank, size } = world();
  if (given.deviceNum === 1 || given.deviceNum === size) return { ...given, deviceNum: size, globalRank: rank };
  throw new OptionError(`deviceNum is ${given.deviceNum}, but the job has ${size} ranks`);
}

/** @internal Whether each rank computes the gradients of its own batch. */
export const isDataParallel = (): boolean =>
  ['data_parallel', 'hybrid_parallel'].includes(parallelContext().parallelMode);

/** @internal Whether a pass spreads the work on the whole batch over the ranks. */
export const isAutomatic = (): boolean =>
  ['semi_auto_parallel', 'auto_parallel'].includes(parallelContext().parallelMode);

/** @internal The stage of the pipeline that this rank belongs to. Each stage has a run of consecutive ranks. */
export function ownStage(): number {
  return Math.floor(parallelContext().globalRank / ranksPerStage());
}

/** @internal The ranks of a stage, within which data and operator parallelism happen. */
export function stageRanks(stage = ownStage()): number[] {
  const count = ranksPerStage();
  return span(stage * count, (stage + 1) * count);
}

/** @internal This rank's counterpart in each stage. */
export function pipelineRanks(): number[] {
  const { pipelineStages, globalRank } = parallelContext();
  return span(0, pipelineStages).map((stage) => stageRanks(stage)[globalRank % ranksPerStage()]);
}

function ranksPerStage(): number {
  const { deviceNum, pipelineStages } = parallelContext();
  if (deviceNum % pipelineStages === 0) return deviceNum / pipelineStages;
  // A missing init is the likelier mistake.
  checkInitialized();
  throw new OptionError(`${deviceNum} ranks do not form ${pipelineStages} pipeline stages of one size`);
}
