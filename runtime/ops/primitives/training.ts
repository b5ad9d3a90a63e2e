import { mayMatch, product, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { scalar, type Value } from '../value.ts';
import { check, checkFloat, checkSameDType, type Primitive, peekInts } from './primitive.ts';

/** A gradient that is zero but for some rows, which may repeat. `indices` is a vector, and `rows` has one for each. */
export interface RowSparse {
  readonly indices: Value;
  readonly rows: Value;
}

/** The gradients of the operands, given those of the results. Nothing stands for zeros. */
export type CustomBackward = (
  cotangents: readonly Value[],
  operands: readonly Value[],
  results: readonly Value[],
) => readonly (Value | RowSparse | undefined)[];

/**
 * (...results, ...operands) gives the `count` results as they are. Their gradient goes to the operands through
 * `backward`, or else unchanged, and not the way that they were computed. With no operands it stops there.
 * A `mark` is a note to whichever pass comes before these nodes are dropped.
 */
export const withGradient: Primitive<{ count: number; backward?: CustomBackward; mark?: object }> = {
  arity: [0, Infinity],
  infer: (inputs, { count }) => inputs.slice(0, count).map(({ type }) => type),
  decompose: (inputs, { count }) => inputs.slice(0, count),
};

/** Its input, where no pass sees through it: work that is repeated on purpose must not be merged. */
export const barrier: Primitive = {
  arity: [1, 1],
  infer: ([x]) => [x.type],
  decompose: ([x]) => [x],
};

/** MurmurHash3's finaliser, on uint32. */
function mix(x: Value): Value {
  const fold = (word: Value, shift: number) => word.binary('xor', word.binary('shiftRight', shift));
  return fold(fold(fold(x, 16).mul(0x85ebca6b), 13).mul(0xc2b2ae35), 16);
}

/** (key uint32 [2], shape) gives float32 that is uniform in [0, 1): a hash of the key and each element's position. */
export const random: Primitive = {
  arity: [2, 2],
  shapeInputs: [1],
  infer([key, shape]) {
    check(key.dtype === 'uint32' && mayMatch(key.shape, [2]), 'its key must be two uint32');
    check(!peekInts(shape).some((size) => size < 0), 'a size is negative');
    return [{ dtype: 'float32', shape: peekInts(shape) }];
  },
  decompose([key, shape]) {
    const bounds = [0, product(shape.numbers()), 1].map((bound) => scalar(bound, 'int32'));
    const [seed, draw] = [key.slice(0, 0, 1), key.slice(0, 1, 2)];
    const first = mix(mix(seed).add(draw));
    const second = mix(first.binary('xor', seed).add(0x9e3779b9));
    const bits = mix(mix(apply('range', bounds, {}).cast('uint32').add(first)).binary('xor', second));
    return [
      bits
        .binary('shiftRight', 8)
        .cast('float32')
        .mul(2 ** -24)
        .reshape(shape),
    ];
  },
};

export function checkChannels(x: Value, vectors: readonly Value[]): void {
  checkFloat(x);
  checkSameDType([x, ...vectors]);
  const fits = x.rank >= 2 && vectors.every(({ shape }) => mayMatch(shape, x.shape.slice(-1)));
  check(fits, 'each vector needs one value for each channel');
}

/** (x [..., channels], scale, offset) normalises by the batch's own statistics, and gives y, mean and biased variance. */
export const batchNorm: Primitive<{ epsilon: number }> = {
  arity: [3, 3],
  infer([x, ...vectors]) {
    checkChannels(x, vectors);
    return [x.shape, x.shape.slice(-1), x.shape.slice(-1)].map((shape) => ({ dtype: x.dtype, shape }));
  },
  decompose([x, scale, offset], { epsilon }) {
    const axes = span(0, x.rank - 1);
    const mean = x.mean(axes);
    const centred = x.sub(mean);
    const variance = centred.mul(centred).mean(axes);
    return [centred.mul(scale.div(variance.add(epsilon).sqrt())).add(offset), mean, variance];
  },
};
