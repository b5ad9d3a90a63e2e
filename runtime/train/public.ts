/** What `spore-ml` exports for training. Each name here is promised for good. */
export { DynamicLossScaleManager, FixedLossScaleManager } from './amp.ts';
export { EarlyStopping, KeepBest } from './callbacks/best.ts';
export { Callback, type RunContext, type RunState } from './callbacks/callback.ts';
export { CheckpointConfig, ModelCheckpoint } from './callbacks/model-checkpoint.ts';
export { LossMonitor, ProgressBar, TimeMonitor } from './callbacks/monitors.ts';
export * as metrics from './metrics.ts';
export { Model } from './model.ts';
export { SummaryCollector } from './summary/collector.ts';
