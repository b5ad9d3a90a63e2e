/** Quantisation-aware training and pruning, from the layers to the .ms file. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { exportModel, grad, nn, ops, setSeed, Tensor } from '../../index.ts';
import { runFile } from '../converter/support.ts';
import { quantized } from '../quantizer/support.ts';
import { assertNear, inMode, MODES, randomTensor } from '../tensor/support.ts';

function roundedOnto(values, min, max, steps) {
  const scale = (max - min) / steps;
  const zero = Math.round(-min / scale);
  return Array.from(values, (x) => (Math.min(Math.max(Math.round(x / scale) + zero, 0), steps) - zero) * scale);
}

const rowsOf = (values, count) =>
  Array.from({ length: count }, (_, i) => [
    ...values.slice((i * values.length) / count, ((i + 1) * values.length) / count),
  ]);

const zerosOf = (parameter) => [...parameter.data()].flatMap((x, i) => (x === 0 ? i : []));

for (const mode of MODES) {
  test(`${mode}: an observer follows the batches in training, and rounds after its delay`, () =>
    inMode(mode, () => {
      const observer = new nn.FakeQuantWithMinMaxObserver({ ema: true, emaDecay: 0.75, numBits: 4, quantDelay: 1 });
      observer.setTrain();
      let range = [];
      for (const seed of [1, 2, 3]) {
        const x = randomTensor([4, 9], { seed, low: -seed, high: 2 * seed });
        const seen = [Math.min(...x.data()), Math.max(...x.data())];
        range = seed === 1 ? seen : range.map((end, i) => 0.75 * end + 0.25 * seen[i]);
        assertNear(observer(x), seed === 1 ? x.data() : roundedOnto(x.data(), ...range, 15));
      }
      observer.setTrain(false);
      const x = new Tensor(Float32Array.of(-50, -0.4, 1.3, 50));
      assertNear(observer(x), roundedOnto(x.data(), ...range, 15));
      assert.equal([...grad(observer)(x).data()], [0, 1, 1, 0]);
      assertNear(ops.concat([observer.minq, observer.maxq]), range);
    }));

  test(`${mode}: each channel has its own range, which holds zero`, () =>
    inMode(mode, () => {
      const options = { perChannel: true, channelAxis: 0, numChannels: 3, numBits: 3 };
      const x = randomTensor([3, 8], { low: 0.5, high: 4 });
      const expected = rowsOf(x.data(), 3).flatMap((row) => roundedOnto(row, 0, Math.max(...row), 7));
      assertNear(new nn.FakeQuantWithMinMaxObserver(options).setTrain()(x), expected);
    }));

  test(`${mode}: a folded convolution rounds its weights with the norm in them, and freezes the norm`, () =>
    inMode(mode, () => {
      const weightQuant = { numBits: 3, perChannel: false };
      const layer = new nn.Conv2dBnFoldQuant(2, 3, 3, { weightQuant, momentum: 0.5, freezeBn: 1 });
      const { gamma, beta, movingMean, movingVariance } = layer.batchnorm;
      gamma.setData([2, -0.5, 1]);
      beta.setData([0.1, 0.2, 0.3]);
      const x = randomTensor([2, 2, 4, 4]);
      layer.setTrain()(x);
      const [means, variances] = [movingMean.data(), movingVariance.data()];
      assert.ok(variances.every((variance) => variance < 1));

      const factors = gamma.data().map((each, i) => each / Math.sqrt(variances[i] + 1e-5));
      const folded = layer.weight.data().map((weight, i) => weight * factors[Math.floor(i / 18)]);
      const most = Math.max(...folded.map(Math.abs));
      const weight = new Tensor(Float32Array.from(roundedOnto(folded, -most, most, 6)), { shape: [3, 2, 3, 3] });
      const bias = new Tensor(beta.data().map((each, i) => each - means[i] * factors[i]));
      const expected = ops.conv2d(x, weight, { bias, padMode: 'same' }).data();
      for (const isTraining of [true, false]) assertNear(layer.setTrain(isTraining)(x), expected);
      assert.equal([movingMean.data(), movingVariance.data()], [means, variances]);
    }));

  test(`${mode}: pruned weights stay zero through steps, until the pruner is removed`, () =>
    inMode(mode, () => {
      setSeed(1);
      const net = new nn.Dense(10, 4);
      const optimizer = new nn.Adam(net.trainableParams());
      const step = new nn.TrainOneStepCell(new nn.WithLossCell(net, new nn.MSELoss()), optimizer);
      const train = () => [1, 2].map((seed) => step(randomTensor([5, 10], { seed }), randomTensor([5, 4])));
      train();
      const pruner = new nn.MagnitudePruner(optimizer);
      for (const sparsity of [0.25, 0.8]) {
        const before = net.weight.data();
        const bySize = [...before.keys()].sort((a, b) => Math.abs(before[a]) - Math.abs(before[b]));
        const smallest = bySize.slice(0, 40 * sparsity).sort((a, b) => a - b);
        pruner.prune(sparsity);
        assert.equal(zerosOf(net.weight), smallest);
        train();
        assert.equal(zerosOf(net.weight), smallest);
        assert.ok(net.weight.data().every((x, i) => x === 0 || x !== before[i]));
      }
      assert.equal(zerosOf(net.bias), []);
      pruner.remove();
      train();
      assert.equal(zerosOf(net.weight), []);
    }));
}

test('global pruning ranks all the weights together, and splits ties', () => {
  const layers = [1, 2].map((weightInit) => new nn.Dense(2, 2, { weightInit }));
  const optimizer = new nn.Adam(new nn.SequentialCell(layers).trainableParams());
  new nn.MagnitudePruner(optimizer, { global: true }).prune(0).prune(5 / 8);
  assert.equal(
    layers.flatMap(({ weight }) => [...weight.data()]),
    [0, 0, 0, 0, 0, 2, 2, 2],
  );
});

test('the quantised activations round before and after, and MulQuant its product', () => {
  const x = randomTensor([50], { low: -5, high: 5 });
  const rounded = (values) => roundedOnto(values, Math.min(0, ...values), Math.max(0, ...values), 255);
  const gate = (value) => Math.min(Math.max(value / 6 + 0.5, 0), 1);
  for (const [layer, formula] of [
    [new nn.HSigmoidQuant(), gate],
    [new nn.HSwishQuant(), (value) => value * gate(value)],
    [new nn.LeakyReLUQuant(new nn.LeakyReLU(0.37)), (value) => Math.max(value, 0.37 * value)],
  ])
    assertNear(layer.setTrain()(x), rounded(rounded(x.data()).map(formula)));
  assertNear(new nn.MulQuant().setTrain()(x, x), rounded(x.data().map((value) => value * value)));
});

class Net extends nn.Cell {
  stem = new nn.Conv2dBnAct(2, 8, 3, { hasBn: true, momentum: 0.5, activation: 'relu' });
  depthwise = new nn.Conv2dBnAct(8, 8, 3, { group: 8, hasBn: true, momentum: 0.5, activation: 'relu6' });
  add = new nn.TensorAddQuant();
  pool = new nn.ActQuant(new nn.AvgPool2d({ kernelSize: 2, stride: 2 }), { ema: true });
  hidden = new nn.DenseBnAct(72, 128, { hasBn: true, activation: 'relu' });
  head = new nn.DenseBnAct(128, 3);

  construct(x) {
    const features = this.stem(x);
    return this.head(this.hidden(this.pool(this.add(features, this.depthwise(features))).reshape([-1, 72])));
  }
}

const images = randomTensor([8, 2, 6, 6]);

function trained(mode, options, sparsity = 0) {
  setSeed(2);
  const net = nn.convertQuantNetwork(new Net(), { emaDecay: 0.8, ...options }).setTrain();
  const optimizer = new nn.Momentum(net.trainableParams(), 0.05, 0.5);
  new nn.MagnitudePruner(optimizer).prune(sparsity);
  const step = new nn.TrainOneStepCell(new nn.WithLossCell(net, new nn.MSELoss()), optimizer);
  const losses = inMode(mode, () => Array.from({ length: 12 }, () => step(images, randomTensor([8, 3])).item()));
  assert.ok(losses.at(-1) < losses[0] / 2, `${losses}`);
  return net.setTrain(false);
}

const converted = async (net, fileFormat = 'MINDIR', input = images) =>
  quantized(await exportModel(net, [input], { fileFormat }), { inputDataFormat: 'NCHW' });

/** Biases are rounded too, which tips some results into the next level. */
async function assertComputesAs(net, bytes, last, input = images) {
  const [[{ data }], expected] = [await runFile(bytes, [input.array()]), net(input).data()];
  const step = (last.maxq.item() - last.minq.item()) / 255;
  const worst = Math.max(...data.map((y, i) => Math.abs(y - expected[i]))) / step;
  assert.ok(worst < 4.01, `${worst} steps`);
}

