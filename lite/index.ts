/** `spore-ml/lite`: inference on .ms models, and nothing else. */
import { UnsupportedError } from '../runtime/core/errors.ts';
import type { Reader } from '../runtime/formats/reader.ts';
import { FORMAT_NAMES, type Format } from './detect.ts';
import { loadWith } from './model.ts';
import { readMs } from './ms/read.ts';
import type { LoadedModel, LoadOptions, Source } from './types.ts';

export { type KernelOptions, registerKernel } from './kernel.ts';
export * from './public.ts';

function onlyMs(format: Format): Reader {
  if (format === 'ms') return readMs;
  const remedy = 'convert it with `spore convert`, or import loadModel from "spore-ml"';
  throw new UnsupportedError(`this is ${FORMAT_NAMES[format]}, and "spore-ml/lite" reads only .ms; ${remedy}`);
}

/** Loads a MindSpore Lite (.ms) model from a path, a URL or bytes. */
export function loadModel(source: Source, options?: LoadOptions): Promise<LoadedModel> {
  return loadWith(onlyMs, source, options);
}
