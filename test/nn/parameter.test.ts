import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  HeNormal,
  Initializer,
  initializer,
  Normal,
  nn,
  Parameter,
  ParameterTuple,
  setSeed,
  Tensor,
  TruncatedNormal,
  Uniform,
  XavierNormal,
} from '../../index.ts';
import { assertRefuses } from '../support/compare.ts';

function assertSpread(tensor, { mean = 0, sigma, bound }, label) {
  const data = tensor.data();
  const average = (f) => data.reduce((sum, x) => sum + f(x - mean), 0) / data.length;
  assert.ok(Math.abs(average((x) => x)) < 0.03 * sigma, `${label}: mean`);
  assert.ok(Math.abs(Math.sqrt(average((x) => x * x)) / sigma - 1) < 0.03, `${label}: deviation`);
  const furthest = data.reduce((most, x) => Math.max(most, Math.abs(x - mean)), 0);
  assert.ok(bound ? Math.abs(furthest / bound - 1) < 0.005 : furthest > 3 * sigma, `${label}: reaches ${furthest}`);
}

const within = (bound) => ({ bound, sigma: bound / Math.sqrt(3) });

test('initialisers have the documented distributions', () => {
  setSeed(1);
  const [shape, fanIn, fanOut] = [[100, 25, 2, 4], 200, 800];
  const cases = [
    ['normal', { sigma: 0.01 }],
    [new Normal({ sigma: 2, mean: 5 }), { sigma: 2, mean: 5 }],
    [new TruncatedNormal(3), { sigma: 3 * 0.8796, bound: 6 }],
    ['uniform', within(0.07)],
    [new Uniform(2), within(2)],
    ['xavier_uniform', within(Math.sqrt(6 / (fanIn + fanOut)))],
    [new XavierNormal(2), { sigma: 2 * Math.sqrt(2 / (fanIn + fanOut)) }],
    ['HeUniform', within(Math.sqrt(6 / fanIn))],
    [new HeNormal({ mode: 'fan_out', negativeSlope: 1 }), { sigma: Math.sqrt(1 / fanOut) }],
  ];
  for (const [i, [init, expected]] of cases.entries()) assertSpread(initializer(init, shape), expected, `case ${i}`);
  assert.equal(
    ['zeros', 'ones', 7].map((init) => initializer(init, [1], 'int32').item()),
    [0, 1, 7],
  );
});

test('layers begin as they do in MindSpore', () => {
  setSeed(1);
  assertSpread(new nn.Dense(100, 200).weight, within(0.1), 'Dense');
  assertSpread(new nn.Conv2d(4, 200, 5).weight, within(0.1), 'Conv2d');
  assertSpread(new nn.LSTM(50, 100).weight_ih_l0, within(0.1), 'LSTM');
  const { embeddingTable } = new nn.Embedding(5000, 4, { paddingIdx: 1 });
  assertSpread(embeddingTable, { sigma: 0.01 }, 'Embedding');
  assert.equal(embeddingTable.toArray()[1], [0, 0, 0, 0]);
  assert.is(new nn.PReLU().w.item(), 0.25);
});

test('a seed fixes the elements, whatever the order in which they are read', () => {
  const pair = (seed) => {
    setSeed(seed);
    return [initializer('normal', [3]), initializer('normal', [3])];
  };
  const [[a, b], [c, d], [e]] = [pair(1), pair(1), pair(2)];
  assert.equal([b.data(), a.data()].reverse(), [c.data(), d.data()]);
  assert.not.equal(a.data(), b.data());
  assert.not.equal(a.data(), e.data());
});

test('elements are made when first read, and never if they are replaced before', () => {
  let fills = 0;
  class Counted extends Initializer {
    fill(data) {
      data.fill(++fills);
    }
  }
  const layer = new nn.Dense(1, 1, { weightInit: new Counted(), biasInit: new Counted() });
  assert.ok(layer.weight.hasInit);
  layer.bias.setData([5]);
  assert.is(fills, 0);
  layer.initParametersData();
  assert.equal([layer.weight.hasInit, fills, layer(new Tensor([[2]])).item()], [false, 1, 7]);
});

test('setData keeps the type, and neither a clone nor the source follows it', async () => {
  const source = new Tensor([1, 2]);
  const parameter = new Parameter(source, { name: 'w', requiresGrad: false, parallelOptimizer: false });
  const [same, zeros] = [parameter.clone(), parameter.clone({ init: 'zeros' })];
  parameter.setData(new Tensor([3, 4], { dtype: 'int32' }));
  assert.equal(
    [parameter, source, same, zeros].map((x) => x.toArray().join()),
    ['3,4', '1,2', '1,2', '0,0'],
  );
  assert.equal([parameter.dtype, same.name, same.requiresGrad, same.parallelOptimizer], ['float32', 'w', false, false]);
  assert.equal(parameter.setData(9).toArray(), [9, 9]);
  await assertRefuses(() => parameter.setData([1, 2, 3]), /\[3\]/);
});

test('a ParameterTuple has distinct names, and its clone a prefix', async () => {
  const [a, b, again] = ['a', 'b', 'a'].map((name) => new Parameter([1], { name }));
  const moments = new ParameterTuple([a, b]).clone('m', { init: 'zeros' });
  assert.equal(
    moments.map((moment) => `${moment.name}=${moment.item()}`),
    ['m.a=0', 'm.b=0'],
  );
  await assertRefuses(() => new ParameterTuple([a, again]), /two parameters are named "a"/);
});

test('bad initialisers are refused at once', async () => {
  await assertRefuses(() => initializer('glorot', [2]), /no initialiser "glorot"/);
  await assertRefuses(() => initializer('he_normal', [2]), /two or more dimensions/);
  await assertRefuses(() => initializer(new Tensor([1]), [2]), /cannot initialise/);
  await assertRefuses(() => new Normal({ std: 1 }), /std/);
  await assertRefuses(() => new TruncatedNormal({ a: 5, b: 6 }), /next to no numbers/);
});

test.run();
