import { mkdirSync } from 'node:fs';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadCheckpoint, transformCheckpoints } from '../../index.ts';
import { resultsOfRanks } from '../support/cluster.ts';
import { scratchFolder } from '../support/files.ts';

const { path } = scratchFolder();

async function train(name, ranks, stages) {
  mkdirSync(path(name));
  await resultsOfRanks(new URL('../parallel/saving-rank.ts', import.meta.url), {
    ranks,
    args: [path(name), `${stages}`],
  });
}

function assertSame(actual, expected, names) {
  for (const name of names) {
    assert.equal(actual[name].shape, expected[name].shape, name);
    const wanted = expected[name].data();
    assert.ok(
      actual[name].data().every((x, i) => Math.abs(x - wanted[i]) < 1e-5),
      name,
    );
  }
}

test("the files of two stages of two ranks merge into a single process's weights and momenta", async () => {
  await Promise.all([train('one', 1, 1), train('four', 4, 2)]);
  const expected = await loadCheckpoint(path('one/CKP-2_2.ckpt'));
  assert.equal((await loadCheckpoint(path('four/rank_3/CKP-2_2.ckpt')))['moments.1.weight'].shape, [2, 4]);
  const srcStrategyFile = [0, 2].map((rank) => path(`four/strategy_${rank}.ckpt`));
  const [file] = await transformCheckpoints(path('four'), path('whole'), 'net', { srcStrategyFile });
  const names = Object.keys(expected).filter((name) => /weight|bias/.test(name));
  assert.is(names.length, 8);
  assertSame(await loadCheckpoint(file), expected, names);
  assertSame(await loadCheckpoint(path('four/merged_1.ckpt')), expected, ['0.weight', '0.bias']);
});

test.run();
