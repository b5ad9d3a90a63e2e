import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { pathToFileURL } from 'node:url';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { openNetwork } from '../../lite/formats.ts';
import { loadModel as loadLite } from '../../lite/index.ts';
import { readModelFile } from '../../lite/source.ts';
import { assertRefuses } from '../support/compare.ts';
import { FASHION, scratchFolder } from '../support/files.ts';
import { echoModel } from './support.ts';

const { folder, path, put } = scratchFolder();
const FILES = {
  onnx: echoModel({ x: ['float32', [2]] }),
  mindir: readFileSync(FASHION),
  ms: await convert(FASHION),
};

const latin1 = (text) => Buffer.from(text, 'latin1');
const text = (bytes) => new TextDecoder().decode(bytes);

async function assertEchoes(loading) {
  const [y] = await (await loading).predict([[3, 4]]);
  assert.equal([...y.data], [3, 4]);
}

/** Serves files by their paths on the loopback address, while `use` runs. */
async function serving(files, use) {
  const server = createServer(({ url }, response) => {
    const content = files[decodeURIComponent(url.split('?')[0])];
    response.writeHead(content ? 200 : 404, { connection: 'close' }).end(content);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  await use(`http://127.0.0.1:${server.address().port}`).finally(() => server.close());
}

test('the format is told by content, whatever the extension', async () => {
  for (const [format, bytes] of Object.entries(FILES)) {
    const file = put(format === 'ms' ? 'model.onnx' : 'model.ms', bytes);
    const opened = await openNetwork(file);
    assert.equal([opened.format, opened.name], [format, file]);
  }
});

test('a path and a file: URL are read', async () => {
  const file = put('a b#c%.onnx', FILES.onnx);
  for (const source of [file, pathToFileURL(file), pathToFileURL(file).href]) await assertEchoes(loadModel(source));
});

test('bytes may be any view, and may be overwritten as soon as the call returns', async () => {
  const padded = () => Uint8Array.of(9, 9, 9, ...FILES.onnx, 9);
  const { length } = FILES.onnx;
  const sources = [
    padded().subarray(3, -1),
    new DataView(padded().buffer, 3, length),
    Buffer.from([...FILES.onnx]),
    Uint8Array.from(FILES.onnx).buffer,
  ];
  for (const source of sources) {
    const loading = loadModel(source);
    (source.buffer ? new Uint8Array(source.buffer, source.byteOffset, length) : new Uint8Array(source)).fill(0);
    await assertEchoes(loading);
  }
});

test('a model and the files beside it are fetched, and no others', () =>
  serving({ '/m/a b.onnx': FILES.onnx, '/m/w/1#.bin': 'weights', '/other': 'private' }, async (origin) => {
    await assertEchoes(loadModel(`${origin}/m/a b.onnx`));
    const { readBeside, fileName } = await readModelFile(new URL(`${origin}/m/a%20b.onnx?token=1`));
    assert.is(fileName, 'a b.onnx');
    assert.is(text(await readBeside('w/1#.bin')), 'weights');
    for (const location of ['../other', '/other', 'w/../../other', '..\\other']) {
      await assertRefuses(() => readBeside(location), /outside the model's folder/);
    }
    for (const location of ['%2e%2e/other', `${origin}/other`]) await assertRefuses(() => readBeside(location), /404/);
    await assertRefuses(() => loadModel(`${origin}/gone.ms?token=1`), /\/gone.ms: the server answered 404/);
  }));

test('files beside a model stay within its folder, through links too', async () => {
  mkdirSync(path('m/w'), { recursive: true });
  const other = put('other', 'private');
  put('m/w/..1', 'weights');
  symlinkSync(other, path('m/file-link'));
  symlinkSync(folder, path('m/folder-link'));
  symlinkSync('w/..1', path('m/inner-link'));
  const { readBeside } = await readModelFile(put('m/model', FILES.onnx));
  for (const location of ['w/..1', './w/../w/..1', 'inner-link'])
    assert.is(text(await readBeside(location)), 'weights');
  for (const location of ['../other', '../absent', other, 'file-link', 'folder-link/other']) {
    await assertRefuses(() => readBeside(location), /outside the model's folder/);
  }
  await assertRefuses(() => readBeside('absent'), /"absent": there is no such file/);
});

test("a linked model's weights may be linked to the same folder, as download caches do", async () => {
  for (const name of ['blobs', 'snapshot']) mkdirSync(path(name));
  symlinkSync(put('blobs/1', FILES.onnx), path('snapshot/model'));
  symlinkSync(put('blobs/2', 'weights'), path('snapshot/data'));
  const { readBeside } = await readModelFile(path('snapshot/model'));
  assert.is(text(await readBeside('data')), 'weights');
});

const WRONG_FILES = [
  ['', /is empty/],
  ['\x24\0\0', /truncated/],
  ['version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 12\n', /Git LFS pointer.*git lfs pull/],
  ['\n\n\n<!DOCTYPE html>\n<html lang="en">', /HTML/],
  ['\xef\xbb\xbf<html><head>', /HTML/],
  ['PK\x03\x04\0\0\x08\x08archive/data.pkl', /PyTorch.*ONNX/],
  ['\x80\x02\x8a\nl\xfc\x9cF\xf9 j', /PyTorch/],
  ['PK\x03\x04\x14\0\0\0model.ms', /zip archive/],
  ['\x1c\0\0\0TFL3\0\0', /TensorFlow Lite/],
  ['\x93NUMPY\x01\0v\0', /NumPy/],
  ['\x89PNG\r\n\x1a\n', /an image/],
  ['just some words', /not a MindSpore Lite, MindIR or ONNX model/],
];
for (const [content, cause] of WRONG_FILES) {
  test(`a file is refused with ${cause}`, async () => {
    const file = put('wrong.ms', latin1(content));
    for (const load of [loadModel, loadLite]) {
      const { code, message } = await assertRefuses(() => load(file), cause);
      assert.equal([code, message.startsWith(`${file}: `)], ['BAD_FILE', true]);
    }
  });
}

test('a missing file and a folder are named', async () => {
  assert.is((await assertRefuses(() => loadModel(path('gone.ms')), /gone.ms: there is no such file/)).code, 'IO');
  await assertRefuses(() => loadModel(folder), /: this is a folder/);
  for (const source of [undefined, null, 3, {}, '']) await assertRefuses(() => loadModel(source), /path/);
});

test('a truncated file is called so', async () => {
  for (const format of ['ms', 'mindir', 'onnx']) {
    const cut = (share) => put('cut', FILES[format].subarray(0, 1 + Math.floor(share * FILES[format].length)));
    const isRefused = async (share) => void (await assertRefuses(() => loadModel(cut(share)), /cut: .*truncated/));
    await fc.assert(fc.asyncProperty(fc.double({ min: 0, max: 0.8, noNaN: true }), isRefused), {
      seed: 1,
      numRuns: 25,
    });
  }
});

test('the lite entry says what to do with MindIR and ONNX', async () => {
  await assertRefuses(() => loadLite(FASHION), /fashion.mindir: this is MindIR.*spore convert.*"spore-ml"/);
  await assertRefuses(() => loadLite(FILES.onnx), /^this is ONNX/);
});

test('options are checked', async () => {
  const wrong = [
    [{ thread: 2 }, /no option "thread"/],
    [{ device: 'tpu' }, /device "tpu" is not supported/],
    [{ threads: 0 }, /threads must be/],
    [{ simd: 'avx' }, /simd must be/],
    [{ key: 5 }, /key must be/],
    [null, /must be an object/],
  ];
  for (const [options, cause] of wrong) await assertRefuses(() => loadModel(FILES.onnx, options), cause);
  await assertEchoes(loadModel(FILES.onnx, { device: 'cpu', threads: undefined }));
});

test.run();
