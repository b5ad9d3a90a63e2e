import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { SCENARIOS } from '../distributed/scenarios.ts';
import { compareWithOneProcess } from '../distributed/suite.ts';
import { resultsOfRanks } from '../support/cluster.ts';

// The quick run has the ring in graph mode.
compareWithOneProcess(SCENARIOS, 'rank.ts', { ranks: 4, args: ['pynative'] });
compareWithOneProcess(SCENARIOS, 'rank.ts', { ranks: 4, backend: 'mpi', args: ['graph'] });
compareWithOneProcess(SCENARIOS, 'rank.ts', { ranks: 2, backend: 'mpi', args: ['pynative'] });

test('each of four stages takes a quarter of the memory', async () => {
  const script = new URL('../distributed/memory-rank.ts', import.meta.url);
  const [whole] = await resultsOfRanks(script, { ranks: 1 });
  assert.is(whole.made, 3 * 4 * 4 * 1024 ** 2);
  for (const { made, heap } of await resultsOfRanks(script, { ranks: 4 })) {
    assert.is(made, whole.made / 4);
    assert.ok(heap < 0.35 * whole.heap, `the heap of a stage has ${heap} bytes, and that of one process ${whole.heap}`);
  }
});

test.run();
