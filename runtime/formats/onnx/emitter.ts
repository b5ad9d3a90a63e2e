/**
 * Builds ONNX graphs from values, on demand. A value may be held with its axes in another order, and is transposed only
 * where an operator needs that. So the transposes between channels-last primitives and ONNX's NCHW never appear.
 */
import type { DType } from '../../core/dtype.ts';
import { locate, UnsupportedError } from '../../core/errors.ts';
import { Names } from '../../core/names.ts';
import { type TensorType, toStoredBytes } from '../../core/ndarray.ts';
import { repeat, sameShape, span } from '../../core/shape.ts';
import { describeNode } from '../../graph/graph.ts';
import { type Evaluate, withOrigin } from '../../graph/trace.ts';
import { Pending } from '../../ops/builder.ts';
import { reshapeTo } from '../../ops/composites/shape.ts';
import type { Body } from '../../ops/primitives/control.ts';
import {
  definitionOf,
  isTrainingOp,
  type Node,
  type NodeOf,
  type Op,
  type TrainingOp,
} from '../../ops/primitives/index.ts';
import { literal, Value } from '../../ops/value.ts';
import type { Draft } from '../protobuf.ts';
import { ATTRIBUTE_TYPES, type AttributeProto, type GraphProto, type NodeProto, type TensorProto } from './schema.ts';
import { typeCode } from './tensors.ts';

export type Order = readonly number[];

/** An ONNX tensor that holds a value, transposed by `order` if there is one. */
export interface Held {
  readonly name: string;
  readonly order?: Order | undefined;
}

/** What stands for a node's result: an ONNX tensor, or a value that computes the same from other primitives. */
type Result = string | Held | Value;

type Exporter<O extends Op> = (node: NodeOf<O>, emitter: Emitter) => Result | Result[];

export type Exporters = { readonly [O in Exclude<Op, TrainingOp>]: Exporter<O> };

/** A plain number is an integer. */
type AttributeValue =
  number | boolean | string | readonly number[] | { readonly f: number } | { readonly g: Draft<GraphProto> };

type AttributeValues = Readonly<Record<string, AttributeValue | undefined>>;

function attributeOf(name: string, value: AttributeValue): Draft<AttributeProto> {
  if (typeof value === 'string') return { name, type: ATTRIBUTE_TYPES.s, s: value };
  if (typeof value !== 'object') return { name, type: ATTRIBUTE_TYPES.i, i: BigInt(value) };
  if ('length' in value) return { name, type: ATTRIBUTE_TYPES.ints, ints: value.map(BigInt) };
  return { name, type: 'f' in value ? ATTRIBUTE_TYPES.f : ATTRIBUTE_TYPES.g, ...value };
}

/** What all the graphs of a model share. Constants live in the main graph, where every subgraph sees them. */
export class ModelState {
  readonly initializers: Draft<TensorProto>[] = [];
  readonly constantNames = new Map<Value, Map<string, string>>();
  /** The branches that are being written, outermost first. */
  readonly open: Body[] = [];
  readonly exporters: Exporters;
  readonly evaluate: Evaluate;
  readonly names = new Names();

  constructor(exporters: Exporters, evaluate: Evaluate) {
    this.exporters = exporters;
    this.evaluate = evaluate;
  }
}

/** The nodes of one graph. It must be used under a tracer that folds constants. */
export class Emitter {
  readonly model: ModelState;
  readonly nodes: Draft<NodeProto>[] = [];
  readonly #held = new Map<Value, Held>();
  readonly #equivalents = new Map<Value, Value>();
  readonly #transposes = new Map<string, string>();

  constructor(model: ModelState) {
    this.model = model;
  }

  bind(value: Value, held: Held): void {
    this.#held.set(value, held);
  }

  /** A value for a tensor that is already written. */
  valueFor(name: string, type: TensorType | undefined): Value {
    const value = new Value(type);
    this.bind(value, { name });
    return value;
  }

