import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  loadCheckpoint,
  loadNpy,
  loadNpz,
  loadParamIntoNet,
  Parameter,
  saveCheckpoint,
  saveNpy,
  saveNpz,
  Tensor,
} from '../../index.ts';
import { Cell } from '../../runtime/nn/cell.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { shared, suiteNeeding } from '../support/outside.ts';

const { path, put } = scratchFolder();
const KEY = '0123456789ABCDEF';

class Layer extends Cell {
  constructor(value) {
    super();
    this.weight = new Parameter([[value, value]]);
    this.bias = new Parameter([value]);
  }
  construct(x) {
    return x;
  }
}

class Net extends Cell {
  constructor(value = 0) {
    super();
    this.body = new Layer(value);
    this.head = new Layer(2 * value);
  }
  construct(x) {
    return x;
  }
}

const NAMES = ['body.weight', 'body.bias', 'head.weight', 'head.bias'];
const stateOf = (net) => net.getParameters().map((parameter) => parameter.data()[0]);
const entriesOf = (value, prefix = '') =>
  Object.fromEntries(new Net(value).getParameters().map((parameter) => [prefix + parameter.name, parameter]));

let warnings = [];
const { warn } = console;
test.before.each(() => {
  warnings = [];
  console.warn = (message) => warnings.push(message);
});
test.after(() => {
  console.warn = warn;
});

for (const format of ['ckpt', 'safetensors', 'npz']) {
  test(`a network goes through ${format}, which its content tells`, async () => {
    const file = await saveCheckpoint(new Net(3), path('net'), { format, crcCheck: true });
    assert.is(file, path(`net.${format}`));
    for (const source of [file, pathToFileURL(file), readFileSync(file), put('renamed.bin', readFileSync(file))]) {
      const net = new Net();
      assert.equal(Object.keys(await loadCheckpoint(source, { net, crcCheck: true })), NAMES);
      assert.equal(stateOf(net), [3, 3, 6, 6]);
    }
    assert.equal(warnings, []);
  });
}

test('lists, pairs, records and maps give the same file as their cell', async () => {
  const net = new Net(1);
  const pairs = net.getParameters().map((parameter) => [parameter.name, parameter]);
  const forms = [
    net.getParameters(),
    pairs.map(([name, data]) => ({ name, data })),
    Object.fromEntries(pairs),
    new Map(pairs),
  ];
  const expected = readFileSync(await saveCheckpoint(net, path('form')));
  for (const form of forms) assert.equal(readFileSync(await saveCheckpoint(form, path('form'))), expected);
});

test('values are those at the call, and the last call wins', async () => {
  const net = new Net(1);
  const [first] = net.getParameters();
  const saves = [saveCheckpoint(net, path('early')), saveCheckpoint(net, path('late.ckpt'), { encKey: KEY })];
  first.setData(5);
  saves.push(saveCheckpoint(net, path('late.ckpt')));
  first.setData(9);
  assert.is((await loadCheckpoint(path('late.ckpt')))['body.weight'].data()[0], 5);
  await Promise.all(saves);
  assert.is((await loadCheckpoint(path('early.ckpt')))['body.weight'].data()[0], 1);
});

test("appended entries have MindSpore's types", async () => {
  const appendDict = { epoch_num: 3, rate: 0.5, big: 2n ** 60n, done: true, note: '训练 ✓' };
  for (const name of ['appended.ckpt', 'appended.safetensors']) {
    const { note, ...rest } = await loadCheckpoint(await saveCheckpoint([], path(name), { appendDict }));
    const found = Object.values(rest).map((value) => `${value.name} ${value.dtype}[${value.shape}] ${value.data()}`);
    assert.equal(found, ['epoch_num int64[] 3', 'rate float32[] 0.5', `big int64[] ${2n ** 60n}`, 'done bool[] 1']);
    assert.is(note, '训练 ✓');
  }
});

test('a scalar without dims is saved as it came', async () => {
  const file = Uint8Array.of(10, 15, 10, 1, 115, 18, 10, 18, 5, ...new TextEncoder().encode('UInt8'), 26, 1, 1);
  assert.equal([...readFileSync(await saveCheckpoint(await loadCheckpoint(file), path('bare')))], [...file]);
});

test('filters choose entries', async () => {
  const file = await saveCheckpoint(new Net(), path('all'));
  const names = async (options) => Object.keys(await loadCheckpoint(file, options));
  assert.equal(await names({ filterPrefix: 'head' }), NAMES.slice(0, 2));
  assert.equal(await names({ specifyPrefix: ['head', 'body.b'], filterPrefix: 'head.w' }), ['body.bias', 'head.bias']);
  assert.equal(await names({ choiceFunc: (name) => name.endsWith('weight') }), ['body.weight', 'head.weight']);
  await assertRefuses(() => names({ specifyPrefix: 'tail' }), /all.ckpt: the filters leave none of its 4/);
  await assertRefuses(() => names({ filterPrefix: '' }), /filterPrefix/);
  await saveCheckpoint(new Net(), file, { choiceFunc: (name) => name === 'head.bias' });
  assert.equal(await names({}), ['head.bias']);
});

test('a CRC finds a changed value, and its absence is a warning', async () => {
  const file = readFileSync(await saveCheckpoint(new Net(1), path('crc'), { crcCheck: true }));
  await loadCheckpoint(file.subarray(0, -17), { crcCheck: true });
  assert.match(warnings.join(), 'has no CRC');
  file[file.length - 19] ^= 1;
  await assertRefuses(() => loadCheckpoint(file, { crcCheck: true }), /CRC check failed/);
});

