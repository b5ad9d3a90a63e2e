/** MASS in processes of its own: on two ranks, and as the example. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { setContext, Tensor } from '../../index.ts';
import { mass } from '../../runtime/zoo/language.ts';
import { lossKeeper, reversalTask } from '../language/support.ts';
import { subfolder } from '../records/support.ts';
import { resultsOfRanks } from '../support/cluster.ts';
import { assertClose } from '../support/compare.ts';

const test = suite('MASS as programs');

test('two ranks take the steps of one process with twice the batch', async () => {
  setContext({ threads: 1 });
  const settings = await reversalTask(subfolder().path);
  // Adam would hide a wrong scale of the gradients.
  Object.assign(settings.learn_rate_config, { optimizer: 'momentum', lr: 0.05 });
  const withBatch = (batch_size) => ({
    ...settings,
    dataset_config: { ...settings.dataset_config, epochs: 3, batch_size },
  });
  const keeper = lossKeeper();
  const { network } = await mass.fineTune(withBatch(6), { callbacks: [keeper] });
  const runs = [
    { mode: 'graph', gradientsMean: true, settings: withBatch(3) },
    { mode: 'pynative', gradientsMean: false, settings: withBatch(3) },
  ];
  const script = new URL('../language/mass-rank.ts', import.meta.url);
  const results = (await resultsOfRanks(script, { ranks: 2, backend: 'ring', args: [JSON.stringify(runs)] })).flat();
  for (const { losses, embedding } of results) {
    assertClose(new Tensor(losses).array(), new Tensor(keeper.losses).array(), 1e-5, 'losses');
    assertClose(new Tensor(embedding).array(), network.embedding.array(), 1e-4, 'embedding');
  }
  assert.is(new Set(results.map(({ checkpoint }) => checkpoint)).size, 4);
});

test('the quick example learns to write headlines that it has not seen', () => {
  const example = fileURLToPath(new URL('../../examples/mass/main.ts', import.meta.url));
  const flags = ['--quick', '--threads', '1', '--output', subfolder().folder];
  const printed = execFileSync(process.execPath, [...process.execArgv, example, ...flags], { encoding: 'utf8' });
  const [baseline, own] = Array.from(printed.matchAll(/ROUGE-1 ([\d.]+)/g), ([, figure]) => Number(figure));
  assert.ok(baseline < 40 && own > 90, printed);
});

test.run();
