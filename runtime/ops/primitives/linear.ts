import { broadcastShapes, mayEqual, mayMatch, type Shape } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { ints, scalar, type Value } from '../value.ts';
import type { Activation } from './elementwise.ts';
import { check, checkFloat, checkSameDType, type Primitive } from './primitive.ts';

/**
 * Matmul and the convolutions take an optional bias, one value for each position of the last axis, and after it an
 * optional residual of the result's shape. They compute activation(product + bias + residual).
 */
export interface Epilogue {
  readonly activation?: Activation | undefined;
}

export function checkEpilogue(shape: Shape, [bias, residual]: readonly Value[]): void {
  check(!bias || mayMatch(bias.shape, shape.slice(-1)), 'the bias needs one value for each output channel');
  check(!residual || mayMatch(residual.shape, shape), 'the residual must have the shape of the result');
}

export const applyEpilogue = (product: Value, addends: readonly Value[], { activation }: Epilogue): Value =>
  addends.reduce((sum, addend) => sum.add(addend), product).activate(activation);

export interface MatmulAttrs extends Epilogue {
  readonly transposeA: boolean;
  readonly transposeB: boolean;
}

/** (a, b, bias?, residual?). Both have two or more axes, and those before the last two broadcast. */
export const matmul: Primitive<MatmulAttrs> = {
  arity: [2, 4],
  infer(inputs, { transposeA, transposeB }) {
    const [a, b, ...addends] = inputs;
    checkSameDType(inputs);
    check(a.rank >= 2 && b.rank >= 2 && a.dtype !== 'bool', 'it needs numeric matrices');
    const [rows, depth] = transposeA ? a.shape.slice(-2).reverse() : a.shape.slice(-2);
    const [otherDepth, columns] = transposeB ? b.shape.slice(-2).reverse() : b.shape.slice(-2);
    check(mayEqual(depth, otherDepth), `the inner sizes ${depth} and ${otherDepth} differ`);
    const shape = [...broadcastShapes(a.shape.slice(0, -2), b.shape.slice(0, -2)), rows, columns];
    checkEpilogue(shape, addends);
    return [{ dtype: a.dtype, shape }];
  },
  /** Only the epilogue comes apart: every device and format has the plain product. */
  decompose: ([a, b, ...addends], attrs) => [
    applyEpilogue(apply('matmul', [a, b], { ...attrs, activation: undefined }), addends, attrs),
  ],
};

export interface AttentionAttrs {
  readonly scale: number;
  readonly causal: boolean;
}

export function attentionWeights(query: Value, key: Value, mask: Value | undefined, attrs: AttentionAttrs): Value {
  let scores = apply('matmul', [query, key], { transposeA: false, transposeB: true }).mul(attrs.scale);
  if (mask) scores = scores.add(mask);
  if (attrs.causal) {
    const positions = (x: Value) => apply('range', [scalar(0, 'int32'), ints([x.dim(-2)]), scalar(1, 'int32')], {});
    const visible = positions(key).lessEqual(positions(query).reshape([query.dim(-2), 1]));
    scores = visible.where(scores, -Infinity);
  }
  return apply('softmax', [scores], { axis: scores.rank - 1, log: false });
}

/**
 * (query [..., m, d], key [..., n, d], value [..., n, e], mask?) gives softmax(scale · query · keyᵀ + mask) · value.
 * The mask is added, and broadcasts to the scores' [..., m, n]. With `causal`, query i sees the keys up to i.
 */
export const attention: Primitive<AttentionAttrs> = {
  arity: [3, 4],
  infer(inputs) {
    const [query, key, value, mask] = inputs;
    checkFloat(query);
    checkSameDType(inputs);
    check(query.rank >= 2 && key.rank >= 2 && value.rank >= 2, 'it needs matrices');
    const [[m, depth], [n, keyDepth], [count, width]] = inputs.map(({ shape }) => shape.slice(-2));
    check(mayEqual(depth, keyDepth) && mayEqual(n, count), 'query, key and value do not fit together');
    const batch = broadcastShapes(...[query, key, value].map(({ shape }) => shape.slice(0, -2)));
    const scores = [...batch, m, n];
    check(!mask || mayMatch(broadcastShapes(scores, mask.shape), scores), 'the mask is larger than the scores');
    return [{ dtype: query.dtype, shape: [...batch, m, width] }];
  },
  decompose: ([query, key, value, mask], attrs) => [
    apply('matmul', [attentionWeights(query, key, mask, attrs), value], { transposeA: false, transposeB: false }),
  ],
};

export interface CacheAttrs {
  readonly scale: number;
  /** How many keys and values the cache has room for. */
  readonly capacity: number;
  /** A constant that stands for the cache: nodes with the same one share it, in whichever plan they are. */
  readonly cache: Value;
}

/**
 * (query, key, value, past) is causal attention that goes on from an earlier run. It stores the keys and values after
 * the first `past` of its cache, and query i sees those up to past + i.
 */
export const cachedAttention: Primitive<CacheAttrs> = {
  arity: [4, 4],
  infer: (inputs, { scale }) => attention.infer(inputs.slice(0, 3), { scale, causal: true }),
};
