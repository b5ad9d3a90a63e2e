/** The nodes of a model file that do work, with their types, parameters and FLOPs. */
import { type InnerNode, readWatched, type WatchedNetwork } from '../../lite/debug.ts';
import { anyReader } from '../../lite/formats.ts';
import { readModelFile, type Source } from '../../lite/source.ts';
import { isFloat } from '../../runtime/core/dtype.ts';
import { locate } from '../../runtime/core/errors.ts';
import type { TensorType } from '../../runtime/core/ndarray.ts';
import { isStatic, product } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { flopsOf } from '../../runtime/device/wasm/program.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { replay } from '../../runtime/graph/rewrite.ts';
import { trace } from '../../runtime/graph/trace.ts';
import type { Origin } from '../../runtime/ops/primitives/index.ts';
import type { Value } from '../../runtime/ops/value.ts';

export interface NamedType {
  readonly name: string;
  readonly type: TensorType | undefined;
}

export interface NodeFacts extends Origin {
  readonly kind: 'input' | 'node' | 'output';
  readonly results: readonly NamedType[];
  /** The positions of the earlier entries that it reads. */
  readonly sources: readonly number[];
  readonly parameters: number;
  readonly flops: number;
}

/** A list of integers up to this length is a shape or a setting, and no weight. */
const MAX_SETTING = 8;

/** Without the nodes that only pass tensors on, and the results that nothing needs. */
function workingNodes({ network: { graph }, nodes }: WatchedNetwork): InnerNode[] {
  const seen = new Set(graph.inputs);
  function isFresh(value: Value): boolean {
    if (value.constant || seen.has(value)) return false;
    seen.add(value);
    return true;
  }
  const makers = nodes.map((node) => ({ ...node, results: node.results.filter(({ stored }) => isFresh(stored)) }));
  const needed = new Set(graph.outputs);
  const working: InnerNode[] = [];
  for (const node of makers.reverse()) {
    const results = node.results.filter(({ stored }) => needed.has(stored));
    if (!results.length) continue;
    working.push({ ...node, results });
    for (const input of node.inputs) needed.add(input);
  }
  return working.reverse();
}

export async function openModel(source: Source, key?: string): Promise<WatchedNetwork> {
  const model = await readWatched({ ...(await readModelFile(source, key)), isSilent: true }, anyReader);
  return { ...model, nodes: workingNodes(model) };
}

function parametersIn({ constant }: Value): number {
  if (!constant) return 0;
  const count = product(constant.shape);
  const isWeights = isFloat(constant.dtype) ? constant.shape.length > 0 : count > MAX_SETTING;
  return isWeights ? count : 0;
}

/** What some values become for inputs of the given types, with constants folded; and the FLOPs of each node. */
function specialize({ network, name }: WatchedNetwork, values: readonly Value[], given?: readonly TensorType[]) {
  const { inputs } = network.graph;
  try {
    const types = given ?? inputs.map(({ type }) => type);
    const graph = trace(types, (args) => replay({ inputs, outputs: values }, args), cpuEvaluate);
    const flops = new Map<Origin | undefined, number>();
    for (const node of nodesOf(graph)) {
      const isKnown = [...node.inputs, ...node.outputs].every(({ type }) => type && isStatic(type.shape));
      if (isKnown) flops.set(node.origin, (flops.get(node.origin) ?? 0) + flopsOf(node));
    }
    const images = new Map(values.map((value, i) => [value, graph.outputs[i]]));
    return { imageOf: (value: Value) => images.get(value) as Value, flops };
  } catch (error) {
    throw locate(error, name);
  }
}

/** The inputs, the nodes and the outputs, in the order in which they run. Work on constants alone is left out. */
export function describeNodes(model: WatchedNetwork, inputTypes?: readonly TensorType[]): NodeFacts[] {
  const { graph, inputs, outputs } = model.network;
  const inner = model.nodes.flatMap((node) => [...node.inputs, ...node.results.map(({ stored }) => stored)]);
  const { imageOf, flops } = specialize(model, [...new Set([...graph.inputs, ...inner, ...graph.outputs])], inputTypes);
  const facts: NodeFacts[] = [];
  const makers = new Map<Value, number>();
  const add = (kind: NodeFacts['kind'], origin: Origin, operands: readonly Value[], made: [string, Value][]) => {
    const position = facts.length;
    facts.push({
      kind,
      ...origin,
      results: made.map(([name, value]) => ({ name, type: imageOf(value).type })),
      sources: [...new Set(operands.flatMap((operand) => makers.get(operand) ?? []))],
      parameters: operands.reduce((total, operand) => total + parametersIn(imageOf(operand)), 0),
      flops: flops.get(origin) ?? 0,
    });
    if (kind !== 'output') for (const [, value] of made) makers.set(value, position);
  };
  for (const [i, { name }] of inputs.entries())
    add('input', { name, operator: 'Input' }, [], [[name, graph.inputs[i]]]);
  for (const { origin, inputs: operands, results } of model.nodes) {
    const made = results.map(({ name, stored }): [string, Value] => [name, stored]);
    if (made.some(([, value]) => !imageOf(value).constant)) add('node', origin, operands, made);
  }
  for (const [i, { name }] of outputs.entries())
    add('output', { name, operator: 'Output' }, [graph.outputs[i]], [[name, graph.outputs[i]]]);
  return facts;
}
