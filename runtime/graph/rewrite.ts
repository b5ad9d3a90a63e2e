import { checkLimit } from '../core/limits.ts';
import { applyAll } from '../ops/builder.ts';
import { defer } from '../ops/composites/control.ts';
import { definitionOf, type Node } from '../ops/primitives/index.ts';
import { buildOrCount } from '../ops/steps.ts';
import { Value } from '../ops/value.ts';
import { type Graph, nodesOf } from './graph.ts';
import { type Evaluate, tracing, withOrigin } from './trace.ts';

/**
 * Gives the results that stand for a node of the old graph, or nothing to keep the node.
 * `inputs` are its operands in the new graph, and `mapped` finds the new form of any earlier value.
 */
export type Rule = (node: Node, inputs: readonly Value[], mapped: (old: Value) => Value) => Value[] | undefined;

/** Applies a graph's nodes to `args` under the current builder, which infers their types anew. */
export function replay(graph: Graph, args: readonly Value[], rule?: Rule): Value[] {
  const images = new Map(graph.inputs.map((input, i) => [input, args[i]]));
  const mapped = (old: Value) => images.get(old) ?? old;
  for (const node of nodesOf(graph)) {
    const inputs = node.inputs.map(mapped);
    const results = withOrigin(
      node.origin,
      () => rule?.(node, inputs, mapped) ?? applyAll(node.op, inputs, node.attrs),
    );
    for (const [i, output] of node.outputs.entries()) images.set(output, results[i]);
  }
  return graph.outputs.map(mapped);
}

/** A new graph in which `rule` had its say on each node. Every pass is one of these. */
export function rewrite(graph: Graph, rule?: Rule, evaluate?: Evaluate): Graph {
  const inputs = graph.inputs.map(({ type }) => new Value(type));
  return { inputs, outputs: tracing(() => replay(graph, inputs, rule), evaluate) };
}

/**
 * Replaces each node that `keeps` declines by its decomposition, again and again.
 * A declined node without one stays, for the caller to refuse by name.
 */
export function decompose(graph: Graph, keeps: (node: Node) => boolean, evaluate?: Evaluate): Graph {
  const isDue = (node: Node) => {
    const plainProduct = node.op === 'matmul' && node.inputs.length === 2 && !node.attrs.activation;
    return !plainProduct && definitionOf(node.op).decompose !== undefined && !keeps(node);
  };
  const spell = (node: Node, inputs: readonly Value[]) =>
    defer(inputs, node.outputs.length, (args) => definitionOf(node.op).decompose?.(args, node.attrs) ?? []);

  /** Nodes of many steps wait for a second pass, as they may pass the limit only together. */
  function pass(source: Graph): Graph {
    let foreseen = 0;
    const unlessLong: Rule = (node, inputs) => {
      const outcome = isDue(node) ? buildOrCount(() => spell(node, inputs)) : undefined;
      if (typeof outcome !== 'number') return outcome;
      foreseen += outcome;
      checkLimit('nodes', foreseen, 'once it is spelt out, the graph has too many nodes');
      return undefined;
    };
    const short = rewrite(source, unlessLong, evaluate);
    return foreseen
      ? rewrite(short, (node, inputs) => (isDue(node) ? spell(node, inputs) : undefined), evaluate)
      : short;
  }

  let current = graph;
  while (nodesOf(current).some(isDue)) current = pass(current);
  return current;
}
