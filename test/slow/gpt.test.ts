/** Each parallel setting against one process, the dry run against what the ranks keep and send, and the example. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { setContext } from '../../index.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { CORPUS, GPT2, inFolder, LLAMA, MIXTURE } from '../gpt/support.ts';
import { resultsOfRanks } from '../support/cluster.ts';
import { assertClose } from '../support/compare.ts';

setContext({ threads: 1 });

const ROWS = 4;

const JOBS = {
  dense: { model_config: GPT2, optimizer_config: { learning_rate: 0.02, eps: 1e-3, weight_decay: 0.1 } },
  deep: { model_config: { ...LLAMA, num_layers: 4 }, optimizer_config: { optimizer_type: 'SGD', learning_rate: 0.5 } },
  came: {
    model_config: { ...LLAMA, num_layers: 1 },
    optimizer_config: { optimizer_type: 'Came', learning_rate: 0.01 },
  },
  dropless: {
    model_config: { ...LLAMA, num_layers: 1, num_experts: 4 },
    optimizer_config: { optimizer_type: 'SGD', learning_rate: 0.5 },
  },
  experts: { model_config: MIXTURE, optimizer_config: { learning_rate: 0.02, eps: 1e-3 } },
};

const SHARDED = { use_distributed_optimizer: true };

/** For each count of ranks: the job, its split, and further keys of training_config. */
const SETTINGS = {
  2: [
    ['dense', {}],
    ['dense', { tensor: 2 }],
    ['dense', { pipeline: 2 }],
    ['deep', { pipeline: 2, virtual: 2 }],
    ['came', { tensor: 2, sequence: true }, { loss_func_kwargs: { loss_func_type: 'CrossEntropyLoss' } }],
    ['came', {}, SHARDED],
    ['dropless', { expert: 2 }],
  ],
  8: [['experts', { pipeline: 2, expert: 2, tensor: 2, sequence: true }, SHARDED]],
};

function configOf(job, output_dir, ranks = 1, split = {}, training = {}) {
  const { tensor = 1, pipeline = 1, expert, virtual, sequence } = split;
  const [rows, micro_batch_num] = [(ROWS * tensor * pipeline) / ranks, pipeline];
  return {
    ...JOBS[job],
    training_config: {
      training_iters: 5,
      loss_scale: 64,
      grad_clip_kwargs: { clip_value: 0.5 },
      output_dir,
      ...training,
    },
    dataset_config: { batch_size: rows / micro_batch_num, micro_batch_num, shuffle: true },
    parallel_config: {
      ...{ tensor_model_parallel_size: tensor, pipeline_model_parallel_size: pipeline, sequence_parallel: sequence },
      ...{ virtual_pipeline_model_parallel_size: virtual, expert_model_parallel_size: expert },
    },
  };
}

const vector = (data) => ({ shape: [data.length], data });

async function weightsOf(job, checkpoint) {
  return vector((await gpt.load(JOBS[job], checkpoint)).getParameters().flatMap((weight) => [...weight.data()]));
}

const singles = {};

async function alone(job, folder) {
  const { losses, checkpoint } = await gpt.train(configOf(job, `${folder}/${job}`), { corpus: CORPUS });
  return { losses: vector(losses), weights: await weightsOf(job, checkpoint) };
}

for (const [count, settings] of Object.entries(SETTINGS)) {
  const ranks = Number(count);
  test(`${ranks} ranks`, () =>
    inFolder(async (folder) => {
      const configs = settings.map(([job, ...rest], i) => configOf(job, `${folder}/${i}`, ranks, ...rest));
      const script = new URL('../gpt/ranks.ts', import.meta.url);
      const results = await resultsOfRanks(script, { ranks, args: [JSON.stringify(configs)], timeout: 600_000 });
      for (const [i, [job]] of settings.entries()) {
        const name = JSON.stringify(settings[i]);
        singles[job] ??= await alone(job, folder);
        assertClose(await weightsOf(job, results[0][i].checkpoint), singles[job].weights, 1e-4, name);
        const { stages } = gpt.dryRun(configs[i], { ranks });
        for (const [rank, { [i]: real }] of results.entries()) {
          assertClose(vector(real.losses), singles[job].losses, 1e-5, name);
          const log = readFileSync(`${folder}/${i}/log/rank_${rank}/info.log`, 'utf8');
          assert.match(log, `Step:5, Loss: ${real.losses[4].toFixed(6)}`);
          const { memory, traffic } = stages[Math.floor((rank * stages.length) / ranks)];
          assert.equal([real.weights, real.optimizer], [memory.weights, memory.optimizer], name);
          // The dry run leaves out single numbers, such as the loss.
          const surplus = real.sent - Object.values(traffic).reduce((sum, bytes) => sum + bytes);
          assert.ok(surplus >= 0 && surplus <= 100, `${name}: rank ${rank} sent ${surplus} more of ${real.sent} bytes`);
        }
      }
    }));
}

test('the quick example goes from text to generated text', () =>
  inFolder((folder) => {
    const example = fileURLToPath(new URL('../../examples/gpt/main.ts', import.meta.url));
    const flags = ['--quick', '--threads', '1', '--steps', '100', '--output', folder];
    const printed = execFileSync(process.execPath, [...process.execArgv, example, ...flags], { encoding: 'utf8' });
    const [kinds, perplexity] = [/of (\d+) kinds/, /perplexity: (.*)/].map((figure) => Number(figure.exec(printed)[1]));
    assert.ok(perplexity < kinds / 2, printed);
    assert.match(printed, /^ {2}this package/m);
  }));

test.run();
