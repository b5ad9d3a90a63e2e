/** The tables of a .ms file with objects in place of indices, which makes them easy to rewrite. */
import { bytesOf, fromStoredBytes } from '../../runtime/core/ndarray.ts';
import {
  type Draft,
  type Fields,
  FORMAT,
  type MetaGraph,
  NODE_TYPE,
  type Primitive,
  type PrimitiveName,
  type QuantParam,
  type Tensor,
  TYPE_IDS,
} from '../ms/schema.ts';

/** A tensor of the file. Only a constant has `data`. */
export interface Slot extends Pick<Tensor, 'name' | 'dataType' | 'dims'>, Partial<Omit<Tensor, Stated>> {
  readonly quantParams?: readonly Draft<QuantParam>[] | undefined;
  /** For weights that were rounded: how far they moved, relative to their size. It is not written. */
  readonly error?: number;
}

type Stated = 'name' | 'dataType' | 'dims' | 'quantParams';

export interface Layer {
  readonly name: string;
  readonly type: PrimitiveName;
  readonly fields: object;
  readonly inputs: readonly Slot[];
  readonly outputs: readonly Slot[];
  readonly quantType?: number | undefined;
}

export interface Part {
  readonly name: string | undefined;
  readonly inputs: readonly Slot[];
  readonly outputs: readonly Slot[];
  /** Each after those whose results it reads. */
  readonly layers: readonly Layer[];
}

export interface Blueprint {
  readonly header: Draft<Pick<MetaGraph, 'name' | 'version' | 'fmkType'>>;
  /** The sub-graphs, the entry first. */
  readonly parts: readonly Part[];
  readonly outputs: readonly Slot[];
}

export const layersOf = ({ parts }: Blueprint): Layer[] => parts.flatMap(({ layers }) => layers);

export const fieldsAs = <Name extends PrimitiveName>(layer: Layer, type: Name): Draft<Fields<Name>> | undefined =>
  layer.type === type ? (layer.fields as Draft<Fields<Name>>) : undefined;

export const isFloat32 = ({ dataType }: Slot): boolean => dataType === TYPE_IDS.float32;

export const floatsOf = ({ data = new Uint8Array(), dims }: Slot): Float32Array =>
  fromStoredBytes(data, 'float32', dims).data as Float32Array;

export const int32Constant = (name: string, values: Int32Array): Slot => ({
  name,
  nodeType: NODE_TYPE.constant,
  format: FORMAT.NHWC,
  dataType: TYPE_IDS.int32,
  dims: [values.length],
  data: bytesOf(values),
});

/** A QuantParam is a table of its own, behind an offset. Fields at their defaults take no room. */
function parameterBytes({ quantParams = [] }: Slot): number {
  let total = 0;
  for (const { zeroPoint, numBits = 8, varCorr = 1, meanCorr } of quantParams) {
    const small = [zeroPoint, numBits !== 8, varCorr !== 1, meanCorr].filter(Boolean).length;
    total += 4 + 8 * Math.ceil((4 + 8 + 4 * small) / 8);
  }
  return total;
}

export const storedBytes = (slot: Slot): number => (slot.data ? slot.data.length + parameterBytes(slot) : 0);

/** A blueprint in which each layer gave way to what `change` makes of it. */
export const mapLayers = (blueprint: Blueprint, change: (layer: Layer) => Layer | Layer[]): Blueprint => ({
  ...blueprint,
  parts: blueprint.parts.map((part) => ({ ...part, layers: part.layers.flatMap((layer) => change(layer)) })),
});

export function unlink(tables: Draft<MetaGraph>): Blueprint {
  const { name, version, fmkType, nodes = [], allTensors = [], subGraph = [] } = tables;
  const slots = (indices: readonly number[] = []) => indices.map((index) => allTensors[index] as Slot);
  const layers = nodes.map(({ name = '', primitive, inputIndex, outputIndex, quantType }): Layer => {
    const { type, value } = primitive as Primitive;
    return { name, type, fields: value, inputs: slots(inputIndex), outputs: slots(outputIndex), quantType };
  });
  const parts = subGraph.map(({ name, inputIndices, outputIndices, nodeIndices = [] }) => ({
    name,
    inputs: slots(inputIndices),
    outputs: slots(outputIndices),
    layers: nodeIndices.map((index) => layers[index]),
  }));
  return { header: { name, version, fmkType }, parts, outputs: slots(tables.outputIndex) };
}

/** Numbers the nodes and the tensors. A tensor that nothing mentions any more is gone. */
export function link(blueprint: Blueprint): Draft<MetaGraph> {
  const numbers = new Map<Slot, number>();
  function indices(slots: readonly Slot[]): number[] {
    for (const slot of slots) if (!numbers.has(slot)) numbers.set(slot, numbers.size);
    return slots.map((slot) => numbers.get(slot) as number);
  }
  let nodeCount = 0;
  const subGraph = blueprint.parts.map(({ name, inputs, outputs, layers }) => {
    const touched = indices([...inputs, ...layers.flatMap((layer) => [...layer.inputs, ...layer.outputs])]);
    return {
      name,
      inputIndices: indices(inputs),
      outputIndices: indices(outputs),
      nodeIndices: layers.map(() => nodeCount++),
      tensorIndices: [...new Set(touched)].sort((a, b) => a - b),
    };
  });
  const nodes = layersOf(blueprint).map(({ name, type, fields, inputs, outputs, quantType }) => ({
    name,
    primitive: { type, value: fields } as Draft<Primitive>,
    inputIndex: indices(inputs),
    outputIndex: indices(outputs),
    quantType,
  }));
  const [inputIndex, outputIndex] = [subGraph[0].inputIndices, indices(blueprint.outputs)];
  return { ...blueprint.header, nodes, subGraph, inputIndex, outputIndex, allTensors: [...numbers.keys()] };
}
