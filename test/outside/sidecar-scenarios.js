/** What sidecar.test.ts runs in one process, on the built package. Each scenario signals only this process's children. */
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import process from 'node:process';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { getContext, getDeviceReport, jit, loadModel, nn, ops, Parameter, setContext, setSeed, Tensor } from 'spore-ml';

const [device, ...names] = process.argv.slice(2);
const deviceTarget = { gpu: 'GPU', ascend: 'Ascend' }[device];
const FASHION = fileURLToPath(new URL('../../examples/fashion/fashion.mindir', import.meta.url));
const pixels = Float32Array.from({ length: 784 }, (_, i) => (i % 29) / 29);

function children() {
  const isChild = (pid) => {
    try {
      const [state, parent] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
      return state !== 'Z' && Number(parent) === process.pid;
    } catch {
      return false;
    }
  };
  return readdirSync('/proc').map(Number).filter(isChild);
}

function signal(name) {
  for (const pid of children()) {
    try {
      process.kill(pid, name);
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
}

function assertNear(actual, expected) {
  assert.equal(actual.length, expected.length);
  for (const [i, value] of expected.entries())
    assert.ok(Math.abs(actual[i] - value) < 1e-4, `${actual} and ${expected}`);
}

const placesOf = ({ placement }) => [...new Set(placement.map((node) => node.device))].join();
const onCpu = await loadModel(FASHION);
const [{ data: expected }] = await onCpu.predict(pixels);
const assertAnswers = async (model) => assertNear((await model.predict(pixels))[0].data, expected);

/** A stopped sidecar cannot answer, so the call is sure to be under way when it dies. */
async function killDuring(call) {
  signal('SIGSTOP');
  const running = call();
  await sleep(50);
  signal('SIGKILL');
  return running;
}

async function impatiently(call) {
  const before = process.env.SPORE_DEVICE_TIMEOUT;
  process.env.SPORE_DEVICE_TIMEOUT = '0.2';
  try {
    return await call();
  } finally {
    process.env.SPORE_DEVICE_TIMEOUT = before;
  }
}

function trainer() {
  setSeed(1);
  const net = new nn.SequentialCell([new nn.Dense(6, 8), new nn.Tanh(), new nn.Dense(8, 1)]);
  const step = new nn.TrainOneStepCell(new nn.WithLossCell(net, new nn.MSELoss()), new nn.Adam(net.trainableParams()));
  const [x, y] = [ops.randn([5, 6]), ops.randn([5, 1])];
  return { weight: net.trainableParams()[0], step: () => step(x, y).item() };
}

const SCENARIOS = {
  async 'the CPU starts no process'() {
    assert.deepEqual([onCpu.device, placesOf(onCpu), children()], ['cpu', 'cpu', []]);
  },

  async 'auto passes over a software GPU'() {
    const model = await loadModel(FASHION, { device: 'auto' });
    assert.equal(model.device, 'cpu');
    assert.match(model.reasons.device, /no Ascend device is available.*is emulated in software/s);
    await assertAnswers(model);
  },

  async 'a model survives the death and the silence of its sidecar'() {
    const model = await loadModel(FASHION, { device });
    await assertAnswers(model);
    assert.deepEqual([placesOf(model), model.traffic.uploads, model.traffic.downloads], [device, 1, 1]);
    const predict = () => model.predict(pixels);
    await assert.rejects(killDuring(predict), {
      code: 'DEVICE',
      message: /fashion.*sidecar process was killed by SIGKILL/,
    });
    await assertAnswers(model);
    signal('SIGSTOP');
    await assert.rejects(impatiently(predict), { code: 'DEVICE', message: /gave no answer in 0.2 s/ });
    await assertAnswers(model);
    assert.equal(children().length, 1);
  },

  async 'auto finishes a failed call on the CPU'() {
    const model = await loadModel(FASHION, { device: 'auto' });
    await killDuring(() => assertAnswers(model));
    assert.equal(placesOf(model), 'cpu');
    await assertAnswers(model);
    assert.equal(placesOf(model), device);
  },

  async 'training keeps its state on the device, and says when that is lost'() {
    setContext({ mode: 'graph', deviceTarget: 'CPU' });
    const reference = trainer();
    const losses = [1, 2, 3].map(reference.step);
    setContext({ deviceTarget });
    const { weight, step } = trainer();
    const first = step();
    const before = getDeviceReport();
    assertNear([first, step(), step()], losses);
    const after = getDeviceReport();
    assert.equal(getContext().deviceTarget, deviceTarget);
    assert.equal(after.residentBytes, before.residentBytes);
    assert.ok(placesOf(after).includes(device));
    if (device === 'gpu') {
      const since = (key) => after.traffic[key] - before.traffic[key];
      assert.deepEqual([placesOf(after), since('uploads'), since('downloads')], [device, 2, 2]);
    }
    assertNear(weight.data(), reference.weight.data());

    step();
    signal('SIGSTOP');
    await assert.rejects(impatiently(step), { code: 'DEVICE', message: /gave no answer/ });
    // The models' sidecar was stopped too.
    signal('SIGCONT');
    assert.throws(() => weight.data(), { code: 'DEVICE', message: /only copy.*checkpoint/ });
    assert.throws(step, { code: 'DEVICE', message: /only copy/ });
    assertNear([trainer().step()], losses.slice(0, 1));
  },

  'in pynative mode only jit uses the device, control flow included'() {
    setContext({ mode: 'pynative', deviceTarget });
    const { traffic } = getDeviceReport();
    const x = new Tensor([1, 2]).mul(3);
    assert.deepEqual(getDeviceReport().traffic, traffic);
    const branch = jit((x) =>
      ops.cond(
        x.sum().gt(0),
        () => x.mul(x),
        () => x.neg(),
      ),
    );
    assert.deepEqual(
      [branch(x).toArray(), branch(x.neg()).toArray()],
      [
        [9, 36],
        [3, 6],
      ],
    );
    assert.ok(placesOf(getDeviceReport()).includes(device));
  },

  'forgotten parameters leave the device, and live ones keep their values'() {
    setContext({ deviceTarget });
    const increment = jit((parameter) => void ops.assignAdd(parameter, 1));
    const parameters = Array.from({ length: 12 }, (_, i) => {
      const parameter = new Parameter(ops.full([2 ** 22], i));
      increment(parameter);
      return parameter;
    });
    const mebibytes = getDeviceReport().residentBytes / 2 ** 20;
    // The budget, and the operand and the result of the last call.
    assert.ok(mebibytes > 100 && mebibytes <= 128 + 2 * 16, `${mebibytes} MiB`);
    for (const i of [0, 11]) assert.equal(parameters[i].data().at(-1), i + 1);
  },

  async 'wait for a driver that is stuck'() {
    const model = await loadModel(FASHION, { device });
    writeFileSync(process.env.ACL_TEST_STALL, '');
    await model.predict(pixels);
  },
};

for (const name of names) await SCENARIOS[name]();
console.log(JSON.stringify(children()));
