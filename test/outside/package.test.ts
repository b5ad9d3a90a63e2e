import { execFileSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { createContext, runInContext } from 'node:vm';
import { buildSync } from 'esbuild';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../support/files.ts';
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

/** Deno gives this no permission. */
const sandboxed = (bytes) => `
import { Buffer } from 'node:buffer';
import { loadModel } from 'spore-ml';

const model = await loadModel(Buffer.from('${bytes.toString('base64')}', 'base64'));
console.log(String((await model.predict(new Float32Array(784)))[0].shape));
`;

const TWO_COPIES = `
const copies = [await import('spore-ml'), await import('./copy/index.js')];
const models = await Promise.all(copies.map(({ loadModel }) => loadModel('a.ms', { threads: 2 })));
const [[first], [second]] = await Promise.all(models.map((model) => model.predict(new Float32Array(784).fill(1))));
const slopes = copies.map(({ grad, Tensor }) => grad((x) => x.square())(new Tensor(3)).item());
console.log([copies[0].Tensor === copies[1].Tensor, \`\${first.data}\` === \`\${second.data}\`, slopes].join());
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
  project = install(path(readdirSync(folder)[0]), '--ignore-scripts');
  assertCommandsWork(project);
});

packed('brings no script, addon or file of kernels', () => {
  const { packages } = JSON.parse(readFileSync(project.path('package-lock.json'), 'utf8'));
  assert.equal(
    Object.keys(packages).filter((name) => packages[name].hasInstallScript),
    [],
  );
  const files = readdirSync(project.path('node_modules'), { recursive: true });
  assert.ok(files.includes('spore-ml/dist/lite.js'));
  assert.equal(
    files.filter((name) => /\.(node|wasm)$/.test(name)),
    [],
  );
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

packed('runs a model from bytes in Deno with no permission', () => {
  project.put('sandboxed.js', sandboxed(readFileSync(project.path('fashion.mindir'))));
  assert.is(project.run(tool('deno'), 'run', '--no-prompt', 'sandboxed.js'), '1,10\n');
});

packed('works beside a second copy of itself', () => {
  cpSync(project.path('node_modules/spore-ml/dist'), project.path('copy'), { recursive: true });
  project.put('copies.js', TWO_COPIES);
  assert.is(project.run(process.execPath, 'copies.js'), 'false,true,6,6\n');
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

packed(
  'has a lite entry that bundles for a browser, holds no other format, and needs nothing but JavaScript',
  async () => {
    const entryPoints = [
      project.put('page.js', "import { loadModel } from 'spore-ml/lite'; globalThis.load = loadModel;"),
    ];
    const { outputFiles, warnings } = buildSync({ entryPoints, bundle: true, write: false, logLevel: 'silent' });
    const [{ text }] = outputFiles;
    assert.equal(warnings, []);
    for (const word of ['opsetImport', 'mindIrVersion', 'BinaryReader', 'inputDataFormat', 'flatbuffers']) {
      assert.not(text.includes(word), `the bundle holds ${word}`);
    }
    const page = createContext();
    runInContext(text, page);
    const model = await page.load(readFileSync(project.path('a.ms')), { threads: 2 });
    const [{ data }] = await model.predict(new Float32Array(784));
    assert.equal([model.threads, model.inputs[0].name], [1, 'image']);
    assert.ok(Math.abs(data.reduce((a, b) => a + b) - 1) < 1e-5);
  },
);

packed.run();
