/** CAME (Luo et al., 2023): Adafactor's factored second moment, with a step that shrinks where it is unsteady. */
import { initializer, nn, ops, Parameter, type ParameterTuple, type Tensor } from '../../../index.ts';
import type { Group } from './mesh.ts';
import type { Weight } from './weights.ts';

interface CameOptions {
  readonly betas: readonly number[];
  /** Added to the squared gradient. */
  readonly eps: number;
  readonly decayOf: (weight: Weight) => number;
  /** The means span whole matrices, whose slices these ranks hold. */
  readonly tensor: Group;
}

const INSTABILITY_EPSILON = 1e-16;

/** The shapes of a running mean of squares: one number for each row and each column of a matrix. */
const factorsOf = ([rows, columns]: readonly number[]): number[][] =>
  columns
    ? [
        [rows, 1],
        [1, columns],
      ]
    : [[rows]];

const stateOf = (shape: readonly number[]) => new Parameter(initializer(0, shape), { requiresGrad: false });

function blend(state: Parameter, x: Tensor, kept: number): Tensor {
  const next = state.mul(kept).add(x.mul(1 - kept));
  ops.assign(state, next);
  return next;
}

export class Came extends nn.Optimizer {
  means: ParameterTuple;
  squares: Parameter[][];
  instabilities: Parameter[][];
  readonly #options: CameOptions;

  constructor(weights: readonly Weight[], learningRate: nn.LearningRate, options: CameOptions) {
    super(learningRate, weights);
    this.means = this.parameters.clone('exp_avg', { init: 0 });
    for (const mean of this.means) mean.requiresGrad = false;
    this.squares = weights.map(({ shape }) => factorsOf(shape).map(stateOf));
    this.instabilities = weights.map(({ shape }) => (shape.length > 1 ? factorsOf(shape).map(stateOf) : []));
    this.#options = options;
  }

  construct(gradients: readonly Tensor[]): void {
    const { betas, eps, decayOf } = this.#options;
    const rate = this.getLr();
    for (const [i, weight] of (this.parameters as readonly Parameter[] as Weight[]).entries()) {
      const raw = gradients[i].mul(
        this.#inverseRoot(weight, this.squares[i], gradients[i].square().add(eps), betas[1]),
      );
      const meanSquare = this.#mean(weight, raw.square().mean({ keepDims: true }), weight.axis ?? 0);
      const update = raw.div(meanSquare.sqrt().maximum(1));
      let step = blend(this.means[i], update, betas[0]);
      if (weight.ndim > 1) {
        const instability = update.sub(step).square().add(INSTABILITY_EPSILON);
        step = step.mul(this.#inverseRoot(weight, this.instabilities[i], instability, betas[2]));
      }
      ops.assign(weight, weight.sub(step.add(weight.mul(decayOf(weight))).mul(rate)));
    }
    ops.assignAdd(this.globalStep, 1);
  }

  #mean(weight: Weight, x: Tensor, axis: number): Tensor {
    const [own, { tensor }] = [x.mean(axis, { keepDims: true }), this.#options];
    return axis === weight.axis ? tensor.sum(own).div(tensor.size) : own;
  }

  /** Advances a running mean of squares, and gives the inverse root of its estimate for each element. */
  #inverseRoot(weight: Weight, state: readonly Parameter[], squares: Tensor, kept: number): Tensor {
    if (weight.ndim === 1) return blend(state[0], squares, kept).rsqrt();
    const [rows, columns] = state.map((factor, axis) => blend(factor, this.#mean(weight, squares, 1 - axis), kept));
    return rows
      .div(this.#mean(weight, rows, 0))
      .rsqrt()
      .mul(columns.rsqrt());
  }
}