for (const [mode, options] of [
  ['pynative', { freezeBn: 8, quantDelay: [0, 2] }],
  ['pynative', { bnFold: false }],
  ['graph', { perChannel: false, symmetric: false, narrowRange: false, freezeBn: 8 }],
]) {
  test(`a network trained with ${JSON.stringify(options)} becomes int8 with its own ranges`, async () => {
    const net = trained(mode, options);
    const observers = net.cellsAndNames().flatMap(([, cell]) => (cell.minq ? [cell] : []));
    for (const format of ['MINDIR', 'ONNX']) {
      const { bytes, model, kinds } = await converted(net, format);
      assert.match(kinds, /^QuantDTypeCast:5( (?!Quant)\w+:5)+ QuantDTypeCast:5$/);
      const scales = model.allTensors.filter(({ data }) => !data.length).flatMap(({ quantParams }) => quantParams);
      for (const { minq, maxq } of observers) {
        const learnt = (maxq.item() - minq.item()) / 255;
        assert.ok(
          scales.some(({ scale }) => Math.abs(scale / learnt - 1) < 1e-5),
          minq.name,
        );
      }
      await assertComputesAs(net, bytes, observers.at(-1));
    }
  });
}

test('an activation that int8 lacks runs in float, between int8 layers', async () => {
  const layers = [new nn.DenseBnAct(20, 30, { activation: 'hswish' }), new nn.DenseBnAct(30, 4)];
  const [net, x] = [nn.convertQuantNetwork(new nn.SequentialCell(layers)), randomTensor([16, 20])];
  net.setTrain()(x);
  const { bytes, kinds } = await converted(net.setTrain(false), 'MINDIR', x);
  assert.match(kinds, /MatMulFusion:5 QuantDTypeCast:5 Activation QuantDTypeCast:5 MatMulFusion:5/);
  await assertComputesAs(net, bytes, layers[1].activation.fakeQuantAct, x);
});

