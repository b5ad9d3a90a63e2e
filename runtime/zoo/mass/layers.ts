/** The layers of the Transformer. Each part normalises its input, and adds its result to the stream. */
import * as nn from '../../nn/index.ts';
import { ops, type Tensor, TruncatedNormal } from '../../tensor/public.ts';
import type { ModelConfig } from './config.ts';

/** Each is [batch, heads, tokens, width of a head]. */
export type KeysAndValues = readonly Tensor[];

/** Which keys a query may see. */
type Sight = { readonly attnMask: Tensor } | { readonly isCausal: true };

export const normOf = (config: ModelConfig): nn.LayerNorm => new nn.LayerNorm([config.hidden_size]);

function denseOf(config: ModelConfig, inputs: number, outputs: number): nn.Dense {
  const weightInit = new TruncatedNormal({ sigma: config.initializer_range });
  return new nn.Dense(inputs, outputs, { weightInit, biasInit: 0 });
}

class Attention extends nn.Cell {
  norm: nn.LayerNorm;
  query: nn.Dense;
  key: nn.Dense;
  value: nn.Dense;
  output: nn.Dense;
  readonly #config: ModelConfig;

  constructor(config: ModelConfig) {
    super();
    const width = config.hidden_size;
    this.#config = config;
    this.norm = normOf(config);
    [this.query, this.key, this.value, this.output] = [0, 1, 2, 3].map(() => denseOf(config, width, width));
  }

  #split(x: Tensor): Tensor {
    return x.reshape([x.shape[0], x.shape[1], this.#config.num_attention_heads, -1]).swapaxes(1, 2);
  }

  project(x: Tensor, forKeys = x): KeysAndValues {
    return [this.#split(this.key(forKeys)), this.#split(this.value(x))];
  }

  /** `x` is normalised already. */
  construct(x: Tensor, [keys, values]: KeysAndValues, sight: Sight): Tensor {
    const dropoutP = this.training ? this.#config.attention_dropout_prob : 0;
    const heads = ops.scaledDotProductAttention(this.#split(this.query(x)), keys, values, { ...sight, dropoutP });
    return this.output(heads.swapaxes(1, 2).reshape(x.shape));
  }
}

abstract class Layer extends nn.Cell {
  attention: Attention;
  norm: nn.LayerNorm;
  up: nn.Dense;
  down: nn.Dense;
  dropout: nn.Dropout;
  readonly #activation: (x: Tensor) => Tensor;

  constructor(config: ModelConfig) {
    super();
    this.attention = new Attention(config);
    this.norm = normOf(config);
    this.up = denseOf(config, config.hidden_size, config.intermediate_size);
    this.down = denseOf(config, config.intermediate_size, config.hidden_size);
    this.dropout = new nn.Dropout({ p: config.hidden_dropout_prob });
    this.#activation = ops[config.hidden_act];
  }

  /** `extend` may put the keys and values of earlier tokens beside those of `x`. */
  attend(x: Tensor, sight: Sight, extend = (own: KeysAndValues) => own): Tensor {
    const normal = this.attention.norm(x);
    return x.add(this.dropout(this.attention(normal, extend(this.attention.project(normal)), sight)));
  }

  feedForward(x: Tensor): Tensor {
    return x.add(this.dropout(this.down(this.#activation(this.up(this.norm(x))))));
  }
}

export class EncoderLayer extends Layer {
  construct(x: Tensor, attnMask: Tensor): Tensor {
    return this.feedForward(this.attend(x, { attnMask }));
  }
}

export class DecoderLayer extends Layer {
  cross: Attention;

  constructor(config: ModelConfig) {
    super(config);
    this.cross = new Attention(config);
  }

  /** All that follows self-attention. */
  consult(x: Tensor, memory: KeysAndValues, attnMask: Tensor): Tensor {
    return this.feedForward(x.add(this.dropout(this.cross(this.cross.norm(x), memory, { attnMask }))));
  }

  construct(x: Tensor, memory: KeysAndValues, attnMask: Tensor): Tensor {
    return this.consult(this.attend(x, { isCausal: true }), memory, attnMask);
  }
}
