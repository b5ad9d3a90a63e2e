import { hasMpi } from '../outside/cluster/support.ts';
import { resultsOfRanks } from '../support/cluster.ts';
import { suiteNeeding } from '../support/outside.ts';
import { assertMatches, runScenarios } from './harness.ts';

const references = new Map();

/** A test for each scenario, all from one start of a job. */
export function compareWithOneProcess(scenarios, script, options) {
  const test = suiteNeeding(
    `${options.ranks} ranks over ${options.backend ?? 'ring'}`,
    'mpirun',
    !options.backend || hasMpi,
  );
  let job: Promise<unknown[]> | undefined;
  for (const name of Object.keys(scenarios)) {
    test(name, async () => {
      job ??= resultsOfRanks(new URL(script, import.meta.url), options);
      if (!references.has(scenarios)) references.set(scenarios, await runScenarios(scenarios, ['pynative']));
      const ranks = (await job).map((results) => results[name]);
      assertMatches(ranks, references.get(scenarios)[name][0]);
    });
  }
  test.run();
}
