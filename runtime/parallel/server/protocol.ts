/** What workers ask of a parameter server. It runs none of the script, so the optimiser comes to it as a graph. */
import { UnsupportedError } from '../../core/errors.ts';
import { builtinNow } from '../../core/host.ts';
import type { NDArray, TensorType } from '../../core/ndarray.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { applyAll } from '../../ops/builder.ts';
import type { Node } from '../../ops/primitives/index.ts';
import { constant, type Value } from '../../ops/value.ts';

/** Inputs, and then the results of each node, are numbered in order. An array stands for itself. */
type Operand = number | NDArray;

/** A graph as plain data. */
export interface Program {
  readonly nodes: readonly (Pick<Node, 'op' | 'attrs'> & { readonly inputs: readonly Operand[] })[];
  readonly outputs: readonly Operand[];
}

/** The optimiser's step for one weight: from its gradient, `kept` and what a push supplies, to `kept`. */
export interface Rule {
  readonly program: Program;
  readonly gradient: TensorType;
  /** The keys of the weight and its state. */
  readonly kept: readonly number[];
}

/** One worker's gradient. It is answered once all have pushed theirs, and the weight has been updated. */
export interface Push {
  readonly kind: 'push';
  readonly key: number;
  readonly values: NDArray;
  /** Set if the values are rows. */
  readonly indices: NDArray | undefined;
  /** The state that all weights share, such as the learning rate, which the workers keep. */
  readonly supplied: readonly NDArray[];
  readonly divisor: number;
  readonly skips: boolean;
  readonly wantsWeight: boolean;
}

export type Request =
  | { readonly kind: 'define'; readonly key: number; readonly rule: Rule }
  | { readonly kind: 'put'; readonly key: number; readonly array: NDArray }
  | { readonly kind: 'get'; readonly key: number; readonly indices?: NDArray | undefined }
  | Push;

export interface Reply {
  readonly array?: NDArray | undefined;
  readonly error?: string;
}

const v8 = () => builtinNow('v8') as typeof import('node:v8');

export const encode = (message: Request | Reply): Uint8Array => v8().serialize(message);

export const decode = <T extends Request | Reply>(bytes: Uint8Array): T => v8().deserialize(bytes);

export function toProgram(graph: Graph): Program {
  const nodes = nodesOf(graph);
  const numbers = new Map([...graph.inputs, ...nodes.flatMap(({ outputs }) => outputs)].map((value, i) => [value, i]));
  const operand = (value: Value) => numbers.get(value) ?? (value.constant as NDArray);
  const code = nodes.find(({ op }) => op === 'call' || op === 'deferred' || op === 'external');
  if (code) throw new UnsupportedError("a parameter server cannot run an optimiser's branches, loops or collectives");
  return {
    nodes: nodes.map(({ op, attrs, inputs }) => ({ op, attrs, inputs: inputs.map(operand) })),
    outputs: graph.outputs.map(operand),
  };
}

export function runProgram({ nodes, outputs }: Program, inputs: readonly Value[]): Value[] {
  const values = [...inputs];
  const resolve = (operand: Operand) => (typeof operand === 'number' ? values[operand] : constant(operand));
  for (const node of nodes) values.push(...applyAll(node.op, node.inputs.map(resolve), node.attrs));
  return outputs.map(resolve);
}
