/** What dense, dropout, embedding and attention layers compute. */

import { OptionError } from '../../core/errors.ts';
import { checkNumber } from '../../core/options.ts';
import { mayMatch, normalizeAxis, repeat } from '../../core/shape.ts';
import { apply, applyAll } from '../../ops/builder.ts';
import { detached, withGradient, withRowGradient } from '../../ops/composites/gradient.ts';
import { scatterND, segmentReduce } from '../../ops/composites/indexing.ts';
import { asFloat, matmul } from '../../ops/composites/math.ts';
import * as nn from '../../ops/composites/nn.ts';
import { alongAxis, full, unsqueeze } from '../../ops/composites/shape.ts';
import { norm } from '../../ops/composites/statistics.ts';
import { attentionWeights } from '../../ops/primitives/linear.ts';
import { check } from '../../ops/primitives/primitive.ts';
import type { Dim, Value } from '../../ops/value.ts';
import { uniformValue } from '../generator.ts';
import { compute, type Tensor } from '../tensor.ts';
import { binary, promoted, promotedToFloat, read, unary } from './operands.ts';
import { type Optional, optionsOf } from './options.ts';

/** x · weightᵀ + bias, with a weight of [out, in]. */
export function dense(x: Tensor, weight: Tensor, ...given: Optional<{ bias: Tensor }, 'bias'>): Tensor {
  const { bias } = optionsOf('dense', given, ['bias']);
  return compute(() => {
    const operands = promoted(x, weight, ...(bias ? [bias] : []));
    const [rows, matrix, addend] = operands;
    const isFused = rows.rank >= 2 && matrix.rank === 2 && addend?.rank === 1;
    return isFused
      ? apply('matmul', operands, { transposeA: false, transposeB: true })
      : nn.dense(rows, matrix, addend);
  });
}

/** Adds one number to each channel of [batch, channels, ...]. */
export function biasAdd(x: Tensor, bias: Tensor): Tensor {
  return binary(x, bias, (v, addend) => {
    check(v.rank >= 2 && mayMatch(addend.shape, [v.shape[1]]), 'biasAdd needs one value for each channel');
    return v.add(alongAxis(addend, v, 1));
  });
}

/** One draw for each element of `dims`, which broadcast against x. */
function dropped(x: Value, p: number, dims: readonly Dim[]): Value {
  if (p === 0) return x;
  return uniformValue(dims)
    .greaterEqual(p)
    .where(x.mul(p === 1 ? 0 : 1 / (1 - p)), 0);
}

type Dropping = Optional<{ p: number; training: boolean }, 'p'>;

function drop(owner: string, x: Tensor, given: Dropping, sharedAxes: number): Tensor {
  const { p = 0.5, training = true } = optionsOf(owner, given, ['p', 'training']);
  checkNumber(`${owner}: p`, p, 0, 1);
  return unary(x, (v) => {
    const own = v.rank - sharedAxes;
    check(!sharedAxes || own === 1 || own === 2, `${owner} needs channels and ${sharedAxes} spatial axes`);
    return training ? dropped(asFloat(v), p, [...v.dims().slice(0, own), ...repeat(1, sharedAxes)]) : v;
  });
}

/** Zeroes each element with the probability p, and divides the others by 1 - p. */
export const dropout = (x: Tensor, ...given: Dropping): Tensor => drop('dropout', x, given, 0);

/** These drop whole channels. */
export const dropout1d = (x: Tensor, ...given: Dropping): Tensor => drop('dropout1d', x, given, 1);
export const dropout2d = (x: Tensor, ...given: Dropping): Tensor => drop('dropout2d', x, given, 2);
export const dropout3d = (x: Tensor, ...given: Dropping): Tensor => drop('dropout3d', x, given, 3);

interface EmbeddingOptions {
  /** This row gets no gradient. */
  paddingIdx: number;
  /** Rows that are looked up and are longer than this are shortened, in the weight itself. */
  maxNorm: number;
  normType: number;
  /** Divides the gradient of each row by how often it was looked up. */
  scaleGradByFreq: boolean;
  /** The gradient of the weight is a RowTensor. */
  sparse: boolean;
}

