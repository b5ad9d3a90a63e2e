import { isFloat, isHalf } from '../../core/dtype.ts';
import { isDynamic, permute, product, repeat, type Shape, span } from '../../core/shape.ts';
import { type BinaryOp, binary, type UnaryOp, unary } from '../../ops/primitives/elementwise.ts';
import type { Op } from '../../ops/primitives/index.ts';
import { constant, type Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import type { Survey } from './pass.ts';

export const BROADCASTING_OPS: readonly Op[] = [...(Object.keys(binary) as BinaryOp[]), 'where'];

export const ELEMENTWISE_OPS: readonly Op[] = [
  ...(Object.keys(unary) as UnaryOp[]),
  ...BROADCASTING_OPS,
  'cast',
  'activation',
  'quantize',
  'dequantize',
  'fakeQuantize',
];

/** Whether arithmetic may be regrouped. In the 16-bit floats, where each step rounds is part of the answer. */
export const isWideFloat = ({ dtype }: Value): boolean => isFloat(dtype) && !isHalf(dtype);

/** Whether broadcasting `inner` against `outer` is certain to leave `outer` as it is. */
export const fitsInside = (inner: Shape, outer: Shape): boolean =>
  inner.length <= outer.length && inner.every((size, i) => size === 1 || size === outer.at(i - inner.length));

/** Whether a reshape can name these sizes by a constant, with -1 for a dynamic one. */
export const isSpellable = (shape: Shape): boolean => shape.filter(isDynamic).length <= 1 && !shape.includes(0);

/** Larger constants are weights, which JavaScript never reads. */
const MAX_INSPECTED = 1 << 14;

/** The number that fills a constant, if one does. */
export function uniformValue(value: Value): number | undefined {
  const data = value.constant?.data;
  if (!data?.length || data.length > MAX_INSPECTED) return undefined;
  for (let i = 1; i < data.length; i++) if (data[i] !== data[0]) return undefined;
  return Number(data[0]);
}

/** The number that `operand` amounts to when it meets `other` in an elementwise primitive. */
export const scalarBeside = (operand: Value, other: Value): number | undefined =>
  operand.constant && fitsInside(operand.shape, other.shape) ? uniformValue(operand) : undefined;

const COMMUTATIVE: readonly Op[] = ['add', 'mul', 'maximum', 'minimum'];

/** The operands of the `op` that computes a value, in each order that gives that value. */
export function operandsOf(value: Value, op: BinaryOp): (readonly Value[])[] {
  const inputs = producer(value, op)?.inputs;
  if (!inputs) return [];
  return COMMUTATIVE.includes(op) ? [inputs, inputs.toReversed()] : [inputs];
}

/** Reads a value as `x op number`. */
export function withScalar(value: Value, op: BinaryOp): [x: Value, scalar: number] | undefined {
  for (const [x, operand] of operandsOf(value, op)) {
    const scalar = scalarBeside(operand, x);
    if (scalar !== undefined && !Number.isNaN(scalar)) return [x, scalar];
  }
  return undefined;
}

/** How far patterns follow a run of similar nodes. */
export const MAX_DEPTH = 6;

/** Reads a value as `x · factor`, going back through multiplications and divisions that nothing else needs. */
export function unscaled(value: Value, survey: Survey): [x: Value, factor: number] {
  let [x, factor] = [value, 1];
  for (let depth = 0; depth < MAX_DEPTH && survey.soleUser(x); depth++) {
    const [times, over] = [withScalar(x, 'mul'), withScalar(x, 'div')];
    if (times) [x, factor] = [times[0], factor * times[1]];
    else if (over) [x, factor] = [over[0], factor / over[1]];
    else break;
  }
  return [x, factor];
}

/** A reshape that spares a constant the trip to a device. */
export const reshaped = (x: Value, shape: Shape): Value =>
  x.constant && product(shape) === product(x.shape) ? constant({ ...x.constant, shape }) : x.reshape(shape);

/** The shape of a value as an operand of a primitive that broadcasts it to `rank` axes. */
export const shapeAtRank = (x: Value, rank: number): Shape => [...repeat(1, rank - x.rank), ...x.shape];

export const atRank = (x: Value, rank: number): Value => reshaped(x, shapeAtRank(x, rank));

/** A transpose that merges with one that comes just before it. */
export function transposed(x: Value, order: readonly number[]): Value {
  const inner = producer(x, 'transpose');
  return inner ? inner.inputs[0].transpose(permute(inner.attrs.order, order)) : x.transpose(order);
}

/** The order that transposes each matrix of a stack. */
export const matrixSwap = (rank: number): number[] => [...span(0, rank - 2), rank - 1, rank - 2];
