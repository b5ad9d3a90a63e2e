import { loadModel } from '../../../index.ts';
import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import type { Engine, ModelJob } from '../job.ts';
import { variantOf } from './variant.ts';

/** Through the public API alone. */
export const sporeModel: Engine<ModelJob> = async ({ path, inputs }, data, settings) => {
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
