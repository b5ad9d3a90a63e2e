import { FormatError, locate, UnsupportedError } from '../../runtime/core/errors.ts';
import { checkShapeLimits } from '../../runtime/core/limits.ts';
import type { TensorType } from '../../runtime/core/ndarray.ts';
import { fromStoredShape } from '../../runtime/core/shape.ts';
import type { Reader, ReadOptions } from '../../runtime/formats/reader.ts';
import type { Network, Port } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import type { Value } from '../../runtime/ops/value.ts';
import { CONTROL_FLOW, linkRoutines } from './calls.ts';
import { isUserKernel } from './custom.ts';
import { decodeMetaGraph } from './decode.ts';
import type { Importers } from './operators/importer.ts';
import { IMPORTERS } from './operators/index.ts';
import { Program } from './program.ts';
import { portQuantization } from './quantization.ts';
import { FORMAT, type MetaGraph, type PrimitiveName, type Tensor } from './schema.ts';
import { declaredDType, dtypeOf, readConstants } from './tensors.ts';
import { releaseOf } from './version.ts';

/** The names of the primitives that `readMs` runs. */
export const supportedOperators = (): string[] => [...Object.keys(IMPORTERS), ...CONTROL_FLOW].sort();

/** Ids that meant another primitive before some release. */
const REUSED_IDS: Partial<Record<PrimitiveName, readonly [formerly: string, before: number]>> = {
  SwitchLayer: ['Merge', 106],
  Attention: ['ControlDepend', 104],
  LSTMGrad: ['While', 104],
  ScatterNdUpdate: ['If', 104],
  LogSoftmax: ['GenOP', 103],
  AllGather: ['Attention', 104],
};

const TRAINING = /Grad|BackpropFilter|^(Adam|ApplyMomentum|SGD|Assign)/;

function checkOperators(model: MetaGraph, importers: Importers): void {
  const release = releaseOf(model);
  const missing = new Set<string>();
  for (const { primitive } of model.nodes) {
    const { type, value } = primitive;
    const reused = REUSED_IDS[type];
    if (reused && release < reused[1]) missing.add(reused[0]);
    else if (type === 'Custom' && !isUserKernel(value)) missing.add(`Custom (${value.type})`);
    else if (!importers[type] && !CONTROL_FLOW.includes(type)) missing.add(type);
  }
  if (!missing.size) return;
  const names = [...missing].sort();
  const list = `unsupported operator${names.length > 1 ? 's' : ''}: ${names.join(', ')}`;
  if (names.some((name) => name.startsWith('Custom ('))) {
    throw new UnsupportedError(
      `${list}. A Custom operator wraps a vendor's blob, such as a model compiled for an NPU, and runs only on that vendor's runtime; convert the source model for the CPU`,
    );
  }
  if (!importers.Assign && names.some((name) => TRAINING.test(name))) {
    throw new UnsupportedError(
      `this is a training graph; open it with loadTrainModel of "spore-ml", which can also export it for inference (${list})`,
    );
  }
  throw new UnsupportedError(list);
}

export function checkIndices({ inputIndex, outputIndex, nodes, allTensors, subGraph }: MetaGraph): void {
  const checkAll = (kind: string, count: number, ...lists: (readonly number[])[]) => {
    const stray = lists.flat().find((index) => index >= count);
    if (stray !== undefined)
      throw new FormatError(`the file is damaged: it refers to ${kind} ${stray}, but has ${count}`);
  };
  checkAll('tensor', allTensors.length, inputIndex, outputIndex);
  for (const node of nodes) checkAll('tensor', allTensors.length, node.inputIndex, node.outputIndex);
  for (const graph of subGraph) {
    checkAll('tensor', allTensors.length, graph.inputIndices, graph.outputIndices);
    checkAll('node', nodes.length, graph.nodeIndices);
  }
  if (!outputIndex.length) throw new FormatError('the model has no outputs');
}

/** Dims of [-2] say that even the rank is unknown. */
const declaredShape = ({ dims }: Tensor) => (dims.includes(-2) ? undefined : fromStoredShape(dims));

function inputPort(tensor: Tensor, position: number): Port {
  const name = tensor.name || `input_${position}`;
  try {
    const { dims } = tensor;
    checkShapeLimits(dims, FormatError);
    if (dims.some((size) => size < -2)) throw new FormatError(`[${dims}] is no possible shape`);
    const format = (['NCHW', 'NHWC'] as const).find((layout) => dims.length === 4 && FORMAT[layout] === tensor.format);
    return { name, dtype: dtypeOf(tensor.dataType), shape: declaredShape(tensor), format, ...portQuantization(tensor) };
  } catch (error) {
    throw locate(error, `input "${name}"`);
  }
}

/** What the file notes of a computed tensor is a hint, for where the graph cannot tell. No dims, or [-1], say nothing. */
function outputPort(tensor: Tensor, name: string, { type }: Value): Port {
  const hasShape = tensor.dims.length > 1 || tensor.dims[0] >= 0;
  return {
    name,
    dtype: type?.dtype ?? declaredDType(tensor),
    shape: type?.shape ?? (hasShape ? declaredShape(tensor) : undefined),
    ...portQuantization(tensor),
  };
}

const typeOf = ({ dtype, shape }: Port): TensorType | undefined => dtype && shape && { dtype, shape };

export async function importMs(model: MetaGraph, importers: Importers, options: ReadOptions = {}): Promise<Network> {
  if (model.obfuscate) throw new UnsupportedError('the model is obfuscated; convert it again without obfuscation');
  checkOperators(model, importers);
  checkIndices(model);
  const entry = linkRoutines(model);
  if (entry.resultCount !== model.outputIndex.length) {
    throw new FormatError(`the model lists ${model.outputIndex.length} outputs, but computes ${entry.resultCount}`);
  }
  const inputs = model.inputIndex.map((index, position) => inputPort(model.allTensors[index], position));
  const program = new Program(model, await readConstants(model, options), importers, options.watch);
  const graph = trace(inputs.map(typeOf), (args) => program.run(entry, args));
  const outputs = model.outputIndex.map((index, position) => {
    const tensor = model.allTensors[index];
    return outputPort(tensor, tensor.name || `output_${position}`, graph.outputs[position]);
  });
  return { graph, inputs, outputs };
}

/** A reader for the models that need no other operators than these. */
export const msReader =
  (importers: Importers): Reader =>
  async (bytes, options) =>
    importMs(decodeMetaGraph(bytes), importers, options);

export const readMs: Reader = /* @__PURE__ */ msReader(IMPORTERS);