function fromFront(ids: Value, count: number): Value {
  const given = ids.cast('int32');
  return given.less(0).where(given.add(count), given);
}

/** The table with these rows no longer than the limit. Gradients pass as if it had always been so. */
function withShortRows(table: Value, ids: Value, limit: number, p: number): Value {
  const rows = detached(table).gather(ids);
  const lengths = norm(rows, p, [-1], true);
  const shortened = scatterND(
    detached(table),
    unsqueeze(ids, -1),
    lengths.greater(limit).where(rows.mul(limit).div(lengths.add(1e-7)), rows),
  );
  return applyAll('withGradient', [shortened, table], { count: 1 })[0];
}

/** The rows of `weight` at the given indices. Negative ones count from the end. */
export function embedding(indices: Tensor, weight: Tensor, ...given: Optional<EmbeddingOptions, 'paddingIdx'>): Tensor {
  const {
    paddingIdx,
    maxNorm,
    normType = 2,
    scaleGradByFreq,
    sparse,
  } = optionsOf('embedding', given, ['paddingIdx', 'maxNorm', 'normType', 'scaleGradByFreq', 'sparse']);
  return unary(indices, (ids) => {
    check(read(weight).rank === 2, `embedding needs a matrix of weights, not [${weight.shape}]`);
    const count = weight.operand.size(0);
    if (maxNorm !== undefined) weight.slot.write(withShortRows(weight.operand, ids, maxNorm, normType));
    let rows = sparse
      ? withRowGradient(detached(weight.operand).gather(ids), weight.operand, ids, count)
      : weight.operand.gather(ids);
    if (scaleGradByFreq) {
      const uses = segmentReduce(full(ids.dims(), 1, rows.dtype), fromFront(ids, count), count, 'add', 0).gather(ids);
      [rows] = withGradient([rows], [rows, unsqueeze(uses, -1)], ([dy], [, divisor]) => [dy.div(divisor)]);
    }
    if (paddingIdx === undefined) return rows;
    if (!(paddingIdx >= -count && paddingIdx < count))
      throw new OptionError(`embedding has no row ${paddingIdx} for padding`);
    return unsqueeze(fromFront(ids, count).equal(normalizeAxis(paddingIdx, count)), -1).where(detached(rows), rows);
  });
}

interface AttentionOptions {
  /** It broadcasts to the scores. Floats are added to them; a bool says which keys a query may see. */
  attnMask: Tensor;
  dropoutP: number;
  /** Query i sees the keys up to i. */
  isCausal: boolean;
  /** 1 / sqrt(d) by default. */
  scale: number;
}

/** softmax(scale · query · keyᵀ + mask) · value, for a query [..., m, d], a key [..., n, d] and a value [..., n, e]. */
export function scaledDotProductAttention(
  query: Tensor,
  key: Tensor,
  value: Tensor,
  ...given: Optional<AttentionOptions, 'attnMask'>
): Tensor {
  const owner = 'scaledDotProductAttention';
  const {
    attnMask,
    dropoutP = 0,
    isCausal = false,
    scale,
  } = optionsOf(owner, given, ['attnMask', 'dropoutP', 'isCausal', 'scale']);
  return compute(() => {
    const [q, k, v] = promotedToFloat(query, key, value);
    const attrs = { scale: scale ?? 1 / Math.sqrt(q.size(-1)), causal: isCausal };
    const additive = (mask: Value) => (mask.dtype === 'bool' ? mask.where(q.like(0), -Infinity) : mask.cast(q.dtype));
    const mask = attnMask && additive(read(attnMask));
    if (!checkNumber(`${owner}: dropoutP`, dropoutP, 0, 1))
      return apply('attention', mask ? [q, k, v, mask] : [q, k, v], attrs);
    const weights = attentionWeights(q, k, mask, attrs);
    return matmul(dropped(weights, dropoutP, weights.dims()), v);
  });
}
