import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { grad, nn, ops, Parameter, setSeed, Tensor } from '../../index.ts';
import { assertRefuses } from '../support/compare.ts';
import { inMode, MODES } from '../tensor/support.ts';

class Scale extends nn.Cell {
  constructor(factor) {
    super();
    this.w = new Parameter([factor]);
  }
  construct(x) {
    return x.mul(this.w);
  }
}

/** 2 · 3 · x + 1 */
class Net extends nn.Cell {
  first = new Scale(2);
  rest = new nn.SequentialCell(new nn.ReLU(), new Scale(3));
  bias = new Parameter([1], { requiresGrad: false });
  constructor() {
    super();
    this.registerBuffer('calls', new Tensor([0]));
    this.rest.registerBuffer('cache', new Tensor([5]), { persistent: false });
  }
  construct(x) {
    return this.rest(this.first(x)).add(this.bias);
  }
}

const x = new Tensor([4]);
const keysOf = (entries) => entries.map(([name]) => name);
const namesOf = (parameters) => parameters.map(({ name }) => name);
const gradientsOf = (net) => {
  const compute = grad(net, { gradPosition: 0, weights: net.trainableParams() });
  return () =>
    compute(x)
      .flat()
      .map((gradient) => gradient.item());
};

function inBothModes(name, code) {
  for (const mode of MODES) test(`${name}, in ${mode} mode`, () => inMode(mode, code));
}

