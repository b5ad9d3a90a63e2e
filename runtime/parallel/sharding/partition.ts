/** Turns a graph over whole tensors into one rank's share of it, as GSPMD does. */
import { cpuEvaluate } from '../../device/cpu.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import { rewrite } from '../../graph/rewrite.ts';
import { withOrigin } from '../../graph/trace.ts';
import { apply, applyAll } from '../../ops/builder.ts';
import { definitionOf, type Node } from '../../ops/primitives/index.ts';
import { applyEpilogue } from '../../ops/primitives/linear.ts';
import type { Value } from '../../ops/value.ts';
import { countOf, indexOf, keyOf, localShape, type Sharding, WHOLE } from './cuts.ts';
import type { Placement } from './propagate.ts';
import { costOf, type Member, redistribute, type Spread, settled } from './redistribute.ts';
import { isBetterApart, type Label, ruleOf } from './rules.ts';

/** The graph with only the marks of `shard` left of its gradient rules, and in the primitives that slice best. */
export function prepared(graph: Graph): Graph {
  const rule = (node: Node, inputs: readonly Value[]) => {
    if (node.op === 'withGradient')
      return node.attrs.mark ? [apply(node.op, inputs.slice(0, 1), node.attrs)] : inputs.slice(0, node.attrs.count);
    if (!isBetterApart(node)) return undefined;
    if (node.op !== 'conv' && node.op !== 'convTranspose') return definitionOf(node.op).decompose?.(inputs, node.attrs);
    const plain = apply(node.op, inputs.slice(0, 2), { ...node.attrs, activation: undefined });
    return [applyEpilogue(plain, inputs.slice(2), node.attrs)];
  };
  return rewrite(graph, rule, cpuEvaluate);
}

/** This rank's part of a value, in one of the ways that it has been spread. */
interface Form extends Spread {
  readonly part: Value;
}

function applyLocally(node: Node, { choice, results }: Placement, inputs: readonly Value[], position: number): Value[] {
  const { local } = ruleOf(node);
  if (!local) return applyAll(node.op, inputs, node.attrs);
  const share = (label: Label) => {
    const cuts = choice.get(label) ?? [];
    return { index: indexOf(cuts, position), count: countOf(cuts) };
  };
  return [local(inputs, localShape(node.outputs[0].shape, results[0].sharding), share)];
}

/** Applies a member's share of a graph to its slices of the inputs, and gives its slices of the outputs. */
export function partition(
  graph: Graph,
  placements: ReadonlyMap<Node, Placement>,
  args: readonly (readonly [part: Value, sharding: Sharding])[],
  outputs: readonly Sharding[],
  member: Member,
): Value[] {
  const forms = new Map<Value, Form[]>(
    args.map(([part, sharding], i) => [graph.inputs[i], [{ ...settled(sharding), part }]]),
  );
  const obtain = (x: Value, goal: Sharding): Value => {
    const known = forms.get(x) ?? [{ ...settled(WHOLE), part: x }];
    const ready = known.find(({ sharding, partial }) => !partial.length && keyOf(sharding) === keyOf(goal));
    if (ready) return ready.part;
    const nearest = known.reduce((a, b) => (costOf(x.shape, b, goal) < costOf(x.shape, a, goal) ? b : a));
    const part = redistribute(nearest.part, nearest, goal, member);
    forms.set(x, [...known, { ...settled(goal), part }]);
    return part;
  };
  for (const node of nodesOf(graph)) {
    const placement = placements.get(node) as Placement;
    const inputs = node.inputs.map((x, i) => obtain(x, placement.operands[i]));
    const parts = withOrigin(node.origin, () => applyLocally(node, placement, inputs, member.position));
    for (const [i, y] of node.outputs.entries()) forms.set(y, [{ ...placement.results[i], part: parts[i] }]);
  }
  return graph.outputs.map((y, i) => obtain(y, outputs[i]));
}
