import { Command } from 'commander';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { readCustom } from '../../lite/custom.ts';
import { bytesOf } from '../../runtime/core/ndarray.ts';
import { defineRun } from '../../tools/cli/run.ts';
import { outputOf } from '../converter/support.ts';
import { echoModel } from '../model/support.ts';
import { scratchFolder } from '../support/files.ts';

const read = (text) => readCustom(new TextEncoder().encode(text));

const BODY = `"title": 'Pets',\n"file": 'pets.ms',\n"label": ['猫', "dog's bowl"]`;
const PETS = { title: 'Pets', file: 'pets.ms', label: ['猫', "dog's bowl"] };

test('custom.json may have single quotes, comments, a last comma or no braces', () => {
  for (const text of [`{${BODY}}`, BODY, `// mine\n{${BODY},}`, `\ufeff{${BODY.replaceAll('\n', '\r\n')}}\r\n`]) {
    assert.equal(read(text), PETS);
  }
});

test('custom.json may be UTF-16', () => {
  for (const mark of ['', '\ufeff']) {
    const bytes = Buffer.from(`${mark}{${BODY}}`, 'utf16le');
    assert.equal(readCustom(bytes), PETS);
    assert.equal(readCustom(bytes.swap16()), PETS);
  }
});

test('any labels in plain JSON come back as they are', () => {
  const property = fc.property(fc.array(fc.string({ unit: 'grapheme' }), { minLength: 1 }), (label) =>
    assert.equal(read(JSON.stringify({ label })), { label }),
  );
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test('a mistake in custom.json is named', () => {
  const mistakes = [
    [' \n', /empty/],
    ["['a']", /expected an object/],
    ["{ title: 'a' }", /"label" is missing/],
    ["{ labels: ['a'] }", /no key "labels"/],
    ["{ label: 'a' }", /"label" must be a list/],
    ["{ label: ['a'], std: [0] }", /"std" must be .* above 0/],
    ['{\n label: [“a”] }', /at 2:10; use plain quotes/],
  ];
  for (const [text, message] of mistakes) assert.throws(() => read(text), message);
  assert.throws(() => readCustom(Buffer.from("{ label: ['caf\xe9'] }", 'latin1')), /save it as UTF-8/);
});

test('the labels of a custom.json with a mean also serve an input that is no image', async () => {
  const { put } = scratchFolder();
  const files = [put('a.onnx', echoModel({ x: ['float32', [1, 2]] })), put('x.bin', bytesOf(Float32Array.of(1, 2)))];
  const labels = put('custom.json', "{ label: ['cat', 'dog'], mean: [0.5, 0.5, 0.5] }");
  const flags = ['--labels', labels, '--simd=baseline', '--threads=1', '--json'];
  const { results } = JSON.parse(await outputOf(defineRun(new Command()), ...files, ...flags));
  assert.equal(results[0].top[0][0], { index: 1, label: 'dog', score: 2 });
});

test.run();
