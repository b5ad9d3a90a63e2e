import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readFileSync } from 'node:fs';
import { buildSync } from 'esbuild';
import * as assert from 'uvu/assert';
import { build, createLogger, createServer } from 'vite';
import { ISOLATION } from '../../examples/browser/serve.ts';
import { browserSuite } from '../support/browser.ts';
import { assertAnswers } from '../support/compare.ts';
import { corpusCases } from '../support/corpus.ts';
import { inRepository, scratchFolder } from '../support/files.ts';

const { test, visit } = browserSuite('the library in a browser');

const { folder, path, put } = scratchFolder();
const caseOf = (name) => corpusCases().find((example) => example.name === name);

// The package as npm installs it.
for (const name of ['dist', 'package.json'])
  cpSync(inRepository(name), path(`node_modules/spore-ml/${name}`), { recursive: true });
put('package.json', '{ "type": "module" }');
put('index.html', '<!doctype html><script type="module" src="./main.js"></script>');
put('main.js', "import { loadModel } from 'spore-ml/lite'; globalThis.loadModel = loadModel;");

/** Loads a model on the page's main thread, runs it a few times, and checks every answer. */
async function runOn(page, loading, example) {
  const inputs = JSON.stringify(example.inputs.map(({ data }) => [...data]));
  const { runs, ...engine } = await page.evaluate(`(async () => {
    const model = await ${loading};
    const runs = [];
    for (let i = 0; i < 20; i++) runs.push(await model.predict(${inputs}));
    return { runs, threads: model.threads, reason: model.reasons.threads };
  })()`);
  for (const outputs of runs) assertAnswers(outputs, example);
  return engine;
}

/** The recorded answers are MindSpore Lite's, and the model is large enough to be shared out. */
async function runHeadPose(page) {
  const example = caseOf('ms-headpose_v1.5.0');
  await page.route('**/model.ms', (route) => route.fulfill({ body: readFileSync(example.path) }));
  await page.waitForFunction('globalThis.loadModel');
  return runOn(page, "loadModel('model.ms', { threads: 2 })", example);
}

async function assertRunsBothWays(site) {
  assert.equal(await visit(site, ISOLATION, runHeadPose), { threads: 2, reason: 'as asked' });
  assert.equal(await visit(site, {}, runHeadPose), { threads: 1, reason: 'the page is not cross-origin isolated' });
}

test('works from esbuild with no configuration', async () => {
  const { warnings } = buildSync({ entryPoints: [path('main.js')], bundle: true, outdir: path('esbuild') });
  assert.equal(warnings, []);
  put('esbuild/index.html', readFileSync(path('index.html')));
  await assertRunsBothWays(path('esbuild'));
});

test("shares the work with a worker, even from the page's main thread", () =>
  visit(path('esbuild'), ISOLATION, async (page) => {
    // The main thread counts down the unfinished chunks of a job, and a gap in its count is a chunk that another did.
    await page.evaluate(`{
      const { sub, store } = Atomics;
      let left = 0;
      globalThis.sawHelp = false;
      Atomics.store = (...args) => ((sawHelp ||= left > 1), store(...args));
      Atomics.sub = (...args) => (left = sub(...args));
    }`);
    // On a busy machine, a worker may get no core for many runs.
    for (let round = 0; round < 200 && !(await page.evaluate('sawHelp')); round++) await runHeadPose(page);
    assert.ok(await page.evaluate('sawHelp'));
  }));

test('takes one thread where a content security policy forbids workers', async () => {
  const headers = { ...ISOLATION, 'Content-Security-Policy': "worker-src 'none'" };
  const { threads, reason } = await visit(path('esbuild'), headers, runHeadPose);
  assert.is(threads, 1);
  assert.match(reason, 'does not allow workers');
});

test('runs in an audio worklet', async () => {
  const example = caseOf('ms-headpose_v1.5.0');
  const processor = `import { loadModel } from 'spore-ml/lite';
    registerProcessor('model', class extends AudioWorkletProcessor {
      constructor({ processorOptions: { bytes, inputs } }) {
        super();
        loadModel(bytes).then((model) => model.predict(inputs)).catch(String).then((y) => this.port.postMessage(y));
      }
      process() {}
    });`;
  buildSync({ entryPoints: [put('worklet.js', processor)], bundle: true, outdir: path('esbuild') });
  put('esbuild/model.ms', readFileSync(example.path));
  const outputs = await visit(path('esbuild'), {}, (page) =>
    page.evaluate(
      async (inputs) => {
        const context = new OfflineAudioContext(1, 128, 8000);
        await context.audioWorklet.addModule('worklet.js');
        const bytes = await (await fetch('model.ms')).arrayBuffer();
        const { port } = new AudioWorkletNode(context, 'model', { processorOptions: { bytes, inputs } });
        return new Promise((resolve) => {
          port.onmessage = ({ data }) => resolve(data);
        });
      },
      example.inputs.map(({ data }) => [...data]),
    ),
  );
  assert.instance(outputs, Array, outputs);
  assertAnswers(outputs, example);
});

test("works from Vite's build and its development server with no configuration", async () => {
  const warnings = [];
  const customLogger = { ...createLogger('silent'), warn: (text) => warnings.push(text) };
  await build({ root: folder, customLogger, logLevel: 'warn' });
  await assertRunsBothWays(path('dist'));

  const vite = await createServer({ root: folder, customLogger, server: { host: '127.0.0.1', port: 0 } });
  try {
    const { resolvedUrls } = await vite.listen();
    await visit(path('dist'), {}, async (page) => {
      await page.goto(resolvedUrls.local[0]);
      await runHeadPose(page);
    });
  } finally {
    await vite.close();
  }
  assert.equal(warnings, []);
});

test('runs both kinds of bundle', async () => {
  mkdirSync(path('bundles'));
  put('bundles/index.html', '<!doctype html>');
  for (const name of ['ms-headpose_v1.5.0', 'ms-isface_weightquant_v2.2.0']) {
    const example = caseOf(name);
    execFileSync(process.execPath, [
      inRepository('dist/bin/spore.js'),
      'bundle',
      example.path,
      '-o',
      path('bundles/a.js'),
    ]);
    const run = (page) => runOn(page, "(await import('./a.js')).load({ threads: 2 })", example);
    assert.is((await visit(path('bundles'), ISOLATION, run)).threads, 2);
    assert.is((await visit(path('bundles'), {}, run)).threads, 1);
  }
});

test.run();
