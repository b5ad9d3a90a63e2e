import { isFloat } from '../../core/dtype.ts';
import { InputError, OptionError, ShapeError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import { formatShape, mayMatch, repeat, type Shape } from '../../core/shape.ts';
import { dense } from '../../ops/composites/nn.ts';
import { concat, pad, reshapeTo, squeeze, unsqueeze } from '../../ops/composites/shape.ts';
import { attentionWeights } from '../../ops/primitives/linear.ts';
import type { Padding } from '../../ops/primitives/movement.ts';
import type { Value } from '../../ops/value.ts';
import * as ops from '../../tensor/ops/index.ts';
import { checkTensor, read, unary } from '../../tensor/ops/operands.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { compute, computeAll, type Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { Dense } from './basic.ts';
import { checkCounts, parameterOf, type Typed } from './setup.ts';

/** [batch, tokens, width] becomes [batch, heads, tokens, width / heads]. */
export const splitHeads = (x: Value, heads: number): Value =>
  reshapeTo(x, [x.dim(0), x.dim(1), heads, x.size(2) / heads]).transpose([0, 2, 1, 3]);

export const joinHeads = (x: Value): Value =>
  reshapeTo(x.transpose([0, 2, 1, 3]), [x.dim(0), x.dim(2), x.size(1) * x.size(3)]);

/** A mask as what is added to the scores. It must have one of the given shapes. */
function additive(name: string, mask: Tensor, like: Value, shapes: readonly Shape[]): Value {
  const value = read(mask);
  if (!shapes.some((shape) => mayMatch(value.shape, shape)))
    throw new ShapeError(`${name} must be ${shapes.map(formatShape).join(' or ')}, not ${formatShape(value.shape)}`);
  if (value.dtype === 'bool') return value.where(like.like(-Infinity), 0);
  if (isFloat(value.dtype)) return value.cast(like.dtype);
  throw new InputError(`${name} must be bool or float, not ${value.dtype}`);
}

const lengthened = (x: Value, axis: number, count: number): Value =>
  count ? pad(x, repeat<Padding>([0, 0], x.rank).with(axis, [0, count])) : x;

export interface MultiheadAttentionOptions extends Typed {
  readonly dropout?: number | undefined;
  readonly hasBias?: boolean | undefined;
  /** Adds a learnt key and value to each sequence. */
  readonly addBiasKv?: boolean | undefined;
  /** Adds a key and a value of zeros. */
  readonly addZeroAttn?: boolean | undefined;
  /** The widths of the keys and of the values, where they are not that of the queries. */
  readonly kdim?: number | undefined;
  readonly vdim?: number | undefined;
  readonly batchFirst?: boolean | undefined;
}

/** In a bool mask, true hides a key. A float mask is added to the scores. */
export interface AttentionMasks {
  /** [batch, keys] */
  readonly keyPaddingMask?: Tensor | undefined;
  /** [queries, keys] or [batch × heads, queries, keys] */
  readonly attnMask?: Tensor | undefined;
}

interface Call extends AttentionMasks {
  /** True by default. Without the weights, attention is one fused kernel. */
  readonly needWeights?: boolean | undefined;
  readonly averageAttnWeights?: boolean | undefined;
}

export class MultiheadAttention extends Cell {
  static override readonly spellings = {
    inProjWeight: 'in_proj_weight',
    qProjWeight: 'q_proj_weight',
    kProjWeight: 'k_proj_weight',
    vProjWeight: 'v_proj_weight',
    inProjBias: 'in_proj_bias',
    outProj: 'out_proj',
    biasK: 'bias_k',
    biasV: 'bias_v',
  };

  readonly embedDim: number;
  readonly numHeads: number;
  readonly dropout: number;
  readonly addZeroAttn: boolean;
  readonly batchFirst: boolean;
  /** Those of queries, keys and values in one, unless their widths differ. */
  inProjWeight: Parameter | undefined;
  qProjWeight: Parameter | undefined;
  kProjWeight: Parameter | undefined;
  vProjWeight: Parameter | undefined;
  inProjBias: Parameter | undefined;
  biasK: Parameter | undefined;
  biasV: Parameter | undefined;
  outProj: Dense;

  constructor(embedDim: number, numHeads: number, options: MultiheadAttentionOptions = {}) {
    super();
    const owner = 'MultiheadAttention';
    checkOptions(owner, options, [
      'dropout',
      'hasBias',
      'addBiasKv',
      'addZeroAttn',
      'kdim',
      'vdim',
      'batchFirst',
      'dtype',
    ]);
    const {
      hasBias = true,
      addZeroAttn = false,
      kdim = embedDim,
      vdim = embedDim,
      batchFirst = false,
      dtype,
    } = options;
    checkCounts(owner, { embedDim, numHeads, kdim, vdim });
    if (embedDim % numHeads) throw new OptionError(`${owner}: a width of ${embedDim} does not form ${numHeads} heads`);
    [this.embedDim, this.numHeads, this.addZeroAttn, this.batchFirst] = [embedDim, numHeads, addZeroAttn, batchFirst];
    this.dropout = checkNumber(`${owner}: dropout`, options.dropout ?? 0, 0, 1);

    const projection = (rows: number, columns: number) => parameterOf('xavier_uniform', [rows, columns], dtype);
    if (kdim === embedDim && vdim === embedDim) this.inProjWeight = projection(3 * embedDim, embedDim);
    else
      [this.qProjWeight, this.kProjWeight, this.vProjWeight] = [embedDim, kdim, vdim].map((width) =>
        projection(embedDim, width),
      );
    if (hasBias) this.inProjBias = parameterOf(0, [3 * embedDim], dtype);
    if (options.addBiasKv)
      [this.biasK, this.biasV] = [0, 1].map(() => parameterOf('xavier_normal', [1, 1, embedDim], dtype));
    this.outProj = new Dense(embedDim, embedDim, { hasBias, dtype });
  }

  /** Takes [tokens, batch, width], or one sequence without a batch. Gives `[output, weights]`, or `[output]`. */
  construct(query: Tensor, key: Tensor, value: Tensor, options: Call = {}): Tensor[] {
    checkOptions('MultiheadAttention', options, ['keyPaddingMask', 'needWeights', 'attnMask', 'averageAttnWeights']);
    const { needWeights = true, averageAttnWeights = true } = options;
    const [isBatched, dropoutP] = [checkTensor(query).ndim === 3, this.training ? this.dropout : 0];
    const [q, k, v, attnMask] = computeAll(() => this.#prepare([query, key, value], options));
    const output = (heads: Tensor) =>
      this.outProj(unary(heads, (x) => (isBatched ? this.#swapped(joinHeads(x)) : squeeze(joinHeads(x), 0))));
    if (!needWeights) return [output(ops.scaledDotProductAttention(q, k, v, { attnMask, dropoutP }))];

    const attrs = { scale: Math.sqrt(this.numHeads / this.embedDim), causal: false };
    const weights = ops.dropout(
      compute(() => attentionWeights(q.operand, k.operand, attnMask?.operand, attrs)),
      dropoutP,
    );
    const shown = averageAttnWeights ? ops.mean(weights, 1) : weights;
    return [output(ops.matmul(weights, v)), isBatched ? shown : ops.squeeze(shown, 0)];
  }

  #swapped(x: Value): Value {
    return this.batchFirst ? x : x.transpose([1, 0, 2]);
  }

  /** The heads of the queries, keys and values, followed by the one mask, if there is any. */
  #prepare(inputs: readonly Tensor[], masks: AttentionMasks): Value[] {
    const given = inputs.map(read);
    if (!given.every(({ rank }) => rank === given[0].rank && (rank === 2 || rank === 3)))
      throw new ShapeError(`MultiheadAttention takes 2 or 3 axes throughout, not ${given.map(formatType).join(', ')}`);
    const [q, k, v] = given.map((x, i) => {
      const projected = this.#project(x, i);
      return x.rank === 2 ? unsqueeze(projected, 0) : this.#swapped(projected);
    });
    const mask = this.#merge(masks, q, k, given[0].rank === 3);
    const extended = (x: Value, learnt: Parameter | undefined) => {
      const whole = learnt ? concat([x, learnt.operand.cast(x.dtype).broadcast([x.dim(0), 1, this.embedDim])], 1) : x;
      return lengthened(whole, 1, Number(this.addZeroAttn));
    };
    const heads = [q, extended(k, this.biasK), extended(v, this.biasV)].map((x) => splitHeads(x, this.numHeads));
    return mask ? [...heads, lengthened(mask, -1, Number(this.addZeroAttn) + (this.biasK ? 1 : 0))] : heads;
  }

  #project(x: Value, which: number): Value {
    const third = (packed: Parameter | undefined) =>
      packed?.operand.slice(0, which * this.embedDim, (which + 1) * this.embedDim);
    const weight = (third(this.inProjWeight) ??
      [this.qProjWeight, this.kProjWeight, this.vProjWeight][which]?.operand) as Value;
    return dense(x.cast(weight.dtype), weight, third(this.inProjBias));
  }

  #merge({ attnMask, keyPaddingMask }: AttentionMasks, q: Value, k: Value, isBatched: boolean): Value | undefined {
    const [[batch, queries], keys] = [q.shape, k.shape[1]];
    const parts: Value[] = [];
    if (attnMask) {
      const mask = additive('attnMask', attnMask, q, [
        [queries, keys],
        [batch * this.numHeads, queries, keys],
      ]);
      parts.push(mask.rank === 2 ? mask : reshapeTo(mask, [q.dim(0), this.numHeads, q.dim(1), k.dim(1)]));
    }
    if (keyPaddingMask) {
      const mask = additive('keyPaddingMask', keyPaddingMask, q, [isBatched ? [batch, keys] : [keys]]);
      parts.push(reshapeTo(mask, [q.dim(0), 1, 1, k.dim(1)]));
    }
    return parts.length > 1 ? parts[0].add(parts[1]) : parts[0];
  }
}
