/** The namespace `text`. Each name here is promised for good. */
export { Bpe } from './bpe.ts';
export { type Lines, readLines, writeLines } from './lines.ts';
export { type Overlap, type RougeScores, rouge } from './rouge.ts';
export { Tokenizer, type TokenizerOptions } from './tokenizer.ts';
export { Vocabulary } from './vocabulary.ts';
export { countWords, detokenize, tokenize } from './words.ts';
