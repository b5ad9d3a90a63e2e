/** Graphs of Lite's own primitives. They are made of the same `Value`s as ours, so composites can build them. */
import { UnsupportedError } from '../../../runtime/core/errors.ts';
import type { TensorType } from '../../../runtime/core/ndarray.ts';
import { sameShape, TO_NCHW, TO_NHWC } from '../../../runtime/core/shape.ts';
import { type Attrs, definitionOf, type Op, type Origin } from '../../../runtime/ops/primitives/index.ts';
import { Value } from '../../../runtime/ops/value.ts';
import type { Draft, Fields, PrimitiveName, QuantParam } from '../schema.ts';

export interface LiteNode {
  /** Rises with the time of creation, so it orders the nodes of any graph. */
  readonly id: number;
  readonly type: PrimitiveName;
  readonly fields: object;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  origin?: Origin | undefined;
}

/**
 * Spells one of our primitives for Lite, with `emit` or with simpler primitives, which are lowered in their turn.
 * `result` is the type of its first result.
 */
export type Lowering<O extends Op> = (inputs: readonly Value[], attrs: Attrs<O>, result: TensorType) => Value | Value[];

export type Lowerings<O extends Op> = { readonly [Name in O]: Lowering<Name> };

export type Format = 'NCHW' | 'NHWC';

const MAX_RANK = 8;
const ARITHMETIC = /^(Add|Sub|Mul|Div)Fusion$|^(Maximum|Minimum|Mod|FloorDiv|FloorMod|Logical(And|Or))$|Equal$|^Less$/;

const producers = new WeakMap<Value, LiteNode>();
const formats = new WeakMap<Value, Format | undefined>();
const grids = new WeakMap<Value, Draft<QuantParam>>();
let nextId = 0;

export function refuse(reason: string): never {
  throw new UnsupportedError(reason);
}

export const producerOf = (value: Value): LiteNode | undefined => producers.get(value);

/** The tag that Lite's shape inference will give a tensor; nothing where it depends on who calls a sub-graph. */
export const formatOf = (value: Value): Format | undefined => (value.constant ? 'NHWC' : formats.get(value));

export const setFormat = (value: Value, format: Format): void => void formats.set(value, format);

/** The scale and the zero point of an int8 tensor. */
export const quantParamOf = (value: Value): Draft<QuantParam> | undefined => grids.get(value);

export const setGrid = (value: Value, grid: Draft<QuantParam>): void => void grids.set(value, grid);

/** Lite hands tags on from inputs to results, whatever the data means, and its spatial primitives demand NHWC. */
function inheritedFormat(type: PrimitiveName, [first, second]: readonly Value[]): Format | undefined {
  const format = formatOf(first);
  if (type === 'Transpose') {
    const order = second.numbers();
    if (sameShape(order, TO_NHWC)) return 'NHWC';
    if (sameShape(order, TO_NCHW)) return 'NCHW';
    if (sameShape(order, [0, 2, 1])) return format && (format === 'NCHW' ? 'NHWC' : 'NCHW');
  }
  const followsSecond =
    (type === 'Where' && second) ||
    (type === 'MatMulFusion' && !second.constant) ||
    (ARITHMETIC.test(type) && (first.constant || first.rank < second.rank));
  return followsSecond ? formatOf(second) : format;
}

export function emitAll<Name extends PrimitiveName>(
  type: Name,
  fields: Draft<Fields<Name>>,
  inputs: readonly Value[],
  types: readonly TensorType[],
): Value[] {
  const rank = [...types, ...inputs].reduce((most, { shape }) => Math.max(most, shape.length), 0);
  const limit = type === 'Where' || type === 'BroadcastTo' ? MAX_RANK - 1 : MAX_RANK;
  if (rank > limit) refuse(`it needs ${rank} dimensions, and Lite's ${type} takes ${limit}`);
  const outputs = types.map(({ dtype, shape }) => new Value({ dtype, shape }));
  const node = { id: nextId++, type, fields: fields as object, inputs, outputs };
  for (const output of outputs) {
    producers.set(output, node);
    formats.set(output, inheritedFormat(type, inputs));
  }
  return outputs;
}

/** Adds a Lite primitive with one result. */
export const emit = <Name extends PrimitiveName>(
  type: Name,
  fields: Draft<Fields<Name>>,
  inputs: readonly Value[],
  result: TensorType,
): Value => emitAll(type, fields, inputs, [result])[0];

/** A primitive in terms of simpler ones. */
export const decomposed = <O extends Op>(op: O, inputs: readonly Value[], attrs: Attrs<O>): Value[] =>
  definitionOf(op).decompose?.(inputs, attrs) ?? refuse(`Lite has no primitive for ${op}`);

/** The nodes that `values` lead back to, in order. The search ends at nodes that `stopsAt` accepts. */
export function nodesBehind(values: readonly Value[], stopsAt?: (node: LiteNode) => boolean): LiteNode[] {
  const nodes = new Set<LiteNode>();
  const reach = (value: Value) => {
    const node = producers.get(value);
    if (node && !stopsAt?.(node)) nodes.add(node);
  };
  values.forEach(reach);
  for (const node of nodes) node.inputs.forEach(reach);
  return [...nodes].sort((a, b) => a.id - b.id);
}
