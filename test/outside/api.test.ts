import { readFileSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { describeApi, SNAPSHOT } from '../manual/api.ts';

test('the exports and the flags are those of test/manual/api.txt', async () => {
  const remedy = 'the public API has changed. If that is meant, and breaks no user, run `npm run api`';
  assert.fixture(await describeApi(), readFileSync(SNAPSHOT, 'utf8'), remedy);
});

test.run();
