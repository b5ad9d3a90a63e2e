import * as assert from 'uvu/assert';
import { dataset, exportModel, Model, nn, ops, setContext, setSeed, Tensor } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { loadModel } from '../../lite/index.ts';
import { MNIST } from '../support/digits.ts';
import { suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('Quantisation-aware training on MNIST', MNIST);

const digits = (usage) =>
  new dataset.MnistDataset(MNIST, { usage, shuffle: usage === 'train' })
    .map([new dataset.vision.Rescale(1 / 255, 0), new dataset.vision.HWC2CHW()])
    .batch(50);

test('a pruned network that trains with rounding keeps its accuracy in int8', async () => {
  setSeed(1);
  setContext({ mode: 'graph', threads: 1 });
  const block = (inputs, outputs, activation) =>
    new nn.Conv2dBnAct(inputs, outputs, 3, { stride: 2, hasBn: true, momentum: 0.9, activation });
  const layers = [block(1, 16, 'relu'), block(16, 32, 'hswish'), new nn.Flatten(), new nn.DenseBnAct(32 * 7 * 7, 10)];
  const net = nn.convertQuantNetwork(new nn.SequentialCell(layers), { emaDecay: 0.9 });
  const optimizer = new nn.Adam(net.trainableParams(), { learningRate: 0.003 });
  const pruner = new nn.MagnitudePruner(optimizer);
  const model = new Model(net, { lossFn: new nn.CrossEntropyLoss(), optimizer, metrics: ['accuracy'] });
  const exported = async () =>
    convert(await exportModel(net, [ops.zeros([50, 1, 28, 28])], { fileFormat: 'MINDIR' }), {
      inputDataFormat: 'NCHW',
    });

  await model.train(1, digits('train').take(400));
  const dense = await exported();
  pruner.prune(0.7);
  await model.train(1, digits('train').take(400));
  const pruned = await exported();

  const lite = await loadModel(pruned, { threads: 1 });
  let right = 0;
  for await (const [images, labels] of digits('test')) {
    const [{ data, shape }] = await lite.predict([images.data()]);
    right += new Tensor(data, { shape }).argmax({ axis: 1 }).equal(labels.astype('int64')).sum().item();
  }
  const { accuracy } = await model.eval(digits('test'));
  console.log(`trained ${accuracy}, .ms ${right / 10_000}; ${dense.length} bytes, and ${pruned.length} pruned`);
  assert.ok(accuracy > 0.96 && Math.abs(right / 10_000 - accuracy) < 0.005);
  const weights = net.trainableParams().reduce((total, { size }) => total + size, 0);
  assert.ok(dense.length < 2 * weights && pruned.length < 0.75 * dense.length);
});

test.run();
