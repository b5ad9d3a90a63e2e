import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { describeApi, SNAPSHOT } from '../manual/api.ts';

const REMEDY = 'the public API has changed. If that is meant, and breaks no user, run `npm run api`';

test('the exports and the flags are those of test/manual/api.txt', async () => {
  const input = await describeApi();
  const { stdout: changes } = spawnSync('diff', ['-u', SNAPSHOT, '-'], { input, encoding: 'utf8' });
  assert.ok(input === readFileSync(SNAPSHOT, 'utf8'), `${REMEDY}\n${changes ?? ''}`);
});

test.run();