test('a pruned network makes a smaller int8 file', async () => {
  const net = trained('graph', {}, 0.9);
  const [dense, sparse] = [await converted(trained('graph')), await converted(net)];
  assert.ok(sparse.layers.every(({ arithmetic }) => arithmetic === 'int8'));
  const saved = dense.bytes.length - sparse.bytes.length;
  assert.ok(saved > (72 * 128) / 2, `${saved} bytes`);
  await assertComputesAs(net, sparse.bytes, net.network.head.activation.fakeQuantAct);
});

test('pruned weights are still zero in the file', async () => {
  const net = new nn.Dense(64, 48, { hasBias: false });
  new nn.MagnitudePruner(new nn.Adam(net.trainableParams())).prune(0.8);
  const identity = ops.eye(64);
  const source = await exportModel(net, [identity], { fileFormat: 'MINDIR' });
  const [{ data }] = await runFile((await quantized(source, { quantType: 'WEIGHT_QUANT' })).bytes, [identity.array()]);
  assert.equal(zerosOf({ data: () => data }), zerosOf(net.weight.transpose([1, 0])));
});

test('conversion keeps the parameters, and a mistake changes nothing', () => {
  const net = new Net();
  const [before, printed] = [net.trainableParams(), `${net}`];
  assert.throws(() => nn.convertQuantNetwork(net, { numBits: [8, 1] }), /numBits.*not 1/);
  assert.throws(() => nn.convertQuantNetwork(net, { perChannel: true }), /only weights/);
  assert.throws(() => nn.convertQuantNetwork(net, { bits: 4 }), /no option "bits"/);
  assert.is(`${net}`, printed);
  const quant = nn.convertQuantNetwork(net);
  assert.ok(before.every((parameter, i) => parameter === quant.trainableParams()[i]));
  assert.ok('stem.activation.fakeQuantAct.minq' in quant.parametersDict());
  assert.throws(() => nn.convertQuantNetwork(net), /converted already/);
  assert.throws(() => nn.convertQuantNetwork(new nn.Dense(2, 2)), /no Conv2dBnAct/);
  assert.throws(() => new nn.FakeQuantWithMinMaxObserver({ perChannel: true })(images), /numChannels is 1/);
  assert.throws(() => new nn.MagnitudePruner(new nn.Adam(before)).prune(80), /sparsity.*0 to 1/);
});

test.run();
