import type { DType } from '../core/dtype.ts';
import type { NDArray } from '../core/ndarray.ts';
import type { Shape } from '../core/shape.ts';
import type { Node, NodeOf, Op, Origin } from '../ops/primitives/index.ts';
import type { Value } from '../ops/value.ts';

/** A function from tensors to tensors. Its nodes are whatever the outputs lead back to, so none is ever dead. */
export interface Graph {
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
}

/** A named input or output, as a model file declares it. */
export interface Port {
  readonly name: string;
  /** An output's dtype, and the shape of either, are absent where neither the file nor the graph tells them. */
  readonly dtype?: DType | undefined;
  readonly shape?: Shape | undefined;
  /** The layout of a 4-D tensor, where the file tells it. */
  readonly format?: 'NCHW' | 'NHWC' | undefined;
  /** What the integers stand for, where the file tells it: `(x - zeroPoint) * scale`. */
  readonly quantization?: { readonly scale: number; readonly zeroPoint: number };
}

/** What every reader gives and every writer takes: a graph with one port for each of its inputs and outputs. */
export interface Network {
  readonly graph: Graph;
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
}

/** A network that can be trained: after those of its ports, its graph has an input for each of these named weights. */
export interface OpenNetwork extends Network {
  readonly weights: ReadonlyMap<string, NDArray>;
}

/** The nodes of a graph, each after those that it reads. */
export function nodesOf({ inputs, outputs }: Graph): Node[] {
  const boundary = new Set(inputs);
  const nodes = new Set<Node>();
  const reach = (value: Value) => value.node && !boundary.has(value) && nodes.add(value.node);
  outputs.forEach(reach);
  for (const node of nodes) node.inputs.forEach(reach);
  return [...nodes].sort((a, b) => a.id - b.id);
}

/** For each value, the nodes that read it, once for each time they do. Being an output counts as `undefined`. */
export function usersOf(graph: Graph, nodes: readonly Node[] = nodesOf(graph)): Map<Value, (Node | undefined)[]> {
  const users = new Map<Value, (Node | undefined)[]>();
  const note = (value: Value, user: Node | undefined) => users.get(value)?.push(user) ?? users.set(value, [user]);
  for (const node of nodes) for (const input of node.inputs) note(input, node);
  for (const output of graph.outputs) note(output, undefined);
  return users;
}

/** The node that computes a value, if it is an `op`. */
export const producer = <O extends Op>(value: Value, op: O): NodeOf<O> | undefined =>
  value.node?.op === op ? (value.node as unknown as NodeOf<O>) : undefined;

export const describeOrigin = ({ name, operator }: Origin): string => (name ? `${operator} "${name}"` : operator);

/** How messages name a node: as its file does, where it came from one. */
export const describeNode = ({ origin, op }: Node): string => (origin ? describeOrigin(origin) : op);
