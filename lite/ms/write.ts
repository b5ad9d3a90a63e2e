/** Writes a network as a .ms file, in the primitives, dtypes and layouts that MindSpore Lite's CPU kernels have. */
import { UnsupportedError } from '../../runtime/core/errors.ts';
import type { Graph, Network } from '../../runtime/graph/graph.ts';
import { optimize } from '../../runtime/graph/passes/index.ts';
import type { Evaluate } from '../../runtime/graph/trace.ts';
import { scalar, Value } from '../../runtime/ops/value.ts';
import { encodeMetaGraph } from './encode.ts';
import { type Draft, FRAMEWORK, type MetaGraph } from './schema.ts';
import { type Block, splitIntoBlocks } from './write/blocks.ts';
import { checkDType, portDType, retyped, workingDType } from './write/dtypes.ts';
import { castTo } from './write/elementwise.ts';
import { FileBuilder, type LiteGraph } from './write/file.ts';
import { type Gradients, Lowerer } from './write/lower.ts';
import { emit, producerOf, setFormat } from './write/nodes.ts';
import { gatherRanges } from './write/ranges.ts';

/** The release whose schema and kernels the writer follows. Lite reads its version to choose among old conventions. */
const VERSION = 'MindSpore Lite 2.7.0';

/** The type that the official converter declares for a partial, a switch and a call, whose results are no tensors. */
const TOKEN = { dtype: 'float32', shape: [] } as const;

interface WriteOptions {
  readonly name?: string | undefined;
  /** Where the model came from. MindIR by default. */
  readonly framework?: keyof typeof FRAMEWORK | undefined;
  /** Whether to simplify and fuse, as is the default. Constants fold either way. */
  readonly optimize?: boolean | undefined;
  /** Leaves int64 inputs as they are, with a cast to int32 behind each. */
  readonly int64Inputs?: boolean | undefined;
  readonly gradients?: Gradients | undefined;
}

/** A sub-graph starts when its inputs arrive, so one that needs none is still given one. */
const orToken = (values: readonly Value[], token: Value): readonly Value[] => (values.length ? values : [token]);

const partial = (index: number, args: readonly Value[]): Value =>
  emit('PartialFusion', { sub_graph_index: index }, orToken(args, scalar(0, 'int32')), TOKEN);

const call = (callee: Value): Value => emit('Call', { is_tail_call: true }, [callee], TOKEN);

function choose(selector: Value, partials: readonly Value[]): Value {
  if (selector.dtype === 'bool') return emit('Switch', {}, [selector, partials[1], partials[0]], TOKEN);
  return emit('SwitchLayer', {}, [selector, ...partials], TOKEN);
}

/** Lite's loader refuses a sub-graph that names itself, so such a loop goes through a block that only jumps back. */
function withoutSelfJumps(blocks: readonly Block[]): Block[] {
  const relays = blocks.flatMap((block) => {
    if (!block.targets.includes(block)) return [];
    const { parameters } = block;
    const graph = { inputs: parameters.filter((x) => !x.constant), outputs: parameters };
    const relay = { parameters, graph, selector: undefined, targets: [block] };
    block.targets = block.targets.map((target) => (target === block ? relay : target));
    return [relay];
  });
  return [...blocks, ...relays];
}

/** The Call that ends a block. Nothing where a refused node has left one of its operands unknown. */
function lowerJump(block: Block, args: readonly Value[], indices: Map<Block, number>, lowerer: Lowerer): Value[] {
  const { graph, selector, targets } = block;
  const passed = targets.map(({ parameters }) => graph.outputs.filter((_, i) => !parameters[i].constant));
  const needed = [...new Set([...passed.flat(), ...(selector ? [selector] : [])])];
  const lowered = lowerer.lower({ inputs: graph.inputs, outputs: needed }, args);
  if (lowered.some(({ type }) => !type)) return [];
  const images = new Map(needed.map((value, i) => [value, lowered[i]]));
  const image = (value: Value) => images.get(value) as Value;
  const partials = targets.map((target, i) => partial(indices.get(target) as number, passed[i].map(image)));
  return [call(selector ? choose(image(selector), partials) : partials[0])];
}

/** The model's outputs. The loader wants each to be the result of a node, and a tensor of its own. */
function lowerOutputs(graph: Graph, args: readonly Value[], lowerer: Lowerer): Value[] {
  const taken = new Set<Value>();
  return lowerer.lower(graph, args).map((result, i) => {
    if (!result.type) return result;
    const output = lowerer.run(() => result.cast(portDType(graph.outputs[i].dtype)));
    const own = producerOf(output) && !taken.has(output) ? output : castTo(output, output.dtype);
    taken.add(own);
    return own;
  });
}

function checkPorts({ graph, inputs, outputs }: Network, lowerer: Lowerer): void {
  if (!inputs.length || !outputs.length) throw new UnsupportedError('Lite loads no model without inputs or outputs');
  for (const [i, { type }] of graph.inputs.entries()) {
    lowerer.attempt(`input "${inputs[i].name}"`, () => {
      if (!type) throw new UnsupportedError('its rank is not known (inputShape can give it)');
      checkDType(type.dtype);
    });
  }
}

/** The tables of the file, which the quantiser may still rewrite. */
export function draftMs(network: Network, evaluate: Evaluate, options: WriteOptions = {}): Draft<MetaGraph> {
  const { name, framework = 'MINDIR', optimize: fuse = true, int64Inputs = false } = options;
  const lowerer = new Lowerer(evaluate, options.gradients);
  checkPorts(network, lowerer);
  const simplify = (graph: Graph) => {
    const plain = gatherRanges(graph, evaluate);
    return fuse ? optimize(plain, evaluate) : plain;
  };
  const blocks = withoutSelfJumps(splitIntoBlocks(network.graph, evaluate, simplify));
  const indices = new Map(blocks.map((block, i) => [block, i]));
  const last = blocks.findIndex(({ targets }) => !targets.length);
  if (last < 0) throw new UnsupportedError('the model loops for ever');

  const ports = retyped(network.graph.inputs, (dtype) => (int64Inputs && dtype === 'int64' ? dtype : portDType(dtype)));
  for (const [i, { type }] of ports.entries()) {
    // A 4-D input whose layout is not told has the usual one of MindIR and ONNX.
    setFormat(ports[i], type?.shape.length === 4 ? (network.inputs[i].format ?? 'NCHW') : 'NHWC');
  }
  const graphs = blocks.map((block, i): LiteGraph => {
    const inputs = i ? retyped(block.graph.inputs, workingDType) : ports;
    const args = lowerer.run(() => inputs.map((x) => (x.type ? x.cast(workingDType(x.dtype)) : x)));
    return {
      inputs: orToken(inputs, new Value({ dtype: 'int32', shape: [] })),
      outputs: i === last ? lowerOutputs(block.graph, args, lowerer) : lowerJump(block, args, indices, lowerer),
    };
  });
  lowerer.assertComplete();

  const file = new FileBuilder(fuse);
  for (const [i, input] of ports.entries()) file.label(input, network.inputs[i]);
  for (const [i, output] of graphs[last].outputs.entries()) file.label(output, network.outputs[i]);
  for (const graph of graphs) file.addSubGraph(graph);
  return { name, version: VERSION, fmkType: FRAMEWORK[framework], ...file.finish(last) };
}

export const writeMs = (network: Network, evaluate: Evaluate, options?: WriteOptions): Uint8Array =>
  encodeMetaGraph(draftMs(network, evaluate, options));
