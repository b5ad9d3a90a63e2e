import { copyFileSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { bigramPerplexity } from '../../examples/gpt/bigram.ts';
import { setContext, Tensor } from '../../index.ts';
import { span } from '../../runtime/core/shape.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { assertRefuses } from '../support/compare.ts';
import { CORPUS, GPT2, inFolder, LLAMA, modelOf, randomTokens, TINY } from './support.ts';

setContext({ threads: 1 });

test('a key that is misspelt, out of range or at odds with another is named', async () => {
  const cases = [
    [{ modle_config: {} }, /no key "modle_config"/],
    [{ training_config: { grad_clip_kwargs: { clip: 1 } } }, /training_config.grad_clip_kwargs has no key "clip"/],
    [{ training_config: { loss_scale: 0 } }, /training_config.loss_scale must be a number of at least 1/],
    [{ dataset_config: { batch_size: '8' } }, /dataset_config.batch_size must be a number, not "8"/],
    [{ dataset_config: { shuffle: 'no' } }, /dataset_config.shuffle must be true or false/],
    [{ optimizer_config: { betas: [0.9, 1] } }, /optimizer_config.betas\[1\] must be less than 1/],
    [{ optimizer_config: { betas: [0.9, 0.9, 0.9] } }, /betas needs 2/],
    [{ optimizer_config: { optimizer_type: 'Lion' } }, /optimizer_type must be one of/],
    [{ optimizer_config: { momentum: 0.9 } }, /AdamW takes no momentum/],
    [{ model_config: { num_layers: 2 } }, /model_config.hidden_size is missing/],
    [{ model_config: { ...TINY, num_query_groups: 2 } }, /group_query_attention and num_query_groups/],
    [{ model_config: { ...TINY, hidden_size: 12 } }, /hidden_size \(12\) .* for rope/],
    [{ model_config: LLAMA, parallel_config: { tensor_model_parallel_size: 4 } }, /num_query_groups \(2\)/],
    [{ parallel_config: { pipeline_model_parallel_size: 3 } }, /num_layers \(2\) .* pipeline_model_parallel_size/],
    [{ parallel_config: { virtual_pipeline_model_parallel_size: 2 } }, /needs pipeline_model_parallel_size/],
    [{ parallel_config: { expert_model_parallel_size: 2 } }, /needs num_experts/],
    [{ parallel_config: { tensor_model_parallel_size: 2 } }, /a multiple of 2 ranks, not 1/],
  ];
  for (const [given, message] of cases) await assertRefuses(() => gpt.train({ model_config: TINY, ...given }), message);
});

test('reads YAML as people save it, and names the file and the line of a mistake', () =>
  inFolder(async (folder) => {
    const read = (content) => {
      writeFileSync(`${folder}/a.yaml`, content);
      return gpt.readConfig(`${folder}/a.yaml`);
    };
    const yaml = `model_config: ${JSON.stringify(TINY)}\r\noptimizer_config:\r\n  eps: 1.e-8 # é\r\ndataset_config:\r\n  shuffle: True\r\n`;
    const expected = gpt.checkConfig({
      model_config: TINY,
      optimizer_config: { eps: 1e-8 },
      dataset_config: { shuffle: true },
    });
    assert.equal(await read(Buffer.from(`\ufeff${yaml}`, 'utf16le')), expected);
    await assertRefuses(() => read(`${yaml}  shuffle: false`), /a\.yaml: .*unique at line 6/);
    await assertRefuses(() => read('# nothing\n'), /a\.yaml: the file is empty/);
  }));

test('the dry run counts the parameters that Llama 2 has at these sizes, and allocates none', async () => {
  const before = process.memoryUsage().arrayBuffers;
  const configOf = (name) => gpt.readConfig(fileURLToPath(new URL(`../../docs/gpt/${name}.yaml`, import.meta.url)));
  for (const [name, parameters] of Object.entries({
    '7B': 6_738_415_616,
    '13B': 13_015_864_320,
    '70B': 68_976_648_192,
  })) {
    const needs = gpt.dryRun(await configOf(name), { deviceGib: 64 });
    assert.is(needs.parameters, parameters);
    assert.ok(needs.stages.every(({ fits }) => fits));
  }
  assert.not(gpt.dryRun(await configOf('7B')).stages.some(({ fits }) => fits));
  assert.ok(process.memoryUsage().arrayBuffers - before < 2 ** 22);
});

test('learns a cycle in bfloat16 from dataset_dir, after overflows have lowered the loss scale', () =>
  inFolder(async (folder) => {
    const corpus = { tokens: span(0, 100).map((i) => i % 7) };
    const config = {
      model_config: { ...GPT2, num_layers: 1, compute_dtype: 'bfloat16' },
      training_config: { training_iters: 60, save_interval: 25, loss_scale: 2 ** 68, output_dir: folder },
      dataset_config: { dataset_dir: `${folder}/data`, batch_size: 2 },
      optimizer_config: { learning_rate: 0.02 },
    };
    await gpt.saveCorpus(`${folder}/data`, CORPUS);
    await gpt.saveCorpus(`${folder}/data`, corpus);
    const { checkpoint } = await gpt.train(config);
    assert.ok(gpt.perplexity(await gpt.load(config, checkpoint), corpus) < 1.1);
    assert.equal(readdirSync(`${folder}/checkpoints`).sort(), ['step_25', 'step_50', 'step_60']);
    const log = readFileSync(`${folder}/log/rank_0/info.log`, 'utf8');
    assert.match(log, /Step:1, .*Finite_grads: False.*Step:60, [^\n]*Finite_grads: True/s);

    const loadAs = (changes) => gpt.load({ model_config: { ...config.model_config, ...changes } }, checkpoint);
    await assertRefuses(() => loadAs({ num_layers: 2 }), /has no "layers\.1\.norm1\.weight"/);
    await assertRefuses(() => loadAs({ position_embedding_type: 'rope' }), /no place for "embedding\.positions"/);
    await assertRefuses(() => loadAs({ vocab_size: 30 }), /"embedding\.words" is \[24, ?16\]/);
    copyFileSync(`${checkpoint}/rank_0_of_1.ckpt`, `${checkpoint}/rank_0_of_2.ckpt`);
    await assertRefuses(() => loadAs({}), /the files of 1 and of 2 ranks/);
    renameSync(`${checkpoint}/rank_0_of_1.ckpt`, `${checkpoint}/old`);
    await assertRefuses(() => loadAs({}), /rank_1_of_2\.ckpt: there is no such file/);
    const options = { corpus: { tokens: [1, 2, 3] }, signal: AbortSignal.abort('enough') };
    assert.is(await gpt.train(config, options).catch((error) => error), 'enough');
    await assertRefuses(() => gpt.train(config, { corpus: { tokens: [1, 24] } }), /token 1 is 24/);
    await assertRefuses(() => gpt.train(config, { corpus: { tokens: [1, 2], lossMask: [1] } }), /1 entries for 2/);
  }));

test('a corpus that would be saved as another is refused', () =>
  inFolder(async (folder) => {
    for (const id of [1.5, 2 ** 32 + 1, 'the'])
      await assertRefuses(() => gpt.saveCorpus(folder, { tokens: [1, id] }), /token 1 is/);
    assert.equal(readdirSync(folder), []);
  }));

test('perplexity counts each unmasked token once', () => {
  const [model, tokens, lossMask] = [modelOf(GPT2), CORPUS.tokens.slice(0, 13), CORPUS.lossMask.slice(0, 13)];
  const logs = [tokens.slice(0, 8), tokens.slice(8, 12)].flatMap(
    (window) =>
      model(new Tensor([window], { dtype: 'int32' }))
        .logSoftmax(-1)
        .toArray()[0],
  );
  const losses = logs.flatMap((row, i) => (lossMask[i + 1] ? [-row[tokens[i + 1]]] : []));
  const expected = Math.exp(losses.reduce((sum, loss) => sum + loss) / losses.length);
  assert.ok(Math.abs(gpt.perplexity(model, { tokens, lossMask }) / expected - 1) < 1e-5);
});

test("the example's bigram model is a distribution after any token, seen or not", () => {
  const training = randomTokens(40, 3, 6);
  for (const before of span(0, 8)) {
    const chances = span(0, 8).map((token) => 1 / bigramPerplexity(training, [before, token], 8));
    assert.ok(Math.abs(chances.reduce((sum, chance) => sum + chance) - 1) < 1e-12 && Math.min(...chances) > 0);
  }
});

test.run();
