/** `spore-ml/language`: language models and their text tools. It is apart so that `spore-ml` does not load them. */
export * as gpt from './gpt/index.ts';
export * as mass from './mass/index.ts';
export * as text from './text/index.ts';
