import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import * as spore from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { text } from '../../runtime/zoo/language.ts';
import { echoModel } from '../model/support.ts';
import { inRepository } from '../support/files.ts';

const page = readFileSync(inRepository('docs/python.md'), 'utf8');
const LoadedModel = await spore.loadModel(echoModel({ x: ['float32', [1]] }), { threads: 1 });
const NAMES = { ...spore, convert, text, LoadedModel };

const quoted = (cell) => [...cell.matchAll(/`([^`]*)`/g)].map(([, code]) => code);

/** The quoted names in the first two cells of each row. */
function rowsUnder(heading) {
  const rows = page.split(`\n## ${heading}\n`)[1].split('\n## ')[0].match(/^\|.*/gm).slice(2);
  return rows.map((row) => row.split('|').slice(1, 3).map(quoted));
}

function exists([name, ...rest], owner = NAMES) {
  if (rest.length) return name in owner && exists(rest, owner[name]);
  return name in owner || name in (owner.prototype ?? {});
}

test('each of our names in docs/python.md exists', () => {
  const names = ['Modules', 'Exceptions'].flatMap(rowsUnder).flatMap(([, ours]) => ours);
  const paths = names.filter((name) => !name.startsWith('spore-ml')).map((name) => name.replace(/^new |\(.*/g, ''));
  assert.ok(paths.length > 50);
  assert.equal(
    paths.filter((path) => !exists(path.split('.'))),
    [],
  );
});

test('none that it calls absent does, in any spelling', () => {
  let home = spore;
  const found = rowsUnder('Absent').flatMap(([[path], names]) => {
    if (path) home = path === 'spore-ml' ? spore : path.split('.').reduce((owner, name) => owner[name], spore);
    assert.ok(names.length);
    const patterns = names.map((name) => new RegExp(`^${name.replaceAll('_', '').replaceAll('*', '.*')}$`, 'i'));
    return Object.keys(home).filter((name) => patterns.some((pattern) => pattern.test(name)));
  });
  assert.equal(found, []);
});

test.run();
