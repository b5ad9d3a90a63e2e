import { UnsupportedError } from '../core/errors.ts';
import type { NDArray } from '../core/ndarray.ts';
import { isStatic } from '../core/shape.ts';
import { describeNode, type Graph, nodesOf } from '../graph/graph.ts';
import { groupCalls, isFixed } from '../graph/group-calls.ts';
import { fuseForDevice, optimize } from '../graph/passes/index.ts';
import { decompose } from '../graph/rewrite.ts';
import { type Evaluate, tracing } from '../graph/trace.ts';
import { attempt } from '../ops/primitives/control.ts';
import { definitionOf, type Node, type NodeOf } from '../ops/primitives/index.ts';
import { isStoredWeights } from '../ops/primitives/quantized.ts';
import type { Value } from '../ops/value.ts';
import { type Device, type Placed, type Plan, placeAll } from './device.ts';

/** A graph that has been split this often is taken for a long chain of data-dependent shapes. */
const MOST_SPLITS = 4;

/** What is left of a graph after some stages. It is specialised for the elements of its `pinned` inputs. */
export interface Remainder {
  readonly graph: Graph;
  readonly pinned: ReadonlySet<Value>;
  readonly splits: number;
}

/** A constant, or a position among a stage's arguments, followed by its results, followed by those of its call. */
export type Operand = NDArray | number;

/** How a graph goes on where one plan cannot finish it: perhaps a call, and then the rest. */
export interface Sequel {
  /** The name of the first node that waits. */
  readonly place: string;
  readonly call:
    | { readonly node: NodeOf<'call'>; readonly selector: Operand; readonly operands: readonly Operand[] }
    | undefined;
  /** Absent when the call's results are the graph's: a tail call. */
  readonly rest: (Remainder & { readonly operands: readonly Operand[] }) | undefined;
}

/** As much of a graph as can be planned from the shapes of its inputs. */
export interface Stage {
  readonly plan: Plan;
  readonly placement: readonly Placed[];
  readonly sequel?: Sequel;
}

const hasStaticShape = ({ type }: Value): boolean => !!type && isStatic(type.shape);

const unknownShapeInputs = (node: Node): Value[] =>
  node.inputs.filter((input, i) => !input.constant && definitionOf(node.op).shapeInputs?.includes(i));

export const isPlannable = (node: Node): boolean =>
  node.op !== 'call' && node.op !== 'deferred' && !unknownShapeInputs(node).length;

/** The inputs whose elements must be known before a node can be planned. */
function awaitedBy(node: Node, evaluate: Evaluate): Value[] {
  if (node.op !== 'deferred') return unknownShapeInputs(node);
  const outcome = tracing(() => attempt(node.attrs.body, node.inputs), evaluate);
  const named = 'waitsFor' in outcome ? outcome.waitsFor.map((position) => node.inputs[position]) : [];
  const awaited = named.length ? named : node.inputs.filter((input) => !input.constant);
  if (!awaited.length) throw new UnsupportedError(`${describeNode(node)}: its shapes cannot be worked out`);
  return awaited;
}

const keptBy = (device: Device) => (node: Node) =>
  !node.inputs.every(hasStaticShape) || !isPlannable(node) || isStoredWeights(node.outputs[0]) || device.accepts(node);

/** The optimised graph, with what the device lacks spelt out. */
export function adaptTo(device: Device, source: Graph, evaluate: Evaluate): Graph {
  const optimized = optimize(source, evaluate);
  const lowered = decompose(optimized, keptBy(device), evaluate);
  return lowered === optimized ? lowered : optimize(lowered, evaluate);
}

/** The last step before a plan: the fusions that the device has kernels for. */
export const fuseFor = (device: Device, graph: Graph, evaluate: Evaluate): Graph =>
  decompose(
    fuseForDevice(graph, evaluate, (node) => device.accepts(node)),
    keptBy(device),
    evaluate,
  );

/** Splits a graph, whose inputs have static shapes, at the nodes that wait for data, and plans the part before them. */
export function planStage(source: Graph, device: Device, evaluate: Evaluate, splits = 0): Stage {
  const adapted = adaptTo(device, source, evaluate);
  // Most nodes that wait are freed by the first split, and grouping those would only cost fusions.
  const graph = splits < MOST_SPLITS ? groupCalls(adapted) : groupCalls(adapted, (node) => !isPlannable(node));
  const prepare = (head: Graph) => {
    const fused = fuseFor(device, head, evaluate);
    const plan = device.prepare(fused);
    return { plan, placement: plan.placement ?? placeAll(fused, 'cpu') };
  };

  const waiting = new Set<Node | undefined>();
  const frontier: Node[] = [];
  const needed = new Set<Value>();
  for (const node of nodesOf(graph)) {
    const follows = node.inputs.some((input) => waiting.has(input.node));
    if (!follows && isPlannable(node)) continue;
    if (!follows) frontier.push(node);
    waiting.add(node);
    for (const input of node.inputs) needed.add(input);
  }
  if (!waiting.size) return prepare(graph);

  const live = [...new Set([...needed, ...graph.outputs])].filter((x) => !isFixed(x) && !waiting.has(x.node));
  const computed = live.filter((x) => x.node);
  const call = frontier.find((node) => node.op === 'call');
  const results = call?.outputs ?? [];
  const isTail = call && results.length === graph.outputs.length && results.every((x, i) => x === graph.outputs[i]);
  const pinned = new Set(frontier.flatMap((node) => awaitedBy(node, evaluate)));
  const positions = new Map([...graph.inputs, ...computed, ...results].map((value, i) => [value, i]));
  const operandOf = (value: Value) => value.constant ?? (positions.get(value) as number);
  const inputs = [...live, ...results];
  const rest = { graph: { inputs, outputs: graph.outputs }, pinned, splits: call ? 0 : splits + 1 };
  return {
    ...prepare({ inputs: graph.inputs, outputs: computed }),
    sequel: {
      place: describeNode(frontier[0]),
      call: call && { node: call, selector: operandOf(call.inputs[0]), operands: call.inputs.slice(1).map(operandOf) },
      rest: isTail ? undefined : { ...rest, operands: inputs.map(operandOf) },
    },
  };
}
