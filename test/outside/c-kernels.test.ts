import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import fc from 'fast-check';
import * as assert from 'uvu/assert';
import { exportModel, grad, jit, loadModel, nn, ops, Parameter, registerKernel, Tensor } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { assertRefuses } from '../support/compare.ts';
import { inRepository } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertFails, path, put, sporeJson } from './cli-support.ts';

const test = suiteNeeding('C kernels', 'emscripten', !spawnSync('emcc', ['--version']).error);

/** Static data with pointers in it, a table of functions, the stack, libm and a trap. */
const LINKED = `
#include <math.h>
#include "spore.h"
float twice(float x) { return 2 * x; }
static float grown(float x) { return expf(x); }
float (*steps[])(float) = {twice, grown};
int calls;
SPORE_KERNEL(linked) {
  volatile float onStack[8];
  const float *x = call->inputs[0].data;
  if (x[0] < 0) __builtin_trap();
  for (int i = 0; i < 8; i++) onStack[i] = steps[(i + calls) % 2](x[0]);
  float *y = call->outputs[0].data;
  y[0] = onStack[0], y[1] = onStack[1], y[2] = ++calls;
  return NULL;
}`;

const EPSILON = 1e-3;
const near = (actual, expected, tolerance = 1e-5) => {
  assert.is(actual.length, expected.length);
  for (const [i, x] of expected.entries())
    assert.ok(Math.abs(actual[i] - x) <= tolerance * (1 + Math.abs(x)), `${i}: ${actual[i]}, not ${x}`);
};
const naive = (x, gamma) =>
  Array.from(x, (value, i) => {
    const row = x.slice(i - (i % gamma.length)).slice(0, gamma.length);
    return (value * gamma[i % gamma.length]) / Math.sqrt(row.reduce((sum, n) => sum + n * n, 0) / row.length + EPSILON);
  });
const wave = (count, phase = 0) => Float32Array.from({ length: count }, (_, i) => Math.sin(1.7 * i + phase));

const kernels = {};
const rmsNorm = (x, gamma) => kernels.forward([x, gamma], [EPSILON])[0];

test.before(async () => {
  put('linked.c', LINKED);
  const built = sporeJson('kernel', 'build', inRepository('kernels/c/rms_norm.c'), 'linked.c', '-o', 'all.wasm');
  assert.equal(built.kernels.sort(), ['linked', 'rms_norm', 'rms_norm_grad']);
  const backward = await registerKernel(path('all.wasm'), { name: 'rms_norm_grad', shape: ([x, gamma]) => [x, gamma] });
  kernels.forward = await registerKernel(readFileSync(path('all.wasm')), {
    name: 'rms_norm',
    shape: ([x]) => x,
    gradient: ([dy], { inputs, attrs }) => backward([...inputs, dy], attrs),
  });
});

test('the example equals a naive loop, eagerly and in a graph', () => {
  const check = (rows, width) => {
    const [x, gamma] = [wave(rows * width), wave(width, 1)];
    for (const run of [rmsNorm, jit(rmsNorm)])
      near(run(new Tensor(x, { shape: [rows, width] }), new Tensor(gamma)).data(), naive(x, gamma));
  };
  fc.assert(fc.property(fc.integer({ min: 1, max: 4 }), fc.integer({ min: 1, max: 19 }), check), {
    seed: 1,
    numRuns: 20,
  });
});

test('its gradient equals finite differences, in both modes', () => {
  const [operands, weights] = [[wave(14), wave(7, 1)], wave(14, 2)];
  const total = (x, gamma) => naive(x, gamma).reduce((sum, y, i) => sum + y * weights[i], 0);
  const moved = (which, i, step) =>
    total(...operands.map((list, k) => Array.from(list, (n, j) => (k === which && j === i ? n + step : n))));
  const slopes = grad((x, gamma) => rmsNorm(x, gamma).reshape([14]).mul(new Tensor(weights)), { gradPosition: [0, 1] });
  for (const run of [slopes, jit(slopes)]) {
    for (const [which, slope] of run(new Tensor(operands[0], { shape: [2, 7] }), new Tensor(operands[1])).entries()) {
      near(
        slope.data(),
        Array.from(operands[which], (_, i) => (moved(which, i, 1e-5) - moved(which, i, -1e-5)) / 2e-5),
        1e-4,
      );
    }
  }
});

test('it becomes a Custom node of a .ms with an open batch, which the command runs too', async () => {
  class Net extends nn.Cell {
    gamma = new Parameter(wave(5, 1));
    construct(x) {
      return ops.neg(rmsNorm(x, this.gamma));
    }
  }
  const net = new Net().setInputs({ dtype: 'float32', shape: [-1, 5] });
  const example = new Tensor(wave(10), { shape: [2, 5] });
  const mindir = await exportModel(net, example, { fileFormat: 'MINDIR' });
  const ms = await convert(mindir);
  assert.ok(
    decodeMetaGraph(ms).nodes.some(
      ({ primitive }) => primitive.type === 'Custom' && primitive.value.type === 'rms_norm',
    ),
  );
  const expected = naive(wave(15), wave(5, 1)).map((y) => -y);
  for (const bytes of [mindir, ms])
    near((await (await loadModel(bytes)).predict([{ shape: [3, 5], data: wave(15) }]))[0].data, expected);
  await assertRefuses(() => exportModel(net, example, { fileFormat: 'ONNX' }), /no operator for the kernel rms_norm/);

  put('net.ms', await convert(mindir, { inputShape: 'input:3,5' }));
  put('x.bin', new Uint8Array(wave(15).buffer));
  put('kernels.mjs', `export default [{ file: 'all.wasm', name: 'rms_norm', shape: ([x]) => x }];`);
  assertFails(['run', 'net.ms', 'x.bin'], 1, /"rms_norm" is not registered/);
  near(sporeJson('run', 'net.ms', 'x.bin', '--kernel', 'kernels.mjs').results[0].outputs[0].data, expected);
});

test('static data, function pointers and libm work, and a trap is an error that leaves the kernel usable', async () => {
  const linked = await registerKernel(path('all.wasm'), {
    name: 'linked',
    shape: () => ({ dtype: 'float32', shape: [3] }),
  });
  near(linked([new Tensor([1.5])])[0].data(), [3, Math.exp(1.5), 1]);
  assert.throws(() => linked([new Tensor([-1.5])]), /the kernel linked trapped/);
  near(linked([new Tensor([0.5])])[0].data(), [Math.exp(0.5), 1, 2]);
  assert.throws(() => grad((x) => linked([x])[0])(new Tensor([1.5])), /linked has no gradient/);
});

test('mistakes are named', async () => {
  assert.throws(() => rmsNorm(new Tensor(wave(6)), new Tensor(wave(4))), /rms_norm: gamma must be as long/);
  const register = (source, name) => () => registerKernel(source, { name, shape: ([x]) => x });
  await assertRefuses(register(path('all.wasm'), 'rms'), /no kernel "rms"; there are .*rms_norm/);
  await assertRefuses(register(path('all.wasm'), 'rms_norm'), /registered already/);
  await assertRefuses(register(path('linked.c'), 'linked'), /linked.c: this is no WebAssembly module/);
  put('heap.c', '#include <stdlib.h>\n#include "spore.h"\nSPORE_KERNEL(k) { return malloc(call->attr_count); }');
  assertFails(['kernel', 'build', 'heap.c'], 1, /heap.c: it uses malloc/);
  assert.not(existsSync(path('heap.wasm')));
});

test.run();
