import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { createContext, runInContext } from 'node:vm';
import { buildSync } from 'esbuild';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../model/support.ts';
import { assertCommandsWork, env, install } from './project.ts';

const tool = (name) => inRepository(`node_modules/.bin/${name}`);

const CONSUMER = `
import { loadModel, type LoadedModel, type Output, SporeError } from 'spore-ml';
import { convert } from 'spore-ml/converter';
import { gpt, mass, text } from 'spore-ml/language';
import { loadModel as loadLite } from 'spore-ml/lite';

const bytes: Uint8Array = await convert('a.mindir', { fp16: true });
using model: LoadedModel = await loadLite(bytes, { threads: 2, simd: 'auto', device: 'cpu' });
const [scores]: Output[] = await model.predict([{ dtype: 'float32', shape: [1], data: new Float32Array(1) }]);
await model.predict({ ids: [1, 2n], scores: scores! });
await loadModel(new URL('file:///a.onnx')).catch((error) => error instanceof SporeError && error.code === 'IO');
const { network } = await mass.fineTune({ model_config: { hidden_size: 8 } });
mass.beamSearch(network, [(await text.Tokenizer.learn('a.txt', 10)).encode('a')]);
for await (const token of (await gpt.loadGenerator(await gpt.readConfig('a.yaml'), 'a.ms')).generate([1], { topK: 2 })) token.toFixed();
// @ts-expect-error: there is no such build
await loadModel('a.ms', { simd: 'avx' });
// @ts-expect-error: there is no such dtype
await model.predict([{ dtype: 'float', shape: [1], data: [1] }]);
`;

const THREADED = `
import { loadModel, SporeError } from 'spore-ml';
import { convert } from 'spore-ml/converter';
import * as lite from 'spore-ml/lite';

const models = [await loadModel('fashion.mindir', { threads: 2 }), await lite.loadModel(await convert('fashion.mindir'), { threads: 2 })];
for (const model of models) console.log(model.threads + ' ' + (await model.predict(new Float32Array(784)))[0].shape);
console.log(String(lite.SporeError === SporeError));
`;

const QUIET = `
const before = new Set(Reflect.ownKeys(globalThis));
await Promise.all(['spore-ml', 'spore-ml/lite', 'spore-ml/converter', 'spore-ml/language'].map((name) => import(name)));
for (const key of Reflect.ownKeys(globalThis)) if (!before.has(key)) console.log(key);
`;

/** The model is watched through the bytes that it is read into. */
const FORGETFUL = `
import { loadModel } from 'spore-ml';
import { readFileSync } from 'node:fs';

const file = readFileSync('fashion.mindir');
async function held() {
  for (let i = 0; i < 3; i++) await new Promise((resolve) => setTimeout(resolve, 10, gc()));
  return process.memoryUsage().arrayBuffers;
}
const models = [await loadModel(file, { threads: 1 })];
const before = await held();
for (let i = 0; i < 20; i++) models.push(await loadModel(file, { threads: 1 }));
console.log(((await held()) - before) / (file.length * (models.length - 1)));
`;

const packed = suite('the packed tarball');
let project = '';

packed('installs, and its commands work', () => {
  const { folder, path } = scratchFolder();
  execFileSync('npm', ['pack', '--pack-destination', folder], { cwd: inRepository(''), env, stdio: 'pipe' });
  project = install(path(readdirSync(folder)[0]));
  assertCommandsWork(project);
});

packed('has types that a strict consumer can use', () => {
  project.put('consumer.ts', CONSUMER);
  const strict = ['--strict', '--exactOptionalPropertyTypes', '--noUncheckedIndexedAccess', '--noEmit'];
  assert.is(project.run(tool('tsc'), ...strict, '--target', 'es2022', '--module', 'nodenext', 'consumer.ts'), '');
});

packed('lets a script with threads end by itself, on Node and Deno', () => {
  project.put('threaded.js', THREADED);
  const expected = '2 1,10\n2 1,10\ntrue\n';
  assert.is(project.run(process.execPath, 'threaded.js'), expected);
  assert.is(project.run(tool('deno'), 'run', '--allow-read', '--no-prompt', 'threaded.js'), expected);
});

packed('prints nothing and sets no global when imported', () => {
  project.put('quiet.js', QUIET);
  assert.is(project.run(process.execPath, 'quiet.js'), '');
});

packed("lets go of a model's file", () => {
  project.put('forgetful.js', FORGETFUL);
  const share = Number(project.run(process.execPath, '--expose-gc', 'forgetful.js'));
  assert.ok(share < 0.2, `each model holds ${share} of its file`);
});

packed('has a lite entry that bundles for a browser, holds no other format, and runs without Node', async () => {
  const entryPoints = [
    project.put('page.js', "import { loadModel } from 'spore-ml/lite'; globalThis.load = loadModel;"),
  ];
  const { outputFiles, warnings } = buildSync({ entryPoints, bundle: true, write: false, logLevel: 'silent' });
  const [{ text }] = outputFiles;
  assert.equal(warnings, []);
  for (const word of ['opsetImport', 'mindIrVersion', 'BinaryReader', 'inputDataFormat', 'flatbuffers']) {
    assert.not(text.includes(word), `the bundle holds ${word}`);
  }
  const page = createContext({ TextDecoder, TextEncoder, URL, atob, performance, crossOriginIsolated: false });
  runInContext(text, page);
  const model = await page.load(readFileSync(project.path('a.ms')), { threads: 2 });
  const [{ data }] = await model.predict(new Float32Array(784));
  assert.is(model.threads, 1);
  assert.ok(Math.abs(data.reduce((a, b) => a + b) - 1) < 1e-5);
});

packed.run();
