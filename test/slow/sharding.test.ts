/** Operator and optimiser parallelism in real processes, against a single one. */
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { communication } from '../../index.ts';
import { hasMpi } from '../outside/cluster/support.ts';
import { resultsOfRanks } from '../support/cluster.ts';
import { suiteNeeding } from '../support/outside.ts';
import { JOBS, measure, train } from '../support/sharded-jobs.ts';

const SCRIPT = new URL('../support/sharded-rank.ts', import.meta.url);

/** The share of some parameters that each rank must keep. */
const SHARES = {
  perceptron: { '0.weight': 1 / 4, '0.bias': 1 / 4, '1.weight': 1 / 4, 'moments.1.weight': 1 / 4 },
  convolutional: { '0.weight': 1 / 2, '1.gamma': 1 / 2 },
  transformer: { head: 1 / 4, 'embedding.embedding_table': 1 / 2, 'block.dense2.weight': 1 / 2 },
  automatic: { '0.weight': 1 / 4, '1.weight': 1 / 4 },
  functional: { '0.weight': 1 / 2 },
  lamb: { '0.weight': 1 / 4, '2.weight': 1 / 4, 'lamb_v.0.bias': 1 / 4 },
  sparse: { '0.embedding_table': 1 / 4 },
  dataLamb: { '0.weight': 1, 'lamb_m.0.weight': 1 / 4, 'lamb_v.2.bias': 1 / 4 },
  dataLars: { '0.weight': 1, 'moments.1.weight': 1 / 4 },
  pairs: { 'adam_m.0.weight': 1 / 2 },
  together: { '0.0.weight': 1 / 4, 'lamb_m.2.weight': 1 / 4 },
};

/** These send nothing that the other jobs do not, so one back end will do. */
const VARIATIONS = ['functional', 'sparse', 'dataLars', 'pairs'];

await communication.init();
/** The weights and their moments. What is made outside the heap is no yardstick, as a collection may hide it. */
const WHOLE_BYTES = measure().inHeap;
const alone = {};
for (const [name, job] of Object.values(JOBS).flatMap(Object.entries)) alone[name] = train(job, true);

function checkJob(name: string, resultsOfAllJobs) {
  const results = resultsOfAllJobs.map((jobs) => jobs[name]);
  for (const [key, { values }] of Object.entries(alone[name].parameters)) {
    const copies = results.flatMap((result) => result.parameters[key] ?? []);
    assert.ok(copies.length >= 4, `only ${copies.length} ranks have ${key} of ${name}`);
    const error = Math.max(...copies.flatMap((copy) => values.map((value, i) => Math.abs(value - copy.values[i]))));
    assert.ok(error < 1e-4, `${key} of ${name} is off by ${error}`);
  }
  for (const [key, share] of Object.entries(SHARES[name])) {
    const kept = results.flatMap((result) => result.parameters[key]?.share ?? []);
    assert.equal(kept, [share, share, share, share], `the shares of ${key} of ${name}`);
  }
  if (JOBS[4][name]?.context.parallelMode !== 'data_parallel')
    assert.ok(results[0].traces <= 2, `${name} was traced ${results[0].traces} times`);
}

const SUITES = { ring: suite('sharding in a ring'), mpi: suiteNeeding('sharding over MPI', 'mpirun', hasMpi) };

for (const [backend, test] of Object.entries(SUITES)) {
  for (const [count, jobs] of Object.entries(JOBS)) {
    test(`${count} ranks reach the weights of a single process, and each keeps its share`, async () => {
      const ranks = Number(count);
      const names = Object.keys(jobs).filter((name) => backend === 'ring' || !VARIATIONS.includes(name));
      const results = await resultsOfRanks(SCRIPT, { ranks, backend, args: ['memory', ...names] });
      for (const name of names) checkJob(name, results);
      for (const [place, bytes] of results.flatMap(({ memory }) => Object.entries(memory))) {
        assert.ok(bytes < (1.25 * WHOLE_BYTES) / ranks, `${bytes} bytes ${place}, and ${WHOLE_BYTES} alone`);
      }
    });
  }
  test.run();
}
