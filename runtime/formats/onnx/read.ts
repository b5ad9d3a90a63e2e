import { FormatError } from '../../core/errors.ts';
import { trace } from '../../graph/trace.ts';
import { decode } from '../protobuf.ts';
import type { Reader, Watch } from '../reader.ts';
import { rehearsed } from '../rehearsal.ts';
import { attributesIn, compileModel, type GraphOrFunction, reachableGraphs } from './compile.ts';
import { readPort } from './ports.ts';
import { MODEL, type SparseTensorProto, type TensorProto } from './schema.ts';
import { checkSparseSizes, loadExternalData } from './tensors.ts';

function sparseIn(graph: GraphOrFunction): SparseTensorProto[] {
  const { sparseInitializer = [] } = graph;
  return [...sparseInitializer, ...attributesIn(graph).flatMap(({ sparseTensor }) => sparseTensor ?? [])];
}

function tensorsIn(graph: GraphOrFunction): TensorProto[] {
  const { initializer = [] } = graph;
  const parts = sparseIn(graph).flatMap(({ values, indices }) => [values, indices]);
  return [...initializer, ...attributesIn(graph).map(({ t }) => t), ...parts].filter((tensor) => tensor !== undefined);
}

export const readOnnx: Reader = async (bytes, options = {}) => {
  const model = decode(bytes, MODEL);
  const { graph: main } = model;
  if (!main?.output.length)
    throw new FormatError('the file is truncated or no ONNX model: it has no graph with outputs');
  const graphs = reachableGraphs(main, model);
  checkSparseSizes(graphs.flatMap(sparseIn));
  await loadExternalData(graphs.flatMap(tensorsIn), options);
  const unwatched = compileModel(main, model);

  // Files before IR version 4 list every weight as an input too.
  const weights = [...main.initializer, ...main.sparseInitializer.map(({ values }) => values)];
  const weightNames = new Set(weights.map((tensor) => tensor?.name));
  const inputs = main.input.filter(({ name }) => !weightNames.has(name)).map(readPort);
  const outputs = main.output.map(readPort);
  const types = inputs.map(({ name, dtype, shape }) => {
    if (!dtype) throw new FormatError(`the input "${name}" has no element type`);
    return shape && { dtype, shape };
  });
  const build = (watch?: Watch) => {
    const body = watch ? compileModel(main, model, watch) : unwatched;
    return trace(types, (args) => body.apply(args, new Map()));
  };
  const graph = rehearsed(build, options.watch);
  // What the graph computes counts for more than what the file declares, which exporters often leave stale.
  const computed = graph.outputs.map(({ type }) => type && { dtype: type.dtype, shape: type.shape });
  return { graph, inputs, outputs: outputs.map((port, i) => ({ ...port, ...computed[i] })) };
};
