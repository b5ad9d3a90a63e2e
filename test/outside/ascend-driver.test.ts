/** The guards of the test library, and the driver under them, in this process. */
import { copyFileSync, mkdirSync, symlinkSync } from 'node:fs';
import koffi from 'koffi';
import * as assert from 'uvu/assert';
import { bytesOf, fromNumbers } from '../../runtime/core/ndarray.ts';
import { loadCompiled } from '../../runtime/device/ascend/compiled.ts';
import { Library, openLibrary } from '../../runtime/device/ascend/library.ts';
import { Npu } from '../../runtime/device/ascend/npu.ts';
import { planGraph } from '../../runtime/device/ascend/plan.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { constant, ints } from '../../runtime/ops/value.ts';
import { ascendEnvironment, compiledModel, GCC, watchLog } from '../support/ascend/index.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('the Ascend driver', GCC);
const { path, put } = scratchFolder();
const readLog = watchLog(path('log'));
const builtLibrary = () => `${ascendEnvironment().ASCEND_HOME_PATH}/lib64/libascendcl.so`;

let copies = 0;

/** A copy of the library has a life cycle of its own. */
function freshLibrary() {
  const file = path(`copy-${++copies}.so`);
  copyFileSync(builtLibrary(), file);
  readLog();
  return new Library(() => [koffi.load(file)]);
}

async function withVariables(variables, code) {
  const before = { ...process.env };
  Object.assign(process.env, variables);
  try {
    await code();
  } finally {
    for (const name in variables) delete process.env[name];
    Object.assign(process.env, before);
  }
}

const floats = (...values) => bytesOf(Float32Array.from(values));
const valuesOf = (bytes) => [...new Float32Array(bytes.buffer)];
const vector = (length) => ({ dtype: 'float32', shape: [length] });

/** An NPU on which the first phase of a negation has been called. */
function beginNegation() {
  const npu = new Npu(freshLibrary());
  const { acl } = npu;
  const [from, to, workspace] = [npu.store(floats(1, -2)), npu.allocate(8), npu.allocate(64)];
  const [two, one] = [BigInt64Array.of(2n), BigInt64Array.of(1n)];
  const describe = (address, offset = 0) => acl.create('aclCreateTensor', two, 1, 0, one, offset, 2, two, 1, address);
  const [x, y] = [describe(from.address), describe(to.address)];
  const [size, executor] = [new BigUint64Array(1), new BigUint64Array(1)];
  acl.call('aclnnNegGetWorkspaceSize', x, y, size, executor);
  const launch = ({ name = 'aclnnNeg', address = workspace.address, bytes = size[0] } = {}) =>
    acl.call(name, address, bytes, executor[0], npu.stream);
  return { npu, acl, from, to, x, y, size, executor, describe, launch };
}

test('the library computes when it is used rightly', () => {
  const { npu, acl, to, x, y, launch } = beginNegation();
  launch();
  npu.synchronize();
  assert.equal(valuesOf(npu.download(to)), [-1, 2]);
  for (const tensor of [x, y]) acl.call('aclDestroyTensor', tensor);
  npu.close();
  assert.is(readLog().at(-1), 'finalize');
});

/** The steps of a misuse, of which only the last must fail, and what it must say. */
const launched = ({ launch }) => launch();
const MISUSES = [
  [/executor is used up/, launched, launched],
  [/executor belongs to aclnnNeg/, ({ launch }) => launch({ name: 'aclnnAbs' })],
  [/workspace is too small/, ({ launch, size }) => launch({ bytes: size[0] - 1n })],
  [/beyond their allocation/, ({ launch }) => launch({ bytes: 65 })],
  [/not in device memory/, ({ launch }) => launch({ address: new Uint8Array(64) })],
  [/not in device memory/, ({ describe }) => describe(floats(1, 2))],
  [/not in host memory/, ({ acl, from, to }) => acl.call('aclrtMemcpy', to.address, 8, from.address, 8, 1)],
  [/beyond its storage/, ({ describe, from }) => describe(from.address, 1)],
  [/overlaps an operand/, ({ acl, x, size, executor }) => acl.call('aclnnNegGetWorkspaceSize', x, x, size, executor)],
  [/tensor is used up or destroyed/, ({ acl, x }) => acl.call('aclDestroyTensor', x), launched],
  [/not in device memory/, ({ npu, from }) => npu.free(from), launched],
  [/synchronise the stream first/, launched, ({ npu, to }) => npu.download(to)],
  [/synchronise the stream first/, launched, ({ npu, from }) => npu.free(from)],
  [/stream still has work/, launched, ({ npu, acl }) => acl.call('aclrtDestroyStream', npu.stream)],
  [/has been freed/, ({ npu, to }) => npu.free(to), ({ acl, to }) => acl.call('aclrtFree', to.address)],
  [/only once/, ({ acl }) => acl.call('aclInit', null)],
  [/has not been reset/, ({ acl }) => acl.call('aclFinalize')],
  [/leaked: 1 of stream/, ({ acl }) => acl.call('aclrtResetDevice', 0)],
  [/leaked: 2 of tensor/, ({ npu }) => npu.close()],
  [/leaked: 5 bytes/, ({ acl }) => acl.call('aclrtMalloc', new BigUint64Array(1), 5, 0), ({ npu }) => npu.close()],
];

test('the library refuses misuse and leaks', async () => {
  for (const [message, ...steps] of MISUSES) {
    const state = beginNegation();
    for (const step of steps.slice(0, -1)) step(state);
    await assertRefuses(() => steps.at(-1)(state), message);
    assert.match(
      readLog().find((line) => line.startsWith('fault')),
      message,
    );
  }
  const acl = freshLibrary();
  await assertRefuses(() => acl.call('aclrtSetDevice', 0), /aclInit has not been called/);
  acl.call('aclInit', null);
  await assertRefuses(() => acl.call('aclrtCreateStream', new BigUint64Array(1)), /no device is set/);
  acl.call('aclFinalize');
  await assertRefuses(() => acl.call('aclrtSetDevice', 0), /aclFinalize has been called/);
});

