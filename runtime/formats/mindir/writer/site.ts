import type { TensorType } from '../../../core/ndarray.ts';
import { invertPermutation, permute, sameShape, span } from '../../../core/shape.ts';
import { unsqueeze } from '../../../ops/composites/shape.ts';
import type { Attrs, Op } from '../../../ops/primitives/index.ts';
import { type Dim, ints, type Value } from '../../../ops/value.ts';
import { type Emitter, type Operand, viewOf } from './emitter.ts';
import type { Settings } from './module.ts';

/** The node that is being lowered. */
export interface Site {
  readonly emitter: Emitter;
  readonly results: readonly Value[];
  /** That of its first result. */
  readonly type: TensorType;
}

/** Gives the results of a primitive, or nothing to have it decomposed. */
export type Lowering<O extends Op> = (
  inputs: readonly Value[],
  attrs: Attrs<O>,
  site: Site,
) => Value | Value[] | undefined;

export type Lowerings = { readonly [O in Op]?: Lowering<O> };

export const emit = (
  { emitter, type }: Site,
  operator: string,
  operands: readonly Operand[],
  settings: Settings = {},
  result = type,
): Value => emitter.emit(operator, operands, settings, result);

/** The first `count` results of an operator that has several. */
export const emitAll = (
  { emitter }: Site,
  operator: string,
  operands: readonly Operand[],
  settings: Settings,
  types: readonly TensorType[],
  count?: number,
): Value[] => emitter.unpack(emitter.module.primitive(operator, settings), operands, types, count);

export const sizeOf = (x: Value, axis: number): Value => ints([x.dim(axis)]).reshape([]);

/** A tuple of integers, or a tensor of them if some are known only at run time. */
export function intList(list: Value | readonly Dim[]): Operand {
  const vector = ints(list);
  return vector.constant ? vector.numbers() : vector.reshape([-1]).cast('int64');
}

/**
 * Lowers a primitive in the layout in which its first transposed operand is held. `build` gets the operands in that
 * layout, the place of each axis in it, and a site whose type is in it. `dropped` are axes that the result lacks.
 */
export function asHeld(
  site: Site,
  inputs: readonly Value[],
  build: (held: Value[], order: readonly number[], site: Site) => Value,
  dropped: readonly number[] = [],
): Value {
  const rank = inputs.reduce((most, x) => Math.max(most, x.rank), 0);
  const natural = span(0, rank);
  const orders = inputs.map((x) => viewOf(x).order);
  const order = orders.find((candidate) => candidate.length === rank && !sameShape(candidate, natural));
  if (!order) return build([...inputs], natural, site);
  const raised = inputs.map((x) => (x.rank && x.rank < rank ? unsqueeze(x, span(0, rank - x.rank)) : x));
  const held = site.emitter.resolve(raised.map((x) => (x.rank ? x.transpose(invertPermutation(order)) : x)));
  const kept = order.filter((_, axis) => !dropped.includes(axis));
  const resultOrder = kept.map((place) => kept.filter((other) => other < place).length);
  const type = { dtype: site.type.dtype, shape: permute(site.type.shape, invertPermutation(resultOrder)) };
  return build(held, order, { ...site, type }).transpose(resultOrder);
}
