/** From raw text to generated headlines: BPE, MASS pre-training, fine-tuning, beam search and ROUGE. See docs/mass.md. */
import { mkdir, mkdtemp, readdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, Option } from 'commander';
import { type Callback, OptionError, setContext, type Tensor } from '../../index.ts';
import { mass, text } from '../../runtime/zoo/language.ts';
import { number, simdOption, wholeFrom } from '../../tools/cli/flags.ts';
import { start } from '../../tools/cli/start.ts';
import { writeNews } from './news.ts';

const SIZES = {
  quick: { config: 'quick.json', merges: 400, pretrainSteps: 100, steps: 200 },
  whole: { config: 'summaries.json', merges: 4000, pretrainSteps: 4000, steps: 4000 },
};

type Flags = typeof SIZES.quick & {
  readonly quick?: boolean;
  readonly output?: string;
  readonly encoding?: string;
  readonly threads?: number;
  readonly simd: 'wide';
  readonly masking: 'paper' | 'loose';
  readonly mask_ratio: number;
  readonly noise_prob: number;
  readonly max_len?: number;
};

/** The lines of `train_src`, `train_ref`, `test_src` or `test_ref`. */
type Corpus = (name: string) => AsyncIterable<string>;

const BASELINE_WORDS = 12;

const say = (message: string): void => console.log(`[${process.uptime().toFixed(0).padStart(4)} s] ${message}`);

async function collect(lines: AsyncIterable<string>): Promise<string[]> {
  const all: string[] = [];
  for await (const line of lines) all.push(line);
  return all;
}

/** Prints the mean loss ten times in a run, or every 200 steps of a long one. */
function progress(stage: string, steps: number): Callback {
  const losses: number[] = [];
  return {
    onTrainStepEnd(context) {
      const { curStepNum, netOutputs } = context.originalArgs();
      losses.push(([netOutputs].flat()[0] as Tensor).item() as number);
      if (losses.length < Math.min(steps / 10, 200) && curStepNum < steps) return;
      const mean = losses.reduce((sum, loss) => sum + loss) / losses.length;
      losses.length = 0;
      say(`${stage}, step ${curStepNum} of ${steps}: loss ${mean.toFixed(3)}`);
    },
  };
}

/** Learns the tokeniser and writes the record files, whose names it puts into the configuration. */
async function prepare(corpus: Corpus, output: string, config: mass.Config, flags: Flags): Promise<text.Tokenizer> {
  async function* training() {
    for (const name of ['train_src', 'train_ref']) yield* corpus(name);
  }
  const tokenizer = await text.Tokenizer.learn(training(), flags.merges, { lowercase: true, threshold: 4 });
  await tokenizer.bpe.save(join(output, 'bpe.codes'));
  await tokenizer.vocabulary.save(join(output, 'vocabulary.txt'));
  const maxLen = flags.max_len ?? config.model_config.seq_length;
  Object.assign(config.model_config, { vocab_size: tokenizer.vocabulary.size, seq_length: maxLen });

  const [pre_train_dataset, fine_tune_dataset, test_dataset] = ['masked', 'train', 'test'].map((name) =>
    join(output, `${name}.tfrecord`),
  );
  Object.assign(config.dataset_config, { pre_train_dataset, fine_tune_dataset, test_dataset });
  const file = { maxLen, overwrite: true };
  const masking = { ...file, maskRatio: flags.mask_ratio, masking: flags.masking, keepProb: 0.1, randomProb: 0.1 };
  if (flags.pretrainSteps) await mass.writeMonolingual(corpus('train_src'), pre_train_dataset, tokenizer, masking);
  // Few headlines are long, and one of them would widen its whole batch.
  const pairing = { ...file, noiseProb: flags.noise_prob, maxTargetLen: Math.ceil(maxLen / 2) };
  const { rows } = await mass.writePairs(
    corpus('train_src'),
    corpus('train_ref'),
    fine_tune_dataset,
    tokenizer,
    pairing,
  );
  await mass.writePairs(corpus('test_src'), corpus('test_ref'), test_dataset, tokenizer, file);
  say(`${rows} pairs to train on, with a vocabulary of ${tokenizer.vocabulary.size}`);
  return tokenizer;
}

