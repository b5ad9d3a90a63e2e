import * as assert from 'uvu/assert';
import { communication, resetAutoParallelContext, setContext, setSeed } from '../../index.ts';

/** The results of scenarios by their names, in each of the modes. */
export async function runScenarios(scenarios, modes, job = undefined) {
  const results = {};
  for (const [name, scenario] of Object.entries(scenarios)) {
    results[name] = [];
    for (const mode of modes) {
      setContext({ mode, threads: 1 });
      resetAutoParallelContext();
      setSeed(1);
      results[name].push(await scenario(job));
    }
  }
  return results;
}

/** What a rank's script does. Its arguments are the modes. */
export async function runAsRank(scenarios) {
  await communication.init();
  const job = { rank: communication.getRank(), size: communication.getGroupSize() };
  console.log(JSON.stringify(await runScenarios(scenarios, process.argv.slice(2), job)));
}

/** Whatever a rank has is within 1e-4 of the single process's, and between them the ranks have everything. */
export function assertMatches(ranks, expected) {
  for (const mode of ranks[0].keys()) {
    const results = ranks.map((modes) => modes[mode]);
    assert.equal([...new Set(results.flatMap(Object.keys))].sort(), Object.keys(expected).sort());
    for (const [rank, result] of results.entries()) {
      for (const [key, values] of Object.entries(result)) {
        assert.is(values.length, expected[key].length);
        const gap = Math.max(...values.map((value, i) => Math.abs((value ?? Number.NaN) - expected[key][i])));
        assert.ok(gap <= 1e-4, `in mode ${mode}, ${key} on rank ${rank} is off by ${gap}`);
      }
    }
  }
}
