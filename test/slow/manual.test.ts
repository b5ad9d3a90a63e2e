/** Runs the manual's JavaScript and TypeScript against the built package. SPORE_TEST_PAGES=cells,gpt chooses pages. */

import { execFile } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { FILES, RUNS } from '../manual/fixtures.ts';
import { blocksOf, isScript, programOf } from '../manual/samples.ts';
import { freePort } from '../support/cluster.ts';
import { inRepository, scratchFolder } from '../support/files.ts';
import { suiteNeeding } from '../support/outside.ts';
import { PATIENT_JIT } from '../support/programs.ts';

const PAGES = ['README.md', ...readdirSync(inRepository('docs')).map((name) => `docs/${name}`)].filter((page) =>
  page.endsWith('.md'),
);

const scratch = scratchFolder();

/** A folder in which the package is installed. */
function newProject(variables) {
  const folder = mkdtempSync(scratch.path('page-'));
  const path = (name) => join(folder, name);
  function put(name, content) {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content);
  }
  put('package.json', '{ "type": "module" }');
  mkdirSync(path('node_modules'));
  symlinkSync(inRepository(''), path('node_modules/spore-ml'));
  const options = { cwd: folder, env: { ...process.env, ...variables }, timeout: 400_000 };
  const node = (...args) => promisify(execFile)(process.execPath, [...PATIENT_JIT, ...args], options);
  return { folder, path, put, node, spore: (...args) => node(inRepository('dist/bin/spore.js'), ...args) };
}

async function runSamples(page, blocks, samples, { given, ranks, env, needs, command }) {
  const project = newProject(env?.(needs));
  for (const [name, make] of Object.entries(FILES)) {
    const content = samples.some(({ code }) => code.includes(`'${name}'`)) && (await make({ ...project, blocks }));
    if (content) project.put(name, content);
  }
  project.put('main.js', command ? samples[0].code : programOf(page, samples, given));
  if (command) return project.spore(...command);
  if (!ranks) return project.node('--enable-source-maps', 'main.js');
  return project
    .spore('launch', `--worker_num=${ranks}`, `--master_port=${await freePort()}`, '--join=True', 'main.js')
    .catch((error) => assert.unreachable(error.message + error.stdout));
}

const only = process.env.SPORE_TEST_PAGES?.split(',');

for (const page of PAGES.filter((name) => !only || only.some((part) => name.includes(part)))) {
  const blocks = blocksOf(readFileSync(inRepository(page), 'utf8'));
  const listed = RUNS[page] ?? [];
  const ownerOf = (block) => listed.find(({ section }) => section === block.section);
  const rest = listed.find(({ section }) => !section) ?? {};
  for (const run of new Set([rest, ...listed])) {
    const samples = blocks.filter((block) => isScript(block) && (ownerOf(block) ?? rest) === run);
    if (!samples.length && !listed.includes(run)) continue;
    const name = [page, run.section].filter(Boolean).join(': ');
    const test = suiteNeeding(name, run.needs ?? []);
    test('its samples run', async () => {
      assert.ok(samples.length, 'the fixture has no sample left');
      await runSamples(page, blocks, samples, run);
    });
    test.run();
  }
}

const test = suite('the manual');

test('a sample that throws, or whose comment is untrue, fails at its line', async () => {
  for (const mistake of ['a + 1; // 3', 'console.log([a]); // [2]', 'a.b.c;']) {
    const blocks = blocksOf(`# A\n\n\`\`\`js\nconst a = 1;\n\`\`\`\nThen:\n\`\`\`ts\n${mistake}\n\`\`\`\n`);
    assert.match(await runSamples('a.md', blocks, blocks, {}).then(() => 'it ran', String), /a\.md:8\b/);
  }
});

test('every fixture has its page, and every link its file and heading', () => {
  for (const page of Object.keys(RUNS)) assert.ok(PAGES.includes(page), page);
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-');
  const broken = PAGES.flatMap((page) =>
    [...readFileSync(inRepository(page), 'utf8').matchAll(/\]\((?!https?:)([^)#\s]*)#?([\w-]*)\)/g)]
      .filter(([, file, anchor]) => {
        const target = inRepository(file ? `${dirname(page)}/${file}` : page);
        if (!anchor || !existsSync(target)) return !existsSync(target);
        return ![...readFileSync(target, 'utf8').matchAll(/^#+ (.*)/gm)].some(([, text]) => anchorOf(text) === anchor);
      })
      .map(([link]) => `${page}: ${link}`),
  );
  assert.equal(broken, []);
});

test.run();
