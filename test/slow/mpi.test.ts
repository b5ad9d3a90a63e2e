import * as assert from 'uvu/assert';
import { assertAllFail, assertCollectives, hasMpi, JOB } from '../outside/cluster/support.ts';
import { runRanks } from '../support/cluster.ts';
import { suiteNeeding } from '../support/outside.ts';

const test = suiteNeeding('MPI', 'mpirun', hasMpi);

test('collectives and their gradients among three', () => assertCollectives('mpi', 3));

const FAILURES = {
  killed: [{}, /rank 1 .* exited on signal 9/],
  early: [{}, /rank 1 has ended, but rank 0 still needs it/],
  stuck: [{ MS_RECEIVE_MSG_TIMEOUT: 0.2 }, /rank 0 has waited 0.2 s for rank 1/],
  absent: [{ MS_TOPO_TIMEOUT: 0.5 }, /some rank did not join within 0.5 s/],
};

for (const [scene, [env, cause]] of Object.entries(FAILURES)) {
  test(`the job ends when rank 1 is ${scene}`, async () => {
    const [first] = await runRanks(JOB, { backend: 'mpi', ranks: 2, args: [scene], env });
    assertAllFail([first], cause);
    assert.is(first.result, undefined);
  });
}

test.run();
