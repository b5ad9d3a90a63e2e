/** The namespace `nn`. Each name here is promised for good. */
export type { HookHandle } from './cell/hooks.ts';
export type { InputSpec } from './cell/inputs.ts';
export type { StateDict } from './cell/state-dict.ts';
export { Cell, type CellOptions } from './cell.ts';
export { CellList, SequentialCell } from './containers.ts';
export { GraphCell } from './graph-cell.ts';
export * from './layers/activation.ts';
export { MultiheadAttention } from './layers/attention.ts';
export * from './layers/basic.ts';
export * from './layers/convolution.ts';
export * from './layers/embedding.ts';
export * from './layers/image.ts';
export * from './layers/math.ts';
export {
  BatchNorm1d,
  BatchNorm2d,
  type BatchNormOptions,
  GroupNorm,
  LayerNorm,
  type LayerNormOptions,
  RMSNorm,
} from './layers/normalization.ts';
export * from './layers/pooling.ts';
export * from './layers/recurrent.ts';
export * from './layers/transformer.ts';
export { MagnitudePruner, type PrunerOptions } from './pruning.ts';
export * from './quant/index.ts';
export * from './training.ts';