test('members are listed and found by their paths', async () => {
  const net = new Net();
  assert.equal(keysOf(net.cellsAndNames()), ['', 'first', 'rest', 'rest.0', 'rest.1']);
  assert.equal([Object.keys(net.nameCells()), net.cells().length], [['first', 'rest'], 2]);
  assert.equal(keysOf(net.parametersAndNames()), ['bias', 'first.w', 'rest.1.w']);
  assert.equal(Object.keys(net.parametersDict()), ['bias', 'first.w', 'rest.1.w']);
  assert.equal([net.trainableParams(), net.untrainableParams()].map(namesOf), [['first.w', 'rest.1.w'], ['bias']]);
  assert.equal(namesOf(net.getParameters({ recurse: false })), ['bias']);
  assert.equal([keysOf(net.namedBuffers()), net.buffers({ recurse: false }).length], [['calls', 'rest.cache'], 1]);
  assert.is(net.getSubCell('rest.1').w, net.getParameter('rest.1.w'));
  assert.is(net.getBuffer('rest.cache').item(), 5);
  await assertRefuses(() => net.getParameter('w'), /no parameter "w" among \["bias"/);
  await assertRefuses(() => net.insertChildToCell('cells', new Scale(1)), /taken by a method/);
  await assertRefuses(() => net.first.insertChildToCell('up', net), /a part of itself/);
});

test('a shared parameter counts once, plain arrays count, and a repeated name is an error', async () => {
  const net = new Net();
  net.rest[1].w = net.first.w;
  net.extra = [new Scale(1)];
  net.extra.push(new Scale(1));
  assert.equal(namesOf(net.trainableParams()), ['first.w', 'extra.0.w', 'extra.1.w']);
  net.updateParametersName('model.');
  assert.equal(namesOf(net.getParameters()), ['model.bias', 'model.first.w', 'model.extra.0.w', 'model.extra.1.w']);
  net.insertParamToCell('twin', net.bias.clone());
  await assertRefuses(() => net.checkNames(), /two parameters are named "model.bias"/);
});

test('containers number their cells anew when they change', async () => {
  const net = new Net();
  net.rest.insert(0, new Scale(10)).append(new Scale(-1));
  assert.equal([net.rest.length, net(x).item()], [4, -239]);
  assert.equal(namesOf(net.rest.getParameters()), ['rest.0.w', 'rest.2.w', 'rest.3.w']);
  const list = new nn.CellList([1, 2, 3].map((factor) => new Scale(factor)));
  list.splice(0, 1);
  assert.equal(
    [...list].map(({ w }) => `${w.name}=${w.item()}`),
    ['0.w=2', '1.w=3'],
  );
  assert.is(list.at(-1), list[1]);
  await assertRefuses(() => list(x), /cannot be called/);
  await assertRefuses(() => new nn.SequentialCell([ops.relu]), /no Cell/);
});

test('apply visits children first, and modes and flags reach them', () => {
  const [net, visited] = [new Net(), []];
  net.apply((cell) => visited.push(cell.constructor.name));
  assert.equal(visited, ['Scale', 'ReLU', 'Scale', 'SequentialCell', 'Net']);
  assert.equal([net.first.training, net.setTrain().first.training], [false, true]);
  assert.equal([net.requiresGrad, net.setGrad().requiresGrad], [false, true]);
  net.addFlagsRecursive({ deep: 1 }).addFlags({ own: 2 });
  assert.equal([net.getFlags(), net.first.getFlags()], [{ deep: 1, own: 2 }, { deep: 1 }]);
});

test('a cell prints as a tree', () => {
  const net = new nn.SequentialCell({ fc: new nn.Dense(2, 3), tail: new nn.SequentialCell(new nn.LeakyReLU()) });
  const lines = [
    'SequentialCell(',
    '  (fc): Dense(inChannels=2, outChannels=3, hasBias=true)',
    '  (tail): SequentialCell(',
    '    (0): LeakyReLU(alpha=0.2)',
    '  )',
    ')',
  ];
  assert.is(String(net), lines.join('\n'));
});

test('a state dict is a snapshot, and a refused one changes nothing', async () => {
  const net = new Net();
  const state = net.stateDict();
  assert.equal(Object.keys(state), ['bias', 'first.w', 'rest.1.w', 'calls']);
  net.first.w.setData(0);
  await assertRefuses(() => net.loadStateDict({ ...state, bias: new Tensor([1, 2]) }), /bias is float32\[2\]/);
  await assertRefuses(() => net.loadStateDict({ 'first.w': x, odd: x }), /lacks bias.*nothing takes odd/);
  await assertRefuses(() => net.loadStateDict(Promise.resolve(state), { strict: false }), /await it/);
  assert.is(net(x).item(), 1);
  net.loadStateDict(state);
  assert.is(net(x).item(), 25);
  assert.equal(net.first.loadStateDict({ odd: x }, { strict: false }), { missingKeys: ['w'], unexpectedKeys: ['odd'] });
});

test('a state dict has extra state and hooks', () => {
  const [net, seen] = [new Net(), []];
  net.first.getExtraState = () => ({ version: 2 });
  net.first.setExtraState = (state) => seen.push(state);
  const move = (state, from, to) => {
    state[to] = state[from];
    delete state[from];
  };
  net.first.registerStateDictPreHook((_, prefix) => seen.push(prefix));
  net.first.registerStateDictPostHook((_, state, prefix) => move(state, `${prefix}w`, 'old'));
  net.first.registerLoadStateDictPreHook((_, state, prefix) => move(state, 'old', `${prefix}w`));
  net.registerLoadStateDictPostHook((_, { missingKeys }) => seen.push(missingKeys));
  const state = net.stateDict();
  assert.is(state.old.item(), 2);
  net.loadStateDict({ ...state, old: x });
  assert.equal([seen, net.first.w.item()], [['first.', { version: 2 }, []], 4]);
});

inBothModes('a call follows new data, new cells and frozen parameters', () => {
  const net = new Net();
  assert.is(net(x).item(), 25);
  net.first.w.setData(1);
  assert.is(net(x).item(), 13);
  net.rest[1] = new Scale(5);
  assert.is(net(x).item(), 21);
  net.rest.append(new Scale(2));
  assert.is(net(x).item(), 41);
  net.first.w.requiresGrad = false;
  assert.equal(gradientsOf(net)(), [10, 8, 20]);
});

inBothModes('a call follows a list that grows', () => {
  class Chain extends nn.Cell {
    links = [new Scale(2)];
    construct(x) {
      return this.links.reduce((y, link) => link(y), x);
    }
  }
  const chain = new Chain();
  assert.is(chain(x).item(), 8);
  chain.links.push(new Scale(3));
  assert.is(chain(x).item(), 24);
});

inBothModes('a call follows a setting that changes', () => {
  class Shift extends nn.Cell {
    amount = 1;
    construct(x) {
      return x.add(this.amount);
    }
  }
  const net = new nn.SequentialCell(new Shift());
  assert.is(net(x).item(), 5);
  net[0].amount = 2;
  assert.is(net(x).item(), 6);
});

inBothModes('a buffer that construct assigns keeps its value between calls', () => {
  class Counter extends Net {
    construct(x) {
      this.calls = this.calls.add(1);
      return x.mul(this.calls);
    }
  }
  const counter = new Counter();
  assert.equal(
    [1, 2, 3].map(() => counter(x).item()),
    [4, 8, 12],
  );
  assert.is(counter.stateDict().calls.item(), 3);
});

inBothModes('forward hooks change inputs and outputs until they are removed', () => {
  const net = new Net();
  assert.is(net(x).item(), 25);
  const before = net.first.registerForwardPreHook((_, [input]) => input.add(1));
  const after = net.rest.registerForwardHook((_, [input], output) => output.add(input));
  assert.is(net(x).item(), 41);
  before.remove();
  assert.is(net(x).item(), 33);
  after.remove();
  assert.is(net(x).item(), 25);
});

inBothModes('backward hooks change gradients until they are removed', () => {
  const net = new Net();
  const gradients = gradientsOf(net);
  assert.equal(gradients(), [6, 12, 8]);
  const before = net.rest.registerBackwardPreHook((_, [arriving]) => arriving.mul(10));
  assert.equal(gradients(), [60, 120, 80]);
  before.remove();
  const after = net.rest.registerBackwardHook((_, [leaving], [arriving]) => leaving.add(arriving));
  assert.equal(gradients(), [8, 16, 8]);
  after.remove();
  assert.equal(gradients(), [6, 12, 8]);
});

inBothModes("bprop replaces the inputs' gradients, and those of the parameters that it names", () => {
  const [plain, full] = [new Scale(2), new Scale(2)];
  plain.bprop = (input, out, dout) => input.add(out).mul(dout);
  full.bprop = (input, out) => [input, new Map([[full.w, out]])];
  assert.equal(
    [gradientsOf(plain)(), gradientsOf(full)()],
    [
      [12, 4],
      [4, 8],
    ],
  );
});

inBothModes('toFloat rounds what is computed, and leaves the parameters alone', () => {
  const net = new nn.SequentialCell(new Scale(1 + 2 ** -12));
  const y = net.toFloat('float16')(x);
  assert.equal([y.dtype, y.item(), net[0].w.dtype], ['float16', 4, 'float32']);
  assert.equal(gradientsOf(net)(), [1, 4]);
  assert.is(net.toFloat('float32')(x).item(), 4 + 2 ** -10);
});

for (const method of ['recompute', 'offload']) {
  inBothModes(`${method} changes no gradient, random draw or running statistic`, () => {
    const results = (prepare) => {
      setSeed(3);
      const net = new nn.SequentialCell(new nn.Dense(2, 4), new nn.BatchNorm1d(4), new nn.Dropout(), new nn.Tanh());
      const gradients = grad(prepare(net.setTrain()), { gradPosition: 0, weights: net.trainableParams() });
      const input = new Tensor([1, 2, 4, 3, 0, -1]).reshape([3, 2]);
      const all = [...gradients(input).flat(), ...net.untrainableParams()];
      return all.flatMap((tensor) => Array.from(tensor.data(), (number) => Math.round(1e3 * number) + 0.5));
    };
    assert.equal(
      results((net) => net[method]()),
      results((net) => net),
    );
  });
}

inBothModes('flattenWeights lays the weights end to end, and they can still be changed', () => {
  const net = new Net();
  assert.is(net(x).item(), 25);
  assert.equal(
    net.flattenWeights().map((buffer) => buffer.toArray()),
    [[2, 3]],
  );
  assert.equal(
    net.flattenWeights({ fusionSize: 4 }).map((buffer) => buffer.toArray()),
    [[2], [3]],
  );
  net.first.w.setData(1);
  assert.is(net(x).item(), 13);
});

test('compile traces once, and setInputs checks the calls', async () => {
  const net = new Net();
  let traces = 0;
  net.registerForwardPreHook(() => void traces++);
  net.compile(x);
  assert.equal([net.compileAndRun(x).item(), net.compileAndRun(x.neg()).item(), traces], [25, 1, 1]);
  net.setInputs({ shape: [null, 1] }).compile();
  assert.equal(net.getInputs(), [{ dtype: 'float32', shape: [-1, 1] }]);
  assert.equal(net.compileAndRun(ops.ones([2, 1])).toArray(), [[7], [7]]);
  await assertRefuses(() => net(x), /setInputs declared/);
});

test.run();
