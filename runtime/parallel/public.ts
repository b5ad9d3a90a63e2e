export { CommunicationError } from '../core/errors.ts';
export type { ParameterLayout, Strategy } from '../formats/checkpoint/strategy.ts';
export { type ShardOptions, shard } from '../nn/shard.ts';
export { Layout, type Strategy as ShardStrategy, type TensorLayout } from '../tensor/strategy.ts';
export { loadDistributedCheckpoint, mergeSlicedParameter, transformCheckpoints } from './checkpoint/merge.ts';
export { buildSearchedStrategy, saveStrategy } from './checkpoint/strategy.ts';
export * as communication from './communication/index.ts';
export { getPsContext, type PsContext, resetPsContext, setPsContext } from './communication/ps-context.ts';
export {
  type AutoParallelContext,
  type AutoParallelOptions,
  getAutoParallelContext,
  resetAutoParallelContext,
  setAutoParallelContext,
} from './context.ts';
export { shardOptimizer } from './optimizer.ts';
