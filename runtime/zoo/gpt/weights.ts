/** Parameters of which a rank may hold only a slice, and the two layers that are nothing but parameters. */
import { type DType, Initializer, initializer, nn, ops, Parameter, type Tensor } from '../../../index.ts';
import { seededRandom } from '../../core/random.ts';
import type { Config } from './config.ts';
import type { Group, Mesh } from './mesh.ts';

/** What each part of the model is built from. */
export interface Setting {
  readonly config: Config;
  readonly mesh: Mesh;
}

/** Each row is drawn from the seed, the name and its place, so that a slice is the same however it is cut. */
class RowsOfNormal extends Initializer {
  readonly #sigma: number;
  readonly #seedOf: (row: number) => number;
  readonly #skipped: number;

  constructor(sigma: number, seedOf: (row: number) => number, skippedColumns: number) {
    super();
    [this.#sigma, this.#seedOf, this.#skipped] = [sigma, seedOf, skippedColumns];
  }

  fill(data: Float32Array | Float64Array, [rows, columns]: readonly number[]): void {
    for (let row = 0, at = 0; row < rows; row++) {
      const random = seededRandom(this.#seedOf(row));
      for (let i = 0; i < 2 * this.#skipped; i++) random();
      for (let i = 0; i < columns; i++)
        data[at++] = this.#sigma * Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    }
  }
}

const hash = (seed: number, text: string): number =>
  [...text].reduce((state, letter) => seededRandom(state ^ letter.charCodeAt(0))() * 2 ** 32, seed);

export class Weight extends Parameter {
  /** The axis along which the ranks of the tensor group share it out. */
  readonly axis: number | undefined;

  /** A vector is filled with `scale`, and a matrix is normal with that deviation. */
  constructor({ config, mesh }: Setting, whole: readonly number[], scale: number, axis?: number) {
    const shape = whole.map((size, i) => (i === axis ? size / mesh.tensor.size : size));
    const [top, left] = shape.map((size, i) => (i === axis ? size * mesh.tensor.index : 0));
    const seedOf = (row: number) => hash(config.training_config.seed, `${this.name} ${top + row}`);
    super(initializer(shape.length === 1 ? scale : new RowsOfNormal(scale, seedOf, left), shape));
    this.axis = axis;
  }
}

/** As one matrix of rows, which is the form in which files keep a weight two-dimensional, and so quantisable. */
export function project(x: Tensor, weight: Tensor, bias?: Tensor): Tensor {
  const [outputs, inputs] = weight.shape;
  const rows = ops.dense(x.reshape([-1, inputs]), weight.astype(x.dtype), { bias: bias?.astype(x.dtype) });
  return rows.reshape([...x.dims.slice(0, -1), outputs]);
}

export class Linear extends nn.Cell {
  weight: Weight;
  bias: Weight | undefined;
  /** Where the inputs are split, the ranks' results are summed, so each adds only its share of the bias. */
  readonly #summed: Group | undefined;

  /** Those that split their inputs end a residual branch, and start smaller the deeper the model is. */
  constructor(setting: Setting, inputs: number, outputs: number, splits: 'inputs' | 'outputs') {
    super();
    const { init_method_std: sigma, num_layers: layers, add_bias_linear: hasBias } = setting.config.model_config;
    const isLast = splits === 'inputs';
    const deviation = isLast ? sigma / Math.sqrt(2 * layers) : sigma;
    this.weight = new Weight(setting, [outputs, inputs], deviation, isLast ? 1 : 0);
    this.bias = hasBias ? new Weight(setting, [outputs], 0, isLast ? undefined : 0) : undefined;
    this.#summed = isLast ? setting.mesh.tensor : undefined;
  }

  construct(x: Tensor): Tensor {
    return project(x, this.weight, this.bias?.div(this.#summed?.size ?? 1));
  }
}

/** Normalises the residual stream, which is float32, into the type that the products are computed in. */
export class Norm extends nn.Cell {
  weight: Weight;
  bias: Weight | undefined;
  readonly #epsilon: number;
  readonly #dtype: DType;

  constructor(setting: Setting) {
    super();
    const model = setting.config.model_config;
    this.weight = new Weight(setting, [model.hidden_size], 1);
    this.bias = model.normalization === 'LayerNorm' ? new Weight(setting, [model.hidden_size], 0) : undefined;
    [this.#epsilon, this.#dtype] = [model.norm_epsilon, model.compute_dtype];
  }

  construct(x: Tensor): Tensor {
    const { weight, bias } = this;
    const normal = bias
      ? ops.layerNorm(x, weight.shape, { weight, bias, eps: this.#epsilon })
      : ops.rmsNorm(x, weight, this.#epsilon)[0];
    return normal.astype(this.#dtype);
  }
}
