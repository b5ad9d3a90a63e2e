/** Lays Lite's nodes out as the tables of a file: indices, unique names, and one copy of whatever repeats. */

import { tally } from '../../../runtime/core/counts.ts';
import { Names } from '../../../runtime/core/names.ts';
import { type NDArray, toStoredBytes } from '../../../runtime/core/ndarray.ts';
import { toStoredShape } from '../../../runtime/core/shape.ts';
import type { Port } from '../../../runtime/graph/graph.ts';
import type { Value } from '../../../runtime/ops/value.ts';
import {
  type CNode,
  type Draft,
  type Fields,
  FORMAT,
  type MetaGraph,
  NODE_TYPE,
  type Primitive,
  type SubGraph,
  type Tensor,
  TYPE_IDS,
} from '../schema.ts';
import { formatOf, type LiteNode, nodesBehind, producerOf, quantParamOf } from './nodes.ts';

/** Constants up to this many elements are shared by their contents: axes, orders, shapes and scalars. */
const MAX_SHARED = 16;
const FUSING = /^(Conv2D|Conv2dTranspose|MatMul|Add|Sub|Mul|Div)Fusion$/;

export interface LiteGraph {
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
}

/** Moves each ReLU and ReLU6 into the node before it, where Lite's kernel has them and nothing else reads the result. */
function fuseActivations(nodes: readonly LiteNode[], outputs: readonly Value[]): LiteNode[] {
  const uses = tally([...nodes.flatMap(({ inputs }) => inputs), ...outputs]);
  const fused = new Map(nodes.map((node) => [node, node]));
  for (const node of nodes.filter(({ type }) => type === 'Activation')) {
    const { activation_type } = node.fields as Fields<'Activation'>;
    const host = producerOf(node.inputs[0]);
    if (!host || !FUSING.test(host.type) || uses.get(node.inputs[0]) !== 1) continue;
    if (activation_type !== 'RELU' && activation_type !== 'RELU6') continue;
    fused.set(host, { ...host, fields: { ...host.fields, activation_type }, outputs: node.outputs });
    fused.delete(node);
  }
  return [...fused.values()];
}

export class FileBuilder {
  readonly #fuses: boolean;
  readonly #tensors: Draft<Tensor>[] = [];
  readonly #nodes: Draft<CNode>[] = [];
  readonly #subGraphs: Draft<SubGraph>[] = [];
  readonly #indices = new Map<Value, number>();
  readonly #constants = new Map<NDArray | string, number>();
  readonly #labels = new Map<Value, Port>();
  readonly #tensorNames = new Names();
  readonly #nodeNames = new Names();

  constructor(fuses: boolean) {
    this.#fuses = fuses;
  }

  /** Names an input or output of the model. These come first, so that no other tensor takes their names. */
  label(value: Value, { name, format }: Port): void {
    this.#labels.set(value, { name: this.#tensorNames.claim(name), format });
  }

  addSubGraph({ inputs, outputs }: LiteGraph): void {
    const name = `subgraph_${this.#subGraphs.length}`;
    const inputIndices = inputs.map((input, i) => this.#indexOf(input, `${name}_input_${i}`));
    const first = this.#nodes.length;
    const nodes = nodesBehind(outputs);
    const seen = new Map<string, readonly number[]>();
    for (const node of this.#fuses ? fuseActivations(nodes, outputs) : nodes) this.#addNode(node, seen);
    const added = this.#nodes.slice(first);
    const touched = added.flatMap(({ inputIndex = [], outputIndex = [] }) => [...inputIndex, ...outputIndex]);
    const outputIndices = outputs.map((output) => this.#indexOf(output, name));
    const nodeIndices = added.map((_, i) => first + i);
    // The official converter lists the outputs first.
    const tensorIndices = [...new Set([...outputIndices, ...inputIndices, ...touched])];
    this.#subGraphs.push({ name, inputIndices, outputIndices, nodeIndices, tensorIndices });
  }

  /** The tables. The model's outputs are those of the sub-graph at `last`. */
  finish(last: number): Draft<MetaGraph> {
    const [nodes, allTensors, subGraph] = [this.#nodes, this.#tensors, this.#subGraphs];
    return {
      nodes,
      allTensors,
      subGraph,
      inputIndex: subGraph[0].inputIndices,
      outputIndex: subGraph[last].outputIndices,
    };
  }

  /** Lowering asks for the same shapes again and again, so a node that the sub-graph has `seen` is not added twice. */
  #addNode({ type, fields, inputs, outputs, origin }: LiteNode, seen: Map<string, readonly number[]>): void {
    const wanted = origin?.name || type;
    const inputIndex = inputs.map((input, i) => this.#indexOf(input, `${wanted}/input-${i}`));
    // As JSON numbers, NaN and the infinities would all be null.
    const key = JSON.stringify([type, fields, inputIndex, outputs.map(quantParamOf)], (_, x) =>
      typeof x === 'number' ? String(x) : x,
    );
    const earlier = seen.get(key);
    if (earlier && type !== 'PartialFusion' && !outputs.some((output) => this.#labels.has(output))) {
      for (const [i, output] of outputs.entries()) this.#indices.set(output, earlier[i]);
      return;
    }
    const name = this.#nodeNames.claim(wanted);
    const outputIndex = outputs.map((output, i) => this.#indexOf(output, i ? `${name}/output-${i}` : name));
    seen.set(key, outputIndex);
    this.#nodes.push({ name, primitive: { type, value: fields } as Draft<Primitive>, inputIndex, outputIndex });
  }

  #indexOf(value: Value, name: string): number {
    const index =
      this.#indices.get(value) ??
      (value.constant ? this.#addConstant(value.constant, name) : this.#addVariable(value, name));
    this.#indices.set(value, index);
    return index;
  }

  #addVariable(value: Value, wanted: string): number {
    const [label, quantParam] = [this.#labels.get(value), quantParamOf(value)];
    const tensor = {
      name: label?.name ?? this.#tensorNames.claim(wanted),
      nodeType: NODE_TYPE.computed,
      dataType: TYPE_IDS[value.dtype],
      dims: toStoredShape(value.shape),
      format: FORMAT[label?.format ?? formatOf(value) ?? 'NHWC'],
      quantParams: quantParam && [quantParam],
    };
    return this.#tensors.push(tensor) - 1;
  }

  #addConstant(array: NDArray, wanted: string): number {
    const isSmall = array.data.length <= MAX_SHARED;
    const key = isSmall ? `${array.dtype} ${array.shape} ${toStoredBytes(array)}` : array;
    const known = this.#constants.get(key);
    if (known !== undefined) return known;
    this.#constants.set(key, this.#tensors.length);
    const tensor = {
      name: this.#tensorNames.claim(wanted),
      nodeType: NODE_TYPE.constant,
      dataType: TYPE_IDS[array.dtype],
      dims: array.shape,
      format: FORMAT.NHWC,
      data: toStoredBytes(array),
    };
    return this.#tensors.push(tensor) - 1;
  }
}
