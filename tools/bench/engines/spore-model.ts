import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import type { Engine, ModelJob } from '../job.ts';
import { variantOf } from './variant.ts';

/** Through the public API alone, and the entry that a user would import for the file. */
export const sporeModel: Engine<ModelJob> = async ({ path, inputs }, data, settings) => {
  const { loadModel } = await (path.endsWith('.ms') ? import('../../../lite/index.ts') : import('../../../index.ts'));
  const model = await loadModel(path, settings);
  const feeds = inputs.map(({ dtype, shape }, i) =>
    dtype === 'float32' ? { dtype, shape, data: data[i] } : fromNumbers(data[i], dtype, shape),
  );
  return {
    get variant() {
      return variantOf(model.simd, model);
    },
    run: () => model.predict(feeds),
    outputs: async () => (await model.predict(feeds)).map((output) => output.data),
  };
};
