/** One step of training, on one rank. */
import { jit, nn, ops, Tensor, valueAndGrad } from '../../../index.ts';
import { span } from '../../core/shape.ts';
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

export class Step {
  readonly weights: Weight[];
  readonly saved: Weight[];
  readonly optimizers: nn.Optimizer[];
  readonly #backward: (...batch: Tensor[]) => [Tensor, Tensor, Tensor[]];
  readonly #update: (gradients: Tensor[], factor: Tensor) => void;
  readonly #model: GPT;

  constructor(model: GPT) {
    this.#model = model;
    this.weights = this.saved = model.getParameters() as Weight[];
    this.optimizers = [optimizerOf(model, this.weights)];
    const objective = new Objective(model.setTrain());
    const differentiate = valueAndGrad(objective, { gradPosition: null, weights: this.weights });
    const clipping = model.config.training_config.grad_clip_kwargs;
    this.#backward = jit((...batch: Tensor[]): [Tensor, Tensor, Tensor[]] => {
      const parts = batch.map((column) => column.chunk(model.config.dataset_config.micro_batch_num));
      const runs = span(0, parts[0].length).map((i) =>
        differentiate(parts[0][i], parts[1][i], parts[2][i], parts[3][i]),
      );
      const gradients = this.weights.map((_, i) => ops.addn(runs.map(([, own]) => own[i])));
      return [ops.addn(runs.map(([loss]) => loss)), ops.addn(gradients.map((each) => each.square().sum())), gradients];
    });
    this.#update = jit((gradients: Tensor[], factor: Tensor) => {
      const limit = clipping?.grad_clip_type === 'GradClipByValue' && clipping.clip_value;
      const scaled = gradients.map((gradient) => gradient.mul(factor));
      this.optimizers[0](limit ? ops.clipByValue(scaled, -limit, limit) : scaled);
    });
  }

  /** The weights in the batch are `scale` times too large. A step whose gradients overflow changes nothing. */
  run(batch: Tensor[], scale: number): { loss: number; norm: number } {
    const clipping = this.#model.config.training_config.grad_clip_kwargs;
    const [loss, squares, gradients] = this.#backward(...batch);
    const norm = Math.sqrt(squares.item()) / scale;
    const shrink = clipping?.grad_clip_type === 'ClipGlobalNorm' ? Math.min(clipping.clip_value / norm, 1) : 1;
    if (Number.isFinite(norm)) this.#update(gradients, new Tensor(shrink / scale));
    for (const gradient of gradients) gradient.dispose();
    return { loss: loss.item() / scale, norm };
  }
}