  /** The same value with its type, where writing a call has brought that to light. */
  typed(value: Value): Value {
    return value.type ? value : (this.#equivalents.get(value) ?? value);
  }

  /** Adds a node with the given outputs. Inputs that are values are taken in their own order of axes. */
  emitInto(
    outputs: string[],
    opType: string,
    inputs: readonly (Value | string)[],
    attributes: AttributeValues = {},
  ): void {
    const input = inputs.map((operand) => (typeof operand === 'string' ? operand : this.name(operand)));
    const attribute = Object.entries(attributes).flatMap(([name, v]) => (v === undefined ? [] : attributeOf(name, v)));
    this.nodes.push({ opType, input, output: outputs, attribute });
  }

  emitAll(count: number, opType: string, inputs: readonly (Value | string)[], attributes?: AttributeValues): string[] {
    const outputs = span(0, count).map(() => this.model.names.claim(opType));
    this.emitInto(outputs, opType, inputs, attributes);
    return outputs;
  }

  emit(opType: string, inputs: readonly (Value | string)[], attributes?: AttributeValues): string {
    return this.emitAll(1, opType, inputs, attributes)[0];
  }

  cast(name: string, dtype: DType): string {
    return this.emit('Cast', [name], { to: typeCode(dtype) });
  }

  /** The order of axes in which a value costs no transpose. */
  orderOf(value: Value): Order {
    return (value.constant ? undefined : this.hold(value).order) ?? span(0, value.rank);
  }

  /** The name of a tensor that is `value.transpose(order)`. A value of lower rank first gets leading axes of size 1. */
  name(value: Value, order?: Order): string {
    if (order && value.rank < order.length) {
      if (value.rank === 0 || sameShape(order, span(0, order.length))) return this.name(value);
      return this.name(reshapeTo(value, [...repeat(1, order.length - value.rank), ...value.dims()]), order);
    }
    if (value.constant) return this.#constantName(value, order ?? span(0, value.rank));
    const held = this.hold(value);
    const axes = span(0, (order ?? held.order ?? []).length);
    const perm = (order ?? axes).map((axis) => (held.order ?? axes).indexOf(axis));
    if (sameShape(perm, axes)) return held.name;
    const key = `${perm} ${held.name}`;
    const name = this.#transposes.get(key) ?? this.emit('Transpose', [held.name], { perm });
    this.#transposes.set(key, name);
    return name;
  }

  /** Writes whatever nodes the value still needs. */
  hold(value: Value): Held {
    if (value.constant) return { name: this.name(value) };
    const due = new Set<Node>();
    const reach = (next: Value) => next.node && !this.#held.has(next) && due.add(next.node);
    reach(value);
    for (const node of due) node.inputs.forEach(reach);
    for (const node of [...due].sort((a, b) => a.id - b.id)) this.#export(node);
    const held = this.#held.get(value);
    if (!held) throw new Error('a value is neither an input nor computed from one');
    return held;
  }

  #export(node: Node): void {
    const exporter = (isTrainingOp(node.op) ? decomposed : this.model.exporters[node.op]) as Exporter<Op>;
    try {
      const results = [withOrigin(node.origin, () => exporter(node as NodeOf<Op>, this))].flat();
      node.outputs.forEach((output, i) => {
        const result = results[i];
        if (result instanceof Value) {
          this.bind(output, this.hold(result));
          this.#equivalents.set(output, this.typed(result));
        } else this.bind(output, typeof result === 'string' ? { name: result } : result);
      });
    } catch (error) {
      const reason = 'it can be written only with static shapes and constant parameters';
      throw locate(error instanceof Pending ? new UnsupportedError(reason) : error, describeNode(node));
    }
  }

  #constantName(value: Value, order: Order): string {
    const { constantNames, initializers } = this.model;
    const names = constantNames.get(value) ?? new Map<string, string>();
    const known = names.get(order.join());
    if (known) return known;
    const array = value.transpose(order).read();
    const name = this.model.names.claim('constant');
    initializers.push({ name, dims: array.shape, dataType: typeCode(array.dtype), rawData: toStoredBytes(array) });
    constantNames.set(value, names.set(order.join(), name));
    return name;
  }
}

/** ONNX takes sizes and axes as int64. */
export const int64s = (list: Value | readonly number[]): Value =>
  'length' in list ? literal(list, 'int64') : list.reshape([list.peek().length]).cast('int64');

/** Runtimes have the layers and most activations only for these types. For the others they are spelled out. */
export const isCommon = ({ dtype }: Value): boolean => dtype === 'float32' || dtype === 'float16';

/** The exporter of a primitive that ONNX lacks. */
export const decomposed = <O extends Op>({ op, inputs, attrs }: NodeOf<O>): Value[] =>
  definitionOf(op).decompose?.(inputs, attrs) ?? refuse(`ONNX has no operator for ${op}`);

export function refuse(reason: string): never {
  throw new UnsupportedError(reason);
}
