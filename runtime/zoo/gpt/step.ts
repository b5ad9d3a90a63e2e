/** One step of training, on one rank. */
import { jit, nn, ops, shardOptimizer, Tensor, valueAndGrad } from '../../../index.ts';
import type { Group } from './mesh.ts';
import type { GPT } from './model.ts';
import { optimizerOf } from './optimizer.ts';
import type { Weight } from './weights.ts';

class Objective extends nn.Cell {
  readonly model: GPT;

  constructor(model: GPT) {
    super({ autoPrefix: false });
    this.model = model;
  }

  /** `weights` are those of the tokens' losses, and `penalties` those of the sequences' imbalances. */
  construct(tokens: Tensor, labels: Tensor, weights: Tensor, penalties: Tensor): Tensor {
    const { embedding, layers, head } = this.model;
    let [x, imbalance]: [Tensor, Tensor?] = [embedding(tokens)];
    for (const layer of layers) {
      const [next, own] = layer(x);
      [x, imbalance] = [next, imbalance && own ? imbalance.add(own) : own];
    }
    const loss = head.losses(head(x), labels).mul(weights).sum();
    return imbalance ? loss.add(imbalance.mul(penalties).sum()) : loss;
  }
}

/** Weights that the same ranks hold, with what sums their gradients and what updates them. */
interface Team {
  readonly group: Group;
  readonly weights: Weight[];
  readonly reduce: (gradients: Tensor[]) => Tensor[];
  readonly optimizer: nn.Optimizer;
}

function teamOf(model: GPT, group: Group, weights: Weight[]): Team {
  const optimizer = optimizerOf(model, weights);
  if (group.size === 1) return { group, weights, optimizer, reduce: (gradients) => gradients };
  if (model.config.training_config.use_distributed_optimizer) shardOptimizer(optimizer, { group: group.name });
  const reducer = new nn.DistributedGradReducer(weights, { group: group.name, mean: false });
  return { group, weights, optimizer, reduce: (gradients) => reducer(gradients) as Tensor[] };
}

/**
 * The gradient of a collective is that of the sum of all ranks' objectives. So whatever the split, a weight's gradient
 * is the sum over the ranks that hold it.
 */
export class Step {
  readonly teams: Team[];
  readonly #model: GPT;
  readonly #differentiate: (...batch: Tensor[]) => [Tensor, Tensor[]];
  readonly #backward = jit((batch: Tensor[]) => this.#gradientsOf(batch));
  readonly #update = jit((gradients: Tensor[][], factor: Tensor) => this.#apply(gradients, factor));

  constructor(model: GPT) {
    const pipeline = new nn.PipelineCell<nn.Cell>(
      new Objective(model.setTrain()),
      model.config.dataset_config.micro_batch_num,
    );
    this.#model = model;
    this.teams = Array.from(model.replicas(), ([group, weights]) => teamOf(model, group, weights));
    const weights = this.teams.flatMap((team) => team.weights);
    this.#differentiate = valueAndGrad(pipeline as (...batch: Tensor[]) => Tensor, { gradPosition: null, weights });
  }

  /** The weights in the batch are `scale` times too large. A step whose gradients overflow changes nothing. */
  run(batch: Tensor[], scale: number): { loss: number; norm: number } {
    const clipping = this.#model.config.training_config.grad_clip_kwargs;
    const [totals, gradients] = this.#backward(batch);
    const [loss, squares] = totals.data() as Float32Array;
    const norm = Math.sqrt(squares) / scale;
    const shrink = clipping?.grad_clip_type === 'ClipGlobalNorm' ? Math.min(clipping.clip_value / norm, 1) : 1;
    if (Number.isFinite(norm)) this.#update(gradients, new Tensor(shrink / scale));
    for (const gradient of gradients.flat()) gradient.dispose();
    return { loss: loss / scale, norm };
  }

  /** The loss and the squared norm of the gradients over the whole job, and each team's gradients. */
  #gradientsOf(batch: Tensor[]): [Tensor, Tensor[][]] {
    const { mesh } = this.#model;
    const [loss, local] = this.#differentiate(...batch);
    const gradients = this.teams.map(({ weights, reduce }) => reduce(local.splice(0, weights.length)));
    const squares = this.teams.flatMap(({ group }, i) => gradients[i].map((x) => x.square().sum().div(group.size)));
    const own = ops.stack([loss.div(mesh.stage.size), ops.addn(squares)]);
    return [mesh.along('stage', 'copy', 'expert', 'tensor').sum(own), gradients];
  }

  #apply(gradients: Tensor[][], factor: Tensor): void {
    const clipping = this.#model.config.training_config.grad_clip_kwargs;
    const limit = clipping?.grad_clip_type === 'GradClipByValue' && clipping.clip_value;
    for (const [i, { optimizer }] of this.teams.entries()) {
      const scaled = gradients[i].map((gradient) => gradient.mul(factor));
      optimizer(limit ? ops.clipByValue(scaled, -limit, limit) : scaled);
    }
  }
}
