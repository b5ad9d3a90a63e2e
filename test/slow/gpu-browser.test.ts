/** The built package on Chromium's own WebGPU, which is SwiftShader here. */
import { cpSync } from 'node:fs';
import { buildSync } from 'esbuild';
import * as assert from 'uvu/assert';
import { browserSuite } from '../support/browser.ts';
import { assertAnswers } from '../support/compare.ts';
import { corpusCases } from '../support/corpus.ts';
import { inRepository, scratchFolder } from '../support/files.ts';

const { test, visit } = browserSuite('WebGPU in a browser', [
  '--enable-unsafe-webgpu',
  '--use-webgpu-adapter=swiftshader',
]);

test('runs a model wholly on the GPU when asked, and passes a software one over under auto', async () => {
  const { folder, path, put } = scratchFolder();
  const example = corpusCases().find(({ name }) => name === 'ms-headpose_v1.5.0');
  cpSync(example.path, path('model.ms'));
  put('index.html', '<!doctype html>');
  buildSync({
    entryPoints: [inRepository('dist/lite.js')],
    bundle: true,
    format: 'esm',
    outdir: folder,
    logLevel: 'error',
  });

  const { outputs, devices, traffic, automatic } = await visit(folder, {}, (page) =>
    page.evaluate(`(async () => {
      const { loadModel } = await import('./lite.js');
      const model = await loadModel('model.ms', { device: 'gpu' });
      const outputs = await model.predict(${JSON.stringify(example.inputs.map(({ data }) => [...data]))});
      const { device, reasons } = await loadModel('model.ms', { device: 'auto' });
      const devices = [...new Set(model.placement.map((node) => node.device))];
      return { outputs, devices, traffic: model.traffic, automatic: device + ': ' + reasons.device };
    })()`),
  );
  assertAnswers(outputs, example);
  assert.equal(devices, ['gpu']);
  assert.equal(traffic, { uploads: 1, downloads: 1, submissions: 1 });
  assert.match(automatic, /^cpu: .*emulated in software/);
});

test.run();
