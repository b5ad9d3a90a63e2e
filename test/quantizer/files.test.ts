/** The configuration file, and folders of samples. */
import { mkdirSync, readFileSync } from 'node:fs';
import { encode as encodePng } from 'fast-png';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { convert } from '../../lite/converter/index.ts';
import { readConfig } from '../../lite/quantizer/config.ts';
import { imageInput } from '../../lite/quantizer/images.ts';
import { settle } from '../../lite/quantizer/settings.ts';
import { bytesOf, fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { writeNpy } from '../../runtime/formats/npy.ts';
import { weights } from '../converter/support.ts';
import { printed } from '../debugging/support.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { conv, onnxOf, times } from './support.ts';

const { path, put } = scratchFolder();

function folderOf(name, files) {
  mkdirSync(path(name));
  for (const [file, content] of Object.entries(files)) put(`${name}/${file}`, content);
  return path(name);
}

const CONFIG = `# A comment
[common_quant_param]
quant_type=FULL_QUANT
bit_num=8
skip_quant_node=first,größte
[data_preprocess_param]
calibrate_path=x:0:C:\\my photos,y:/data
normalize_mean=[127.5, 1, 2e1]
[weight_quant_param]
per_channel=false
[full_quant_param]
activation_quant_method=KL
bias_correction=false
target_device=
`;

const MEANING = {
  quantType: 'FULL_QUANT',
  bitNum: 8,
  skipQuantNode: ['first', 'größte'],
  calibratePath: ['x:0:C:\\my photos', 'y:/data'],
  normalizeMean: [127.5, 1, 20],
  activationQuantMethod: 'KL',
  biasCorrection: false,
};

test('a configuration file means the same as Windows saves it', async () => {
  const spaced = CONFIG.replaceAll('=', ' = ').replaceAll('\n', ' \r\n\t').replace('C:\\my photos', '"$&"');
  const marked = `\ufeff${spaced}`;
  const saved = [CONFIG, marked].map((text) => new TextEncoder().encode(text));
  for (const bytes of [...saved, bytesOf(Uint16Array.from(marked, (letter) => letter.charCodeAt(0)))]) {
    assert.equal(await readConfig(bytes), MEANING);
  }
  assert.is((await readConfig(saved[0], 'WEIGHT_QUANT')).perChannel, false);
});

test('a mistake in the file is named with its line', async () => {
  const mistakes = [
    ['bit_num=8', 'bit_nums=8', /line 4: there is no key "bit_nums" in \[common_quant_param], which has .*bit_num,/],
    ['bit_num=8', 'calibrate_size=8', /line 4: "calibrate_size" belongs in \[data_preprocess_param]/],
    ['bit_num=8', 'bit_num=17', /line 4: bit_num must be a whole number from 0 to 16, not "17"/],
    ['bit_num=8', 'bit_num', /line 4: "bit_num" is neither/],
    ['bit_num=8', 'quant_type=WEIGHT_QUANT', /line 4: quant_type is given twice/],
    ['[full_quant_param]', '[full_quant]', /line 11: there is no section \[full_quant]/],
    ['target_device=', 'target_device=KIRIN', /target_device=KIRIN is not supported/],
    ['1, 2e1', '1,5, 2,5', /normalize_mean must be one number or three/],
    ['quant_type=FULL_QUANT', '', /no quant_type/],
  ];
  for (const [line, mistake, message] of mistakes) {
    const error = await assertRefuses(() => readConfig(put('bad.cfg', CONFIG.replace(line, mistake))), message);
    assert.match(error.message, /bad\.cfg: /);
  }
});

const product = onnxOf([[NaN, 40], { dtype: 'int32', shape: [1] }], (x, ids) =>
  times(x, weights([40, 5])).add(weights([9, 5]).gather(ids)),
);

test('flags override the file, and one that would do nothing is refused or warned of', async () => {
  const configFile = put('four.cfg', '[common_quant_param]\nquant_type=WEIGHT_QUANT\nbit_num=4');
  assert.equal(
    await convert(product, { configFile }),
    await convert(product, { quantType: 'WEIGHT_QUANT', bitNum: 4 }),
  );
  await convert(product, { configFile, bitNum: '3', debugInfoSavePath: path('report') });
  assert.match(readFileSync(path('report/layers.csv'), 'utf8'), /^name,.*\n".*","MatMulFusion","float","int3",800,/);
  const refusals = [
    [{ bitNum: 4 }, /bitNum needs quantType/],
    [{ configFile, activationQuantMethod: 'KL' }, /needs quantType=FULL_QUANT/],
    [{ configFile, quantType: 'DYNAMIC_QUANT' }, /is 4, but only WEIGHT_QUANT/],
    [{ configFile, enableEncode: false }, /only with 8 or 16 bits/],
    [{ configFile, saveType: 'MINDIR' }, /not supported with saveType=MINDIR/],
    [{ configFile: path('gone.cfg') }, /gone\.cfg: there is no such file/],
  ];
  for (const [options, message] of refusals) await assertRefuses(() => convert(product, options), message);

  const calibrationData = [[randomArray([1, 40], { seed: 1 }), [0]]];
  const idle = async () => {
    await convert(product, { configFile, initScale: 0.1 });
    await convert(product, { quantType: 'FULL_QUANT', calibrationData, normalizeStd: '255' });
  };
  assert.match((await printed(idle, 'warn')).join(), /initScale has no effect.*normalizeStd has no effect/);
});

test('raw and .npy files calibrate as the same tensors in memory do', async () => {
  const rows = span(1, 4).map((seed) => randomArray([seed, 40], { seed, high: seed }));
  const raw = folderOf('raw', {
    ...Object.fromEntries(rows.map(({ data }, i) => [`${i}.bin`, bytesOf(data)])),
    'Thumbs.db': 'litter',
  });
  const ids = folderOf('ids', {
    'a.npy': writeNpy(fromNumbers([3], 'int64')),
    'b.npy': writeNpy(fromNumbers([4], 'int64')),
  });
  const full = (options) => convert(product, { quantType: 'FULL_QUANT', ...options });
  const expected = await full({ calibrationData: rows.slice(0, 2).map((x0, i) => ({ x0, x1: [3 + i] })) });
  assert.equal(await full({ calibratePath: `x1:${ids}, x0:${raw}`, calibrateSize: 2 }), expected);
  const refusals = [
    [{ x0: raw, x1: ids }, /ids: it has 2 files, and 3 are needed/],
    [{ x0: raw, x1: raw }, /0\.bin: read as raw data, it has 160 bytes, but the input "x1", int32\[1], takes 4/],
    [{ x0: raw }, /no folder for the input "x1"/],
    [{ x0: raw, y: ids }, /is not input:folder; the inputs are x0, x1/],
    [{ x0: raw, x1: folderOf('empty', {}) }, /empty: there are no files/],
  ];
  for (const [calibratePath, message] of refusals) await assertRefuses(() => full({ calibratePath }), message);
});

/** Four by two pixels: red rises along a row, green down a column, and blue is 200. */
const pixels = span(0, 8).flatMap((i) => [40 * (i % 4), 100 * (i >> 2), 200]);
const png = encodePng({ width: 4, height: 2, channels: 3, data: Uint8Array.from(pixels) });

test('images are resized, cropped, ordered and normalised for the input', async () => {
  const tensorFor = (shape, options = {}, format = 'NHWC') => [
    ...imageInput(png, { name: 'x', dtype: 'float32', shape, format }, settle({}, options)).data,
  ];
  assert.equal(tensorFor([1, 2, 4, 3]), pixels);
  assert.equal(tensorFor([2, 1, 2, 3]), [20, 50, 200, 100, 50, 200, 20, 50, 200, 100, 50, 200]);
  const corner = { resizeWidth: 1, resizeHeight: 1, resizeMethod: 'NEAREST' };
  assert.equal(tensorFor([1, 1, 1, 1], corner), [Math.round(0.114 * 200)]);
  const crop = { centerCropWidth: 2, centerCropHeight: 1, imageToFormat: 'BGR' };
  const scaling = { normalizeMean: [100, 1, 0], normalizeStd: [2] };
  assert.equal(tensorFor([1, 3, 1, 2], { ...crop, ...scaling }, 'NCHW'), [50, 50, -0.5, -0.5, 20, 40]);
  await assertRefuses(() => tensorFor([1, 3, 5, 5], { ...crop, centerCropWidth: 5 }), /5x1 does not fit into 4x2/);
  await assertRefuses(() => tensorFor([1, 2, 4, 1], { imageToFormat: 'RGB' }), /is RGB, but .* 1 values/);
  await assertRefuses(() => tensorFor([1, 8]), /no batch of images/);
});

test('a folder of images calibrates, and a file that is none is named', async () => {
  const source = onnxOf([[1, 2, 4, 3]], (x) => conv(x, weights([4, 1, 1, 3])));
  const full = (options) => convert(source, { quantType: 'FULL_QUANT', ...options });
  const expected = await full({ calibrationData: [Float32Array.from(pixels, (x) => x / 255)] });
  const calibratePath = folderOf('photos', { 'a.PNG': png, 'notes.txt': 'text' });
  assert.equal(await full({ calibratePath, calibrateSize: 1, normalizeStd: '255' }), expected);
  await assertRefuses(() => full({ calibratePath, inputType: 'IMAGE' }), /notes\.txt: this is no JPEG/);
});

test.run();
