import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { exportModel, loadDecoder, loadModel, nn, ops, saveCheckpoint, setContext, Tensor } from '../../index.ts';
import { span } from '../../runtime/core/shape.ts';
import { samplerOf } from '../../runtime/zoo/gpt/sampling.ts';
import { gpt } from '../../runtime/zoo/language.ts';
import { collect } from '../records/support.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { GPT2, inFolder, LLAMA, MIXTURE, modelOf, randomTokens } from './support.ts';

setContext({ threads: 1 });

const vector = (data) => ({ shape: [data.length], data });

/** The logits after each token, from one pass with no cache. */
const uncached = (model, tokens) =>
  model(new Tensor([tokens], { dtype: 'int32' }))
    .toArray()[0]
    .map(vector);

// The longest spans two blocks of keys, and its masks are too large to be folded into constants.
const MODELS = {
  absolute: GPT2,
  'rotary and grouped': { ...LLAMA, seq_length: 270, hidden_size: 40, num_attention_heads: 20 },
  experts: { ...MIXTURE, num_layers: 1 },
};

for (const [name, model_config] of Object.entries(MODELS)) {
  test(`cached equals uncached: ${name}`, async () => {
    const [model, length] = [modelOf(model_config), model_config.seq_length];
    const generator = await gpt.loadGenerator({ model_config }, model, { threads: 1 });
    const first = randomTokens(length);
    for (const tokens of [first, first.with(3, 0)]) {
      const expected = uncached(model, tokens);
      for (const end of [length - 3, length - 2, length - 1, length, 2, 5])
        assertClose(vector(await generator.logits(tokens.slice(0, end))), expected[end - 1], 1e-4, `after ${end}`);
    }
  });
}

test('streams from a checkpoint and from its .ms, even in turns', () =>
  inFolder(async (folder) => {
    const [config, model] = [{ model_config: GPT2 }, modelOf(GPT2)];
    const greedy = (tokens) =>
      tokens.length > 8 ? tokens : greedy([...tokens, new Tensor(uncached(model, tokens).at(-1).data).argmax().item()]);
    const [a, b] = [greedy([3, 1]).slice(2), greedy([9]).slice(1)];
    await gpt.exportLite(model, { fileName: `${folder}/gpt.ms` });
    for (const source of [await saveCheckpoint(model, `${folder}/gpt`), `${folder}/gpt.ms`]) {
      const generator = await gpt.loadGenerator(config, source, { threads: 1 });
      const stream = (prompt, options) => collect(generator.generate(prompt, options));
      assert.equal(await Promise.all([stream([3, 1]), stream([9])]), [a, b]);
      assert.equal(await stream([3, 1], { maxNewTokens: 2 }), a.slice(0, 2));
      assert.equal(await stream([9], { stopTokens: [b[3]] }), b.slice(0, b.indexOf(b[3])));
      assert.equal(await stream([9], { topK: 1, temperature: 5 }), b);
      assert.equal(await stream([9], { topP: 0.9, seed: 4 }), await stream([9], { topP: 0.9, seed: 4 }));
      assert.not.equal(await stream([9], { temperature: 5, seed: 4 }), b);
      await assertRefuses(() => stream([]), /from 1 to seq_length \(8\)/);
      await assertRefuses(() => stream([24]), /token 0 is 24/);
      await assertRefuses(() => stream([1], { top_k: 3 }), /no option "top_k"/);
      await assertRefuses(() => stream([1], { topP: 2 }), /topP must be/);
      for (const stopTokens of [2, ['</s>']]) await assertRefuses(() => stream([1], { stopTokens }), /a list of ids/);
    }
    const other = { model_config: { ...GPT2, vocab_size: 30 } };
    await assertRefuses(() => gpt.loadGenerator(other, `${folder}/gpt.ms`), /gpt\.ms: .*vocab_size of 30/);
  }));

test('8-bit and 4-bit weights shrink the file, and the cache changes nothing', async () => {
  const model_config = { ...LLAMA, num_layers: 1, hidden_size: 128, ffn_hidden_size: 256, init_method_std: 0.05 };
  const [model, tokens] = [modelOf(model_config), randomTokens(6)];
  const floats = model.getParameters().reduce((sum, { nbytes }) => sum + nbytes, 0);
  for (const [bits, share, tolerance] of [
    [8, 0.4, 0.03],
    [4, 0.3, 0.4],
  ]) {
    const bytes = await gpt.exportLite(model, { bits });
    assert.ok(bytes.length < share * floats, `${bytes.length} of ${floats} bytes`);
    const logits = vector(await (await gpt.loadGenerator({ model_config }, bytes, { threads: 1 })).logits(tokens));
    const plain = await loadModel(bytes, { threads: 1 });
    assertClose(logits, (await plain.predict([{ shape: [1, 6], data: tokens }, vector(span(0, 6))]))[0], 1e-3);
    assertClose(logits, uncached(model, tokens)[5], tolerance);
  }
});

test('samples in proportion, among what top-k and top-p leave', () => {
  const settings = fc.record({
    logits: fc.uniqueArray(fc.integer({ min: -60, max: 0 }), { minLength: 1, maxLength: 12 }),
    temperature: fc.constantFrom(2, 10, 50),
    topK: fc.integer({ min: 1, max: 14 }),
    topP: fc.constantFrom(0, 0.55, 0.9, 1),
  });
  const draws = 1000;
  const holds = ({ logits, ...options }) => {
    const weightOf = (logit) => Math.exp(logit / options.temperature);
    const sum = (list) => list.reduce((total, logit) => total + weightOf(logit), 0);
    const best = logits.toSorted((a, b) => b - a).slice(0, options.topK);
    const kept = best.filter((_, i) => !i || sum(best.slice(0, i)) < options.topP * sum(best));
    const [sample, counts] = [samplerOf({ ...options, seed: 1 }), logits.map(() => 0)];
    for (let i = 0; i < draws; i++) counts[sample(Float32Array.from(logits))]++;
    return logits.every((logit, i) =>
      kept.includes(logit) ? Math.abs(counts[i] / draws - weightOf(logit) / sum(kept)) < 0.06 : !counts[i],
    );
  };
  fc.assert(fc.property(settings, holds), { seed: 1, numRuns: 40 });
});

test('loadDecoder refuses what it cannot cache, and a full cache', async () => {
  class Attends extends nn.Cell {
    constructor(isCausal) {
      super();
      this.isCausal = isCausal;
    }
    construct(x) {
      return ops.scaledDotProductAttention(x, x, x, { isCausal: this.isCausal });
    }
  }
  const x = { shape: [1, 3, 4], data: span(0, 12) };
  const decoderOf = async (net) =>
    loadDecoder(await exportModel(net, [ops.ones(x.shape)], { fileFormat: 'ONNX' }), 5, { threads: 1 });
  await assertRefuses(() => decoderOf(new Attends(false)), /only plain causal attention/);
  await assertRefuses(() => decoderOf(new nn.ReLU()), /no attention/);
  const decoder = await decoderOf(new Attends(true));
  await decoder.predict([x, 2]);
  await assertRefuses(() => decoder.predict([x, 3]), /a cache of 5 has no room for 3 more after 3/);
});

test.run();
