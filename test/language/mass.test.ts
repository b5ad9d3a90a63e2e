import { existsSync, readdirSync } from 'node:fs';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { loadCheckpoint, loadNpz, mindrecord, ops, saveCheckpoint, setContext, Tensor } from '../../index.ts';
import { mass } from '../../runtime/zoo/language.ts';
import { optimizerOf } from '../../runtime/zoo/mass/optimizer.ts';
import { collect, subfolder } from '../records/support.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { ids, LETTERS, lossKeeper, randomNetwork, reversalTask, TINY } from './support.ts';

const test = suite('MASS');
test.before(() => setContext({ threads: 1 }));

const [BOS, EOS, MASK] = [1, 2, 4];
const assertNear = (actual, expected, tolerance = 1e-4) =>
  assertClose(...[actual, expected].map((x) => new Tensor(x).array()), tolerance);

async function rowsIn(file) {
  const rows = await collect(new mindrecord.FileReader(file).getNext());
  return rows.map((row) =>
    Object.fromEntries(Object.entries(row).map(([name, { data }]) => [name, Array.from(data, Number)])),
  );
}

test('each masking hides one fragment, anywhere, and the decoder gives it at its own positions', async () => {
  const sentence = [5, 6, 7, 8, 9, EOS];
  for (const [masking, lead] of [
    ['paper', 0],
    ['loose', 1],
  ]) {
    const file = subfolder().path('masked.mindrecord');
    const written = await mass.writeMonolingual([' ', ...Array(40).fill('a b c d e')], file, LETTERS, {
      masking,
      maxLen: 7,
    });
    assert.equal(written, { rows: 40, cut: 0, skipped: 1 });
    const rows = await rowsIn(file);
    assert.equal([...new Set(rows.map(({ src }) => src.indexOf(MASK)))].sort(), [0, 1, 2, 3]);
    for (const { src, prev_opt, target, tgt_padding } of rows) {
      const from = src.indexOf(MASK);
      const start = Math.max(from - lead, 0);
      const within = (cell) => Array.from({ length: 7 }, (_, i) => (i >= start && i < from + 3 ? cell(i) : 0));
      assert.equal(src, [...sentence.toSpliced(from, 3, MASK, MASK, MASK), 0]);
      assert.equal(
        target,
        within((i) => sentence[i]),
      );
      assert.equal(
        prev_opt,
        within((i) => (i === start ? MASK : sentence[i - 1])),
      );
      assert.equal(
        tgt_padding,
        within(() => 1),
      );
    }
  }
});

test('noise and disguises come at their rates', async () => {
  const { path } = subfolder();
  const lines = Array(100).fill('a '.repeat(30));
  await mass.writePairs(lines, lines, path('a.mindrecord'), LETTERS, { maxLen: 21, noiseProb: 0.25 });
  await mass.writeMonolingual(lines, path('b.mindrecord'), LETTERS, {
    maxLen: 21,
    maskRatio: 1,
    keepProb: 0.1,
    randomProb: 0.35,
  });
  for (const [name, expected] of Object.entries({ a: [0.25, 0.75], b: [0.55, 0.1 + 0.35 / 7] })) {
    const tokens = (await rowsIn(path(`${name}.mindrecord`))).flatMap(({ src }) => src.slice(0, 20));
    assertNear(
      [MASK, 5].map((wanted) => tokens.filter((id) => id === wanted).length / 2000),
      expected,
      0.05,
    );
  }
});

test('pairs are cut, and a failure leaves no file', async () => {
  const { folder, path } = subfolder();
  await assertRefuses(() => mass.writePairs(['a', 'b'], ['a'], path('x.tfrecord'), LETTERS), /line 2 of text 1/);
  await assertRefuses(() => mass.writePairs(['a'], ['a'], path('x.txt'), LETTERS), /must end with .mindrecord/);
  await assertRefuses(() => mass.writeMonolingual(['a'], path('x.tfrecord'), LETTERS, { maskRatio: 2 }), /maskRatio/);
  assert.equal(readdirSync(folder), []);
  const written = await mass.writePairs(['a b c d', 'a', 'z'], ['e', '', 'e f g a'], path('x.mindrecord'), LETTERS, {
    maxLen: 4,
  });
  assert.equal(written, { rows: 2, cut: 2, skipped: 1 });
  const rows = (await rowsIn(path('x.mindrecord'))).map(({ src, prev_opt, target }) =>
    [src, prev_opt, target].join(' '),
  );
  assert.equal(rows, ['5,6,7,2 1,9,0,0 9,2,0,0', '3,2,0,0 1,9,10,11 9,10,11,5']);
});

