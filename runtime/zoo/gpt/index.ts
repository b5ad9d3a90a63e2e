/** The namespace `gpt`. Each name here is promised for good. */
export { load } from './checkpoint.ts';
export { type Config, checkConfig, type PartialConfig, readConfig } from './config.ts';
export { type Corpus, loadCorpus, saveCorpus } from './data.ts';
export { type DryRun, type DryRunOptions, dryRun } from './dry-run.ts';
export { exportLite, type GenerateOptions, type Generator, type GeneratorOptions, loadGenerator } from './generate.ts';
export { GPT } from './model.ts';
export { perplexity } from './perplexity.ts';
export { type Training, type TrainOptions, train } from './train.ts';
