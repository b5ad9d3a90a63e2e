import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { gpt } from '../../runtime/zoo/language.ts';
import { CORPUS, GPT2 } from '../gpt/support.ts';
import { assertFails, path, put, spore, sporeJson } from './cli-support.ts';

const model_config = { ...GPT2, num_layers: 1 };
put('gpt.yaml', JSON.stringify({ model_config, training_config: { training_iters: 2 } }));

test('spore gpt trains, or only tells what that takes', async () => {
  await gpt.saveCorpus(path('dataset'), CORPUS);
  const { losses, checkpoint } = sporeJson('gpt', 'gpt.yaml', '--threads', '1', '--simd', 'auto');
  assert.is(losses.length, 2);
  const count = (await gpt.load({ model_config }, path(checkpoint)))
    .getParameters()
    .reduce((sum, { size }) => sum + size, 0);
  const { stdout } = spore('gpt', 'gpt.yaml', '--dry-run', '--ranks', '4');
  assert.match(stdout, `${count.toLocaleString('en-US')} parameters on 4 ranks`);
  assert.match(stdout, /fits 4 GiB +yes/);
  assertFails(['gpt', 'gpt.yaml', '--ranks', '2'], 1, /use spore launch/);
});

test('spore bench decode sets the weights that a token reads against the bandwidth', () => {
  const flags = ['--config', 'gpt.yaml', '--prompt', '1', '--simd', 'auto'];
  const { parameters, rows } = sporeJson('bench', 'decode', ...flags, '--tokens', '3', '--bits', '32', '8');
  assert.equal(
    rows.map(({ bits }) => bits),
    [32, 8],
  );
  for (const { bits, tokensPerSecond, bytesPerSecond, bandwidth } of rows) {
    assert.is(Math.round(bytesPerSecond / tokensPerSecond), ((parameters - 8 * 16) * bits) / 8);
    assert.ok(bandwidth > 0);
  }
  assertFails(['bench', 'decode', ...flags], 1, /--prompt and --tokens/);
});

test.run();
