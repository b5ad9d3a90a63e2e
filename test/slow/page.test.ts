import { readFileSync } from 'node:fs';
import * as assert from 'uvu/assert';
import { buildPage } from '../../examples/browser/build.ts';
import { ISOLATION } from '../../examples/browser/serve.ts';
import { floats, MsFile, oneNode } from '../ms/build.ts';
import { browserSuite } from '../support/browser.ts';
import { inRepository, scratchFolder } from '../support/files.ts';

const { test, visit } = browserSuite('the example page');

const { folder, path, put } = scratchFolder();
await buildPage(folder);

const LABELS = readFileSync(inRepository('examples/fashion/labels.txt'), 'utf8').trim().split('\n');
const MODEL = path('sample/fashion.ms');
const picture = (name) => inRepository(`examples/fashion/images/${name}.png`);
const custom = (labels) =>
  put('custom.json', `\ufeff{\r\n"title": '<i>Clothes</i>',\r\n"label": ['${labels.join("', '")}'],\r\n}`);

/** Chooses files by the ids of their inputs, and reads what the page then shows. */
async function choose(page, files) {
  for (const [id, file] of Object.entries(files)) await page.setInputFiles(`#${id}`, file);
  await page.waitForSelector('#result[aria-busy="false"]');
  const [labels, shares, [status], [problem]] = await Promise.all(
    ['.label', '.share', '#status', '#problem'].map((selector) => page.locator(selector).allTextContents()),
  );
  return { labels, shares: shares.map(parseFloat), status, problem };
}

for (const isIsolated of [true, false]) {
  test(`names each picture, ${isIsolated ? 'with' : 'without'} isolation, and again without the server`, () =>
    visit(folder, isIsolated ? ISOLATION : {}, async (page, server) => {
      const threads = isIsolated ? Math.min(await page.evaluate('navigator.hardwareConcurrency'), 4) : 1;
      async function assertNames(name, files = {}) {
        const { labels, status, problem } = await choose(page, { ...files, photo: picture(name) });
        assert.is(labels[0].toLowerCase().replace(' ', '-'), name, problem);
        assert.is(labels.length, 5);
        assert.match(status, new RegExp(`^[\\d.]+ ms on ${threads} thread`));
      }
      const files = { model: MODEL, labels: custom(LABELS) };
      await assertNames('trouser', files);
      for (const name of ['ankle-boot', 'pullover', 'shirt']) await assertNames(name);

      await page.waitForFunction('navigator.serviceWorker.controller');
      server.close().closeAllConnections();
      await page.reload();
      await page.click('#sample');
      await page.getByText('Shirt', { exact: true }).waitFor();
      await assertNames('trouser', files);
    }));
}

test('leaves the model to its worker', () => {
  const holdsRuntime = (name) => readFileSync(path(name), 'utf8').includes('WebAssembly');
  assert.equal(['page.js', 'classifier.js'].map(holdsRuntime), [false, true]);
});

test('shows markup and long labels as text, within the screen', () =>
  visit(folder, {}, async (page) => {
    const markup = `<img src=x onerror="throw 1">${'w'.repeat(200)}`;
    const { labels } = await choose(page, {
      camera: picture('trouser'),
      labels: custom(LABELS.with(1, markup)),
      model: MODEL,
    });
    assert.is(labels[0], markup);
    assert.is(await page.textContent('h1'), '<i>Clothes</i>');
    assert.is(await page.locator('#bars img, h1 i').count(), 0);
    assert.is(await page.evaluate('document.documentElement.scrollWidth'), 360);
  }));

test('names what is wrong with a file, and goes on when it is replaced', () =>
  visit(folder, {}, async (page) => {
    const good = {
      model: MODEL,
      labels: put('good.json', JSON.stringify({ label: LABELS })),
      photo: picture('trouser'),
    };
    const mistakes = [
      ['model', picture('coat'), /coat\.png: this is an image, not a model/],
      ['model', put('neg.ms', oneNode('Neg', {}, [floats([1, 2])])), /one grey or colour image.*takes \[2\]/],
      ['labels', custom(['a', 'b']), /2 labels, but the model gives 10 scores/],
      ['labels', put('typo.json', "{ labels: ['a'] }"), /typo\.json: there is no key "labels"/],
      ['labels', put('other.json', JSON.stringify({ file: 'b.ms', label: LABELS })), /written for b\.ms/],
      ['photo', MODEL, /fashion\.ms: this is not an image/],
    ];
    await choose(page, good);
    for (const [id, file, message] of mistakes) {
      assert.match((await choose(page, { [id]: file })).problem, message);
      const { labels, problem } = await choose(page, { [id]: good[id] });
      assert.equal([labels[0], problem], ['Trouser', '']);
    }
  }));

test("feeds colours in the model's layout, normalised as for ImageNet", () =>
  visit(folder, {}, async (page) => {
    await page.evaluate(
      `document.querySelector('.frame').style = 'background: rgb(200 120 40); border: 0; border-radius: 0'`,
    );
    const { x, y } = await page.locator('.frame').boundingBox();
    const clip = { x: x + 2, y: y + 2, width: 30, height: 20 };
    const photo = put('orange.jpg', await page.screenshot({ type: 'jpeg', quality: 100, clip }));
    const weights = [(200 / 255 - 0.485) / 0.229, (120 / 255 - 0.456) / 0.224, (40 / 255 - 0.406) / 0.225].map(
      Math.exp,
    );
    const expected = weights.map((weight) => (100 * weight) / (weights[0] + weights[1] + weights[2]));

    for (const [shape, format, axes] of [
      [[1, 4, 6, 3], 1, [1, 2]],
      [[2, 3, 4, 6], 0, [2, 3]],
    ]) {
      const file = new MsFile();
      const image = file.input({ dtype: 'float32', shape }, { format });
      const means = file.node('ReduceFusion', [
        image,
        file.constant({ dtype: 'int32', shape: [2], data: Int32Array.from(axes) }),
      ]);
      const { shares, problem } = await choose(page, { model: put(`${format}.ms`, file.encode(means)), photo });
      assert.is(shares.length, 3, problem);
      for (const [i, share] of shares.entries()) assert.ok(Math.abs(share - expected[i]) < 1, `${shares} ${expected}`);
    }
  }));

test.run();
