/** `spore-ml`: the framework, and inference on models of every format. */
import { anyReader } from './lite/formats.ts';
import { loadWith } from './lite/model.ts';
import type { FindReader } from './lite/source.ts';
import type { LoadedModel, LoadOptions, Source } from './lite/types.ts';
import { checkCount } from './runtime/core/options.ts';

export { type KernelOperator, registerKernel } from './lite/kernel-operator.ts';
export { load } from './lite/load-graph.ts';
export * from './lite/public.ts';
export { loadTrainModel } from './lite/train/load.ts';
export type { TrainExportOptions, TrainModel } from './lite/train/types.ts';
export { DatasetHelper } from './runtime/dataset/helper.ts';
export * as dataset from './runtime/dataset/index.ts';
export * as mindrecord from './runtime/dataset/mindrecord/index.ts';
export * as nn from './runtime/parallel/nn.ts';
export * from './runtime/parallel/public.ts';
export * from './runtime/tensor/public.ts';
export { loadCheckpoint, type ParameterDict, saveCheckpoint } from './runtime/train/checkpoint.ts';
export { type ExportOptions, exportModel } from './runtime/train/export.ts';
export { loadParamIntoNet } from './runtime/train/load-parameters.ts';
export * from './runtime/train/public.ts';
export * as zoo from './runtime/zoo/index.ts';

/** Loads a .ms, MindIR or ONNX model from a path, a URL or bytes. It keeps its own layouts and dtypes. */
export function loadModel(source: Source, options?: LoadOptions): Promise<LoadedModel> {
  return loadWith(anyReader, source, options);
}

/**
 * Loads a causal Transformer to run a few tokens at a time. Each attention keeps up to `capacity` keys and values, and
 * the model gets a last input, `past`: how many of them come before the tokens at hand.
 */
export async function loadDecoder(
  source: Source,
  capacity: number,
  options: Omit<LoadOptions, 'device'> = {},
): Promise<LoadedModel> {
  checkCount('capacity', capacity);
  const { withCache } = await import('./lite/decoder.ts');
  const findReader: FindReader = async (format) => {
    const read = await anyReader(format);
    return async (...file) => withCache(await read(...file), capacity);
  };
  return loadWith(findReader, source, { ...options, device: 'cpu' });
}
