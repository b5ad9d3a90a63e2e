/** Generation runs an exported model, whose weights are packed once and whose cache stays where the kernels read it. */
import {
  exportModel,
  type LoadedModel,
  type LoadOptions,
  loadDecoder,
  nn,
  type Source,
  Tensor,
} from '../../../index.ts';
import { FormatError, InputError, locate, OptionError } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { checkCount, checkOptions, spell, withDefaults } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import { load } from './checkpoint.ts';
import { checkConfig, type ModelConfig, type PartialConfig } from './config.ts';
import { checkTokens } from './data.ts';
import { GPT } from './model.ts';
import { type Sampling, samplerOf } from './sampling.ts';

/** A prompt is read in runs of these lengths, so that there are no more plans than these. */
const RUNS = [64, 16, 4, 1];

class NextToken extends nn.Cell {
  readonly model: GPT;

  /** 16-bit floats are a way to train. Here they would only add roundings. */
  constructor(source: GPT) {
    super({ autoPrefix: false });
    this.model = new GPT({ model_config: { ...source.config.model_config, compute_dtype: 'float32' } });
    const weights = source.getParameters();
    for (const [i, weight] of this.model.getParameters().entries()) weight.setData(weights[i]);
    this.setInputs({ dtype: 'int32', shape: [1, -1] }, { dtype: 'int32', shape: [-1] });
  }

  construct(tokens: Tensor, positions: Tensor): Tensor {
    return this.model
      .head(this.model.encode(tokens, positions).gather(new Tensor([-1], { dtype: 'int32' }), 1))
      .flatten();
  }
}

export interface ExportOptions {
  /** Of each weight. By default they stay float32. */
  readonly bits?: 4 | 8 | undefined;
}

const exportGraph = (model: GPT): Promise<Uint8Array> =>
  exportModel(new NextToken(model), [], {
    fileFormat: 'MINDIR',
    inputNames: ['tokens', 'positions'],
    outputNames: ['logits'],
  });

/** A `.ms` file that takes `tokens` [1, n] and their `positions` [n], and gives the `logits` of the token after them. */
export async function exportLite(
  model: GPT,
  options: ExportOptions & { readonly fileName?: string | undefined } = {},
): Promise<Uint8Array> {
  checkOptions('exportLite', options, ['fileName', 'bits']);
  const { fileName, bits } = options;
  if (![undefined, 4, 8].includes(bits)) throw new OptionError(`bits must be 4 or 8, not ${bits}`);
  const { convert } = await import('../../../lite/converter/index.ts');
  // A router is tiny, and rounding it would send tokens to other experts.
  const minQuantWeightSize = (model.config.model_config.num_experts ?? 0) * model.config.model_config.hidden_size;
  const rounding =
    bits && ({ quantType: 'WEIGHT_QUANT', bitNum: bits, enableEncode: bits === 4, minQuantWeightSize } as const);
  const bytes = await convert(await exportGraph(model), { ...rounding });
  if (fileName !== undefined) await replaceFile(fileName, bytes);
  return bytes;
}

export interface GenerateOptions extends Partial<Sampling> {
  /** By default it goes on until the context of a token has reached `seq_length`. */
  readonly maxNewTokens?: number;
  /** One of these ends the stream, and is not given. */
  readonly stopTokens?: readonly number[];
}

export class Generator {
  readonly #decoder: LoadedModel;
  readonly #model: ModelConfig;
  /** The tokens whose keys and values the cache holds. */
  readonly #cached: number[] = [];
  /** Calls take turns at the cache. */
  #turn: Promise<unknown> = Promise.resolve();

  /** @internal */
  constructor(decoder: LoadedModel, model: ModelConfig) {
    [this.#decoder, this.#model] = [decoder, model];
  }

  /** The logits of the token that follows. The start that `tokens` shares with the last call is not computed again. */
  async logits(tokens: ArrayLike<number>): Promise<Float32Array> {
    const [ids, { seq_length: limit }] = [Array.from(tokens), this.#model];
    if (!ids.length || ids.length > limit)
      throw new InputError(`a prompt has from 1 to seq_length (${limit}) tokens, not ${ids.length}`);
    checkTokens(ids, this.#model.vocab_size);
    const logits = this.#turn.then(() => this.#advance(ids));
    this.#turn = logits.catch(() => {});
    return logits;
  }

  async #advance(ids: number[]): Promise<Float32Array> {
    const past = ids.findIndex((id, i) => id !== this.#cached[i] || i === ids.length - 1);
    const length = RUNS.find((run) => past + run <= ids.length) as number;
    const [tokens, positions] = [ids.slice(past, past + length), span(past, past + length)];
    this.#cached.length = past;
    const [logits] = await this.#decoder.predict([
      { shape: [1, length], data: tokens },
      { shape: [length], data: positions },
      past,
    ]);
    return this.#cached.push(...tokens) < ids.length ? this.#advance(ids) : (logits.data as Float32Array);
  }

  /** Gives each token as soon as it is chosen. */
  async *generate(prompt: ArrayLike<number>, options: GenerateOptions = {}): AsyncGenerator<number, void> {
    const { seq_length: limit, vocab_size: size } = this.#model;
    const sampling = {
      temperature: options.topK || options.topP ? 1 : 0,
      topK: size,
      topP: 1,
      seed: Math.floor(Math.random() * 2 ** 32),
    };
    const settings = withDefaults('generate', options, {
      maxNewTokens: limit,
      stopTokens: [] as readonly number[],
      ...sampling,
    });
    if (!settings.stopTokens.every?.(Number.isInteger))
      throw new OptionError(`stopTokens must be a list of ids, not ${spell(settings.stopTokens)}`);
    const [sample, tokens] = [samplerOf(settings), Array.from(prompt)];
    for (let left = checkCount('maxNewTokens', settings.maxNewTokens, 0); left > 0; left--) {
      const token = sample(await this.logits(tokens));
      if (settings.stopTokens.includes(token)) return;
      yield token;
      if (tokens.push(token) > limit) return;
    }
  }

  dispose(): void {
    this.#decoder.dispose();
  }
}

export type GeneratorOptions = ExportOptions & Pick<LoadOptions, 'threads' | 'simd'>;

/** `source` is a model, a checkpoint, or what `exportLite` made of one: a path that ends in `.ms`, or the bytes. */
export async function loadGenerator(
  config: PartialConfig,
  source: GPT | Source,
  options: GeneratorOptions = {},
): Promise<Generator> {
  checkOptions('loadGenerator', options, ['bits', 'threads', 'simd']);
  const [{ bits, ...running }, { model_config: model }] = [options, checkConfig(config)];
  const given = typeof source === 'string' && !/\.ms$/i.test(source) ? await load(config, source) : source;
  if (bits !== undefined && !(given instanceof GPT))
    throw new OptionError('the bits of a .ms file are set by exportLite');
  const file =
    given instanceof GPT ? await (bits === undefined ? exportGraph(given) : exportLite(given, { bits })) : given;
  const decoder = await loadDecoder(file, model.seq_length, running);
  const ports = `${decoder.inputs.map(({ name }) => name)}`;
  const generator = new Generator(decoder, model);
  if (ports === 'tokens,positions,past' && (await generator.logits([0])).length === model.vocab_size) return generator;
  decoder.dispose();
  throw locate(
    new FormatError(`this is not what exportLite makes of a GPT with a vocab_size of ${model.vocab_size}`),
    typeof source === 'string' ? source : undefined,
  );
}
