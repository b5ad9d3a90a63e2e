import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { exportModel, load, loadModel, nn, ops, setSeed, Tensor } from '../../index.ts';
import { assertAnswers, assertClose, assertRefuses } from '../support/compare.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { inMode, MODES, randomTensor } from '../tensor/support.ts';

const { path } = scratchFolder();
const [x, target] = [randomTensor([3, 2, 4, 4]), randomTensor([3, 2])];
const MINDIR = { fileFormat: 'MINDIR' };

function smallNet() {
  setSeed(1);
  const features = [new nn.Conv2d(2, 3, 3), new nn.BatchNorm2d(3), new nn.ReLU(), new nn.Dropout()];
  return new nn.SequentialCell(...features, new nn.Flatten(), new nn.Dense(48, 2));
}

function train(net, steps) {
  const optimizer = new nn.Momentum(net.trainableParams(), 0.3, 0.5);
  const step = new nn.TrainOneStepCell(new nn.WithLossCell(net, new nn.MSELoss()), optimizer);
  return Array.from({ length: steps }, () => step(x, target).item());
}

for (const fileFormat of ['MINDIR', 'ONNX']) {
  test(`${fileFormat} holds the inference mode of a cell, with the sizes that setInputs left open`, async () => {
    const net = smallNet().setInputs({ shape: [-1, 2, 4, 4] });
    const other = randomTensor([5, 2, 4, 4]);
    const expected = net(other).array();
    await exportModel(net.setTrain(), [x], { fileName: path('net'), fileFormat });
    assert.ok(net[1].training);
    const model = await loadModel(path(`net.${fileFormat.toLowerCase()}`));
    assert.equal(model.inputs[0].shape, [-1, 2, 4, 4]);
    assertClose((await model.predict([other.array()]))[0], expected);
  });
}

for (const mode of MODES) {
  test(`a GraphCell learns as the exported cell does, and can be exported again, in ${mode} mode`, async () => {
    const net = smallNet();
    const twin = new nn.GraphCell(await load(await exportModel(net, x, MINDIR)));
    const namesOf = (cell) => cell.trainableParams().map(({ name }) => name);
    assert.equal(namesOf(twin).sort(), namesOf(net).sort());
    const [losses, expected] = [twin, net].map((cell) => new Tensor(inMode(mode, () => train(cell, 5))).array());
    assertClose(losses, expected, 1e-4);
    assert.ok(losses.data[4] < losses.data[0] / 2);
    const model = await loadModel(await exportModel(twin, x, MINDIR));
    assertClose((await model.predict([x.array()]))[0], net(x).array(), 1e-4);
  });
}

test('an encrypted export needs its key, and paramsInit replaces weights', async () => {
  const [net, key] = [smallNet(), '0123456789ABCDEF'];
  const bytes = await exportModel(net, x, { ...MINDIR, encKey: key });
  await assertRefuses(() => load(bytes), /encrypted/);
  const twin = new nn.GraphCell(await load(bytes, { decKey: key }), { paramsInit: { '5.weight': ops.zeros([2, 48]) } });
  assert.equal(twin(x).toArray()[0], net[5].bias.toArray());
  await assertRefuses(() => twin(target), /must be float32\[3, ?2, ?4, ?4\]/);
});

test('what cannot be exported is refused, and the old file stays', async () => {
  const options = { ...MINDIR, fileName: path('kept.mindir') };
  const bytes = await exportModel(smallNet(), x, options);
  class Mean extends nn.Cell {
    construct(x) {
      return x.sum().div(x.shape[0]);
    }
  }
  await assertRefuses(() => exportModel(new Mean().setInputs({ shape: [-1, 2] }), target, options), /open sizes/);
  await assertRefuses(() => exportModel(new nn.BatchNorm2d(2, { useBatchStatistics: true }), x, options), /assigns/);
  await assertRefuses(() => exportModel(smallNet(), x, { fileFormat: 'AIR' }), /Huawei/);
  await assertRefuses(() => exportModel(new nn.ReLU(), [[1, 2]], options), /example tensors/);
  assert.ok(readFileSync(options.fileName).equals(bytes));
});

test.run();

const real = suiteNeeding("GraphCell over MindSpore's files", CASES);
for (const each of corpusCases().filter(({ format }) => format === 'mindir')) {
  real(each.name, async () => {
    const outputs = new nn.GraphCell(await load(each.path))(...each.inputs.map((array) => Tensor.adopt(array)));
    assertAnswers(
      [outputs].flat().map((output) => output.array()),
      each,
    );
  });
}
real.run();
