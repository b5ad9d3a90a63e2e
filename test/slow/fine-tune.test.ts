import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { encode } from 'fast-png';
import * as assert from 'uvu/assert';
import { dataset, loadCheckpoint, saveCheckpoint, Tensor } from '../../index.ts';
import { path, put, sporeJson } from '../outside/cli-support.ts';
import { inRepository } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { ONE_CORE } from '../support/programs.ts';

const FASHION = '/usr/share/datasets/fashion-mnist';
const test = suiteNeeding('fine-tuning', FASHION);

/** Writes so many pictures of each class into a subfolder, and gives their paths with their classes. */
async function writePhotos(folder, usage, classIndexing, count) {
  const rows = new dataset.FashionMnistDataset(FASHION, { usage, shuffle: false }).take(12 * count);
  const photos = [];
  for await (const [image, label] of rows.createTupleIterator({ outputNumpy: true })) {
    const name = Object.keys(classIndexing).find((key) => classIndexing[key] === label.data[0]);
    if (!name) continue;
    mkdirSync(path(`${folder}/${name}`), { recursive: true });
    const png = encode({ width: 28, height: 28, channels: 1, data: image.data });
    photos.push({ name, file: put(`${folder}/${name}/${photos.length}.png`, png) });
  }
  return photos;
}

function fineTune(photos, output, ...flags) {
  const script = [...process.execArgv, ...ONE_CORE, inRepository('examples/fine-tune.ts')];
  const args = [...script, path(photos), path(output), '--size', '32', ...flags];
  return spawnSync(process.execPath, args, { encoding: 'utf8' });
}

function accuracyOf(output, photos) {
  const flags = ['--labels', `${output}/custom.json`, '--mean', '0.485,0.456,0.406', '--std', '0.229,0.224,0.225'];
  const { results } = sporeJson('run', `${output}/mobilenet_v2.ms`, ...photos.map(({ file }) => file), ...flags);
  return results.filter(({ top }, i) => top[0][0].label === photos[i].name).length / photos.length;
}

test('a network trained from scratch classifies unseen pictures as a .ms', async () => {
  const classes = { trouser: 1, pullover: 2, sneaker: 7 };
  await writePhotos('clothes', 'train', classes, 100);
  const unseen = await writePhotos('unseen', 'test', classes, 30);
  const { status, stdout, stderr } = fineTune('clothes', 'first', '--epochs', '8', '--classify', unseen[0].file);
  assert.is(status, 0, stderr);
  assert.match(stdout, new RegExp(`ms\\)\\n +${unseen[0].name} `));
  const epochs = [...stdout.matchAll(/([\d.]+)% right/g)].map((match) => Number(match[1]));
  assert.is(Number(stdout.match(/gets ([\d.]+)%/)[1]), Math.max(...epochs));
  assert.equal(JSON.parse(readFileSync(path('first/custom.json'), 'utf8')), {
    title: 'clothes',
    file: 'mobilenet_v2.ms',
    label: ['pullover', 'sneaker', 'trouser'],
  });
  const accuracy = accuracyOf('first', unseen);
  assert.ok(accuracy > 0.85, `${accuracy}`);
});

test('its checkpoint is fine-tuned for other classes', async () => {
  const classes = { coat: 4, boot: 9 };
  await writePhotos('winter', 'train', classes, 40);
  const flags = ['--checkpoint', path('first/best.ckpt'), '--width', '0.25', '--epochs', '3'];
  const { status, stderr } = fineTune('winter', 'second', ...flags);
  assert.is(status, 0, stderr);
  const accuracy = accuracyOf('second', await writePhotos('unseen', 'test', classes, 30));
  assert.ok(accuracy > 0.85, `${accuracy}`);
  assert.equal((await loadCheckpoint(path('second/best.ckpt')))['dense.weight'].shape, [2, 1280]);
});

test('the checkpoint of another network is refused', async () => {
  const other = await saveCheckpoint({ 'fc.weight': new Tensor([1]) }, path('other.ckpt'));
  const { status, stderr } = fineTune('winter', 'third', '--checkpoint', other, '--width', '0.25');
  assert.is(status, 1);
  assert.match(stderr, 'other.ckpt is no checkpoint of zoo.MobileNetV2');
});

test.run();