test('a configuration has defaults, and names a key that is wrong', async () => {
  const { model_config: model } = await mass.configOf({});
  assert.equal([model.num_hidden_layers, model.hidden_size, model.intermediate_size], [6, 1024, 4096]);
  const file = subfolder().put('a.json', '{\n\t"model_config": {"hiden_size": 8}}');
  await assertRefuses(() => mass.configOf(file), /a.json: model_config has no key "hiden_size"/);
  await assertRefuses(() => mass.configOf({ model_config: { label_smoothing: 1.5 } }), /model_config.label_smoothing/);
  await assertRefuses(() => mass.configOf({ model_config: { hidden_size: 9 } }), /hidden_size.*num_attention_heads/);
  await assertRefuses(() => mass.configOf({ model_config: { seq_length: 65 } }), /seq_length.*max_position_embeddings/);
  await assertRefuses(() => mass.configOf({ learn_rate_config: { optimizer: 'sgd' } }), /learn_rate_config.optimizer/);
  await assertRefuses(() => mass.pretrain({ model_config: TINY }), /dataset_config.pre_train_dataset/);
});

test('the schedules', async () => {
  async function ratesOf(settings) {
    const given = { lr: 1, min_lr: 0.2, warmup_steps: 4, decay_steps: 8, decay_start_step: 9, ...settings };
    const { learn_rate_config } = await mass.configOf({ learn_rate_config: given });
    const { learningRate } = optimizerOf(randomNetwork().trainableParams(), learn_rate_config);
    return [0, 2, 4, 8, 12, 16, 400].map((step) => learningRate(ids(step)).item());
  }
  assertNear(await ratesOf({ lr_scheduler: 'isr' }), [0, 0.5, 1, 1, 3 ** -0.5, 0.5, 0.2]);
  assertNear(await ratesOf({ poly_lr_scheduler_power: 2 }), [0, 0.5, 1, 0.4, 0.2, 0.25, 0.20008]);
});

/** The log-probabilities after each prefix of each output, from a whole pass without a cache. */
function uncached(network, source, outputs) {
  const inputs = outputs.map((output) => [BOS, ...output, 0, 0, 0, 0].slice(0, 5));
  return ops.logSoftmax(network(ids(outputs.map(() => [...source, EOS])), ids(inputs))).toArray();
}

const SOURCES = [[5, 6, 5, 5, 6], [6], [3, 5, 6], [6, 6], [5, 3]];

test('beam search that keeps every beam is exhaustive search', () => {
  const grow = (prefix) =>
    prefix.length === 4 || prefix.at(-1) === EOS ? [prefix] : [EOS, 3, 5, 6].flatMap((id) => grow([...prefix, id]));
  const lengths = new Set();
  for (const [seed, [length_penalty_weight, no_repeat_ngram_size]] of [
    [0, 0],
    [4, 0],
    [6, 2],
  ].entries()) {
    const network = randomNetwork(
      { vocab_size: 7, num_hidden_layers: 1, beam_width: 54, length_penalty_weight, no_repeat_ngram_size },
      seed,
    );
    const repeats = (output) => no_repeat_ngram_size && /(..).*\1|(.)\2\2/.test(output.join(''));
    const outputs = grow([]).filter((output) => !repeats(output));
    for (const [i, found] of mass.beamSearch(network, SOURCES).entries()) {
      const scores = uncached(network, SOURCES[i], outputs).map(
        (rows, j) =>
          outputs[j].reduce((sum, id, t) => sum + rows[t][id], 0) /
          ((5 + outputs[j].length) / 6) ** length_penalty_weight,
      );
      assert.equal(
        found.ids,
        outputs[scores.indexOf(Math.max(...scores))].filter((id) => id !== EOS),
      );
      assertNear(found.score, Math.max(...scores));
      lengths.add(found.ids.length);
    }
  }
  assert.ok(lengths.size > 1, 'some outputs end early');
});

test('cached decoding equals uncached', () => {
  const [network, output] = [randomNetwork({ copying: true }), [7, 5, 11]];
  const memory = network.encode(ids([[5, 9, EOS, 0]]));
  let cache = network.emptyCache(1);
  const cached = [BOS, ...output].map((token, position) => {
    const [logits, next] = network.step(memory, ids([[token]]), ids(position), cache);
    cache = next;
    return ops.logSoftmax(logits).toArray()[0][0];
  });
  assertNear(cached, uncached(network, [5, 9], [output])[0].slice(0, 4));
});

