import { applyAll } from '../ops/builder.ts';
import type { Body } from '../ops/primitives/control.ts';
import type { Node } from '../ops/primitives/index.ts';
import { isStoredWeights } from '../ops/primitives/quantized.ts';
import { scalar, type Value } from '../ops/value.ts';
import { type Graph, nodesOf } from './graph.ts';
import { replay } from './rewrite.ts';
import { tracing } from './trace.ts';

const MOST_STOPS = 16;
const GROUPS = 4;

/** Whether a value is the same in every run, and so need not be handed from one piece of a graph to the next. */
export const isFixed = (x: Value): boolean => !!x.constant || isStoredWeights(x);

const isCall = ({ op }: Node): boolean => op === 'call';

/** Runs of nodes that each end in a stop, but for the last. */
function cut(nodes: readonly Node[], isStop: typeof isCall, stopsInEach: number): Node[][] {
  const runs: Node[][] = [[]];
  let stops = 0;
  for (const node of nodes) {
    runs[runs.length - 1].push(node);
    if (isStop(node) && ++stops % stopsInEach === 0) runs.push([]);
  }
  return runs;
}

/**
 * Whoever stops at a node traces all that follows it again, which for many stops in a row takes quadratic time.
 * This makes a few calls of them, whose bodies are grouped in their turn when they are entered.
 */
export function groupCalls(graph: Graph, isStop = isCall): Graph {
  const nodes = nodesOf(graph);
  const stops = nodes.filter(isStop).length;
  if (stops <= MOST_STOPS) return graph;

  const needed = new Set(graph.outputs);
  const groups: Graph[] = [];
  for (const run of cut(nodes, isStop, Math.ceil(stops / GROUPS)).reverse()) {
    const made = new Set(run.flatMap(({ outputs }) => outputs));
    const inputs = [...new Set(run.flatMap((node) => node.inputs))].filter((x) => !made.has(x) && !isFixed(x));
    const outputs = [...made].filter((x) => needed.has(x) && !isFixed(x));
    if (outputs.length) groups.unshift({ inputs, outputs });
    for (const input of inputs) needed.add(input);
  }

  const images = new Map<Value, Value>();
  const mapped = (old: Value) => images.get(old) ?? old;
  for (const group of groups) {
    const body: Body = (args) => replay(group, args);
    // Only a call that is marked as recursive is never inlined.
    const attrs = { branches: [body], results: group.outputs.map(({ type }) => type), recursive: true };
    const results = tracing(() => applyAll('call', [scalar(0, 'int32'), ...group.inputs.map(mapped)], attrs));
    for (const [i, output] of group.outputs.entries()) images.set(output, results[i]);
  }
  return { inputs: graph.inputs, outputs: graph.outputs.map(mapped) };
}
