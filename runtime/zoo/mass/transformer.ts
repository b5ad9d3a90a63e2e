import * as nn from '../../nn/index.ts';
import { initializer, Normal, ops, Parameter, Tensor } from '../../tensor/public.ts';
import type { Given } from '../config.ts';
import { Vocabulary } from '../text/vocabulary.ts';
import { checkModel, type ModelConfig } from './config.ts';
import { delayed, initializeToCopy } from './copying.ts';
import { DecoderLayer, EncoderLayer, type KeysAndValues, normOf } from './layers.ts';

/** All that the decoder needs of a source: what each layer attends to, and which of it is no padding. */
export interface Memory {
  readonly layers: readonly KeysAndValues[];
  readonly isReal: Tensor;
}

/** Sines in the even columns and cosines in the odd ones (Vaswani et al., 2017). */
function sinusoids(count: number, width: number): Tensor {
  const table = Float32Array.from({ length: count * width }, (_, i) => {
    const [position, column] = [Math.floor(i / width), i % width];
    return (column % 2 ? Math.cos : Math.sin)(position / 10000 ** ((column - (column % 2)) / width));
  });
  return new Tensor(table, { shape: [count, width] });
}

const countTo = (end: number): Tensor => ops.arange(end).int();

/** An encoder and a decoder. One table embeds the tokens of both, and gives the logits. */
export class Transformer extends nn.Cell {
  /** @internal */
  static override readonly spellings = { encoderNorm: 'encoder_norm', decoderNorm: 'decoder_norm' };

  readonly config: ModelConfig;
  /** @internal */
  embedding: Parameter;
  /** @internal */
  encoder: EncoderLayer[];
  /** @internal */
  decoder: DecoderLayer[];
  /** @internal */
  encoderNorm: nn.LayerNorm;
  /** @internal */
  decoderNorm: nn.LayerNorm;
  /** @internal */
  dropout: nn.Dropout;
  readonly #sinusoids: Tensor;

  constructor(modelConfig: Given<ModelConfig> = {}) {
    super();
    const config = checkModel(modelConfig);
    const [width, length] = [config.hidden_size, config.num_hidden_layers];
    this.config = Object.freeze(config);
    this.embedding = new Parameter(initializer(new Normal({ sigma: width ** -0.5 }), [config.vocab_size, width]));
    this.encoder = Array.from({ length }, () => new EncoderLayer(config));
    this.decoder = Array.from({ length }, () => new DecoderLayer(config));
    [this.encoderNorm, this.decoderNorm] = [normOf(config), normOf(config)];
    this.dropout = new nn.Dropout({ p: config.hidden_dropout_prob });
    this.#sinusoids = sinusoids(config.max_position_embeddings, width);
    if (config.copying) initializeToCopy(this);
    if (config.compute_type === 'float32') return;
    for (const layer of [...this.encoder, ...this.decoder]) layer.toFloat(config.compute_type);
  }

  #embed(ids: Tensor, positions = countTo(ids.shape[1])): Tensor {
    const rows = ops.embedding(ids, this.embedding).mul(Math.sqrt(this.config.hidden_size));
    return this.dropout(rows.add(ops.embedding(positions, this.#sinusoids)));
  }

  /** @internal */
  encode(source: Tensor): Memory {
    const isReal = source.ne(Vocabulary.PAD).reshape([source.shape[0], 1, 1, -1]);
    const states = this.encoderNorm(this.encoder.reduce((x, layer) => layer(x, isReal), this.#embed(source)).float());
    const copier = this.config.copying ? this.decoder.at(-1) : undefined;
    const layers = this.decoder.map((layer) =>
      layer.cross.project(states, layer === copier ? delayed(states) : states),
    );
    return { layers, isReal };
  }

  /** @internal */
  decode({ layers, isReal }: Memory, inputs: Tensor, positions?: Tensor): Tensor {
    return this.decoder.reduce((x, layer, i) => layer(x, layers[i], isReal), this.#embed(inputs, positions));
  }

  /** @internal */
  logits(states: Tensor): Tensor {
    return ops.dense(this.decoderNorm(states.float()), this.embedding);
  }

  /** @internal It has room for the longest output from the start, so that one plan serves every step. */
  emptyCache(rows: number): KeysAndValues[] {
    const { num_attention_heads: heads, max_decode_length: length, hidden_size: width } = this.config;
    return this.decoder.map(() => [0, 1].map(() => ops.zeros([rows, heads, length, width / heads])));
  }

  /** @internal The logits after `tokens` of [sources, beams], and the cache with them in it. */
  step(memory: Memory, tokens: Tensor, position: Tensor, cache: readonly KeysAndValues[]): [Tensor, KeysAndValues[]] {
    const slots = countTo(this.config.max_decode_length);
    const [attnMask, isNew] = [slots.le(position), slots.eq(position).reshape([-1, 1])];
    const next: KeysAndValues[] = [];
    let x = this.#embed(tokens, position);
    for (const [i, layer] of this.decoder.entries()) {
      const mixed = layer.attend(x.reshape([tokens.size, 1, -1]), { attnMask }, (own) => {
        next.push(own.map((part, j) => ops.where(isNew, part, cache[i][j])));
        return next[i];
      });
      // The beams of a source are so many queries of one memory, which is thus never repeated.
      x = layer.consult(mixed.reshape(x.shape), memory.layers[i], memory.isReal);
    }
    return [this.logits(x), next];
  }

  /** The logits of the token after each of `inputs`. Both hold ids as [batch, tokens], padded at the end. */
  construct(source: Tensor, inputs: Tensor, positions?: Tensor): Tensor {
    return this.logits(this.decode(this.encode(source), inputs, positions));
  }
}
