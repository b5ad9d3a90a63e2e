import { DYNAMIC, mayMatch, product, stridesOf } from '../../core/shape.ts';
import { apply, applyAll } from '../builder.ts';
import { ints, literal, type Value } from '../value.ts';
import { check, checkAxis, checkFloat, checkIndices, checkSameDType, type Primitive, peekInts } from './primitive.ts';

/** (x, indices), like NumPy's take. Negative indices count from the end, here and in the two primitives below. */
export const gather: Primitive<{ axis: number; outOfRange: 'error' | 'zero' }> = {
  arity: [2, 2],
  infer([x, indices], { axis }) {
    checkAxis(x, axis);
    checkIndices(indices);
    return [{ dtype: x.dtype, shape: x.shape.toSpliced(axis, 1, ...indices.shape) }];
  },
  track([x, indices]) {
    const elements = x.peek();
    return indices.peek().map((index) => elements[index < 0 ? index + elements.length : index] ?? Number.NaN);
  },
};

function checkElementIndices(x: Value, indices: Value, axis: number): void {
  checkAxis(x, axis);
  checkIndices(indices);
  const inside = indices.shape.every((size, i) => i === axis || !(size > x.shape[i]));
  check(indices.rank === x.rank && inside, `the indices must fit inside the data, except along axis ${axis}`);
}

/** (x, indices): each index replaces its own position along `axis`. One that is out of range is an error. */
export const gatherElements: Primitive<{ axis: number }> = {
  arity: [2, 2],
  infer([x, indices], { axis }) {
    checkElementIndices(x, indices, axis);
    return [{ dtype: x.dtype, shape: indices.shape }];
  },
};

export type Combine = 'replace' | 'add' | 'mul' | 'maximum' | 'minimum';

/** (x, indices, updates): a copy of x with the updates combined in, in order, where `gatherElements` would read. */
export const scatterElements: Primitive<{ axis: number; combine: Combine }> = {
  arity: [3, 3],
  infer([x, indices, updates], { axis }) {
    checkElementIndices(x, indices, axis);
    checkSameDType([x, updates]);
    check(mayMatch(indices.shape, updates.shape), 'indices and updates differ in shape');
    return [{ dtype: x.dtype, shape: x.shape }];
  },
};

/** (x, k) gives values and int32 indices, best first. Ties keep their order, and NaN counts as the largest. */
export const topK: Primitive<{ axis: number; largest: boolean }> = {
  arity: [2, 2],
  shapeInputs: [1],
  infer([x, count], { axis }) {
    checkAxis(x, axis);
    const [k, ...surplus] = peekInts(count);
    check(k !== undefined && !surplus.length && !(k < 0 || k > x.shape[axis]), `it cannot give ${k} elements`);
    const shape = x.shape.with(axis, k);
    return [
      { dtype: x.dtype, shape },
      { dtype: 'int32', shape },
    ];
  },
};

/** The coordinates of the elements that are not zero, in row-major order, as int32 [count, rank]. */
export const nonZero: Primitive = {
  arity: [1, 1],
  infer: ([x]) => [{ dtype: 'int32', shape: [DYNAMIC, x.rank] }],
  decompose([x]) {
    const total = product(x.sizes());
    const found = x.cast('bool').reshape([total]);
    const ones = found.cast('int32');
    const slots = apply('cumsum', [ones], { axis: 0, exclusive: true, reverse: false });
    const positions = apply('range', [ones.like(0), ones.like(total), ones.like(1)], {});
    // Zeros all go to one spare slot, which the slice below drops.
    const operands = [ones.like(0).broadcast([total + 1]), found.where(slots, total), positions];
    const packed = apply('scatterElements', operands, { axis: 0, combine: 'replace' });
    const sizes = x.shape.map((size) => Math.max(size, 1));
    const steps = packed.reshape([total + 1, 1]).div(ints(stridesOf(sizes)));
    return [steps.binary('rem', ints(sizes)).slice(0, 0, ones.sum())];
  },
};

/**
 * (boxes [rows, n, 4] as corners, candidates bool [rows, n]) gives bool [rows, n]. It walks each row in order and keeps
 * up to `limit` candidates whose intersection over union with every box kept so far is at most `threshold`.
 */
export const suppress: Primitive<{ limit: number; threshold: number }> = {
  arity: [2, 2],
  infer([boxes, candidates]) {
    check(boxes.dtype === 'float32' && candidates.dtype === 'bool', 'it needs float32 boxes and bool candidates');
    check(candidates.rank === 2 && mayMatch(boxes.shape, [...candidates.shape, 4]), 'each candidate needs one box');
    return [{ dtype: 'bool', shape: candidates.shape }];
  },
};

export interface SuppressionAttrs {
  /** Boxes are (x, y, width, height) about their centre, rather than two opposite corners. */
  readonly centered: boolean;
  readonly maxPerClass: number;
  readonly iouThreshold: number;
  /** Only scores above it count. */
  readonly scoreThreshold: number;
}

/** (boxes [batch, n, 4], scores [batch, classes, n]) gives int32 [count, 3]: batch, class and box of each survivor. */
export const nonMaxSuppression: Primitive<SuppressionAttrs> = {
  arity: [2, 2],
  infer([boxes, scores]) {
    checkFloat(boxes);
    checkFloat(scores);
    check(scores.rank === 3 && mayMatch(boxes.shape, [scores.shape[0], scores.shape[2], 4]), 'each box needs scores');
    return [{ dtype: 'int32', shape: [DYNAMIC, 3] }];
  },
  decompose([given, scores], { centered, maxPerClass, iouThreshold, scoreThreshold }) {
    const [batch, classes, n] = scores.sizes();
    let boxes = given.cast('float32');
    if (centered) {
      const [centre, half] = [boxes.slice(2, 0, 2), boxes.slice(2, 2).mul(0.5)];
      boxes = apply('concat', [centre.sub(half), centre.add(half)], { axis: 2 });
    }
    const [sorted, order] = applyAll('topK', [scores, ints([n])], { axis: 2, largest: true });
    const picks = order.reshape([batch, classes * n, 1]).broadcast([1, 1, 4]);
    const ranked = apply('gatherElements', [boxes, picks], { axis: 1 }).reshape([batch * classes, n, 4]);
    const candidates = sorted.greater(scoreThreshold).reshape([batch * classes, n]);
    const kept = apply('suppress', [ranked, candidates], { limit: maxPerClass, threshold: iouThreshold });
    const places = apply('nonZero', [kept.reshape([batch, classes, n])], {});
    const flat = places.mul(literal([classes * n, n, 1], 'int32')).sum(1, true);
    return [apply('concat', [places.slice(1, 0, 2), order.reshape([batch * classes * n]).gather(flat)], { axis: 1 })];
  },
};
