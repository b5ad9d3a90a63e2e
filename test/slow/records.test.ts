import { execFileSync } from 'node:child_process';
import { rmSync, statSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadCheckpoint } from '../../index.ts';
import { replaceFile } from '../../runtime/core/files.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { writeCkpt } from '../../runtime/formats/checkpoint/ckpt.ts';
import { inRepository, scratchFolder } from '../support/files.ts';

const { folder, path } = scratchFolder();

test('a set of 1,000 shards is written and read shuffled with 256 descriptors', () => {
  const command = [process.execPath, inRepository('dist/bin/spore.js'), 'bench', 'mindrecord', '--json'];
  const flags = ['--gib', '0.01', '--row-bytes', '2048', '--shards', '1000', '--folder', folder];
  const output = execFileSync('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...command, ...flags], {
    stdio: 'pipe',
  });
  // The benchmark fails unless every row comes back once.
  assert.is(JSON.parse(output).rows, 5243);
});

test('a checkpoint of more than 2 GiB, with a tensor in slices, is read where it is asked for', async () => {
  const data = new Uint8Array(2 ** 29 + 8);
  data.set([1, 2], 2 ** 29 - 1);
  const entries = ['a', 'b', 'c', 'd'].map((name) => ({ name, value: { dtype: 'uint8', shape: [data.length], data } }));
  await replaceFile(
    path('large.ckpt'),
    writeCkpt([...entries, { name: 'last', value: fromNumbers([5], 'int32') }], { checksum: true }),
  );
  assert.ok(statSync(path('large.ckpt')).size > 2 ** 31);
  const { d, last } = await loadCheckpoint(path('large.ckpt'), { specifyPrefix: ['d', 'last'], crcCheck: true });
  rmSync(path('large.ckpt'));
  assert.equal([d.size, last.item(), ...d.data().subarray(2 ** 29 - 2, 2 ** 29 + 2)], [data.length, 5, 0, 1, 2, 0]);
});

test.run();
