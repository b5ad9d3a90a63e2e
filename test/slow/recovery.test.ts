import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { planCluster, resultsOfRanks } from '../support/cluster.ts';
import { scratchFolder } from '../support/files.ts';

const script = new URL('../distributed/recovering-rank.ts', import.meta.url);

for (const [mode, victim] of [
  ['graph', 0],
  ['pynative', 1],
]) {
  test(`in ${mode} mode, rank ${victim} is killed three times and the run ends as an unbroken one`, async () => {
    const { folder } = scratchFolder();
    // Its files stay in the folder, and must not be taken for those of the next run.
    const unbroken = await resultsOfRanks(script, { ranks: 2, args: [folder, mode] });
    const { start } = await planCluster(script, { ranks: 2, args: [folder, mode], env: { MS_ENABLE_RECOVERY: 1 } });
    const [scheduler, survivor] = [start('MS_SCHED'), start('MS_WORKER', 1 - victim)];
    // Before any checkpoint, just before one that the other rank writes, and between two.
    for (const DIE_AT of [2, 8, 14]) {
      const { signal, stderr } = await start('MS_WORKER', victim, { DIE_AT }).exit;
      assert.is(signal, 'SIGKILL', stderr);
    }
    const [returned, survived] = await Promise.all([start('MS_WORKER', victim).exit, survivor.exit]);
    assert.equal([returned.code, survived.code, (await scheduler.exit).code], [0, 0, 0], survived.stderr);
    assert.equal(returned.result.state, unbroken[victim].state);
    assert.equal(survived.result.state, unbroken[1 - victim].state);
    assert.is(returned.result.steps, 20 - 12);
    assert.match(survived.stderr, /starts again.*CKP_1-1_4\.ckpt.*CKP_1-3_2\.ckpt/s);
  });
}

test.run();
