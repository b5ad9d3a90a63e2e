import { execFileSync } from 'node:child_process';
import * as assert from 'uvu/assert';
import { loadModel } from '../../lite/index.ts';
import { runInOnnxRuntime } from '../outside/onnxruntime.ts';
import { lenetDigits, MNIST, winnersOf } from '../support/digits.ts';
import { inRepository, scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { ONE_CORE } from '../support/programs.ts';

const { path } = scratchFolder();
const test = suiteNeeding('The LeNet example', MNIST);

function accuracyWith(seed) {
  const args = [...process.execArgv, ...ONE_CORE, inRepository('examples/lenet.ts'), MNIST, path(`${seed}`), `${seed}`];
  const printed = execFileSync(process.execPath, args, { encoding: 'utf8', stdio: 'pipe' });
  assert.match(printed, 'the same digit for 10000 of 10000 images');
  return Number(/test set: ([\d.]+)%/.exec(printed)[1]);
}

test('one epoch reaches 97.4%, as the median of three seeds', () => {
  const accuracies = [1, 2].map(accuracyWith);
  const reaching = () => accuracies.filter((accuracy) => accuracy >= 97.4).length;
  // The median reaches a mark when any two do, so the third seed matters only if one of these falls short.
  if (reaching() < 2) accuracies.push(accuracyWith(3));
  console.log(`accuracies: ${accuracies.join(', ')}`);
  assert.ok(reaching() >= 2);
});

test('ONNX Runtime predicts from the ONNX export what Lite does from the .ms', async () => {
  const batches = lenetDigits({ usage: 'test' }).batch(2500);
  const lite = await loadModel(path('1/lenet.ms'));
  for await (const [images] of batches.createTupleIterator({ outputNumpy: true })) {
    const [[theirs]] = await runInOnnxRuntime(path('1/lenet.onnx'), [images]);
    assert.equal(winnersOf((await lite.predict([images]))[0]), winnersOf(theirs));
  }
});

test.run();
