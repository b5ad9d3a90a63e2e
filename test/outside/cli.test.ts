import { readdirSync, readFileSync } from 'node:fs';
import { basename } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { readNpy, writeNpy } from '../../runtime/formats/npy.ts';
import { echoModel } from '../model/support.ts';
import { assertClose } from '../support/compare.ts';
import { CASES } from '../support/corpus.ts';
import { FASHION, inRepository } from '../support/files.ts';
import { shared, suiteNeeding } from '../support/outside.ts';
import { assertFails, folder, path, put, spore, sporeJson } from './cli-support.ts';

const LABELS = inRepository('examples/fashion/labels.txt');
const IMAGES = readdirSync(inRepository('examples/fashion/images')).map((name) =>
  inRepository(`examples/fashion/images/${name}`),
);

put('echo.onnx', echoModel({ x: ['float32', [-1, 2]] }));
put('x.bin', Float32Array.of(1, 2, 4, 0));
// The same number of letters keeps the file whole.
put('odd.mindir', Buffer.from(readFileSync(FASHION, 'latin1').replaceAll('Conv2D', 'Conv9D'), 'latin1'));

test('each command has help with an example', () => {
  for (const command of ['run', 'convert', 'benchmark', 'inspect']) {
    const { status, stdout } = spore(command, '--help');
    assert.is(status, 0);
    assert.match(stdout, new RegExp(`--json.*Examples?:\n  spore ${command} `, 's'));
  }
});

test("convert takes converter_lite's flags, and reports the layout and the difference", () => {
  const { status, stdout } = spore(
    'convert',
    '--fmk=MINDIR',
    `--modelFile=${FASHION}`,
    '--outputFile=fashion',
    '--no-infer',
  );
  assert.is(status, 0);
  assert.match(stdout, /\[1, 28, 28, 1\] NHWC.*Largest difference.*\nCONVERT RESULT SUCCESS:0\n$/s);
  const half = sporeJson('convert', FASHION, '-o', 'half.ms', '--fp16', 'on', '--inputDataFormat=NCHW');
  assert.equal(half.inputs[0].shape, [1, 1, 28, 28]);
  assert.ok(half.check.absolute > 0 && half.check.absolute < 0.01);
  assert.ok(half.bytes < 0.6 * readFileSync(path('fashion.ms')).length);
  sporeJson('convert', 'echo.onnx', '-o', 'echo.mindir');
  assert.is(sporeJson('inspect', 'echo.mindir').format, 'mindir');
});

test('convert quantises by a file and by flags, and prints a row for each layer', () => {
  put('quant.cfg', '\ufeff[common_quant_param]\r\nquant_type = WEIGHT_QUANT\r\n');
  const { stdout, stderr } = spore('convert', FASHION, '-o', 'small.ms', '--configFile=quant.cfg', '--bitNum=6');
  assert.match(
    stdout,
    /^Layer .* Weight error\n.* float +int6 +[\d,]+ +[\d,]+ +\d\.\d\d%\n.*Total .*x smaller\)\nWrote/s,
    stderr,
  );
});

test("convert fails with converter_lite's lines and codes, and leaves the output as it was", () => {
  put('kept.ms', 'kept');
  put('cut.mindir', readFileSync(FASHION).subarray(0, 999));
  const files = readdirSync(folder);
  const failures = [
    [[FASHION, '--what=1'], 168, /unknown option/, 'Flags PreInit failed. Ret: -600'],
    [[FASHION, '--fp16=on', '--fp16=on'], 168, /twice/, 'Flags PreInit failed. Ret: -600'],
    [[FASHION, '--fp16=yes'], 168, /fp16 must be/, 'Flags Init failed. Ret: -600'],
    [[FASHION, '--encryption'], 168, /encryption=true is not supported/, 'Flags Init failed'],
    [[], 253, /^$/, 'Flag missing.'],
    [['gone.mindir'], 255, /gone.mindir: there is no such file/, 'Convert failed. Ret: -1'],
    [['cut.mindir'], 56, /truncated/, 'Convert failed. Ret: -200'],
    [['odd.mindir'], 212, /UNSUPPORTED OP LIST:.*Conv9D/s, 'Convert failed. Ret: -300'],
  ];
  for (const [args, ...outcome] of failures) assertFails(['convert', '-o', 'kept.ms', ...args], ...outcome);
  assertFails(['convert', FASHION, '-o', 'gone/a.ms'], 255, /gone\/a.ms: there is no such/);
  assert.is(readFileSync(path('kept.ms'), 'utf8'), 'kept');
  assert.equal(readdirSync(folder), files);
});

