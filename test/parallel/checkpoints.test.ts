import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import {
  buildSearchedStrategy,
  loadCheckpoint,
  loadDistributedCheckpoint,
  mergeSlicedParameter,
  nn,
  ops,
  Parameter,
  saveCheckpoint,
  saveStrategy,
  Tensor,
  transformCheckpoints,
} from '../../index.ts';
import { writeStrategy } from '../../runtime/formats/checkpoint/strategy.ts';
import { assertRefuses } from '../support/compare.ts';
import { scratchFolder } from '../support/files.ts';
import { shared, suiteNeeding } from '../support/outside.ts';

const { path, put } = scratchFolder();
const counting = (shape, name = 'w') =>
  new Parameter(
    new Tensor(
      Float32Array.from({ length: shape.reduce((a, b) => a * b, 1) }, (_, i) => i),
      { shape },
    ),
    { name },
  );

let folders = 0;
async function reshard(entries, strategy) {
  const [whole, cut] = [path(`whole${folders}`), path(`cut${folders++}`)];
  mkdirSync(`${whole}/rank_0`, { recursive: true });
  await saveCheckpoint(entries, `${whole}/rank_0/net`);
  return { folder: cut, files: await transformCheckpoints(whole, cut, 'part', { dstStrategyFile: strategy }) };
}
const contents = (files, name = 'w') =>
  Promise.all(files.map(async (file) => (await loadCheckpoint(file))[name]?.toArray()));

const test = suite('distributed checkpoints');

test('slices merge as a naive walk over the device matrix cuts them', () => {
  const sizes = fc.array(fc.integer({ min: 1, max: 3 }), { minLength: 2, maxLength: 2 });
  const check = (deviceMatrix, tensorMap, part) => {
    const count = (place) => (place < 0 ? 1 : deviceMatrix[1 - place]);
    const whole = counting(part.map((size, axis) => size * count(tensorMap[axis])));
    const slices = [];
    for (let i = 0; i < deviceMatrix[0]; i++) {
      for (let j = 0; j < deviceMatrix[1]; j++) {
        const [row, column] = tensorMap.map((place, axis) => (place < 0 ? 0 : [j, i][place]) * part[axis]);
        const rows = whole
          .toArray()
          .slice(row, row + part[0])
          .map((values) => values.slice(column, column + part[1]));
        slices.push(new Parameter(new Tensor(rows, { dtype: 'float32' }), { name: 'w' }));
      }
    }
    assert.equal(
      mergeSlicedParameter(slices, { strategy: { w: { deviceMatrix, tensorMap } } }).toArray(),
      whole.toArray(),
    );
  };
  fc.assert(fc.property(sizes, fc.shuffledSubarray([-1, -1, 0, 1], { minLength: 2, maxLength: 2 }), sizes, check), {
    seed: 1,
    numRuns: 40,
  });
  assert.equal(mergeSlicedParameter([counting([2]), counting([2])]).toArray(), [0, 1, 0, 1]);
});

test("the optimiser's shards follow the model's cut, and reshard to another number of ranks", async () => {
  const strategy = { w: { deviceMatrix: [2, 2], tensorMap: [0], optWeightShardSize: 2 } };
  const four = await reshard([counting([8]), { name: 'note', data: 'kept' }], strategy);
  assert.equal(await contents(four.files), [
    [0, 1],
    [4, 5],
    [2, 3],
    [6, 7],
  ]);
  put('two.json', writeStrategy({ w: { deviceMatrix: [2], tensorMap: [0] } }, true));
  const two = await transformCheckpoints(four.folder, path('two'), 'p', {
    srcStrategyFile: strategy,
    dstStrategyFile: path('two.json'),
  });
  assert.equal(await contents(two), [
    [0, 1, 2, 3],
    [4, 5, 6, 7],
  ]);
  assert.is((await loadCheckpoint(two[1])).note, 'kept');
});

