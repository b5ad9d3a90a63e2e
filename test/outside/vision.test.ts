import { readFileSync, symlinkSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { dataset, setSeed } from '../../index.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { readNpy } from '../../runtime/formats/npy.ts';
import { firstColumn, folder, put, rowsOf } from '../dataset/support.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { suiteNeeding } from '../support/outside.ts';
import { pythonPackage, runPython } from '../support/python.ts';

const test = suiteNeeding('vision against Pillow and PyTorch', [pythonPackage('PIL'), pythonPackage('torch')]);

const { ImageFolderDataset, vision } = dataset;
const { Compose, TypeCast } = dataset.transforms;
const bytesOf = (name) => new Uint8Array(readFileSync(`${folder}/${name}`));
const expected = (name) => readNpy(bytesOf(`${name}.npy`));
const noise = () => fromNumbers(expected('noise').data, 'uint8', [21, 30, 3]);
const applied = async (steps, image = noise()) => (await new Compose(steps).apply(image)).array();
const channels = (list) => (image) => image.toArray().map((row) => row.map((pixel) => list.map((c) => pixel[c])));

/** Each with how many levels it may differ by: half a level for rounding, and more where Pillow rounds twice. */
const CASES = [
  ['linear', 0.51, new vision.Resize([33, 17])],
  ['linear', 0.001, new TypeCast('float64'), new vision.Resize([33, 17])],
  ['grey', 0.001, channels([0]), new vision.Resize([26, 35])],
  ['grey', 0.51, channels([0]), new TypeCast('uint8'), new vision.Resize([26, 35])],
  ['five', 0.51, channels([0, 1, 2, 0, 1]), new TypeCast('uint8'), new vision.Resize([9, 40])],
  ['shorter', 0.51, new vision.Resize(14)],
  ['nearest', 0, new vision.Resize([10, 45], { interpolation: vision.Inter.NEAREST })],
  ['cubic', 0.51, new vision.Resize([33, 17], { interpolation: 'cubic' })],
  ['area', 0.51, new vision.Resize([14, 12], { interpolation: 'area' })],
  ['pillinear', 1.2, new vision.Resize([8, 11], { interpolation: 'pillinear' })],
  ['pilcubic', 1.2, new vision.Resize([8, 11], { interpolation: 'pilcubic' })],
  ['linear', 0.51, new vision.RandomResizedCrop([33, 17], { scale: [1, 1], ratio: [30 / 21, 30 / 21] })],
  ['centre', 0, new vision.CenterCrop([10, 7])],
  ['beyond', 0, new vision.CenterCrop([25, 4])],
  ['constant', 0, new vision.Pad([1, 2, 3, 4], { fillValue: [7, 8, 9] })],
  ['constant', 0, new vision.RandomCrop([27, 34], { padding: [1, 2, 3, 4], fillValue: [7, 8, 9] })],
  ...['edge', 'reflect', 'symmetric'].map((paddingMode) => [paddingMode, 0, new vision.Pad([2, 25], { paddingMode })]),
  ['mirror', 0, new vision.HorizontalFlip()],
  ['mirror', 0, new TypeCast('int64'), new vision.RandomHorizontalFlip({ prob: 1 })],
  ['flip', 0, new vision.VerticalFlip(), new vision.RandomVerticalFlip(0)],
  ['quarter', 0, new vision.Rotate(90, { expand: true })],
  ['turned', 0, new vision.RandomRotation([25, 25], { fillValue: 9, center: [10, 5] })],
  ['smoothly', 1.2, new vision.Rotate(-40, { resample: 'linear' }), new vision.CenterCrop([10, 7])],
  ['brightness', 1.2, new vision.RandomColorAdjust({ brightness: [1.3, 1.3] })],
  ['contrast', 1.2, new vision.RandomColorAdjust({ contrast: [0.6, 0.6] })],
  ['saturation', 1.2, new vision.RandomColorAdjust({ saturation: [1.5, 1.5] })],
  ['hue', 0.51, new vision.RandomColorAdjust({ hue: [-0.3, -0.3] })],
];

test('transforms agree with their references', async () => {
  runPython(new URL('vision.py', import.meta.url), [folder]);
  for (const [name, levels, ...steps] of CASES) {
    const largest = Math.max(...expected(name).data);
    assertClose(await applied(steps), expected(name), levels / largest, name);
  }
  const rescale = new vision.Rescale(1 / 255, 0.1);
  const normalize = (isHwc) => new vision.Normalize([0.4, 0.5, 0.6], [0.2, 0.25, 0.5], { isHwc });
  assertClose(await applied([rescale, normalize(true), new vision.HWC2CHW()]), expected('normalised'));
  assertClose(await applied([new vision.HWC2CHW(), rescale, normalize(false)]), expected('normalised'));
  await assertRefuses(
    () => applied([new vision.HWC2CHW(), normalize(true)]),
    /3 values, but the image has 30 channels/,
  );
  await assertRefuses(() => applied(new vision.RandomCrop(22)), /too small .* padIfNeeded/);
});

test('random crops reach every place, and flips happen half the time', async () => {
  setSeed(1);
  const images = new dataset.NumpySlicesDataset({
    x: span(0, 400).map(() => [
      [0, 1, 2],
      [3, 4, 5],
    ]),
  });
  const corners = async (step) => (await firstColumn(images.map(step))).map((image) => image[0][0]);
  assert.equal([...new Set(await corners(new vision.RandomCrop(1)))].sort(), span(0, 6));
  const crop = new vision.RandomResizedCrop(1, { scale: [1 / 6, 1 / 6], ratio: [1, 1] });
  assert.equal([...new Set(await corners(crop))].sort(), span(0, 6));
  assert.ok(Math.abs((await corners(new vision.RandomHorizontalFlip())).filter(Boolean).length - 200) < 30);
});

test('an image folder is read as Pillow reads it, without its litter', async () => {
  for (const name of ['.DS_Store', 'cats/.DS_Store', 'cats/Thumbs.db', 'cats/._grey.jpg', 'cats/notes.txt'])
    put(`photos/${name}`, 'x');
  put('photos/__MACOSX/a.jpg', 'x');
  put('photos/ants/one.png', bytesOf('photos/cats/nameless'));
  symlinkSync(`${folder}/photos`, `${folder}/photos/cats/loop`);
  const open = (options) => new ImageFolderDataset(`${folder}/photos`, { shuffle: false, ...options });
  assert.equal(await open().getClassIndexing(), { ants: 0, cats: 1 });
  assert.is(await open({ extensions: ['.jpg'] }).getDatasetSize(), 5);
  let count = 0;
  for await (const [image, label] of open({ decode: true, classIndexing: { cats: 7 }, numParallelWorkers: 1 })) {
    assertClose(image.array(), expected(`photo${count}`), 1 / 250, `photo ${count++}`);
    assert.is(label.item(), 7);
  }
  assert.is(count, 14);
  await assertRefuses(() => rowsOf(open({ classIndexing: { dogs: 0 } })), /names "dogs"/);
});

test('decoding a crop at less detail gives nearly the same pixels', async () => {
  setSeed(2);
  for (const name of ['baseline.JPG', 'turned.jpg', 'palette.png']) {
    const file = bytesOf(`photos/cats/${name}`);
    const apart = await applied([new vision.Decode(), new vision.RandomResizedCrop(12)], file);
    assertClose(await applied(new vision.RandomCropDecodeResize(12), file), apart, 0.08, name);
  }
});

test('a corrupt image is reported by its path, and a harmless flaw is not', async () => {
  const [jpeg, png, bmp] = ['baseline.JPG', 'nameless', 'more/RGB.bmp'].map((name) => bytesOf(`photos/cats/${name}`));
  const stray = Buffer.concat([jpeg.subarray(0, 20), Buffer.of(1, 2, 3), jpeg.subarray(20)]);
  const cases = [
    ...[jpeg, stray, png, bmp].map((bytes) => [bytes.subarray(0, -200), /truncated or damaged/]),
    [jpeg.map((byte, i) => (i > 30 && i < 150 ? 0xc4 : byte)), /damaged/],
    ['', /is empty/],
    ['<html>', /no JPEG, PNG or BMP/],
    [bytesOf('animation.gif'), /GIF image; convert it/],
  ];
  for (const [content, message] of cases) {
    put('broken/a/bad.jpg', content);
    const data = new ImageFolderDataset(`${folder}/broken`, { decode: true, numParallelWorkers: 1 });
    assert.match((await assertRefuses(() => rowsOf(data), message)).message, 'broken/a/bad.jpg: Decode: ');
  }
  assert.equal(await applied(new vision.Decode(), stray), await applied(new vision.Decode(), jpeg));
});

test.run();
