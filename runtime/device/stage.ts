import { UnsupportedError } from '../core/errors.ts';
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

/** What is left of a graph after a stage. It is specialised for the elements of its `pinned` inputs. */
export interface Remainder {
  readonly graph: Graph;
  readonly pinned: ReadonlySet<Value>;
}

/** How a graph goes on where one plan cannot finish it: perhaps a call, and then the rest. */
export interface Sequel {
  /** The values that the stage's inputs, and its plan's results, stand for. */
  readonly inputs: readonly Value[];
  readonly computed: readonly Value[];
  /** The name of the first node that waits. */
  readonly place: string;
  readonly call: NodeOf<'call'> | undefined;
  /** Absent when the call's results are the graph's: a tail call. */
  readonly rest: Remainder | undefined;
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
export function planStage(source: Graph, device: Device, evaluate: Evaluate): Stage {
  const graph = groupCalls(adaptTo(device, source, evaluate));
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
  const rest = isTail ? undefined : { graph: { inputs: [...live, ...results], outputs: graph.outputs }, pinned };
  return {
    ...prepare({ inputs: graph.inputs, outputs: computed }),
    sequel: { inputs: graph.inputs, computed, place: describeNode(frontier[0]), call, rest },
  };
}
