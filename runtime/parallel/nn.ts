/** The namespace `nn`, with the cells that deal with other ranks. */
export * from '../nn/index.ts';
export { GlobalBatchNorm, SyncBatchNorm } from './data/batch-norm.ts';
export { DistributedGradReducer, type ReducerOptions } from './data/reducer.ts';
export { PipelineCell } from './pipeline/cell.ts';
