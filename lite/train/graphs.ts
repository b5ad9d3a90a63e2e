/** A training file holds two functions, the step and the prediction. This cuts them out, as models without effects. */
import { FormatError, UnsupportedError } from '../../runtime/core/errors.ts';
import { findPredictions, LEARNING_RATE } from '../../runtime/graph/step.ts';
import { UPDATES } from '../../runtime/ops/composites/updates.ts';
import type { CNode, MetaGraph } from '../ms/schema.ts';
import { describeTensor } from '../ms/tensors.ts';

const updateOf = ({ primitive }: CNode) => UPDATES[primitive.type];
const changedBy = (node: CNode): number[] => updateOf(node)?.changes.map((i) => node.inputIndex[i]) ?? [];

/** The model with only those nodes and inputs that lead to `outputIndex`. */
function leadingTo(model: MetaGraph, outputIndex: readonly number[]): MetaGraph {
  const needed = new Set(outputIndex);
  const isNeeded = (node: CNode) => node.outputIndex.some((tensor) => needed.has(tensor));
  for (const node of model.nodes.toReversed()) {
    if (isNeeded(node)) for (const tensor of node.inputIndex) needed.add(tensor);
  }
  const inputIndex = model.inputIndex.filter((tensor) => needed.has(tensor));
  return { ...model, nodes: model.nodes.filter(isNeeded), subGraph: [], inputIndex, outputIndex };
}

/** The tensors that a step writes to. */
export function changedTensors({ nodes, allTensors, subGraph }: MetaGraph): number[] {
  const changed = nodes.flatMap(changedBy);
  if (!changed.length) {
    throw new UnsupportedError(
      'this is no training graph, as it updates no weight; open it with loadModel, or convert a training step with trainModel',
    );
  }
  if (subGraph.length > 1) throw new UnsupportedError('a training graph with control flow is not supported');
  for (const [i, tensor] of changed.entries()) {
    if (tensor === undefined) throw new FormatError('an update lacks an input');
    const subject = describeTensor(allTensors[tensor], tensor);
    if (!allTensors[tensor].data.length)
      throw new UnsupportedError(`${subject} is updated, but is not stored in the file`);
    if (changed.indexOf(tensor) < i) throw new UnsupportedError(`${subject} is updated twice in a step`);
  }
  return changed;
}

/** The stored learning rates: those of the optimisers, or the tensor of that name where the updates are spelled out. */
export function rateTensors({ nodes, allTensors }: MetaGraph): number[] {
  const rates = nodes.flatMap((node) =>
    node.inputIndex.filter((tensor, i) => i === updateOf(node)?.rate || allTensors[tensor].name === LEARNING_RATE),
  );
  return [...new Set(rates)].filter((tensor) => allTensors[tensor].data.length === Float32Array.BYTES_PER_ELEMENT);
}

/** Its outputs are the losses, and then the new value of each changed tensor. Every node reads the old ones. */
export function stepOf(model: MetaGraph): MetaGraph {
  const allTensors = [...model.allTensors];
  const updates = model.nodes.filter(updateOf);
  if (updates.some((node) => !node.outputIndex.length)) throw new FormatError('an update has no output');
  const rewritten = new Map(
    updates.map((node) => {
      const further = changedBy(node)
        .slice(1)
        .map((tensor) => allTensors.push({ ...allTensors[tensor], data: new Uint8Array() }) - 1);
      return [node, { ...node, outputIndex: [node.outputIndex[0], ...further] }];
    }),
  );
  const losses = model.outputIndex.filter((tensor) => !updates.some((node) => node.outputIndex.includes(tensor)));
  const nodes = model.nodes.map((node) => rewritten.get(node) ?? node);
  const outputs = [...losses, ...[...rewritten.values()].flatMap((node) => node.outputIndex)];
  return { ...leadingTo({ ...model, nodes, allTensors }, outputs), inputIndex: model.inputIndex };
}

export function predictionOf(model: MetaGraph): MetaGraph {
  const predictions = findPredictions(
    model.nodes.map(({ name, primitive, inputIndex: inputs, outputIndex: outputs }) => ({
      name,
      operator: primitive.type,
      inputs,
      outputs,
    })),
  );
  if (predictions.length) return leadingTo(model, predictions);
  throw new UnsupportedError('its predictions cannot be told from its loss: no node has "_loss_fn" in its name');
}

/** For each input of labels, how many classes there are. */
export function classCounts({ nodes, allTensors }: MetaGraph): Map<number, number> {
  const losses = nodes.filter(({ primitive }) => primitive.type === 'SparseSoftmaxCrossEntropyWithLogits');
  return new Map(losses.map(({ inputIndex: [logits, labels] }) => [labels, allTensors[logits]?.dims[1]]));
}
