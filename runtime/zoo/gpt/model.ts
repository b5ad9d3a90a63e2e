import { nn, ops, type Tensor } from '../../../index.ts';
import { span } from '../../core/shape.ts';
import { type Config, checkConfig, chunksOf, type PartialConfig } from './config.ts';
import { Attention, FeedForward, Mixture } from './layers.ts';
import { type Group, Mesh } from './mesh.ts';
import { Norm, project, type Setting, Weight } from './weights.ts';

/** With `sequence_parallel`, a rank keeps only its share of the positions between the products. */
const isSplit = ({ config }: Setting): boolean => config.parallel_config.sequence_parallel;

const whole = (setting: Setting, x: Tensor): Tensor => (isSplit(setting) ? setting.mesh.tensor.gather(x, 1) : x);

function summed(setting: Setting, term: Tensor): Tensor {
  const { tensor } = setting.mesh;
  return (isSplit(setting) ? tensor.scatter(term, 1) : tensor.sum(term)).float();
}

/** Looks each id up in this rank's `count` words of the vocabulary. Those of other ranks give zeros. */
function amongOwn({ mesh }: Setting, ids: Tensor, count: number, lookUp: (places: Tensor) => Tensor): Tensor {
  if (mesh.tensor.size === 1) return lookUp(ids);
  const places = ids.sub(mesh.tensor.index * count);
  const inside = places.clamp(0, count - 1);
  return ops.where(inside.eq(places).unsqueeze(2), lookUp(inside), 0);
}

const positionsOf = (x: Tensor): Tensor => ops.arange(x.dims[1], { dtype: 'int32' });

class Embedding extends nn.Cell {
  words: Weight;
  positions: Weight | undefined;
  readonly #setting: Setting;

  constructor(setting: Setting) {
    super();
    const model = setting.config.model_config;
    const { hidden_size: width, init_method_std: sigma } = model;
    const isAbsolute = model.position_embedding_type === 'absolute';
    this.words = new Weight(setting, [model.vocab_size, width], sigma, 0);
    this.positions = isAbsolute ? new Weight(setting, [model.seq_length, width], sigma) : undefined;
    this.#setting = setting;
  }

  construct(tokens: Tensor, positions = positionsOf(tokens)): Tensor {
    const words = amongOwn(this.#setting, tokens, this.words.shape[0], (ids) => this.words.gather(ids, 0));
    const places = this.positions?.gather(positions, 0).div(this.#setting.mesh.tensor.size);
    return summed(this.#setting, places ? words.add(places) : words);
  }
}

class Layer extends nn.Cell {
  norm1: Norm;
  attention: Attention;
  norm2: Norm;
  mlp: FeedForward | Mixture;
  readonly #setting: Setting;

  constructor(setting: Setting) {
    super();
    this.norm1 = new Norm(setting);
    this.attention = new Attention(setting);
    this.norm2 = new Norm(setting);
    this.mlp = setting.config.model_config.num_experts ? new Mixture(setting) : new FeedForward(setting);
    this.#setting = setting;
  }

  /** A mixture of experts also gives its imbalance. */
  construct(x: Tensor, positions?: Tensor): [Tensor, Tensor?] {
    const setting = this.#setting;
    const normal = whole(setting, this.norm1(x));
    const attended = x.add(summed(setting, this.attention(normal, positions ?? positionsOf(normal))));
    const [term, imbalance] = [this.mlp(whole(setting, this.norm2(attended)))].flat();
    return [attended.add(summed(setting, term)), imbalance];
  }
}

class Head extends nn.Cell {
  norm: Norm;
  /** Absent where it is tied to the embedding. */
  weight: Weight | undefined;
  readonly #words: Weight;
  readonly #setting: Setting;

  constructor(setting: Setting, words: Weight) {
    super();
    const model = setting.config.model_config;
    const own = () => new Weight(setting, [model.vocab_size, model.hidden_size], model.init_method_std, 0);
    this.norm = new Norm(setting);
    this.weight = model.untie_embeddings_and_output_weights ? own() : undefined;
    this.#words = this.weight ?? words;
    this.#setting = setting;
  }

  /** The logits of this rank's words. */
  construct(x: Tensor): Tensor {
    return project(whole(this.#setting, this.norm(x)), this.#words).float();
  }

  /** The cross-entropy at each position. Where the vocabulary is split, ranks exchange two numbers for each. */
  losses(logits: Tensor, labels: Tensor): Tensor {
    const { config, mesh } = this.#setting;
    if (mesh.tensor.size === 1 || config.training_config.loss_func_kwargs.loss_func_type === 'CrossEntropyLoss') {
      const rows = mesh.tensor.gather(logits, 2).reshape([labels.size, -1]);
      return ops.crossEntropy(rows, labels.flatten(), { reduction: 'none' }).reshape(labels.shape);
    }
    const total = mesh.tensor.gather(logits.logsumexp(2).unsqueeze(0), 0).logsumexp(0);
    const right = amongOwn(this.#setting, labels, logits.shape[2], (ids) => logits.gatherElements(2, ids.unsqueeze(2)));
    return total.sub(mesh.tensor.sum(right.squeeze(2)));
  }
}

/** A decoder-only Transformer: int32 tokens of [batch, length] give logits of [batch, length, vocabulary]. */
export class GPT extends nn.Cell {
  readonly config: Config;
  /** @internal */
  readonly mesh: Mesh;
  /** @internal */
  embedding: Embedding;
  /** @internal */
  layers: Layer[];
  /** @internal */
  head: Head;

  /** The whole model, whatever `parallel_config` says. */
  constructor(config: PartialConfig);
  /** @internal One rank's slices of it. */
  constructor(config: PartialConfig, mesh: Mesh);
  constructor(config: PartialConfig, mesh?: Mesh) {
    super();
    this.config = checkConfig(mesh ? config : { ...config, parallel_config: {} });
    this.mesh = mesh ?? new Mesh(this.config, 1, 0);
    const setting = { config: this.config, mesh: this.mesh };
    this.embedding = new Embedding(setting);
    this.layers = span(0, this.config.model_config.num_layers).map(() => new Layer(setting));
    this.head = new Head(setting, this.embedding.words);
    const stages = this.mesh.stage.size;
    for (const [i, layer] of this.layers.entries())
      layer.pipelineStage = Math.floor((i * chunksOf(this.config)) / this.layers.length) % stages;
    [this.embedding.pipelineStage, this.head.pipelineStage] = [0, stages - 1];
  }

  construct(tokens: Tensor): Tensor {
    return this.head(this.encode(tokens));
  }

  /** @internal The weights of this rank's stage, by the groups of ranks that hold the same ones. */
  replicas(): Map<Group, Weight[]> {
    const { mesh } = this;
    const own = this.cells().filter(({ pipelineStage }) => pipelineStage === mesh.stage.index);
    const replicas = new Map<Group, Weight[]>();
    for (const weight of own.flatMap((cell) => cell.getParameters()) as Weight[]) {
      const [isExpert, isSlice] = [weight.name.includes('.experts.'), weight.axis !== undefined];
      const group = mesh.along('copy', !isExpert && 'expert', !isSlice && 'tensor');
      replicas.set(group, [...(replicas.get(group) ?? []), weight]);
    }
    return replicas;
  }

  /** @internal What the head is given. */
  encode(tokens: Tensor, positions?: Tensor): Tensor {
    return this.layers.reduce((x, layer) => layer(x, positions)[0], this.embedding(tokens, positions));
  }
}