/** Runs a stage for so many steps, over which the rate decays, and makes the mean of its last checkpoints the current one. */
async function runStage(stage: 'pretrain' | 'fineTune', steps: number, output: string, config: mass.Config) {
  const ckpt_path = await mkdtemp(join(output, `${stage}-`));
  Object.assign(config.dataset_config, { epochs: steps, max_steps: steps });
  config.learn_rate_config.decay_steps = Math.max(1, steps - config.learn_rate_config.warmup_steps);
  config.checkpoint_options.ckpt_path = ckpt_path;
  await mass[stage](config, { callbacks: [progress(stage, steps)] });
  const checkpoints = (await readdir(ckpt_path)).map((name) => join(ckpt_path, name));
  config.checkpoint_options.existed_ckpt = await mass.averageCheckpoints(checkpoints, join(output, `${stage}.npz`));
}

async function report(corpus: Corpus, output: string, config: mass.Config, tokenizer: text.Tokenizer): Promise<void> {
  const network = await mass.loadNetwork(config);
  const [sources, references] = [await collect(corpus('test_src')), await collect(corpus('test_ref'))];
  const found = mass.beamSearch(
    network,
    sources.map((line) => tokenizer.encode(line)),
  );
  const headlines = found.map(({ ids }, i) => (sources[i].trim() ? tokenizer.decode(ids) : ''));
  await text.writeLines(join(output, 'headlines.txt'), headlines);
  for (const [i, headline] of headlines.slice(0, 3).entries()) {
    console.log(`\nSource:    ${sources[i]}\nReference: ${references[i]}\nGenerated: ${headline}`);
  }
  console.log(`\nF scores on ${sources.length} held-out pairs`);
  const openings = sources.map((line) => (line.match(/[\p{L}\p{N}]+/gu) ?? []).slice(0, BASELINE_WORDS).join(' '));
  for (const [name, lines] of Object.entries({ [`First ${BASELINE_WORDS} words`]: openings, MASS: headlines })) {
    const [one, two, longest] = Object.values(await text.rouge(lines, references)).map(({ f }) => (100 * f).toFixed(1));
    console.log(`${name.padEnd(15)} ROUGE-1 ${one}  ROUGE-2 ${two}  ROUGE-L ${longest}`);
  }
  console.log(`Perplexity of the references: ${(await mass.perplexity(network, config)).toFixed(2)} for each token`);
}

async function main(folder: string | undefined, given: Flags): Promise<void> {
  if (given.quick && folder) throw new OptionError('--quick makes a corpus of its own, so it takes no folder');
  const size = folder ? SIZES.whole : SIZES.quick;
  const flags = { ...size, ...given };
  setContext({ mode: 'graph', threads: flags.threads, simd: flags.simd });
  const config = await mass.configOf(given.config ?? fileURLToPath(new URL(size.config, import.meta.url)));
  const output = flags.output ?? (await mkdtemp(join(tmpdir(), 'mass-')));
  await mkdir(output, { recursive: true });
  if (!folder) await writeNews(output);
  const corpus: Corpus = (name) => text.readLines(join(folder ?? output, `${name}.txt`), { encoding: flags.encoding });

  const tokenizer = await prepare(corpus, output, config, flags);
  if (flags.pretrainSteps) await runStage('pretrain', flags.pretrainSteps, output, config);
  if (flags.steps) await runStage('fineTune', flags.steps, output, config);
  await text.writeLines(join(output, 'config.json'), [JSON.stringify(config, null, 2)]);
  await report(corpus, output, config, tokenizer);
  say(`The tokeniser, the weights and the headlines are in ${output}`);
}

const usual = (key: keyof typeof SIZES.quick): string =>
  `(default: ${SIZES.whole[key]}; when quick, ${SIZES.quick[key]})`;

await start(
  new Command('mass')
    .argument('[corpus]', 'a folder with {train,test}_{src,ref}.txt, one example a line')
    .option('--quick', 'a tiny model on made-up news, as without a corpus')
    .option('--output <folder>', 'for all that is made (default: a new temporary folder)')
    .option('--config <file>', `the settings ${usual('config')}`)
    .option('--merges <count>', `of BPE ${usual('merges')}`, wholeFrom(0))
    .option('--pretrain-steps <count>', `0 skips pre-training ${usual('pretrainSteps')}`, wholeFrom(0))
    .option('--steps <count>', `of fine-tuning ${usual('steps')}`, wholeFrom(0))
    .option('--max_len <tokens>', 'where sources are cut (default: seq_length)', wholeFrom(2))
    .option('--mask_ratio <share>', 'of a line, masked in pre-training', number, 0.5)
    .addOption(new Option('--masking <kind>', 'of pre-training').choices(['paper', 'loose']).default('paper'))
    .option('--noise_prob <share>', 'of a source, masked in fine-tuning', number, 0)
    .option('--encoding <name>', 'of a corpus in a legacy code page')
    .option('--threads <count>', 'the cores to use', wholeFrom(1))
    .addOption(simdOption())
    .action(main),
);
