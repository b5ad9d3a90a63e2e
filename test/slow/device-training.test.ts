import * as assert from 'uvu/assert';
import { dataset, loadTrainModel } from '../../index.ts';
import { loadModel } from '../../lite/index.ts';
import { MNIST, winnersOf } from '../support/digits.ts';
import { shared, suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('training on the device', shared('corpus/trainable'));

function mnist(usage: 'train' | 'test') {
  const { Resize, Rescale } = dataset.vision;
  return new dataset.MnistDataset(MNIST, { usage, shuffle: false })
    .map([new Resize([32, 32]), new Rescale(1 / 255, 0)], { inputColumns: 'image' })
    .batch(32, { dropRemainder: true })
    .createDictIterator();
}

test("Lite's LeNet trains to above 95% on MNIST in one epoch", async () => {
  const model = await loadTrainModel(shared('corpus/trainable/lenet_tod_train_v1.2.0.ms'), { threads: 1 });
  model.setLearningRate(0.003);
  for await (const { image, label } of mnist('train'))
    await model.runStep([image.data(), Int32Array.from(label.data(), Number)]);

  const exported = await loadModel(await model.exportModel({ exportInferenceOnly: true }), { threads: 1 });
  let [right, seen] = [0, 0];
  for await (const { image, label } of mnist('test')) {
    const [[scores], digits] = [await exported.predict([image.data()]), label.data()];
    right += winnersOf(scores).filter((digit, i) => digit === digits[i]).length;
    seen += digits.length;
  }
  console.log(`${right} of ${seen} test images are right`);
  assert.ok(seen > 9900 && right / seen > 0.95);
});

test.run();
