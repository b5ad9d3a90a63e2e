import { span } from '../../core/shape.ts';
import type { Value } from '../value.ts';
import { check, checkFloat, checkSameDType, checkScales, type Primitive } from './primitive.ts';

export interface FakeQuantizeAttrs {
  readonly bits: number;
  /** Leaves the lowest level unused, so that as many lie below zero as above. */
  readonly narrow: boolean;
}

/** Levels are signed. Unsigned ones are the same with 2^(bits − 1) taken from them and from their zero point. */
export const levelRange = ({ bits, narrow }: FakeQuantizeAttrs): [min: number, max: number] => [
  Number(narrow) - 2 ** (bits - 1),
  2 ** (bits - 1) - 1,
];

/** The axes of x along which a scale or a zero point varies. Files can hold one at most. */
export const scaledAxes = ([x, ...parameters]: readonly Value[]): number[] =>
  span(0, x.rank).filter((axis) => parameters.some(({ shape }) => (shape.at(axis - x.rank) ?? 1) !== 1));

/**
 * (x, scale, zero) gives the nearest of the numbers (level − zero) · scale, with ties to even. Scale and zero broadcast
 * to x. It is never folded, so that exported files keep the ranges of weights too.
 */
export const fakeQuantize: Primitive<FakeQuantizeAttrs> = {
  arity: [3, 3],
  infer(inputs, { bits }) {
    const [x] = inputs;
    checkFloat(x);
    checkSameDType(inputs);
    check(Number.isInteger(bits) && bits >= 2 && bits <= 16, `it takes 2 to 16 bits, not ${bits}`);
    checkScales(inputs);
    return [{ dtype: x.dtype, shape: x.shape }];
  },
  decompose([x, scale, zero], attrs) {
    const [min, max] = levelRange(attrs);
    return [x.div(scale).unary('round').add(zero).activate({ kind: 'clip', min, max }).sub(zero).mul(scale)];
  },
};
