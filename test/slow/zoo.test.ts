/** The zoo against torchvision, and what is exported of it against the cells. */

import * as assert from 'uvu/assert';
import { loadCheckpoint, Model, nn, zoo } from '../../index.ts';
import { assertExports } from '../outside/layers/exports.ts';
import { compareWithTorch, scramble } from '../outside/layers/harness.ts';
import { lenetDigits } from '../support/digits.ts';
import { TORCHVISION } from '../support/networks.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { randomTensor } from '../tensor/support.ts';

const images = [randomTensor([2, 3, 32, 32])];
const resnet = [
  ['down_sample_layer', 'downsample'],
  ['end_point', 'fc'],
  [/(bn\d)d/, '$1'],
];
const mobilenet = [
  [/\.features/, ''],
  ['dense', 'classifier.1'],
];
const NETWORKS = [
  { cell: new zoo.ResNet18(), inputs: images, module: "resnet('resnet18')", spellings: resnet },
  { cell: new zoo.ResNet50(), inputs: images, module: "resnet('resnet50')", spellings: resnet },
  { cell: new zoo.MobileNetV2(), inputs: images, module: 'mobilenet()', spellings: mobilenet },
];

const test = suiteNeeding('the zoo', TORCHVISION);
compareWithTorch(test, NETWORKS, 1e-3);

for (const { cell, inputs } of [
  ...NETWORKS,
  { cell: new zoo.LeNet5(), inputs: [randomTensor([2, 1, 32, 32])] },
  { cell: new zoo.TextEncoder({ numLayers: 2, width: 24, hiddenSize: 32 }), inputs: [randomTensor([2, 5, 24])] },
]) {
  test(`${cell.constructor.name} gives its results as MindIR, ONNX and .ms`, () =>
    assertExports(scramble(cell), inputs));
}
test.run();

const trained = suiteNeeding('a LeNet that MindSpore trained', shared('corpus'));
trained('scores 98.68% on MNIST', async () => {
  const net = new zoo.LeNet5();
  await loadCheckpoint(shared('corpus/ckpt/lenet_mnist_v1.1.1_acc98.ckpt'), { net });
  const lossFn = new nn.SoftmaxCrossEntropyWithLogits({ sparse: true });
  const model = new Model(net, { lossFn, metrics: ['accuracy'] });
  const { accuracy } = await model.eval(lenetDigits({ usage: 'test' }).batch(100));
  assert.ok(Math.abs(accuracy - 0.9868) <= 0.001, `it scores ${accuracy}`);
});
trained.run();
