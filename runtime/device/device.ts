import type { NDArray } from '../core/ndarray.ts';
import type { Stepwise } from '../core/pacing.ts';
import { type Graph, nodesOf } from '../graph/graph.ts';
import type { Node, Op, Origin } from '../ops/primitives/index.ts';

/** The time that one node took, in milliseconds on the clock of `performance.now`. */
export interface Timing {
  readonly op: Op;
  readonly origin: Origin | undefined;
  /** The types of its inputs and results, as text. */
  readonly signature: string;
  /** Multiplications and additions of the direct algorithm, for products and convolutions; otherwise 0. */
  readonly flops: number;
  readonly start: number;
  readonly duration: number;
}

export type Profiler = (timing: Timing) => void;

/** Where a node runs. */
export interface Placed {
  /** The name and the operator of the node in the file that it came from, or else its kernel's. */
  readonly name: string;
  readonly operator: string;
  readonly kernel: string;
  readonly device: 'cpu' | 'gpu' | 'ascend';
}

export function nameNode(op: Op, origin: Origin | undefined): Omit<Placed, 'device'> {
  const { name = '', operator = op } = origin ?? {};
  return { name: name || operator, operator, kernel: op };
}

export const placeAll = (graph: Graph, device: Placed['device']): Placed[] =>
  nodesOf(graph).map(({ op, origin }) => ({ ...nameNode(op, origin), device }));

/** A graph made ready to run on inputs of fixed shapes. */
export interface Plan {
  /** The working memory that it holds, beyond weights. */
  readonly bytes: number;
  /** Absent where all of it runs on the CPU. */
  readonly placement?: readonly Placed[];
  /** The inputs must have the graph's types. The results belong to the caller. */
  run(inputs: readonly NDArray[], profiler?: Profiler): NDArray[];
  /** The same, with a pause after each kernel. Nothing else may run the plan meanwhile. */
  stepwise?(inputs: readonly NDArray[]): Stepwise<NDArray[]>;
  dispose(): void;
}

export interface Device {
  /** Whether it has a kernel for this node. One that it declines is decomposed. */
  accepts(node: Node): boolean;
  /** The graph has static shapes and holds only accepted nodes. */
  prepare(graph: Graph): Plan;
}