for (const encMode of ['AES-GCM', 'AES-CBC']) {
  test(`${encMode} needs its key`, async () => {
    const file = await saveCheckpoint({ w: new Tensor([7]) }, path('secret'), { encKey: KEY, encMode });
    assert.is((await loadCheckpoint(file, { decKey: new TextEncoder().encode(KEY) })).w.item(), 7);
    await assertRefuses(() => loadCheckpoint(file), /secret.ckpt: the file is encrypted/);
    await assertRefuses(() => loadCheckpoint(file, { decKey: KEY.toLowerCase() }), /key is wrong/);
  });
}

test('a refused save leaves the old file, and no other', async () => {
  const own = scratchFolder();
  const file = own.put('kept.ckpt', 'old');
  const refusals = [
    [new Net(), { encKey: 'short' }, /16, 24 or 32 bytes, not 5/],
    [new Net(), { encKey: KEY, encMode: 'SM4-CBC' }, /SM4-CBC/],
    [new Net(), { encKey: KEY, crcCheck: true }, /do not go together/],
    [new Net(), { append_dict: {} }, /no option "append_dict"/],
    [new Net(), { appendDict: { 'head.bias': 1 } }, /two entries are named "head.bias"/],
    [{ w: [1, 2] }, {}, /"w" is not a tensor/],
    [[new Tensor([1])], {}, /item 0 has no name/],
    [[], {}, /nothing to save/],
  ];
  for (const [what, options, cause] of refusals) await assertRefuses(() => saveCheckpoint(what, file, options), cause);
  assert.equal([readdirSync(own.folder), readFileSync(file, 'utf8')], [['kept.ckpt'], 'old']);
  await assertRefuses(() => loadCheckpoint(file), /kept.ckpt: this is not a .ckpt/);
  await assertRefuses(() => loadCheckpoint(own.path('none.ckpt')), /none.ckpt: there is no such file/);
});

test("a prefix is taken off, but never an optimiser's", () => {
  const net = new Net();
  const entries = { ...entriesOf(9, 'moments.network.'), ...entriesOf(1, 'network.'), step: new Tensor(1) };
  delete entries['network.head.bias'];
  assert.equal(loadParamIntoNet(net, entries, { strictLoad: true }), [NAMES, Object.keys(entries)]);
  const unused = [...NAMES.map((name) => `moments.network.${name}`), 'step'];
  assert.equal(loadParamIntoNet(net, entries), [['head.bias'], unused]);
  assert.equal(stateOf(net), [1, 1, 2, 0]);
  assert.match(warnings.join(), /prefix "network\.".*no entry for head.bias$/);
});

test('a shape or a type that does not fit is named, and changes nothing', async () => {
  const net = new Net();
  const load = (bias, options) => loadParamIntoNet(net, { ...entriesOf(1), 'head.bias': bias }, options);
  const half = new Tensor([[7]], { dtype: 'float16' });
  await assertRefuses(() => load(new Tensor([1, 2])), /"head.bias" has the shape \[1\] in the network and \[2\] in/);
  await assertRefuses(() => load(new Tensor([1n])), /"head.bias" is float32 in the network and int64/);
  await assertRefuses(() => load(half, { strictLoad: true }), /float16/);
  await assertRefuses(() => loadParamIntoNet(net, Promise.resolve({})), /await loadCheckpoint/);
  assert.equal(stateOf(net), [0, 0, 0, 0]);
  assert.equal(load(half), [[], []]);
  assert.equal([stateOf(net), net.head.bias.dtype, net.head.bias.shape], [[1, 1, 2, 7], 'float32', [1]]);
});

test('tensors go through .npy and .npz', async () => {
  const [a, b] = [new Tensor([[1, 2.5]], { dtype: 'float16' }), new Tensor(7n)];
  await saveNpy(path('a'), a);
  assert.equal((await loadNpy(path('a.npy'))).array(), a.array());
  await saveNpz(path('list'), [a, b], { compress: true });
  const { arr_0, arr_1 } = await loadNpz(path('list.npz'));
  assert.equal([arr_0.array(), arr_1.array()], [a.array(), b.array()]);
  await assertRefuses(() => saveNpz(path('bad'), { a: [1] }), /"a" is not a tensor/);
  assert.not.ok(existsSync(path('bad.npz')));
});

test.run();

const real = suiteNeeding('Real checkpoints', shared('corpus/ckpt'));

for (const name of ['lenet_mnist_v1.1.1_acc98', 'lenet_mnist_10epoch_f64scalars', 'llama_tiny_fp16_rank0']) {
  real(`saving what was loaded from ${name} gives its bytes`, async () => {
    const file = shared(`corpus/ckpt/${name}.ckpt`);
    assert.ok(readFileSync(await saveCheckpoint(await loadCheckpoint(file), path(name))).equals(readFileSync(file)));
  });
}

real("NumPy's archive of gradients has the shapes of its checkpoint", async () => {
  const shapes = async (name) =>
    Object.values(await loadCheckpoint(shared(`corpus/ckpt/attention/${name}`))).map(({ shape }) => shape);
  assert.equal(await shapes('grads.npz'), await shapes('multihead.ckpt'));
});

real.run();
