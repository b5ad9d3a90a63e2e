/** What PyTorch cannot answer for; test/outside/layers.test.ts has the rest. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { grad, nn, ops, RowTensor, setSeed, Tensor, zoo } from '../../index.ts';
import { assertRefuses } from '../support/compare.ts';
import { inMode, MODES, randomTensor } from '../tensor/support.ts';
import { LAYERS } from './cases.ts';

for (const mode of MODES) {
  test(`Dropout keeps keepProb of the elements, anew in each call and only in training, in ${mode} mode`, () => {
    setSeed(1);
    const [layer, ones] = [new nn.Dropout(0.8), ops.ones([4000])];
    const call = (isTraining) => inMode(mode, () => layer.setTrain(isTraining)(ones).toArray());
    const [first, second] = [call(true), call(true)];
    assert.equal([...new Set(first)].sort(), [0, 1.25]);
    assert.ok(Math.abs(first.filter(Boolean).length - 3200) < 100);
    assert.not.equal(first, second);
    assert.equal(call(false), ones.toArray());
  });

  test(`recurrent and attention layers drop out in training alone, in ${mode} mode`, () => {
    const x = randomTensor([3, 2, 4]);
    for (const [layer, ...args] of [
      [new nn.GRU(4, 4, { numLayers: 2, dropout: 0.5 }), x],
      [new nn.MultiheadAttention(4, 2, { dropout: 0.5 }), x, x, x],
      [new nn.MultiheadAttention(4, 2, { dropout: 0.5 }), x, x, x, { needWeights: false }],
    ]) {
      const call = () => inMode(mode, () => layer(...args)[0].toArray());
      assert.equal(call(), call());
      layer.setTrain();
      assert.not.equal(call(), call());
    }
  });

  test(`EmbeddingLookup's gradient holds only the rows that were used, in ${mode} mode`, () => {
    const layer = new nn.EmbeddingLookup(4, 1);
    const gradients = grad(layer, { gradPosition: null, weights: layer.trainableParams() });
    const [rows] = inMode(mode, () => gradients(new Tensor([3, 1, 3], { dtype: 'int32' })));
    assert.instance(rows, RowTensor);
    assert.equal(rows.toDense().toArray(), [[0], [1], [0], [2]]);
  });
}

test('a negative id is its row to paddingIdx and scaleGradByFreq too', () => {
  const ids = new Tensor([0, 2, -1], { dtype: 'int32' });
  const gradientWith = (options) => grad((table) => ops.embedding(ids, table, options))(ops.ones([3, 1])).toArray();
  assert.equal(gradientWith({ paddingIdx: 2 }), [[1], [0], [0]]);
  assert.equal(gradientWith({ scaleGradByFreq: true }), [[1], [0], [1]]);
});

test('without affine, gamma and beta exist but are frozen', () => {
  for (const layer of [new nn.BatchNorm2d(2, { affine: false }), new nn.GroupNorm(1, 2, { affine: false })])
    assert.equal([layer.trainableParams(), layer.gamma.toArray(), layer.beta.toArray()], [[], [1, 1], [0, 0]]);
});

test("parameters have the names and shapes of MindSpore's checkpoints", () => {
  const cases = [
    [new nn.Conv1d(4, 6, 3, { group: 2 }), 'weight[6,2,1,3]'],
    [new nn.BatchNorm1d(2), 'moving_mean[2] moving_variance[2] gamma[2] beta[2]'],
    [new nn.Embedding(3, 2), 'embedding_table[3,2]'],
    [new nn.LSTM(2, 3), 'weight_ih_l0[12,2] weight_hh_l0[12,3] bias_ih_l0[12] bias_hh_l0[12]'],
    [new zoo.ResNet18(), 'layer2.0.bn1d.gamma[128] layer2.0.down_sample_layer.0.weight[128,64,1,1] end_point.bias[10]'],
    [new zoo.ResNet50(), 'layer3.5.bn3.moving_mean[1024] end_point.weight[10,2048]'],
    [
      new zoo.MobileNetV2(),
      'features.2.conv.1.features.0.weight[96,1,3,3] features.2.conv.3.beta[24] dense.bias[1000]',
    ],
  ];
  for (const [cell, entries] of cases) {
    const held = cell.getParameters().map(({ name, shape }) => `${name}[${shape}]`);
    for (const entry of entries.split(' ')) assert.ok(held.includes(entry), entry);
  }
});

test('bad settings and inputs are refused by name', async () => {
  const x = ops.ones([2, 3]);
  const cases = [
    [() => new nn.Dense(2, 0), /Dense: outChannels/],
    [() => new nn.Dense(2, 2, { has_bias: false }), /has_bias/],
    [() => new nn.Dense(2, 2, { activation: 'swoosh' }), /no activation "swoosh"/],
    [() => new nn.Dense(2, 2)(x), /\[2, ?3\]/],
    [() => new nn.Conv2d(2, 2, 3, { padding: 1 }), /padMode/],
    [() => new nn.Conv2d(3, 2, 3, { group: 2 }), /2 groups/],
    [() => new nn.Conv2d(3, 2, 3)(x), /\[2, ?3\]/],
    [() => new nn.MaxPool2d({ padMode: 'full' }), /padMode must be one of/],
    [() => new nn.MaxPool2d(2, 2), /MaxPool2d takes its optional arguments in one object/],
    [() => new nn.AvgPool1d(2, 2), /AvgPool1d takes its optional arguments in one object/],
    [() => new nn.RNN(3, 4, 2), /RNN takes its optional arguments in one object/],
    [() => new nn.DenseQuant(3, 4, false), /DenseQuant takes its optional arguments in one object/],
    [() => new nn.Dropout({ p: 1.5 }), /from 0 to 1/],
    [() => new nn.BatchNorm2d(3)(x), /takes 4 axes/],
    [() => new nn.LayerNorm([2])(x), /is not \[2\]/],
    [() => new nn.LSTMCell(3, 2)(x, x), /state is 2 ×/],
    [() => new nn.MultiheadAttention(5, 2), /2 heads/],
    [() => new nn.MultiheadAttention(3, 1)(x, x, x, { attnMask: x }), /attnMask must be/],
    [() => new nn.SSIM()(ops.ones([1, 1, 4, 4]), ops.ones([1, 1, 4, 4])), /smaller than the filter/],
    [() => new nn.Embedding(2, 2)(new Tensor([2], { dtype: 'int32' })), /index is out of range/],
    [() => new nn.Dense(2, 2, { activation: true }), /activation must be a name/],
    [() => new nn.Conv2dBnAct(2, 2, 3, 2), /in one object/],
    [() => new nn.DenseBnAct(2, 2, 'normal'), /in one object/],
    [() => new nn.Conv2dBnFoldQuant(2, 2, 3, 2), /in one object/],
    [() => new (class extends nn.LossBase {})('sum'), /in one object/],
    [() => new nn.CrossEntropyLoss({ labelSmoothing: 10 })(x, x), /labelSmoothing .* from 0 to 1/],
    [() => new nn.WithLossCell(new nn.ReLU()), /lossFn must be a function/],
    [() => new nn.TrainOneStepCell(new nn.ReLU()), /optimizer must be a function/],
    [() => new nn.WarmUpLR(1, 2)(1), /given number where it needs a Tensor/],
    [() => new zoo.LeNet5({ numClasses: 0 }), /whole number/],
  ];
  for (const [code, pattern] of cases) await assertRefuses(code, pattern);
});

test('each layer refuses a call without its input', async () => {
  for (const { cell, inputs } of LAYERS) {
    const passesItOn = cell instanceof nn.Identity || cell instanceof nn.Dropout;
    if (inputs.length && !passesItOn) await assertRefuses(() => cell(), /undefined where it needs a Tensor/);
  }
});

test.run();
