/** `spore bench decode`: a token reads every weight once, so the yardstick is how fast memory can be read. */
import type { LoadOptions } from '../../lite/types.ts';
import { checkCount } from '../../runtime/core/options.ts';
import { span } from '../../runtime/core/shape.ts';
import { openCpu } from '../../runtime/device/cpu.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { plural, print, printJson, table, timed, warn } from '../cli/terminal.ts';
import { measureBandwidth } from './bandwidth.ts';
import { median } from './support.ts';

export interface DecodeFlags extends Pick<LoadOptions, 'threads' | 'simd'> {
  readonly config?: string;
  readonly bits: readonly string[];
  readonly prompt: number;
  readonly tokens: number;
  readonly json?: boolean;
}

/** GPT-2's smallest size. */
const GPT_124M = {
  position_embedding_type: 'absolute',
  ...{ vocab_size: 50257, seq_length: 1024 },
  ...{ num_layers: 12, hidden_size: 768, ffn_hidden_size: 3072, num_attention_heads: 12 },
} as const;

/** The first tokens make the plan, and let the engine optimise the kernels. */
const WARM_UP = 4;
const BANDWIDTH_ROUNDS = 9;

/** Of a table that is only looked up in, a token reads just one row. */
function countWeightsRead(model: gpt.GPT): number {
  const { embedding, head } = model;
  const tables = [embedding.positions, head.weight && embedding.words];
  return model
    .getParameters()
    .reduce((sum, weight) => sum + (tables.some((table) => table === weight) ? 0 : weight.size), 0);
}

async function tokensPerSecond(generator: gpt.Generator, { prompt, tokens }: DecodeFlags): Promise<number> {
  const stream = generator.generate(new Int32Array(prompt));
  const times: number[] = [];
  for (const _ of span(0, WARM_UP + tokens)) times.push((await timed(() => stream.next()))[1]);
  return 1000 / median(times.slice(WARM_UP));
}

export async function benchDecode(flags: DecodeFlags): Promise<void> {
  const { threads, simd } = flags;
  const config = flags.config ? await gpt.readConfig(flags.config) : gpt.checkConfig({ model_config: GPT_124M });
  checkCount(
    `--prompt and --tokens, with ${WARM_UP} to warm up,`,
    flags.prompt + flags.tokens + WARM_UP,
    1,
    config.model_config.seq_length,
  );
  const [model, { device }] = [new gpt.GPT(config), await openCpu({ threads, simd })];
  const weights = countWeightsRead(model);
  const rows = [];
  for (const bits of flags.bits.map(Number)) {
    warn(`${bits}-bit weights`);
    const generator = await gpt.loadGenerator(config, model, {
      threads,
      simd,
      bits: bits === 32 ? undefined : (bits as 4 | 8),
    });
    const rate = await tokensPerSecond(generator, flags);
    generator.dispose();
    const bandwidth = Math.max(...measureBandwidth(device, 4 * weights, BANDWIDTH_ROUNDS).map(median));
    const bytesPerSecond = (rate * weights * bits) / 8;
    rows.push({ bits, tokensPerSecond: rate, bytesPerSecond, bandwidth, share: bytesPerSecond / bandwidth });
  }
  const parameters = model.getParameters().reduce((sum, { size }) => sum + size, 0);
  if (flags.json) return printJson({ parameters, simd: device.build, threads: device.threads, rows });
  const lines = rows.map(({ bits, tokensPerSecond, bytesPerSecond, bandwidth, share }) => [
    bits === 32 ? 'float32' : `${bits}-bit`,
    ...[tokensPerSecond, bytesPerSecond / 1e9, bandwidth / 1e9].map((figure) => figure.toFixed(1)),
    `${(100 * share).toFixed(0)}%`,
  ]);
  print(
    `A GPT of ${plural(parameters, 'parameter')}: ${device.build} kernels, ${plural(device.threads, 'thread')}`,
    ...table([['weights', 'tokens/s', 'GB/s of weights', 'GB/s of memory', 'share'], ...lines], ''),
  );
}
