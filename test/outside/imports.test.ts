import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { dirname, posix } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { inRepository, scratchFolder } from '../support/files.ts';

/** An import that breaks each rule. */
const BREACHES = {
  'core-knows-only-lower-layers': ['runtime/core/a.ts', 'runtime/ops/b.ts'],
  'graph-knows-only-lower-layers': ['runtime/graph/a.ts', 'runtime/device/b.ts'],
  'formats-knows-only-lower-layers': ['runtime/formats/a.ts', 'runtime/device/b.ts'],
  'ms-knows-no-device': ['lite/ms/a.ts', 'runtime/device/b.ts'],
  'formats-keep-apart': ['runtime/formats/onnx/a.ts', 'runtime/formats/mindir/b.ts'],
  'lite-entry-only-runs-ms': ['lite/index.ts', 'lite/converter/b.ts'],
  'library-knows-no-tool': ['lite/a.ts', 'tools/b.ts'],
  'library-runs-in-browsers': ['lite/c.ts', 'node:fs'],
};

test('the import check fails on each kind of wrong import, and on no other', () => {
  const { folder, path, put } = scratchFolder();
  function write(file, content) {
    mkdirSync(dirname(path(file)), { recursive: true });
    put(file, content);
  }
  for (const [from, to] of [...Object.values(BREACHES), ['runtime/device/a.ts', 'runtime/ops/b.ts']]) {
    const isFile = to.endsWith('.ts');
    if (isFile) write(to, 'export {};');
    write(from, `import '${isFile ? `./${posix.relative(posix.dirname(from), to)}` : to}';`);
  }
  const args = ['--config', inRepository('.dependency-cruiser.cjs'), 'runtime', 'lite', 'tools'];
  const { status, stdout } = spawnSync(inRepository('node_modules/.bin/depcruise'), args, {
    cwd: folder,
    encoding: 'utf8',
  });
  assert.is(status, Object.keys(BREACHES).length, stdout);
  for (const [rule, [from]] of Object.entries(BREACHES)) assert.match(stdout, `${rule}: ${from}`);
});

test.run();
