import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import type { Engine, ModelJob } from '../job.ts';
import { variantOf } from './variant.ts';

type Entry = typeof import('../../../lite/index.ts');

/** The built programs have a copy of the library, cut into other chunks than the one that users import. */
const ENTRIES = import.meta.url.endsWith('.ts')
  ? { lite: '../../../lite/index.ts', whole: '../../../index.ts' }
  : { lite: '../lite.js', whole: '../index.js' };

/** Through the public API alone, and the entry that a user would import for the file. */
export const sporeModel: Engine<ModelJob> = async ({ path, inputs }, data, settings) => {
  const { loadModel }: Entry = await import(path.endsWith('.ms') ? ENTRIES.lite : ENTRIES.whole);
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
