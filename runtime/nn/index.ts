/** The namespace `nn`. Each name here is promised for good. */
export type { HookHandle } from './cell/hooks.ts';
export type { InputSpec } from './cell/inputs.ts';
export type { StateDict } from './cell/state-dict.ts';
export { Cell, type CellOptions } from './cell.ts';
export { CellList, SequentialCell } from './containers.ts';
export { GraphCell } from './graph-cell.ts';
export * from './layers/activation.ts';
export { getActivation } from './layers/activation-names.ts';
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
export { DynamicLossScaleUpdateCell, FixedLossScaleUpdateCell, TrainOneStepWithLossScaleCell } from './loss-scale.ts';
export * from './losses.ts';
export { Adam, AdamW, AdamWeightDecay, Lamb } from './optim/adam.ts';
export { Adagrad, RMSProp } from './optim/adaptive.ts';
export type { LearningRate, ParameterGroup } from './optim/groups.ts';
export { Momentum, SGD } from './optim/momentum.ts';
export { type Gradients, Optimizer } from './optim/optimizer.ts';
export {
  CosineDecayLR,
  ExponentialDecayLR,
  InverseSqrtDecayLR,
  LearningRateSchedule,
  PolynomialDecayLR,
  WarmUpLR,
} from './optim/schedules.ts';
export { MagnitudePruner, type PrunerOptions } from './pruning.ts';
export * from './quant/index.ts';
export { SampledSoftmaxLoss } from './sampled-softmax.ts';
export { TrainOneStepCell, WithEvalCell, WithLossCell } from './steps.ts';
