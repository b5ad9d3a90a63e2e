import { locate, UnsupportedError } from '../../runtime/core/errors.ts';
import { openCpu } from '../../runtime/device/cpu.ts';
import { collectAbandoned } from '../../runtime/device/wasm/holdings.ts';
import { checkLoadOptions } from '../model.ts';
import { readModelFile } from '../source.ts';
import type { LoadOptions, Source } from '../types.ts';
import type { TrainModel } from './types.ts';

/** Loads a training .ms from a path, a URL or bytes. */
export async function loadTrainModel(source: Source, options: LoadOptions = {}): Promise<TrainModel> {
  checkLoadOptions(options);
  if (options.device === 'gpu' || options.device === 'ascend') {
    throw new UnsupportedError(`the device "${options.device}" is not supported for a training .ms; use "cpu"`);
  }
  const [{ device }, { bytes, format, name }, { openTrainer }] = await Promise.all([
    openCpu(options),
    readModelFile(source, options.key, options.signal),
    // Otherwise every user of `spore-ml` would load the reader of .ms files.
    import('./model.ts'),
    collectAbandoned(),
  ]);
  try {
    if (format !== 'ms')
      throw new UnsupportedError('only .ms files can be trained; convert a training step with trainModel');
    return await openTrainer(bytes, device);
  } catch (error) {
    throw locate(error, name);
  }
}
