/** Constants, attributes and types in the encoding of MindSpore 1.7 and later. */
import type { DType } from '../../../core/dtype.ts';
import { type NDArray, type TensorType, toStoredBytes } from '../../../core/ndarray.ts';
import { toStoredShape } from '../../../core/shape.ts';
import type { Draft } from '../../protobuf.ts';
import { type AttributeProto, DATA_TYPES, KINDS, type TensorProto } from '../schema.ts';

export type Attribute = Draft<AttributeProto>;

/** A Python value. A plain number is an integer, and null is None. */
export type Literal = number | boolean | string | null | { float: number } | { dtype: DType } | readonly Literal[];

export function encodeLiteral(literal: Literal, isElement = false): Attribute {
  if (literal === null) return { type: KINDS.none };
  if (typeof literal === 'string')
    return { type: KINDS.string, ...(isElement ? { texts: [literal] } : { text: literal }) };
  if (typeof literal !== 'object') {
    const type = typeof literal === 'boolean' ? DATA_TYPES.bool : DATA_TYPES.int64;
    return { type, ...(isElement ? { ints: [BigInt(literal)] } : { int: BigInt(literal) }) };
  }
  if ('float' in literal) return { type: DATA_TYPES.float32, ...(isElement ? { floats: [literal.float] } : literal) };
  if ('dtype' in literal) return { type: KINDS.tensors, tensors: [{ dataType: DATA_TYPES[literal.dtype] }] };
  return { type: KINDS.tuple, values: literal.map((element) => encodeLiteral(element, true)) };
}

export const encodeType = ({ dtype, shape }: TensorType): Draft<TensorProto> => ({
  dims: toStoredShape(shape),
  dataType: DATA_TYPES[dtype],
});

export const encodeTensor = (array: NDArray): Draft<TensorProto> => ({
  ...encodeType(array),
  data: toStoredBytes(array),
});

export const tensorAbstract = (type: TensorType | undefined): Attribute | undefined =>
  type && { type: KINDS.tensors, tensors: [encodeType(type)] };

export const tupleAbstract = (elements: readonly (Attribute | undefined)[]): Attribute | undefined =>
  elements.every((element) => element !== undefined) ? { type: KINDS.tuple, values: elements } : undefined;
