import { DTYPES, type DType, isFloat } from '../../runtime/core/dtype.ts';
import { FileError, FormatError, locate, UnsupportedError } from '../../runtime/core/errors.ts';
import { checkLimit } from '../../runtime/core/limits.ts';
import { byteLength, fromStoredBytes, type NDArray } from '../../runtime/core/ndarray.ts';
import type { ReadOptions } from '../../runtime/formats/reader.ts';
import { constant, type Value } from '../../runtime/ops/value.ts';
import { decompress, unpackedType } from './compression.ts';
import { COMPRESSION, type MetaGraph, type Tensor, TYPE_IDS } from './schema.ts';

/** Three ids name a kind of number without a width. */
const DTYPE_BY_ID = new Map<number, DType>([
  ...DTYPES.map((dtype) => [TYPE_IDS[dtype], dtype] as const),
  [31, 'int32'],
  [36, 'uint32'],
  [41, 'float32'],
]);

const OTHER_TYPES: Record<number, string> = { 12: 'string', 17: 'tensor list' };

export function dtypeOf(id: number): DType {
  const dtype = DTYPE_BY_ID.get(id);
  if (!dtype) throw new UnsupportedError(`the data type ${OTHER_TYPES[id] ?? id} is not supported`);
  return dtype;
}

/** The dtype that a file notes for a tensor. A computed one may have none. */
export const declaredDType = ({ dataType }: Tensor): DType | undefined => DTYPE_BY_ID.get(dataType);

export const describeTensor = ({ name }: Tensor, index: number): string => `tensor ${name ? `"${name}"` : index}`;

type ReadFile = (location: string) => Promise<Uint8Array>;

/** Reads each file of weights once. */
function weightFiles({ fileName, readBeside }: ReadOptions): ReadFile {
  const files = new Map<string, Uint8Array>();
  return async (given) => {
    const location = given || `${fileName ?? 'model.ms'}w`;
    if (!readBeside)
      throw new FileError(`its data is in the separate file "${location}": load the model by its path or URL`);
    const bytes = files.get(location) ?? (await readBeside(location));
    files.set(location, bytes);
    return bytes;
  };
}

async function externalBytes({ externalData }: Tensor, readFile: ReadFile): Promise<Uint8Array> {
  if (externalData.length > 1) throw new UnsupportedError('external data in several pieces is not supported');
  const [{ location, offset, length }] = externalData;
  const file = await readFile(location);
  const end = length < 0 ? file.length : offset + length;
  if (offset < 0 || offset > end || end > file.length) {
    throw new FormatError(
      `"${location}" is truncated or belongs to another model: it has no bytes ${offset} to ${end}`,
    );
  }
  return file.subarray(offset, end);
}

/** Floats can carry left-over quantisation parameters, which say nothing about their bytes. */
const isRaw = (tensor: Tensor): boolean =>
  tensor.weightQuantCompressType === COMPRESSION.none && isFloat(declaredDType(tensor) ?? 'int8');

function unpackedBytes(tensor: Tensor): number {
  const type = isRaw(tensor) ? undefined : unpackedType(tensor);
  return type ? Math.max(byteLength(type), 0) : 0;
}

function elementsOf(tensor: Tensor, bytes: Uint8Array): NDArray {
  const dtype = dtypeOf(tensor.dataType);
  const expanded = isRaw(tensor) ? undefined : decompress(tensor, bytes);
  // An empty list, such as "no axes", is written without dims.
  return expanded ?? fromStoredBytes(bytes, dtype, bytes.length || tensor.dims.length ? tensor.dims : [0]);
}

/** By their indices, the tensors that are read but that neither a node nor a caller provides. They stay quantised. */
export async function readConstants(model: MetaGraph, options: ReadOptions): Promise<Map<number, Value>> {
  const { nodes, subGraph } = model;
  const provided = new Set(
    [model.inputIndex, ...subGraph.map((graph) => graph.inputIndices), ...nodes.map((node) => node.outputIndex)].flat(),
  );
  const read = new Set(
    [
      model.outputIndex,
      ...subGraph.map((graph) => graph.outputIndices),
      ...nodes.map((node) => node.inputIndex),
    ].flat(),
  );
  const stored = [...read].filter((index) => !provided.has(index));
  const unpacked = stored.reduce((total, index) => total + unpackedBytes(model.allTensors[index]), 0);
  checkLimit('decompressedBytes', unpacked, 'the weights unpack to too many bytes');
  const readFile = weightFiles(options);
  const constants = new Map<number, Value>();
  for (const index of stored) {
    const tensor = model.allTensors[index];
    try {
      const bytes = tensor.externalData.length ? await externalBytes(tensor, readFile) : tensor.data;
      constants.set(index, constant(elementsOf(tensor, bytes)));
    } catch (error) {
      throw locate(error, describeTensor(tensor, index));
    }
  }
  return constants;
}
