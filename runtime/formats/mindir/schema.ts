/** The fields of MindIR's messages that inference needs, and the numbers in them. */
import type { DType } from '../../core/dtype.ts';
import type { Schema } from '../protobuf.ts';

export interface ModelProto {
  irVersion?: string;
  producer?: string;
  release?: string;
  graph?: GraphProto;
  functions: GraphProto[];
  littleEndian?: boolean;
  primitives: PrimitiveProto[];
  mindIrVersion?: number;
}

export interface GraphProto {
  nodes: NodeProto[];
  name?: string;
  parameters: TensorProto[];
  inputs: ValueInfoProto[];
  outputs: ValueInfoProto[];
}

export interface NodeProto {
  inputs: string[];
  outputs: string[];
  name?: string;
  opType?: string;
  attributes: AttributeProto[];
  scopedName?: string;
}

export interface PrimitiveProto {
  name?: string;
  opType?: string;
  attributes: AttributeProto[];
}

export interface ValueInfoProto {
  name?: string;
  tensors: TensorProto[];
  denotation?: string;
  abstract?: AttributeProto;
}

export interface AttributeProto {
  name?: string;
  float?: number;
  int?: bigint;
  double?: number;
  text?: string;
  tensor?: TensorProto;
  floats: number[];
  doubles: number[];
  ints: bigint[];
  texts: string[];
  tensors: TensorProto[];
  /** Up to MindSpore 1.6, text that says how the other fields make up the value. */
  layout?: string;
  type?: number;
  values: AttributeProto[];
}

export interface TensorProto {
  dims: number[];
  dataType?: number;
  name?: string;
  data?: Uint8Array;
  external?: { location?: string; offset?: number; length?: number };
  refKey?: string;
  compression?: number;
  quantization: Uint8Array[];
}

const EXTERNAL: Schema<NonNullable<TensorProto['external']>> = {
  location: [1, 'string'],
  offset: [2, 'int'],
  length: [3, 'int'],
};

const TENSOR: Schema<TensorProto> = {
  dims: [1, 'int', 'repeated'],
  dataType: [2, 'int'],
  name: [7, 'string'],
  data: [9, 'bytes'],
  external: [12, () => EXTERNAL],
  refKey: [13, 'string'],
  compression: [16, 'int'],
  quantization: [17, 'bytes', 'repeated'],
};

const ATTRIBUTE: Schema<AttributeProto> = {
  name: [1, 'string'],
  float: [2, 'float'],
  int: [3, 'int64'],
  double: [4, 'double'],
  text: [5, 'string'],
  tensor: [6, () => TENSOR],
  floats: [8, 'float', 'repeated'],
  doubles: [9, 'double', 'repeated'],
  ints: [10, 'int64', 'repeated'],
  texts: [11, 'string', 'repeated'],
  tensors: [12, () => TENSOR, 'repeated'],
  layout: [15, 'string'],
  type: [16, 'int'],
  values: [17, () => ATTRIBUTE, 'repeated'],
};

const VALUE_INFO: Schema<ValueInfoProto> = {
  name: [1, 'string'],
  tensors: [2, () => TENSOR, 'repeated'],
  denotation: [4, 'string'],
  abstract: [5, () => ATTRIBUTE],
};

const PRIMITIVE: Schema<PrimitiveProto> = {
  name: [1, 'string'],
  opType: [2, 'string'],
  attributes: [3, () => ATTRIBUTE, 'repeated'],
};

const NODE: Schema<NodeProto> = {
  inputs: [1, 'string', 'repeated'],
  outputs: [2, 'string', 'repeated'],
  name: [3, 'string'],
  opType: [4, 'string'],
  attributes: [5, () => ATTRIBUTE, 'repeated'],
  scopedName: [7, 'string'],
};

export const GRAPH: Schema<GraphProto> = {
  nodes: [1, () => NODE, 'repeated'],
  name: [2, 'string'],
  parameters: [3, () => TENSOR, 'repeated'],
  inputs: [5, () => VALUE_INFO, 'repeated'],
  outputs: [6, () => VALUE_INFO, 'repeated'],
};

export const MODEL: Schema<ModelProto> = {
  irVersion: [1, 'string'],
  producer: [2, 'string'],
  release: [5, 'string'],
  graph: [7, () => GRAPH],
  functions: [8, () => GRAPH, 'repeated'],
  littleEndian: [10, 'bool'],
  primitives: [12, () => PRIMITIVE, 'repeated'],
  mindIrVersion: [13, 'int'],
};

/** The number of each dtype in tensors and attributes. */
export const DATA_TYPES: Record<DType, number> = {
  float32: 1,
  uint8: 2,
  int8: 3,
  uint16: 4,
  int16: 5,
  int32: 6,
  int64: 7,
  bool: 9,
  float16: 10,
  float64: 11,
  uint32: 12,
  uint64: 13,
  bfloat16: 16,
};

/** The types of attributes that are no plain numbers. */
export const KINDS = {
  string: 8,
  tensor: 17,
  tensors: 19,
  tuple: 20,
  list: 21,
  dict: 22,
  stateMonad: 23,
  ioMonad: 24,
  none: 25,
  graphClosure: 27,
  partialClosure: 28,
  closureUnion: 29,
  scalar: 39,
} as const;

/** An operator type that starts with this names a primitive, a graph or a value that holds a function. */
export const REFERENCE = 'REF::';
