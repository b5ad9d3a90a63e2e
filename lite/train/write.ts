/** Writes a training graph: the step is written as a function of its weights, which are then stored and assigned to. */
import { UnsupportedError } from '../../runtime/core/errors.ts';
import { toStoredBytes } from '../../runtime/core/ndarray.ts';
import { permute, span, TO_NCHW } from '../../runtime/core/shape.ts';
import type { Network, Port } from '../../runtime/graph/graph.ts';
import { lossNodeName, type TrainingStep, withoutLossName } from '../../runtime/graph/step.ts';
import type { Evaluate } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { poolModeOf } from '../../runtime/ops/primitives/backward.ts';
import { resolvePadding, spatialSizes } from '../../runtime/ops/primitives/window.ts';
import { literal, Value } from '../../runtime/ops/value.ts';
import { encodeMetaGraph } from '../ms/encode.ts';
import { type CNode, type Draft, FORMAT, NODE_TYPE } from '../ms/schema.ts';
import { workingDType } from '../ms/write/dtypes.ts';
import type { Gradients } from '../ms/write/lower.ts';
import { decomposed, emit } from '../ms/write/nodes.ts';
import { filterFields, taggedNHWC } from '../ms/write/spatial.ts';
import { draftMs } from '../ms/write.ts';

const GRADIENTS: Gradients = {
  convFilterGrad([x, dy], attrs, result) {
    if (x.rank !== 4) return decomposed('convFilterGrad', [x, dy], attrs);
    const fields = {
      ...filterFields(new Value(result), attrs),
      pad_mode: 'PAD',
      pad_list: resolvePadding(spatialSizes(x.shape), attrs.kernel, attrs).flat(),
      in_channel: x.size(3),
      out_channel: dy.size(3),
    } as const;
    const shape = literal(permute(result.shape, TO_NCHW), 'int32');
    return emit('Conv2DBackpropFilterFusion', fields, [taggedNHWC(dy), taggedNHWC(x), shape], result);
  },
  poolGrad([x, dy], attrs, result) {
    const pad_mode = poolModeOf(x, attrs);
    if (!pad_mode) return decomposed('poolGrad', [x, dy], attrs);
    const fields = { kernel_size: attrs.kernel, strides: attrs.strides, pad_mode, format: FORMAT.NHWC };
    const operands = [x, apply('pool', [x], attrs), dy].map(taggedNHWC);
    return emit(attrs.kind === 'max' ? 'MaxPoolGrad' : 'AvgPoolGrad', fields, operands, result);
  },
};

/** The step with a port for every input and output of its graph. Weights have the given layout, so none is converted. */
export function withAllPorts(step: TrainingStep, format: Port['format']): Network {
  const { graph, inputs, outputs, weights, predictionCount, changed } = step;
  const predictions = span(0, predictionCount).map((i) => (predictionCount > 1 ? `output_${i}` : 'output'));
  return {
    graph,
    inputs: [...inputs, ...[...weights.keys()].map((name) => ({ name, format }))],
    outputs: [...outputs, ...[...predictions, ...changed.map((name) => `${name}/updated`)].map((name) => ({ name }))],
  };
}

/** `network` is `withAllPorts` of the step, perhaps with inputs in another layout. */
export function writeStep(step: TrainingStep, network: Network, evaluate: Evaluate, optimize?: boolean): Uint8Array {
  const draft = draftMs(network, evaluate, { optimize, gradients: GRADIENTS });
  if (draft.subGraph?.length !== 1) throw new UnsupportedError('a training step with control flow is not supported');
  // Fusion has moved the border between network and loss, so only the marks below may tell it.
  const nodes: Draft<CNode>[] = (draft.nodes ?? []).map((node) => ({
    ...node,
    name: withoutLossName(node.name ?? ''),
  }));
  const allTensors = [...(draft.allTensors ?? [])];
  const [inputIndex, outputIndex] = [[...(draft.inputIndex ?? [])], [...(draft.outputIndex ?? [])]];

  const stored = inputIndex.splice(step.inputs.length);
  const tensorOf = new Map([...step.weights.keys()].map((name, i) => [name, stored[i]]));
  for (const [i, [name, array]] of [...step.weights].entries()) {
    if (array.dtype !== workingDType(array.dtype))
      throw new UnsupportedError(`"${name}" is ${array.dtype}, and a training graph holds float32 and int32`);
    const constant = { nodeType: NODE_TYPE.constant, format: FORMAT.NHWC, data: toStoredBytes(array) };
    allTensors[stored[i]] = { ...allTensors[stored[i]], ...constant };
  }

  const append = (name: string, primitive: Draft<CNode>['primitive'], inputs: number[], like: number) => {
    const output = allTensors.push({ ...allTensors[like], name }) - 1;
    nodes.push({ name, primitive, inputIndex: inputs, outputIndex: [output] });
    return output;
  };
  const updated = outputIndex.splice(step.outputs.length);
  for (const [i, prediction] of updated.splice(0, step.predictionCount).entries())
    append(lossNodeName(i), { type: 'ZerosLike' }, [prediction], prediction);
  for (const [i, name] of step.changed.entries()) {
    const inputs = [tensorOf.get(name) as number, updated[i]];
    outputIndex.push(append(`Default/optimizer/Assign-op${i}`, { type: 'Assign' }, inputs, updated[i]));
  }

  const ports = { inputIndices: inputIndex, outputIndices: outputIndex };
  const subGraph = [
    { ...draft.subGraph[0], ...ports, nodeIndices: span(0, nodes.length), tensorIndices: span(0, allTensors.length) },
  ];
  return encodeMetaGraph({ ...draft, nodes, allTensors, inputIndex, outputIndex, subGraph });
}
