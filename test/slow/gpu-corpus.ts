/** Checks the corpus on the GPU of whichever runtime runs this, and prints the kernels that each case left to the CPU. */
import { loadModel } from 'spore-ml';
import { assertAnswers } from '../support/compare.ts';
import { corpusCases } from '../support/corpus.ts';

const left = {};
for (const each of corpusCases()) {
  const model = await loadModel(each.path, { device: 'gpu', threads: 1 });
  assertAnswers(await model.predict(each.inputs), each);
  left[each.name] = model.placement.filter(({ device }) => device !== 'gpu').map(({ kernel }) => kernel);
  model.dispose();
}
console.log(JSON.stringify(left));