test('weights are sent once, and results may stay on the device', async () => {
  const npu = new Npu(freshLibrary());
  const weights = constant(fromNumbers([2, 3], 'float32'));
  const plan = planGraph(
    npu,
    trace([vector(2)], ([x]) => [x.mul(weights), x, weights]),
  );
  readLog();
  const [product] = await plan.run([floats(5, 7)], [true, true, true]);
  const results = await plan.run([product], [false, false, false]);
  assert.equal(results.map(valuesOf), [
    [20, 63],
    [10, 21],
    [2, 3],
  ]);
  assert.equal(
    readLog().filter((line) => line.startsWith('upload')),
    ['upload 8'],
  );
  // Closing frees the plan and the kept results too.
  npu.close();
  assert.is(readLog().at(-1), 'finalize');
});

test('a plan gives its memory back, also when there is too little of it', async () => {
  const npu = new Npu(freshLibrary());
  const graph = trace([vector(1000)], ([x]) => [x.add(1)]);
  planGraph(npu, graph).dispose();
  assert.is(readLog().at(-1), 'holding 0');
  await withVariables({ ACL_TEST_MEMORY: '4000' }, async () => {
    const { name } = await assertRefuses(() => planGraph(npu, graph), /aclrtMalloc failed with status 207001: out of/);
    assert.is(name, 'MemoryError');
  });
  assert.is(readLog().at(-1), 'holding 0');
  npu.close();
});

test('a failure in mid-run names its node, and the next run works', async () => {
  const npu = new Npu(freshLibrary());
  const plan = planGraph(
    npu,
    trace([vector(2)], ([x]) => [
      x
        .neg()
        .reshape([2, 1])
        .mul(x.broadcast([100, 1, 2])),
    ]),
  );
  await withVariables({ ACL_TEST_MEMORY: '4000' }, () =>
    assertRefuses(() => plan.run([floats(1, 2)], [false]), /^mul: aclrtMalloc failed/),
  );
  const [products] = await plan.run([floats(1, 3)], [false]);
  assert.equal(valuesOf(products).slice(-4), [-1, -3, -3, -9]);
});

test('a node that it does not accept is refused by name', async () => {
  const npu = new Npu(freshLibrary());
  const graph = trace([vector(2)], ([x]) => [x.gather(ints([2]))]);
  await assertRefuses(() => planGraph(npu, graph), /gather of float32\[2], int32\[1] does not run on Ascend/);
  npu.close();
});

test('a compiled model that cannot be used is refused, and leaves nothing behind', async () => {
  const npu = new Npu(freshLibrary());
  const plain = ['x', 0, 2, 8, [2]];
  for (const [bytes, message] of [
    [compiledModel([plain], [['y', 0, 2, 8, [-1]]]), /output "y" is dynamic/],
    [compiledModel([plain, ['ascend_mbatch_shape_data', 0, 2, 4, [1]]], [plain]), /is dynamic/],
    [
      compiledModel([['image', 0, 1, 6, [1, 2, 2, 3]]], [plain]),
      /takes 6 bytes, which is no plain float32\[1, 2, 2, 3]/,
    ],
    [compiledModel([plain], [['text', 13, 2, 8, [1]]]), /data type 13/],
    [compiledModel([plain], [plain]).subarray(0, 12), /aclmdlLoadFromMem failed.*damaged/],
  ]) {
    await assertRefuses(() => loadCompiled(npu, bytes), message);
  }
  loadCompiled(npu, compiledModel([plain], [plain]));
  npu.close();
  assert.is(readLog().at(-1), 'finalize');
});

test('a machine without an NPU is told apart from one without CANN', async () => {
  await withVariables({ ACL_TEST_DEVICES: '0' }, () => assertRefuses(() => new Npu(freshLibrary()), /finds no NPU/));
  assert.equal(readLog(), ['finalize']);
  await withVariables({ ASCEND_HOME_PATH: '', ASCEND_TOOLKIT_HOME: '' }, () =>
    assertRefuses(openLibrary, /libascendcl.so is not on the loader's path, and ASCEND_HOME_PATH is not set.*set_env/),
  );
});

test('each library is found where CANN installs it, or named', async () => {
  mkdirSync(path('broken/lib64'), { recursive: true });
  mkdirSync(path('cann/lib64'), { recursive: true });
  put('broken/lib64/libascendcl.so', 'text');
  const install = (name) => symlinkSync(builtLibrary(), path(`cann/lib64/lib${name}.so`));
  await withVariables({ ASCEND_HOME_PATH: path('broken') }, () =>
    assertRefuses(openLibrary, /is there but does not load/),
  );
  await withVariables({ ASCEND_HOME_PATH: '', ASCEND_TOOLKIT_HOME: path('cann') }, async () => {
    await assertRefuses(openLibrary, /libascendcl.so is not in .*cann\/lib64, nor on/);
    install('ascendcl');
    const acl = await openLibrary();
    await assertRefuses(() => acl.bind('aclnnAbs'), /libnnopbase.so is not in/);
    install('nnopbase');
    await assertRefuses(() => acl.bind('aclnnAbs'), /libopapi.so is not in.*operator package/);
    install('opapi_math');
    assert.type(acl.bind('aclnnAbs'), 'function');
  });
  await assertRefuses(() => new Library(() => [koffi.load('libm.so.6')]).bind('aclInit'), /has no function aclInit/);
});

test.run();