test('each pipeline stage gets its own parameters, and a network gets them all back', async () => {
  const strategy = {
    '0-weight': { deviceMatrix: [2], tensorMap: [-1, 0] },
    '1-bias': { deviceMatrix: [2], tensorMap: [-1] },
  };
  const { files } = await reshard([counting([1, 2], 'weight'), counting([1], 'bias')], strategy);
  assert.equal(await contents(files, 'weight'), [[[0]], [[1]], undefined, undefined]);
  const net = new nn.Dense(2, 1);
  assert.equal(await loadDistributedCheckpoint(net, files, { trainStrategyFilename: strategy }), [[], []]);
  assert.equal([net.weight.toArray(), net.bias.toArray()], [[[0, 1]], [0]]);
  await assertRefuses(
    () => loadDistributedCheckpoint(net, files.slice(1), { trainStrategyFilename: strategy }),
    /for 4 ranks/,
  );
  await assertRefuses(() => loadDistributedCheckpoint(net, files), /"weight": the copies of ranks 0 and 1 differ/);
});

test('a saved strategy opens again, and bad ones are named', async () => {
  for (const name of ['own.ckpt', 'own.json']) {
    await saveStrategy(new nn.Dense(2, 1), path(name));
    const { deviceMatrix, tensorMap } = (await buildSearchedStrategy(path(name))).weight;
    assert.equal([deviceMatrix, tensorMap], [[1], [-1, -1]]);
  }
  await assertRefuses(
    () => reshard([counting([3])], { w: { deviceMatrix: [2], tensorMap: [0] } }),
    /"w": the strategy \[2\] does not divide the shape \[3\]/,
  );
  await assertRefuses(
    () => reshard([counting([2])], { w: { deviceMatrix: [2], tensorMap: [1] } }),
    /"w" has no possible layout/,
  );
  await assertRefuses(() => buildSearchedStrategy(new Uint8Array([10, 0])), /no strategy file/);
});

test.run();

const real = suiteNeeding("MindSpore's strategy files", shared('corpus/ckpt'));
const inCorpus = (name) => shared(`corpus/ckpt/${name}.ckpt`);

real('they load, and our writer spells a layout as they do', async () => {
  const name = '0-backbone.blocks.0.attention.dense2.weight';
  for (const [file, deviceMatrix] of [
    ['strategy_4npu', [2]],
    ['strategy_8npu', [2, 2]],
  ]) {
    const layout = (await buildSearchedStrategy(inCorpus(file)))[name];
    assert.equal([layout.deviceMatrix, layout.tensorMap], [deviceMatrix, [0, -1]]);
    assert.ok(readFileSync(inCorpus(file)).includes(writeStrategy({ [name]: layout }, false).subarray(2)));
  }
});

real('the Llama ranks merge, once the layout of lm_head is corrected', async () => {
  for (const rank of [0, 1]) {
    mkdirSync(path(`llama/rank_${rank}`), { recursive: true });
    symlinkSync(inCorpus(`llama_tiny_fp16_rank${rank}`), path(`llama/rank_${rank}/llama.ckpt`));
  }
  const merge = (srcStrategyFile) => transformCheckpoints(path('llama'), path('merged'), 'llama', { srcStrategyFile });
  await assertRefuses(
    () => merge(inCorpus('strategy_llama_2p')),
    /"lm_head.weight": the copies of ranks 0 and 1 differ/,
  );
  const [file] = await merge([
    inCorpus('strategy_llama_2p'),
    { 'lm_head.weight': { deviceMatrix: [2], tensorMap: [0, -1] } },
  ]);
  const [whole, ...ranks] = await Promise.all(
    [file, ...[0, 1].map((rank) => inCorpus(`llama_tiny_fp16_rank${rank}`))].map((each) => loadCheckpoint(each)),
  );
  assert.is(Object.keys(whole).length, 12);
  for (const [name, tensor] of Object.entries(whole)) {
    const axis = /w[qkv13]\.|lm_head/.test(name) ? 0 : /w[o2]\./.test(name) ? 1 : undefined;
    const expected =
      axis === undefined
        ? ranks[0][name]
        : ops.concat(
            ranks.map((rank) => rank[name]),
            { axis },
          );
    assert.equal([tensor.dtype, tensor.shape], [expected.dtype, expected.shape], name);
    assert.ok(Buffer.from(tensor.data().buffer).equals(Buffer.from(expected.data().buffer)), name);
  }
  assert.equal(whole['lm_head.weight'].shape, [32000, 40]);
});

real.run();
