/**
 * The branches of a layer. Each takes whole sequences, [batch, length, width], and gives this rank's term of a sum
 * over the tensor group.
 */
import { nn, ops, Tensor } from '../../../index.ts';
import { span } from '../../core/shape.ts';
import { type ModelConfig, queryGroupsOf } from './config.ts';
import { Linear, type Setting, Weight } from './weights.ts';

/** Turns the pairs (i, i + depth / 2) of [batch, length, groups, heads, depth] by angles that grow with the position. */
function rotated(x: Tensor, positions: Tensor, base: number): Tensor {
  const half = x.shape[4] / 2;
  const speeds = span(0, half).map((i) => base ** (-i / half));
  const angles = positions
    .reshape([-1, 1, 1, 1])
    .float()
    .mul(new Tensor([...speeds.map((speed) => -speed), ...speeds]));
  const swapped = ops.concat(x.split(half, 4).reverse(), 4);
  return x.mul(angles.cos()).add(swapped.mul(angles.sin())).astype(x.dtype);
}

export class Attention extends nn.Cell {
  /** For each group of heads in turn: its queries, its key and its value. */
  qkv: Linear;
  out: Linear;
  readonly #model: ModelConfig;

  constructor(setting: Setting) {
    super();
    this.#model = setting.config.model_config;
    const { hidden_size: width, num_attention_heads: heads } = this.#model;
    this.qkv = new Linear(setting, width, width + (2 * queryGroupsOf(this.#model) * width) / heads, 'outputs');
    this.out = new Linear(setting, width, width, 'inputs');
  }

  construct(x: Tensor, positions: Tensor): Tensor {
    const model = this.#model;
    const [batch, length] = x.dims;
    const [width, depth] = [this.out.weight.shape[1], model.hidden_size / model.num_attention_heads];
    const queries = model.num_attention_heads / queryGroupsOf(model);
    const all = this.qkv(x).reshape([batch, length, width / depth / queries, queries + 2, depth]);
    const [plain, value] = all.split([queries + 1, 1], 3);
    const placed = model.position_embedding_type === 'rope' ? rotated(plain, positions, model.rotary_base) : plain;
    const [q, k, v] = [...placed.split([queries, 1], 3), value].map((part) => ops.transpose(part, [0, 2, 3, 1, 4]));
    const mixed = ops.scaledDotProductAttention(q, k, v, { isCausal: true });
    return this.out(ops.transpose(mixed, [0, 3, 1, 2, 4]).reshape([batch, length, width]));
  }
}

export class FeedForward extends nn.Cell {
  gate: Linear | undefined;
  up: Linear;
  down: Linear;

  constructor(setting: Setting) {
    super();
    const { hidden_size: width, ffn_hidden_size: inner, hidden_act: activation } = setting.config.model_config;
    this.gate = activation === 'swiglu' ? new Linear(setting, width, inner, 'outputs') : undefined;
    this.up = new Linear(setting, width, inner, 'outputs');
    this.down = new Linear(setting, inner, width, 'inputs');
  }

  construct(x: Tensor): Tensor {
    return this.down(this.gate ? ops.silu(this.gate(x)).mul(this.up(x)) : ops.gelu(this.up(x)));
  }
}

/** How many tokens of one sequence an expert is sent in training. */
export function capacityOf(model: ModelConfig): number {
  const fairShare = (model.seq_length * model.moe_router_topk) / (model.num_experts as number);
  return Math.min(Math.ceil(fairShare * (model.moe_expert_capacity_factor ?? Infinity)), model.seq_length);
}

/** A mixture of feed-forward experts. Capacity and balance count within a sequence, so no split changes them. */
export class Mixture extends nn.Cell {
  router: Weight;
  /** Those of other ranks are absent. */
  experts: (FeedForward | undefined)[];
  readonly #setting: Setting;

  constructor(setting: Setting) {
    super();
    const { config, mesh } = setting;
    const { hidden_size: width, init_method_std: sigma } = config.model_config;
    const count = config.model_config.num_experts as number;
    const isOwn = (i: number) => Math.floor((i * mesh.expert.size) / count) === mesh.expert.index;
    this.router = new Weight(setting, [count, width], sigma);
    this.experts = span(0, count).map((i) => (isOwn(i) ? new FeedForward(setting) : undefined));
    this.#setting = setting;
  }

  /** Also gives the imbalance of each sequence, which is 1 where all experts are equally busy. */
  construct(x: Tensor): [Tensor, Tensor] {
    const model = this.#setting.config.model_config;
    const count = this.experts.length;
    const chances = ops.dense(x.float(), this.router).softmax(-1);
    const [, best] = chances.topk(model.moe_router_topk);
    const chosen = best
      .unsqueeze(3)
      .eq(ops.arange(count, { dtype: 'int32' }))
      .float()
      .sum(2);
    const imbalance = chosen
      .mean(1)
      .mul(chances.mean(1))
      .sum(1)
      .mul(count / model.moe_router_topk);
    const gates = chances.mul(chosen);
    if (this.training && capacityOf(model) < model.seq_length) return [this.#limited(x, chosen, gates), imbalance];
    const results = this.#consult(span(0, count).map(() => x));
    return [ops.addn(results.map((result, i) => result.mul(gates.narrow(2, i, 1)))), imbalance];
  }

  /** Seats each expert's tokens in order, so that none is turned away for the sake of a later one. */
  #limited(x: Tensor, chosen: Tensor, gates: Tensor): Tensor {
    const [[batch, length, width], count] = [x.shape, this.experts.length];
    const capacity = capacityOf(this.#setting.config.model_config);
    const rankings = chosen.swapaxes(1, 2).topk(capacity)[1];
    const seated = rankings.add(ops.arange(batch, { dtype: 'int32' }).mul(length).reshape([batch, 1, 1]));
    const [rows, tokens] = [x.reshape([-1, width]), seated.unbind(1).map((own) => own.flatten())];
    const results = this.#consult(tokens.map((own) => rows.gather(own, 0)));
    // The seats that are left over go to tokens whose gate is zero.
    const weights = gates.swapaxes(1, 2).gatherElements(2, rankings).swapaxes(0, 1).reshape([count, -1, 1]);
    const weighted = ops.stack(results).mul(weights).reshape([-1, width]);
    return ops.unsortedSegmentSum(weighted, ops.concat(tokens), batch * length).reshape(x.shape);
  }

  /** Each expert's result for its input, wherever that expert lives. */
  #consult(inputs: Tensor[]): Tensor[] {
    const group = this.#setting.mesh.expert;
    const own = this.experts.filter((expert) => expert !== undefined);
    if (group.size === 1) return own.map((expert, i) => expert(inputs[i]));
    const received = group.exchange(ops.stack(inputs), 0, 1).unbind(0);
    return group.exchange(ops.stack(own.map((expert, i) => expert(received[i]))), 1, 0).unbind(0);
  }
}
