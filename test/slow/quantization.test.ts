/** What quantisation saves on ResNet-50, and what full int8 costs trained networks on 10,000 test images. */

import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import * as assert from 'uvu/assert';
import { convert } from '../../lite/converter/index.ts';
import { loadModel } from '../../lite/index.ts';
import { sourceOf } from '../../runtime/core/bytes.ts';
import { span } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { readCkpt } from '../../runtime/formats/checkpoint/ckpt.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { readNpy } from '../../runtime/formats/npy.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { dense, RELU } from '../../runtime/ops/composites/nn.ts';
import { constant } from '../../runtime/ops/value.ts';
import { networkOf, runFile, weights } from '../converter/support.ts';
import { runInOnnxRuntime } from '../outside/onnxruntime.ts';
import { quantized } from '../quantizer/support.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose } from '../support/compare.ts';
import { MNIST, winnersOf } from '../support/digits.ts';
import { scratchFolder } from '../support/files.ts';
import { exportedNetwork, MAKE_MODELS, TORCHVISION } from '../support/networks.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { runPython } from '../support/python.ts';
import { runGraph } from '../support/run.ts';

const BATCH = 100;
const FASHION_MNIST = '/usr/share/datasets/fashion-mnist';
const LENET = shared('corpus/ckpt/lenet_mnist_v1.1.1_acc98.ckpt');

const test = suiteNeeding('quantisation', [MNIST, FASHION_MNIST, LENET, MAKE_MODELS, TORCHVISION]);

const unzip = (folder, name, header) => gunzipSync(readFileSync(`${folder}/${name}-ubyte.gz`)).subarray(header);

function batchesOf(folder, part, count) {
  const [pixels, size] = [unzip(folder, `${part}-images-idx3`, 16), BATCH * 28 * 28];
  return span(0, count).map((i) => Float32Array.from(pixels.subarray(i * size, (i + 1) * size), (x) => x / 255));
}

async function accuracyOf(bytes, batches, labels) {
  const model = await loadModel(bytes, { threads: 1 });
  let correct = 0;
  for (const [i, batch] of batches.entries()) {
    const [scores] = await model.predict(batch);
    correct += winnersOf(scores).filter((digit, row) => digit === labels[BATCH * i + row]).length;
  }
  model.dispose();
  return (100 * correct) / labels.length;
}

async function assertKeepsAccuracy(name, source, folder, least) {
  const [batches, labels] = [batchesOf(folder, 't10k', 10_000 / BATCH), unzip(folder, 't10k-labels-idx1', 8)];
  const float = await accuracyOf(await convert(source), batches, labels);
  assert.ok(float > least, `${name} is not trained: ${float}%`);
  const calibrationData = batchesOf(folder, 'train', 3);
  for (const activationQuantMethod of ['MAX_MIN', 'KL', 'REMOVAL_OUTLIER']) {
    const onReport = (layers) => assert.ok(layers.every(({ arithmetic }) => arithmetic === 'int8'));
    const bytes = await convert(source, { quantType: 'FULL_QUANT', activationQuantMethod, calibrationData, onReport });
    const int8 = await accuracyOf(bytes, batches, labels);
    console.log(`${name}: ${float.toFixed(2)}% as float, ${int8.toFixed(2)}% as int8 by ${activationQuantMethod}`);
    assert.ok(float - int8 <= 0.5);
  }
}

/** MindSpore's LeNet around a real checkpoint. Its input is brought to 32 × 32 by a black border. */
function lenet() {
  const { entries } = readCkpt(sourceOf(readFileSync(LENET)));
  const parameter = (wanted) => constant(entries.find(({ name }) => name === wanted).read());
  const window = (stride, margin) => ({
    strides: [stride, stride],
    dilations: [1, 1],
    padding: span(0, 2).map(() => [margin, margin]),
  });
  const stage = (x, name, margin) => {
    const filters = parameter(`${name}.weight`).transpose([0, 2, 3, 1]);
    const features = apply('conv', [x, filters], { ...window(1, margin), groups: 1, activation: RELU });
    return apply('pool', [features], {
      ...window(2, 0),
      kind: 'max',
      kernel: [2, 2],
      ceil: false,
      countPadding: false,
    });
  };
  const layer = (x, name) => dense(x, parameter(`${name}.weight`), parameter(`${name}.bias`));
  const network = networkOf([{ shape: [BATCH, 1, 28, 28] }], (x) => {
    const features = stage(stage(x.transpose([0, 2, 3, 1]).div(0.3081), 'conv1', 2), 'conv2', 0);
    const flat = features.transpose([0, 3, 1, 2]).reshape([BATCH, 400]);
    return layer(layer(layer(flat, 'fc1').activate(RELU), 'fc2').activate(RELU), 'fc3');
  });
  return writeMindIR(network, cpuEvaluate);
}

test('8-bit weights make ResNet-50 at least 3.7 times smaller', async () => {
  const source = exportedNetwork('resnet50');
  const float = (await convert(source)).length;
  const small = (await convert(source, { quantType: 'WEIGHT_QUANT' })).length;
  console.log(`ResNet-50: ${float} bytes as float, ${small} with 8-bit weights (${(float / small).toFixed(2)} times)`);
  assert.ok(float / small >= 3.7);
});

test('full int8 costs a trained LeNet at most half a point', () => assertKeepsAccuracy('LeNet', lenet(), MNIST, 95));

test('full int8 costs a trained depthwise network at most half a point', async () => {
  const source = scratchFolder().path('depthwise.onnx');
  runPython(new URL('depthwise.py', import.meta.url), [FASHION_MNIST, source]);
  await assertKeepsAccuracy('depthwise', source, FASHION_MNIST, 80);
});

test("PyTorch's fake quantisation converts to int8 with its own ranges", async () => {
  const { folder, path } = scratchFolder();
  runPython(new URL('quantized-training.py', import.meta.url), [folder]);
  const [x, y] = ['x.npy', 'y.npy'].map((name) => readNpy(readFileSync(path(name))));
  const { bytes, kinds } = await quantized(path('net.onnx'));
  assert.match(kinds, /^QuantDTypeCast:5( (?!Quant)\w+:5)+ QuantDTypeCast:5$/);
  const [{ data }] = await runFile(bytes, [x]);
  // Biases are rounded too, which can tip a result into the next of its steps of 1 / 256.
  assert.ok(data.every((value, i) => Math.abs(value - y.data[i]) <= 1 / 256));
});

test('ONNX Runtime rounds an exported fakeQuantize as Spore does', async () => {
  const network = networkOf([{ shape: [3, 50] }], (x) =>
    [3, 8, 12].flatMap((bits) =>
      [false, true].map((narrow) =>
        apply('fakeQuantize', [x, weights([3, 1], { low: 0.001, high: 0.01 }), x.like(2)], { bits, narrow }),
      ),
    ),
  );
  const input = randomArray([3, 50]);
  const [answers] = await runInOnnxRuntime(writeOnnx(network, cpuEvaluate), [input]);
  for (const [i, output] of (await runGraph(network.graph, [input])).entries()) assertClose(output, answers[i]);
});

test.run();
