import { spawnSync } from 'node:child_process';
import * as assert from 'uvu/assert';
import { resultsOfRanks } from '../../support/cluster.ts';

export const hasMpi = !spawnSync('mpirun', ['--version']).error;

export async function assertCollectives(backend, ranks) {
  const results = await resultsOfRanks(new URL('collectives.ts', import.meta.url), { backend, ranks });
  assert.equal(
    results.flatMap(({ failed }) => failed),
    [],
  );
  for (const [rank, result] of results.entries()) {
    assert.equal([result.rank, result.localRank, result.size], [rank, rank, ranks]);
    assert.is(result.passed.length, rank === 0 || rank === ranks - 1 ? 28 : 17);
    assert.is(result.digest, results[0].digest, 'all ranks have the same bits');
  }
}

export const JOB = new URL('job.ts', import.meta.url);

/** Twenty steps of the scene `train`, each of which takes the same share off the distance to 3. */
const TRAINED = 3 * (1 - (1 - 0.001 * 2 * (1 + 4 + 9 + 16 + 25 + 36)) ** 20);

export const exitsOf = (processes) => Promise.all(processes.map(({ exit }) => exit));

export async function assertTrains(scheduler, workers) {
  const exits = await exitsOf([...workers, scheduler]);
  for (const { code, stderr } of exits) assert.is(code, 0, stderr);
  const results = exits.slice(0, -1).map(({ result }) => result);
  assert.ok(Math.abs(results[0].w - TRAINED) < 1e-5, `${results[0].w} is not ${TRAINED}`);
  for (const { w } of results) assert.is(w, results[0].w);
  return results;
}

/** Each ends by itself, and not by the test's time limit. */
export function assertAllFail(exits, cause) {
  for (const { code, signal, stderr } of exits) {
    assert.ok(code > 0 || signal === 'SIGKILL', `it ended with ${code} and ${signal}: ${stderr}`);
    assert.match(stderr, cause, stderr);
  }
}
