import { readdirSync, readFileSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { readNpy } from '../../runtime/formats/npy.ts';
import { echoModel } from '../model/support.ts';
import { assertClose } from '../support/compare.ts';
import { suiteNeeding } from '../support/outside.ts';
import { pythonPackage, runPython } from '../support/python.ts';
import { assertFails, folder, path, put, sporeJson } from './cli-support.ts';

const test = suiteNeeding('images against Pillow', [pythonPackage('PIL'), pythonPackage('numpy')]);

const pillows = (name) => readNpy(readFileSync(path(`${name}.npy`)));
const modelOf = (shape, dtype = 'float32') => put('echo.onnx', echoModel({ x: [dtype, shape] }));
const fed = (...args) => sporeJson('run', ...args).results.map(({ outputs }) => outputs[0]);

test('every kind of PNG and JPEG is decoded, and turned upright', () => {
  runPython(new URL('pictures.py', import.meta.url), [folder]);
  const names = readdirSync(folder).flatMap((file) => /^(.*\.(?:png|jpg))\.npy$/.exec(file)?.[1] ?? []);
  assert.is(names.length, 23);
  for (const [i, tensor] of fed(modelOf([1, -1, -1, 4]), ...names, '--white', '255').entries()) {
    // JPEG decoders may round differently.
    assertClose(tensor, pillows(names[i]), names[i].endsWith('png') ? 1e-6 : 4 / 255, names[i]);
  }
});

test('an image is stretched to the input, and keeps its range for integers', () => {
  assertClose(fed(modelOf([1, 8, 12, 3], 'uint8'), 'noise.png')[0], pillows('stretched'), 0.01);
  assertClose(
    fed(modelOf([-1, -1, -1, 3]), 'noise.png', '--resize', '12x8', '--white', '255')[0],
    pillows('stretched'),
    0.01,
  );
});

test('an image is resized, cut to its centre and normalised, in either unit', () => {
  for (const [mean, std] of [
    ['0.4,0.5,0.6', '0.2,0.25,0.5'],
    ['102,127.5,153', '51,63.75,127.5'],
  ]) {
    const [tensor] = fed(modelOf([1, 3, 8, 12]), 'noise.png', '--resize', '12', '--mean', mean, '--std', std);
    assertClose(tensor, pillows('normalised'), 0.02);
  }
});

test('colour turns grey for one channel, and fills a fixed batch', () => {
  assertClose(fed(modelOf([2, 1, 30, 45]), 'noise.png')[0], pillows('greyed'), 1 / 255);
});

test('a damaged image and a size that is too small are refused', () => {
  const model = modelOf([1, 3, 8, 12]);
  for (const name of ['noise.png', 'turned1.jpg']) {
    const bytes = readFileSync(path(name));
    assertFails(['run', model, put('cut', bytes.subarray(0, bytes.length - 100))], 1, /cut: .* truncated or damaged/);
  }
  assertFails(['run', model, 'noise.png', '--resize', '4'], 1, /6x4, less than the model's 12x8/);
});

test.run();
