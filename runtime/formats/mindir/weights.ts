/** A model's parameters, from the file itself or from the data files of a split model. */
import { FormatError, locate, UnsupportedError } from '../../core/errors.ts';
import type { Value } from '../../ops/value.ts';
import { filesBeside } from '../beside.ts';
import { decode } from '../protobuf.ts';
import type { ReadOptions } from '../reader.ts';
import { readTensor } from './attributes.ts';
import { GRAPH, type GraphProto, type TensorProto } from './schema.ts';

const SPLIT_SUFFIX = '_graph.mindir';

/** Up to MindSpore 1.5, each data file is a graph of parameters alone. They are read until none is missing. */
async function splitParameters(missing: Set<string>, options: ReadOptions): Promise<TensorProto[]> {
  const folder = `${options.fileName?.slice(0, -SPLIT_SUFFIX.length)}_variables`;
  const read = filesBeside(options);
  const files: TensorProto[][] = [];
  while (missing.size) {
    const location = `${folder}/data_${files.length}`;
    const { parameters } = decode(await read(location), GRAPH);
    if (!parameters.length) throw new FormatError(`"${location}" holds no weights`);
    for (const { name = '' } of parameters) missing.delete(name);
    files.push(parameters);
  }
  return files.flat();
}

/** The weights by their names in the file. `missing` are the names that the graphs use and do not define. */
export async function readWeights(
  graph: GraphProto,
  missing: Iterable<string>,
  options: ReadOptions,
): Promise<Map<string, Value>> {
  const isSplit = !graph.parameters.length && options.fileName?.endsWith(SPLIT_SUFFIX);
  const parameters = isSplit ? await splitParameters(new Set(missing), options) : graph.parameters;
  const read = filesBeside(options);

  async function dataOf({ data, external }: TensorProto): Promise<Uint8Array> {
    if (!external) return data ?? new Uint8Array();
    const { location = '', offset = 0, length = 0 } = external;
    const file = await read(location);
    if (offset < 0 || length < 0 || offset + length > file.length) {
      throw new FormatError(`"${location}" has ${file.length} bytes, so none from ${offset} to ${offset + length}`);
    }
    if (file[0] !== 1) throw new UnsupportedError(`"${location}" is big-endian or encrypted`);
    return file.subarray(offset, offset + length);
  }

  const weights = new Map<string, Value>();
  for (const parameter of parameters) {
    try {
      weights.set(parameter.name ?? '', readTensor(parameter, await dataOf(parameter)));
    } catch (error) {
      throw locate(error, `parameter "${parameter.name}"`);
    }
  }
  return weights;
}
