import { mkdirSync, readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { FASHION } from '../support/files.ts';
import { assertFails, path, put, sporeJson } from './cli-support.ts';

const bench = (...args) => sporeJson('bench', ...args, '--seconds', '0.01', '--simd', 'auto').rows[0].results;

/** Peers are looked for in the user's project first. */
function putPeer(name, code) {
  mkdirSync(path(`node_modules/${name}`), { recursive: true });
  put(`node_modules/${name}/index.js`, code);
}

test('a model is timed beside a peer that agrees, and not beside one that differs', () => {
  const session = "{ outputNames: ['y'], run: async () => ({ y: { data: new Float32Array(10).fill(0.1) } }) }";
  putPeer(
    'onnxruntime-web',
    `module.exports = { env: { wasm: {}, versions: {} }, Tensor: class {}, InferenceSession: { create: () => (${session}) } };`,
  );
  const [spore, wrong, native] = bench('models', FASHION, '--svg', 'chart.svg');
  assert.match(wrong.error, /its outputs differ from Spore's/);
  assert.equal([spore.engine, native.engine], ['spore', 'onnxruntime-node']);
  for (const { best, median } of [spore, native]) assert.ok(best > 0 && median >= best);
  assert.ok(native.difference < 1e-4);
  assert.ok(spore.firstResult > spore.best);
  assert.match(readFileSync(path('chart.svg'), 'utf8'), /^<svg .*>fashion<.*<\/svg>\n$/s);
});

test('a kernel is timed although a peer never answers', () => {
  putPeer('@jax-js/jax', 'for (;;);');
  const results = bench('kernels', 'matmul:8x8x8', '--timeout', '0.3');
  assert.ok(results[0].best > 0 && results[0].peaks.gflops > 0);
  assert.equal(results.at(-1), { engine: '@jax-js/jax', error: 'it took more than 0.3 s; see --timeout' });
});

test("the zoo's models need no file, and both modes of training agree", () => {
  const [spore, , native] = bench('models', 'lenet');
  assert.ok(spore.best > 0 && native.difference < 1e-4);
  const [graph, pynative] = bench('train', 'lenet', '--no-peers');
  assert.ok(graph.best > 0 && pynative.difference < 1e-4);
});

test('a model is timed in int8 beside its float form', () => {
  const timed = bench('models', FASHION, '--int8', '--no-peers').filter(({ best }) => best > 0);
  assert.is(timed.map(({ engine }) => engine).join(), 'spore,spore-float');
});

test('memory is reported for each of the loops', () => {
  const loops = sporeJson('bench', 'memory', '--steps', '2', '--gib', '0.01', '--predictions', '2', '--loads', '2');
  assert.is(loops.filter(({ halfwayMib, peakMib }) => halfwayMib > 0 && peakMib >= halfwayMib).length, 6);
});

test('scale meets each limit, as SPORE_LIMITS has lowered them, and times each format', () => {
  try {
    process.env.SPORE_LIMITS = 'loopTrips=100, decompressedBytes = 2e7,nodes=5000,';
    const { refusals, growth } = sporeJson('bench', 'scale', 'refusals', 'skips', '--nodes', '120');
    assert.is(refusals.length, 12);
    assert.equal(
      growth.map(({ format }) => format),
      ['onnx', 'mindir', 'ms'],
    );
    process.env.SPORE_LIMITS = 'nodes=many';
    assertFails(['bench', 'scale', 'chain'], 1, /SPORE_LIMITS: "nodes=many" is not of the form/);
  } finally {
    delete process.env.SPORE_LIMITS;
  }
});

test('mistakes are named', () => {
  assertFails(['bench', 'kernels', '--seconds', '0'], 1, /above 0/);
  assertFails(['bench', 'models', 'gone.onnx'], 1, /gone.onnx: there is no such file/);
});

test.run();