test('with copying, an untrained network continues its source', async () => {
  const settings = { vocab_size: 200, hidden_size: 128, num_hidden_layers: 1, copying: true };
  const network = await mass.loadNetwork({ model_config: { ...TINY, ...settings } });
  const source = [50, 17, 120, 64, 9, 181];
  assert.equal(
    network(ids([source]), ids([source.slice(1, 5)]))
      .argmax(-1)
      .toArray(),
    [source.slice(2)],
  );
});

test('checkpoints average into weights that load, and one that does not fit is named', async () => {
  const { path } = subfolder();
  const networks = [1, 2, 3].map((seed) => randomNetwork({}, seed));
  const files = await Promise.all(
    networks.map((network, i) => saveCheckpoint(network, path(`${i}`), { appendDict: { step: i } })),
  );
  const existed_ckpt = await mass.averageCheckpoints(files, path('mean.npz'));
  assert.equal(
    Object.keys(await loadNpz(existed_ckpt)).sort(),
    networks[0]
      .trainableParams()
      .map(({ name }) => name)
      .sort(),
  );
  const load = (model) =>
    mass.loadNetwork({ model_config: { ...TINY, ...model }, checkpoint_options: { existed_ckpt } });
  const [a, b, c] = networks.map(({ embedding }) => embedding.data());
  assertNear(
    (await load()).embedding.data(),
    a.map((x, i) => (x + b[i] + c[i]) / 3),
  );
  await assertRefuses(() => load({ num_hidden_layers: 1 }), /mean.npz: "encoder.1.*absent in the network/);
  await assertRefuses(() => load({ vocab_size: 13 }), /"embedding" is \[12, 8\] here, and \[13, 8\]/);
});

test('fine-tuning learns its pairs, keeps checkpoints, and resumes', async () => {
  setContext({ mode: 'graph' });
  const { path } = subfolder();
  const config = await reversalTask(path, 6);
  Object.assign(config.dataset_config, { epochs: 100, max_steps: 60, valid_dataset: path('pairs.tfrecord') });
  Object.assign(config.checkpoint_options, { save_ckpt_steps: 20, keep_ckpt_max: 2 });
  const [figures, keeper] = [[], lossKeeper()];
  const watcher = { onTrainEpochEnd: (context) => void figures.push(context.originalArgs().evalResults.perplexity) };
  await mass.fineTune(config, { callbacks: [watcher, keeper] });
  config.dataset_config.max_steps = 80;
  const { network, checkpoint } = await mass.fineTune(config, { callbacks: [watcher, keeper], resume: true });
  assert.is(keeper.losses.length, 80);
  assert.equal(readdirSync(path('run')), ['ckpt-60_1.ckpt', 'ckpt-80_1.ckpt']);
  assert.is((await loadCheckpoint(checkpoint)).scale_sense.item(), 65536);
  const rows = await collect(mass.infer(network, config));
  assert.equal(
    rows.map(({ prediction }) => prediction),
    rows.map(({ source }) => source.slice(0, 3).reverse()),
  );
  assertNear(await mass.perplexity(network, config), figures.at(-1));
  assert.ok(figures[0] > 5 && figures.at(-1) < 1.5);
  await assertRefuses(() => mass.perplexity(randomNetwork({ vocab_size: 7 }), config), /model_config.vocab_size is 7/);
  await assertRefuses(() => mass.perplexity(randomNetwork({ seq_length: 2 }), config), /model_config.seq_length is 2/);
});

test('the other optimisers pre-train from a folder, also in float16 and with dropout', async () => {
  for (const [optimizer, loss_scale_mode, model] of [
    ['lamb', 'none', { hidden_dropout_prob: 0.05, attention_dropout_prob: 0.05 }],
    ['momentum', 'static', { compute_type: 'float16', hidden_act: 'gelu' }],
  ]) {
    const { folder, path } = subfolder();
    for (const name of 'ab') await mass.writeMonolingual(['a b c', 'd e f'], path(`${name}.mindrecord`), LETTERS);
    const keeper = lossKeeper();
    const { checkpoint } = await mass.pretrain(
      {
        dataset_config: { epochs: 20, batch_size: 4, pre_train_dataset: folder },
        model_config: { ...TINY, num_hidden_layers: 1, initializer_range: 0.3, ...model },
        loss_scale_config: { loss_scale_mode, init_loss_scale: 128 },
        learn_rate_config: { optimizer, lr: 0.03, lr_scheduler: 'isr', warmup_steps: 0 },
        checkpoint_options: { ckpt_path: path('run') },
      },
      { callbacks: [keeper] },
    );
    assert.ok(keeper.losses[19] < 0.7 * keeper.losses[0], `${optimizer}: ${keeper.losses}`);
    assert.ok(existsSync(checkpoint));
  }
});

test.after(() => setContext({ mode: 'pynative' }));
test.run();