test('run classifies several images in turn, in either layout', () => {
  for (const model of [FASHION, 'fashion.ms']) {
    const { results } = sporeJson('run', model, ...IMAGES, '--labels', LABELS, '--top-k', '2');
    const found = results.map(({ top: [[best]] }) => `${best.label.toLowerCase().replace(' ', '-')}.png`);
    assert.equal(
      found,
      IMAGES.map((image) => basename(image)),
    );
  }
});

test('labels may be saved with a BOM, CRLF or UTF-16', () => {
  const text = `${readFileSync(LABELS, 'utf8').replace('Ankle boot', 'Bottine é').replaceAll('\n', '\r\n')}\r\n`;
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  const run = (content) => ['run', FASHION, IMAGES[0], '--labels', put('labels.txt', content)];
  for (const content of [`\ufeff${text}`, utf16(`\ufeff${text}`), utf16(text).swap16()]) {
    assert.match(spore(...run(content)).stdout, /^ {2}Bottine é +0\.\d{4}$/m);
  }
  assertFails(run(Buffer.from(text, 'latin1')), 1, /labels.txt: this is not UTF-8/);
  assertFails(run(`name\n${text}`), 1, /11 labels.*10 classes/);
});

test('labels may come from a custom.json, whose mean gives way to the flag', () => {
  const names = readFileSync(LABELS, 'utf8').trim().split('\n');
  put('custom.json', `{ 'title': 'Clothes', 'label': ['${names.join("', '")}'], mean: [0.5] }`);
  const top = (...flags) => sporeJson('run', FASHION, IMAGES[0], ...flags).results[0].top;
  assert.equal(top('--labels', 'custom.json'), top('--labels', LABELS, '--mean', '0.5'));
  assert.equal(top('--labels', 'custom.json', '--mean', '0'), top('--labels', LABELS));
  assertFails(
    ['run', FASHION, IMAGES[0], '--labels', put('bad.json', '{}')],
    1,
    /bad.json: the key "label" is missing/,
  );
});

test('run takes .npy and raw files, and writes .npy', () => {
  assert.match(spore('run', 'echo.onnx', 'x.bin').stdout, 'x_out: float32[2, 2]  1 2 4 0');
  const array = fromNumbers([1, NaN], 'float32', [1, 2]);
  put('x.npy', writeNpy(array));
  assert.equal(sporeJson('run', 'echo.onnx', 'x.npy').results[0].outputs[0].data, [1, 'NaN']);
  spore('run', 'echo.onnx', 'x.bin', 'x.npy', '--output', 'out');
  assertClose(readNpy(readFileSync(path('out/1/output_0.npy'))), array, 0);
});

test('run names the mistake', () => {
  assertFails(['run', FASHION, 'x.bin'], 1, /x.bin: .*16 bytes.*3,136 bytes/);
  assertFails(['run', FASHION, 'x.npy'], 1, /x.npy: .*expected float32\[1, 1, 28, 28\]/);
  assertFails(['run', 'echo.onnx'], 1, /"x" is float32\[-1, 2\]; give a file/);
  assertFails(['run', 'echo.onnx', 'x.npy', '--mean', '1'], 1, /--mean applies to PNG and JPEG/);
  assertFails(['run', 'echo.onnx', IMAGES[0]], 1, /no image/);
  assertFails(['run', FASHION, IMAGES[0], '--std', '0'], 1, /above 0/);
});

test("benchmark prints Lite's timing lines and profile", () => {
  const { status, stdout } = spore('benchmark', '--modelFile=fashion.ms', '--loopCount=4', '--timeProfiling=true');
  assert.is(status, 0);
  assert.match(stdout, /^ModelPath = fashion.ms\n.*\nstart unified benchmark run\nPrepareTime = [\d.]+ ms\n/s);
  assert.match(
    stdout,
    /opName +avg\(ms\) +percent +calledTimes +opTotalTime\n.*opType.*\nConv2DFusion +[\d.]+ +[\d.]+ +12 /s,
  );
  assert.match(
    stdout,
    /^Model = fashion.ms, NumThreads = 2, MinRunTime = \d+\.\d{6} ms, MaxRuntime = \S+ ms, AvgRunTime = \S+ ms$/m,
  );
  assert.match(stdout, /Run Benchmark fashion.ms Success.\n$/);
  assert.ok(sporeJson('benchmark', 'echo.onnx', '--inputShapes=5,2').milliseconds.min > 0);
  assertFails(['benchmark', 'echo.onnx'], 255, /--inputShape.*Run Benchmark echo.onnx Failed/s);
  assertFails(['benchmark', 'echo.onnx', '--loopCount=0'], 255, /1 or more/);
  assertFails(['benchmark', 'echo.onnx', '--device=NPU'], 255, /not supported/);
});

