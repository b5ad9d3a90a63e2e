/** Whole networks on the GPU. Each test asserts the placement, so that a fallback cannot pass. */
import * as assert from 'uvu/assert';
import { exportModel, getDeviceReport, loadModel, nn, setContext, setSeed, zoo } from '../../index.ts';
import { scramble } from '../outside/layers/harness.ts';
import { runInOnnxRuntime } from '../outside/onnxruntime.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { lenetDigits, MNIST } from '../support/digits.ts';
import { gpuSuite } from '../support/gpu.ts';
import { exportedNetwork, exportNetworks, MAKE_MODELS, TORCHVISION } from '../support/networks.ts';
import { randomTensor } from '../tensor/support.ts';

const test = gpuSuite('networks on the GPU', MAKE_MODELS, TORCHVISION, MNIST);

function assertWhollyOnGpu(placement, kernels) {
  assert.equal(
    placement.filter(({ device }) => device !== 'gpu'),
    [],
  );
  const missing = kernels.filter((wanted) => !placement.some(({ kernel }) => kernel === wanted));
  assert.equal(missing, []);
}

async function assertPredicts(source, inputs, answers, kernels) {
  const model = await loadModel(source, { device: 'gpu' });
  const outputs = await model.predict(inputs);
  for (const [i, answer] of answers.entries()) assertClose(outputs[i], answer, 1e-4);
  assertWhollyOnGpu(model.placement, kernels);
  assert.equal(model.traffic, { uploads: 1, downloads: 1, submissions: 1 });
  return model;
}

for (const [Network, shape, kernels] of [
  [zoo.MobileNetV2, [1, 3, 32, 32], ['conv', 'matmul']],
  [zoo.ResNet50, [1, 3, 32, 32], ['conv', 'pool', 'matmul']],
  [zoo.TextEncoder, [1, 8, 384], ['attention', 'layerNorm', 'matmul']],
]) {
  test(`${Network.name} gives what WebAssembly gives`, async () => {
    const [cell, x] = [scramble(new Network()), randomTensor(shape)];
    const bytes = await exportModel(cell, [x], { fileFormat: 'MINDIR' });
    (await assertPredicts(bytes, [x.array()], [cell(x).array()], kernels)).dispose();
  });
}

// At their full sizes these take a software GPU too long to run.
test("PyTorch's exports of the three are placed there too", async () => {
  const names = ['mobilenet_v2', 'resnet50', 'encoder'];
  exportNetworks([...names, 'transformer']);
  for (const name of names) {
    const model = await loadModel(exportedNetwork(name), { device: 'gpu' });
    assertWhollyOnGpu(model.placement, ['matmul']);
    model.dispose();
  }
});

test("PyTorch's sentence encoder takes int64 tokens, refuses one that it lacks, and goes on", async () => {
  const path = exportedNetwork('transformer');
  const inputs = [100, 2].map((high) => randomArray([2, 8], { dtype: 'int64', low: 0, high }));
  const [answers] = await runInOnnxRuntime(path, inputs);
  const model = await assertPredicts(path, inputs, answers, ['gather', 'layerNorm', 'matmul']);
  const unknown = { ...inputs[0], data: inputs[0].data.with(3, 100n) };
  await assertRefuses(() => model.predict([unknown, inputs[1]]), /Gather.*an index is out of range/);
  assertClose((await model.predict(inputs))[1], answers[1], 1e-4);
  model.dispose();
});

/** Trains from one seed on both devices, which must go the same way. Gives the GPU's losses. */
function assertTrains(makeNet, makeOptimizer, batch, count, kernels) {
  const [cpu, gpu] = ['CPU', 'GPU'].map((deviceTarget) => {
    setContext({ mode: 'graph', deviceTarget });
    setSeed(1);
    const net = makeNet();
    const lossFn = new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' });
    const step = new nn.TrainOneStepCell(new nn.WithLossCell(net, lossFn), makeOptimizer(net.trainableParams()));
    step.setTrain(true);
    const losses = [step(...batch).item()];
    const before = getDeviceReport().traffic;
    while (losses.length < count) losses.push(step(...batch).item());
    return { net, losses, before, ...getDeviceReport() };
  });
  assertWhollyOnGpu(gpu.placement, kernels);
  // The parameters stay there, so a later step sends only its batch and fetches only its loss.
  for (const [kind, total] of Object.entries(gpu.traffic)) assert.is(total - gpu.before[kind], count - 1, kind);
  assertClose({ shape: [count], data: gpu.losses }, { shape: [count], data: cpu.losses }, 1e-3, 'the losses');
  for (const [i, weights] of gpu.net.trainableParams().entries()) {
    assertClose(weights.array(), cpu.net.trainableParams()[i].array(), 1e-2, weights.name);
  }
  setContext({ deviceTarget: 'CPU' });
  return gpu.losses;
}

test('LeNet trains there, as it does on WebAssembly', async () => {
  const { value: batch } = await lenetDigits({ usage: 'test', numSamples: 8 }).batch(8).createTupleIterator().next();
  const momentum = (parameters) => new nn.Momentum(parameters, 0.03, 0.9);
  const kernels = ['conv', 'convFilterGrad', 'poolGrad', 'matmul', 'chain'];
  const losses = assertTrains(() => new zoo.LeNet5(), momentum, batch, 12, kernels);
  assert.ok(losses[11] < 0.6 * losses[0], `the losses are ${losses}`);
});

test('so do batch norm, dropout and an encoder, with int64 labels and Adam', () => {
  const makeNet = () =>
    new nn.SequentialCell(
      new nn.BatchNorm1d(3),
      new nn.Dropout({ p: 0.25 }),
      new zoo.TextEncoder({ numLayers: 1, width: 4, numHeads: 2, hiddenSize: 4 }),
      new nn.Flatten(),
    );
  // The key's bias has no gradient but rounding errors, which Adam's usual epsilon would blow up.
  const adam = (parameters) => new nn.Adam(parameters, { learningRate: 0.01, eps: 1e-3 });
  const batch = [randomTensor([4, 3, 4]), randomTensor([4], { dtype: 'int64', low: 0, high: 12 })];
  assertTrains(makeNet, adam, batch, 4, ['batchNormGrad', 'random', 'attentionGrad', 'layerNormGrad']);
});

test.run();
