import { UnsupportedError } from '../../core/errors.ts';
import type { Graph, Network, OpenNetwork, Port } from '../../graph/graph.ts';
import { optimize } from '../../graph/passes/index.ts';
import { lossNodeName, type TrainingStep } from '../../graph/step.ts';
import { type Evaluate, trace, tracing, withOrigin } from '../../graph/trace.ts';
import { Pending } from '../../ops/builder.ts';
import { definitionOf, type Op } from '../../ops/primitives/index.ts';
import { Value } from '../../ops/value.ts';
import { type Draft, encode } from '../protobuf.ts';
import { type GraphProto, KINDS, MODEL, REFERENCE, type ValueInfoProto } from './schema.ts';
import { LOOPS, lowerCall } from './writer/control.ts';
import { Emitter, type Lower } from './writer/emitter.ts';
import { encodeType } from './writer/literals.ts';
import { MATH } from './writer/math.ts';
import { MAIN, Module, type NodeDraft, type Version } from './writer/module.ts';
import { MOVEMENT } from './writer/movement.ts';
import { resize } from './writer/resize.ts';
import { emit, emitAll, type Lowering, type Lowerings } from './writer/site.ts';
import { GRADIENTS, SPATIAL } from './writer/spatial.ts';

/** MindIR version 1 has operators in attribute form. This is the last release to write it, and later ones convert it. */
const HEADER = { irVersion: '0.1.1', producer: 'MindSpore', release: '2.2.0', mindIrVersion: 1, littleEndian: true };

const MAX_FUNCTIONS = 20_000;

/** The attributes are text, as the format has no list of doubles. */
const external: Lowering<'external'> = (inputs, { key, custom }, site) => {
  if (!custom) throw new UnsupportedError(`MindSpore has no operator for ${key}`);
  const settings = { func_type: 'spore', func_name: custom.name, attrs: custom.attrs.map(String) };
  return site.results.length === 1
    ? emit(site, 'Custom', inputs, settings)
    : emitAll(site, 'Custom', inputs, settings, site.results);
};

const LOWERINGS: Lowerings = { ...MATH, ...MOVEMENT, ...SPATIAL, ...LOOPS, resize, external };

const lowerWith =
  (lowerings: Lowerings): Lower =>
  (node, inputs, emitter) => {
    if (node.op === 'call') return lowerCall(inputs, node, emitter);
    const { type } = node.outputs[0];
    if (!type) throw new Pending();
    const lowering = lowerings[node.op] as Lowering<Op> | undefined;
    const results =
      lowering?.(inputs, node.attrs, { emitter, type, results: node.outputs }) ??
      definitionOf(node.op).decompose?.(inputs, node.attrs);
    if (!results) throw new UnsupportedError(`MindSpore has no operator for ${node.op}`);
    return [results].flat();
  };

const valueInfo = (name: string, { type }: Value): Draft<ValueInfoProto> => ({
  name,
  tensors: type && [encodeType(type)],
});

function openGraph(module: Module, name: string, graph: Graph, inputNames: readonly string[], lowerings = LOWERINGS) {
  const emitter = new Emitter(module, name, lowerWith(lowerings));
  const inputs = inputNames.map((name, i) => valueInfo(name, emitter.bind(graph.inputs[i], name)));
  return { emitter, inputs };
}

/** The nodes that lead to `result`. A lowering may write a node, such as an element of a tuple, that nothing reads. */
function liveNodes(nodes: readonly NodeDraft[], result: string): NodeDraft[] {
  const live = new Set([result]);
  for (const { name, inputs = [], opType = '' } of nodes.toReversed()) {
    if (live.has(name)) for (const used of [...inputs, opType.slice(REFERENCE.length)]) live.add(used);
  }
  return nodes.filter(({ name }) => live.has(name));
}

function writeFunction(module: Module, { name, body, types }: Version, evaluate: Evaluate): Draft<GraphProto> {
  if (module.functions.length > MAX_FUNCTIONS) throw new UnsupportedError('its control flow has too many branches');
  const graph = optimize(traceBranch(types, body, evaluate), evaluate);
  const inputNames = types.map(() => module.fresh(`${name}:argument`));
  const { emitter, inputs } = openGraph(module, name, graph, inputNames);
  const result = emitter.result(graph.outputs);
  const output = emitter.nameOf(result);
  return { name, inputs, nodes: liveNodes(emitter.nodes, output), outputs: [valueInfo(output, result)] };
}

function traceBranch(types: Version['types'], body: Version['body'], evaluate: Evaluate): Graph {
  try {
    return trace(types, body, evaluate);
  } catch (signal) {
    if (!(signal instanceof Pending)) throw signal;
    throw new UnsupportedError(
      'writing a branch or a loop as MindIR needs sizes or values that are known only at run time',
    );
  }
}