test('benchmark measures accuracy over the elements that are off', () => {
  const against = (content) => [
    'benchmark',
    'echo.onnx',
    '--inDataFile=x.bin',
    `--benchmarkDataFile=${put('y.out', content)}`,
  ];
  const exact = spore(...against('\ufeffx_out 3 2 2 1\r\n1 2 4 0 \r\n'), '--cosineDistanceThreshold=0.99');
  assert.match(
    exact.stdout,
    /Mean bias of all nodes\/tensors: 0%.*Cosine distance of all nodes\/tensors: 1\n.*Success/s,
  );
  // Two are off, by 1/2 and by 1/5 of what was expected.
  const off = against('x_out 2 2 2\n2 2 5 0\n');
  assertFails(off, 255, /Mean bias of all nodes\/tensors is too big: 35%/, 'Mean bias of node/tensor x_out : 35%');
  const { accuracy } = sporeJson(...off, '--accuracyThreshold=36');
  assert.ok(Math.abs(accuracy.cosine - 26 / Math.sqrt(21 * 33)) < 1e-9);
  assertFails([...off, '--accuracyThreshold=36', '--cosineDistanceThreshold=0.999'], 255, /too small/);
  assertFails(against('y 2 2 2\n1 2 4 0\n'), 255, /lists y, but the outputs are x_out/);
  assertFails(against('x_out 2 2 2\n1 2,5 4 0\n'), 255, /y.out: .*"2,5"/);
});

test('a trace holds one slice for each node of each run, and none overlap', () => {
  for (const [runs, ...args] of [
    [2, 'run', FASHION, ...IMAGES.slice(0, 2)],
    [3, 'benchmark', FASHION, '--loopCount=3'],
  ]) {
    spore(...args, '--trace', 'trace.json');
    const slices = JSON.parse(readFileSync(path('trace.json'))).traceEvents.filter(({ ph }) => ph === 'X');
    assert.is(slices.filter(({ args }) => args.kernel === 'conv').length, 3 * runs);
    assert.ok(slices.every(({ ts }, i) => !i || ts >= slices[i - 1].ts + slices[i - 1].dur));
  }
});

test('inspect describes each format, and a model that cannot run', () => {
  assert.match(spore('inspect', 'fashion.ms').stdout, /Format +MindSpore Lite\n.*Loads +yes.*Conv2DFusion +3/s);
  assert.equal(sporeJson('inspect', 'echo.onnx').inputs, [{ name: 'x', dtype: 'float32', shape: [-1, 2] }]);
  const { operators, problem, inputs, parameters } = sporeJson('inspect', 'odd.mindir');
  assert.equal([operators.Conv9D, problem, inputs[0].shape], [3, 'unsupported operators: Conv9D', [1, 1, 28, 28]]);
  assert.is(Math.round(parameters.values / 100), 166);
  assertFails(['inspect', 'x.npy'], 1, /x.npy: this is a NumPy array/);
});

test.run();

const real = suiteNeeding('the commands on real files', CASES);

real('run gives the output that MindSpore Lite recorded', () => {
  const inCase = (name) => `${CASES}/ms-isface_v1.5.0/${name}`;
  spore('run', inCase('model.ms'), inCase('input_0.npy'), '-o', 'face', '--threads', '2', '--simd', 'baseline');
  assertClose(...[path('face/output_0.npy'), inCase('output_0.npy')].map((file) => readNpy(readFileSync(file))), 1e-4);
});

real('each command takes a key', () => {
  const [model, key] = [shared('corpus/mindir/add_encrypted_new.mindir'), '0123456789ABCDEF'];
  const hex = `--decryptKey=${Buffer.from(key).toString('hex')}`;
  assert.equal(sporeJson('run', model, 'x.bin', 'x.bin', '--key', key).results[0].outputs[0].data, [2, 4, 8, 0]);
  assert.is(sporeJson('inspect', model, '--key', key).inputs.length, 2);
  assert.is(sporeJson('convert', model, '-o', 'add.ms', hex).check.absolute, 0);
  assert.ok(sporeJson('benchmark', model, hex).milliseconds);
});

real("inspect names a vendor's operator", () => {
  const { producer, operators, problem } = sporeJson('inspect', shared('corpus/refuse/npu_offline_custom_v1.8.1.ms'));
  assert.equal([producer, operators], ['MindSpore Lite 1.8.1', { 'Custom (ThirdPartyModel)': 1 }]);
  assert.match(problem, /vendor/);
});

real.run();
