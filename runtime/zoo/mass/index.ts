/** The namespace `mass`: masked sequence-to-sequence pre-training (Song et al., 2019). Each name here is promised for good. */
export { type Config, configOf, type Settings } from './config.ts';
export { type MonolingualOptions, type PairOptions, type Written, writeMonolingual, writePairs } from './corpus.ts';
export { infer, perplexity } from './evaluate.ts';
export { beamSearch, type Hypothesis } from './search.ts';
export { fineTune, pretrain, type Trained, type TrainOptions } from './train.ts';
export { Transformer } from './transformer.ts';
export { averageCheckpoints, loadNetwork } from './weights.ts';