/** MindSpore names an output after the node that computes it, so each output needs a node of its own. */
function nameOutputs(emitter: Emitter, outputs: readonly Value[], names: readonly string[]): Value[] {
  const written = emitter.resolve(outputs).map((output) => emitter.nameOf(output));
  const unclaimed = new Map(emitter.nodes.filter((node) => node.scopedName).map((node) => [node.name, node]));
  return written.map((name, i) => {
    let output = emitter.bind(new Value(outputs[i].type), name);
    if (!unclaimed.has(name)) output = emitter.emit('Identity', [output], {}, output.type);
    const node = unclaimed.get(name) ?? emitter.nodes[emitter.nodes.length - 1];
    node.scopedName = names[i];
    unclaimed.delete(name);
    return output;
  });
}

/** Writes a node that comes after a state. */
type Effect = (state: Value) => Value;

/** What a step does beside giving its loss: it marks its predictions, and assigns to its weights. */
function effectsOf({ predictionCount, changed }: TrainingStep, values: readonly Value[], emitter: Emitter): Effect[] {
  return emitter.resolve(values).map((value, i) => (state) => {
    if (i < predictionCount) {
      const mark = emitter.emit('Identity', [value], {}, value.type);
      emitter.nodes[emitter.nodes.length - 1].scopedName = lossNodeName(i);
      return mark;
    }
    const parameter = emitter.bind(new Value(value.type), `${MAIN}:${changed[i - predictionCount]}`);
    return emitter.emit('Assign', [parameter, value, state], { side_effect_mem: true }, value.type);
  });
}

/** As in MindSpore's own exports, the result depends on a state in which every weight was loaded, and all effects had. */
function afterLoads(emitter: Emitter, result: Value, effects: readonly Effect[]): Value {
  const { module } = emitter;
  if (!module.loads.length) return result;
  const loads = module.loads.map(({ name, attributes }) =>
    emitter.bind(new Value(undefined), name, { ...attributes?.[0], name: undefined }),
  );
  const initial = emitter.bind(new Value(undefined), module.initialState.name);
  const after = (state: Value, work: Value) =>
    emitter.node(module.primitive('UpdateState'), [state, work], () => ({ type: KINDS.stateMonad }));
  const state = effects.reduce((last, effect) => after(last, effect(last)), after(initial, emitter.tuple(loads)));
  const depend = module.primitive('Depend', { side_effect_propagate: 1 });
  return emitter.node(depend, [result, state], () => emitter.abstractOf(result), result.type);
}

/** Ports without a name, or with that of an earlier one, get their position added. */
const distinctNames = (ports: readonly Port[]): string[] => {
  const seen = new Set(['']);
  return ports.map(({ name }, i) => {
    const distinct = seen.has(name) ? `${name}_${i}` : name;
    seen.add(distinct);
    return distinct;
  });
};

/** Writes a network as MindIR that MindSpore 2 is meant to load. */
export function writeMindIR(network: Network | OpenNetwork | TrainingStep, evaluate: Evaluate): Uint8Array {
  const graph = optimize(network.graph, evaluate);
  const inputNames = distinctNames(network.inputs).map((name) => `${MAIN}:${name}`);
  const outputNames = distinctNames(network.outputs);
  const unranked = network.inputs.find((_, i) => !graph.inputs[i].type);
  if (unranked) throw new UnsupportedError(`writing MindIR needs the rank of the input "${unranked.name}"`);
  const weights = 'weights' in network ? [...network.weights] : undefined;
  const weightNames = weights?.map(([name]) => `${MAIN}:${name}`) ?? [];
  const module = new Module([...inputNames, ...outputNames, ...weightNames], !weights);
  const step = 'changed' in network ? network : undefined;
  const { emitter, inputs } = openGraph(module, MAIN, graph, inputNames, step && { ...LOWERINGS, ...GRADIENTS });
  for (const [i, [name, array]] of weights?.entries() ?? [])
    emitter.bind(graph.inputs[inputs.length + i], module.load(array, name));
  return tracing(() => {
    const outputs = nameOutputs(emitter, graph.outputs.slice(0, outputNames.length), outputNames);
    const effects = step ? effectsOf(step, graph.outputs.slice(outputs.length), emitter) : [];
    const functions: Draft<GraphProto>[] = [];
    for (const version of module.functions) {
      functions.push(withOrigin(version.origin, () => writeFunction(module, version, evaluate)));
    }
    const result = afterLoads(emitter, outputs.length === 1 ? outputs[0] : emitter.tuple(outputs), effects);
    const name = emitter.nameOf(result);
    const nodes = liveNodes([module.initialState, ...module.loads, ...emitter.nodes], name);
    const main = { name: MAIN, inputs, nodes, parameters: module.parameters, outputs: [valueInfo(name, result)] };
    return encode({ ...HEADER, graph: main, functions, primitives: module.primitives }, MODEL);
  }, evaluate);
}
