import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, statSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { createContext, runInContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { buildSync } from 'esbuild';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { readModelFile } from '../../lite/source.ts';
import { bundleModel } from '../../tools/bundle/bundle.ts';
import { floats, int, ints, loop, MsFile, oneNode } from '../ms/build.ts';
import { assertAnswers, assertRefuses } from '../support/compare.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { FASHION, inRepository } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertFails, folder, path, put, sporeJson } from './cli-support.ts';

const KIB = 1024;

async function bundle(source, name) {
  const written = await bundleModel(await readModelFile(source));
  put(`${name}.d.mts`, written.declarations);
  return { ...written, ...(await import(pathToFileURL(put(`${name}.mjs`, written.code)))) };
}

const numbersOf = (outputs) => Array.from(outputs, ({ data }) => [...data]);

const real = suiteNeeding('bundles of real models', CASES);
const examples = corpusCases().filter(({ format }) => format === 'ms');

real('give the known answers in both builds, and stay near the size of their files', async () => {
  for (const example of examples) {
    const { load, code } = await bundle(example.path, example.name);
    for (const [simd, threads] of Object.entries({ baseline: 1, fma: 2 })) {
      const model = await load({ simd, threads });
      assert.equal([model.simd, model.threads], [simd, threads]);
      assertAnswers(await model.predict(example.inputs), example);
    }
    assert.ok(code.length < (4 / 3) * statSync(example.path).size + 400 * KIB, `${example.name}: ${code.length}`);
  }
});

real('hold at most 50 KiB beyond the weights of LeNet, and run in Deno with no permissions', () => {
  const example = examples.find(({ name }) => name.includes('lenet'));
  const { kind, kernels } = sporeJson('bundle', example.path, '-o', 'lenet.js');
  assert.is(kind, 'planned');
  assert.ok(kernels.includes('gemm') && !kernels.includes('attention'));
  assert.ok(existsSync(path('lenet.d.ts')));
  const beyond = gzipSync(readFileSync(path('lenet.js'))).length - gzipSync(readFileSync(example.path)).length;
  assert.ok(beyond <= 50 * KIB, `${beyond} bytes`);

  const script = `import * as lenet from './lenet.js';
import * as face from './ms-isface_weightquant_v2.2.0.mjs';
const [{ shape, data }] = await lenet.predict([[${example.inputs[0].data}]]);
const threads = await Promise.all([lenet, face].map(async ({ load }) => (await load({ threads: 2 })).threads));
console.log(JSON.stringify({ shape, data: [...data], threads }));`;
  const args = ['run', '--no-prompt', '--no-lock', put('main.js', script)];
  const output = JSON.parse(execFileSync(inRepository('node_modules/.bin/deno'), args, { cwd: folder }));
  assertAnswers([output], example);
  assert.equal(output.threads, [2, 2]);
});

real.run();

const test = suite('bundles');

test('all of spore-ml/lite is at most 200 KiB, minified and gzipped', () => {
  const options = { bundle: true, minify: true, format: 'esm', write: false, logLevel: 'error' };
  const [{ contents }] = buildSync({ ...options, entryPoints: [inRepository('dist/lite.js')] }).outputFiles;
  const { length } = gzipSync(contents);
  assert.ok(length <= 200 * KIB, `${length} bytes`);
});

test('a loop over a dynamic shape runs, without the operators that it does not use', async () => {
  const { predict, inputs, kind, code } = await bundle(
    loop((file, y) => file.node('Concat', [y, y])),
    'loop',
  );
  assert.equal([kind, inputs[0].shape], ['general', [-1]]);
  assert.equal(numbersOf(await predict([floats([1, 2]), int(1)])), [[-1, -2, -1, -2], [1]]);
  assert.equal(numbersOf(await predict([floats([3]), int(2)])), [[-3, -3, -3, -3], [2]]);
  assert.equal([/Concat:\[\d/.test(code), /Conv2DFusion:\[\d/.test(code)], [true, false]);
});

test('a shape that depends on data is planned where the bundle runs', async () => {
  const file = new MsFile();
  const range = file.node('Range', [file.constant(int(0)), file.input(int(0)), file.constant(int(2))]);
  const { predict } = await bundle(file.encode(range), 'range');
  assert.equal(numbersOf(await predict([5])), [[0, 2, 4]]);
});

test('predict reads its inputs at once, and refuses what does not suit the model', async () => {
  const { predict, load } = await bundle(oneNode('Neg', {}, [floats([0, 0])]), 'neg');
  const x = Float32Array.of(1, 2);
  const first = predict(x);
  const second = predict(x.fill(7));
  assert.equal((await Promise.all([first, second])).flatMap(numbersOf), [
    [-1, -2],
    [-7, -7],
  ]);
  await assertRefuses(() => predict(new Float32Array(3)), /takes 2 values, but got 3/);
  await assertRefuses(() => load({ thread: 2 }), /no option "thread"/);
  const model = await load({ simd: 'wide' });
  assert.match(model.reasons.simd, 'does not hold the wide kernels');
  model.dispose();
  await assertRefuses(() => model.predict(x), /disposed/);
});

test('weights beside the model go into a plan, and are refused where there can be none', async () => {
  put('net.msw', Float32Array.of(10, 20));
  function adding(shape) {
    const file = new MsFile();
    const externalData = [{ location: 'net.msw', offset: 0, length: 8 }];
    const operands = [
      file.input({ dtype: 'float32', shape }),
      file.constant(floats([0, 0]), { data: [], externalData }),
    ];
    return put('net.ms', file.encode(file.node('AddFusion', operands)));
  }
  assert.equal(numbersOf(await (await bundle(adding([2]), 'beside')).predict([[1, 2]])), [[11, 22]]);
  await assertRefuses(() => bundle(adding([-1, 2]), 'refused'), /weights must be in the file/);
});

test('a host that refuses a large memory gets a smaller one', async () => {
  const { outputFiles } = buildSync({ entryPoints: [path('neg.mjs')], bundle: true, globalName: 'neg', write: false });
  const phone = createContext({ atob, structuredClone });
  const script = `WebAssembly.Memory = new Proxy(WebAssembly.Memory, {
    construct(Memory, [limits]) {
      if (limits.maximum > 4096) throw new RangeError('Out of memory');
      return new Memory(limits);
    },
  });
  ${outputFiles[0].text}
  neg.predict([[1, 2]])`;
  assert.equal(numbersOf(await runInContext(script, phone)), [[-1, -2]]);
});

test('the types know the model', () => {
  put(
    'consumer.mts',
    `import { inputs, load, predict } from './neg.mjs';
import * as loop from './loop.mjs';
const [{ data, shape }] = await predict(new Float32Array(inputs[0].shape[0]));
export const typed: [Float32Array, 2] = [data, shape[0]];
using model = await load({ threads: 2 });
await model.predict({ input_0: [1, 2] });
await loop.predict([{ shape: [1], data: [1] }, 3]);
// @ts-expect-error: the dtype is wrong
await predict(new Int32Array(2));
// @ts-expect-error: there is no such input
await predict({ x: [1, 2] });
// @ts-expect-error: the first input needs its shape
await loop.predict([new Float32Array(1), 3]);`,
  );
  const flags = '--strict --noEmit --skipDefaultLibCheck --target es2022 --lib es2022 --module nodenext'.split(' ');
  execFileSync(inRepository('node_modules/.bin/tsc'), [...flags, 'consumer.mts'], { cwd: folder, stdio: 'inherit' });
});

test('the command names what is wrong, and leaves an earlier bundle alone', () => {
  put('kept.js', 'earlier');
  assertFails(['bundle', FASHION, '-o', 'kept.js'], 1, /fashion\.mindir: this is .*convert it to \.ms/);
  assertFails(['bundle', put('a.ms', oneNode('Neg', {}, [ints([1])])), '-o', 'a.ms'], 1, /must end in \.js/);
  assert.is(readFileSync(path('kept.js'), 'utf8'), 'earlier');
});

test.run();
