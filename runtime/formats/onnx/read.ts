import { FormatError } from '../../core/errors.ts';
import { trace } from '../../graph/trace.ts';
import { decode } from '../protobuf.ts';
import type { Reader } from '../reader.ts';
import { compileModel, reachableGraphs } from './compile.ts';
import { readPort } from './ports.ts';
import { type GraphProto, MODEL, type SparseTensorProto, type TensorProto } from './schema.ts';
import { checkSparseSizes, loadExternalData } from './tensors.ts';

function sparseIn({ node = [], sparseInitializer = [] }: Partial<GraphProto>): SparseTensorProto[] {
  const attributes = node.flatMap(({ attribute }) => attribute);
  return [...sparseInitializer, ...attributes.flatMap(({ sparseTensor }) => sparseTensor ?? [])];
}

function tensorsIn(graph: Partial<GraphProto>): TensorProto[] {
  const { node = [], initializer = [] } = graph;
  const attributes = node.flatMap(({ attribute }) => attribute);
  const parts = sparseIn(graph).flatMap(({ values, indices }) => [values, indices]);
  return [...initializer, ...attributes.map(({ t }) => t), ...parts].filter((tensor) => tensor !== undefined);
}

export const readOnnx: Reader = async (bytes, options = {}) => {
  const model = decode(bytes, MODEL);
  const { graph: main } = model;
  if (!main?.output.length)
    throw new FormatError('the file is truncated or no ONNX model: it has no graph with outputs');
  const graphs = reachableGraphs(main, model);
  checkSparseSizes(graphs.flatMap(sparseIn));
  await loadExternalData(graphs.flatMap(tensorsIn), options);
  const body = compileModel(main, model, options.watch);

  // Files before IR version 4 list every weight as an input too.
  const weights = [...main.initializer, ...main.sparseInitializer.map(({ values }) => values)];
  const weightNames = new Set(weights.map((tensor) => tensor?.name));
  const inputs = main.input.filter(({ name }) => !weightNames.has(name)).map(readPort);
  const outputs = main.output.map(readPort);
  const types = inputs.map(({ name, dtype, shape }) => {
    if (!dtype) throw new FormatError(`the input "${name}" has no element type`);
    return shape && { dtype, shape };
  });
  const graph = trace(types, (args) => body.apply(args, new Map()));
  // What the graph computes counts for more than what the file declares, which exporters often leave stale.
  const computed = graph.outputs.map(({ type }) => type && { dtype: type.dtype, shape: type.shape });
  return { graph, inputs, outputs: outputs.map((port, i) => ({ ...port, ...computed[i] })) };
};
