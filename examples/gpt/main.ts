/**
 * From raw text to generated text: learns a tokeniser, trains a GPT, measures it beside a bigram model, and samples.
 *
 *     npm run example:gpt -- [FOLDER] [--quick] [--steps N] [--threads N] [--output FOLDER]
 *
 * FOLDER holds train_src.txt and test_src.txt, with a document on each line. Without one, the text is Spore's manual.
 */
import { mkdtemp, readdir, readFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { setContext } from '../../index.ts';
import { gpt, text } from '../../runtime/zoo/language.ts';
import { bigramPerplexity } from './bigram.ts';

const { values: flags, positionals } = parseArgs({
  options: {
    quick: { type: 'boolean' },
    steps: { type: 'string' },
    threads: { type: 'string' },
    output: { type: 'string' },
  },
  allowPositionals: true,
});
const [folder] = positionals;
const threads = flags.threads === undefined ? undefined : Number(flags.threads);
const output = flags.output ?? (await mkdtemp(join(tmpdir(), 'spore-gpt-')));
const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));
const { EOS } = text.Vocabulary;
setContext({ threads, simd: 'wide' });

/** The manual's paragraphs of prose, with every tenth held out. */
async function readManual(): Promise<text.Lines[]> {
  const names = (await readdir(here('../../docs'))).filter((name) => name.endsWith('.md')).sort();
  const pages = await Promise.all(names.map((name) => readFile(here(`../../docs/${name}`), 'utf8')));
  const paragraphs = pages.flatMap((page) => page.replace(/```.*?```|`/gs, '').split(/\n\s*\n/));
  const prose = paragraphs.filter((paragraph) => /^\w/.test(paragraph));
  return [prose.filter((_, i) => i % 10), prose.filter((_, i) => i % 10 === 0)];
}

const texts = folder
  ? ['train', 'test'].map((part) => text.readLines(join(folder, `${part}_src.txt`)))
  : await readManual();
const tokenizer = await text.Tokenizer.learn(texts[0], folder && !flags.quick ? 4000 : 300, { lowercase: true });

async function encode(documents: text.Lines): Promise<number[]> {
  const tokens: number[] = [EOS];
  for await (const document of documents) tokens.push(...tokenizer.encode(document), EOS);
  return tokens;
}

const [training, heldOut] = [await encode(texts[0]), await encode(texts[1])];
const { size } = tokenizer.vocabulary;
console.log(`${training.length} tokens to train on and ${heldOut.length} held out, of ${size} kinds`);

const config = await gpt.readConfig(here('gpt.yaml'));
const isSmall = flags.quick || !folder;
const steps = Number(flags.steps ?? (flags.quick ? 400 : folder ? config.training_config.training_iters : 800));
const warmup_steps = Math.floor(steps / 20);
const small = { seq_length: 48, num_layers: 2, hidden_size: 64, ffn_hidden_size: 128, num_attention_heads: 2 };
Object.assign(config.training_config, { training_iters: steps, output_dir: output });
Object.assign(config.model_config, { vocab_size: size }, isSmall && small);
Object.assign(config.optimizer_config, {
  learning_rate_scheduler_kwargs: { warmup_steps, decay_steps: steps - warmup_steps },
});

const { checkpoint } = await gpt.train(config, { corpus: { tokens: training }, onLog: console.log });
const model = await gpt.load(config, checkpoint);
console.log(`Held-out perplexity: ${gpt.perplexity(model, { tokens: heldOut }).toFixed(1)}`);
console.log(`Kneser-Ney bigram model: ${bigramPerplexity(training, heldOut, size).toFixed(1)}`);

const lite = join(output, 'gpt.ms');
await gpt.exportLite(model, { fileName: lite, bits: 8 });
await tokenizer.bpe.save(join(output, 'bpe.codes'));
await tokenizer.vocabulary.save(join(output, 'vocabulary.txt'));
console.log(`Samples from ${lite}, which has 8-bit weights:`);

const generator = await gpt.loadGenerator(config, lite, { threads });
for (const [seed, prompt] of ['This package', 'The', 'A file'].entries()) {
  const tokens = [EOS, ...tokenizer.encode(prompt)];
  const options = { temperature: 0.8, topP: 0.9, maxNewTokens: 40, stopTokens: [EOS], seed };
  for await (const token of generator.generate(tokens, options)) tokens.push(token);
  console.log(`  ${tokenizer.decode(tokens)}`);
}
