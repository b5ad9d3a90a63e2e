import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { convert } from '../../lite/converter/index.ts';
import { decompress } from '../../lite/ms/compression.ts';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { COMPRESSION, TYPE_IDS } from '../../lite/ms/schema.ts';
import { compress } from '../../lite/ms/write/compress.ts';
import { fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { apply, applyAll } from '../../runtime/ops/builder.ts';
import { constant } from '../../runtime/ops/value.ts';
import { runFile, weights } from '../converter/support.ts';
import { packBits } from '../ms/compressors.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { CASES, corpusCases } from '../support/corpus.ts';
import { suiteNeeding } from '../support/outside.ts';
import { conv, onnxOf, quantized, relativeError, SAME, times } from './support.ts';

const WEIGHTS = { quantType: 'WEIGHT_QUANT' };
const [ROWS, COLUMNS] = [200, 24];

/** Its columns differ in size by a factor of 100. */
const uneven = randomArray([ROWS, COLUMNS]);
uneven.data.set(uneven.data.map((x, i) => x * 100 ** ((i % COLUMNS) / COLUMNS - 1)));

/** What a matrix comes back as: the product of the identity with it. */
async function stored(matrix, options) {
  const [rows] = matrix.shape;
  const result = await quantized(
    onnxOf([[rows, rows]], (x) => times(x, constant(matrix))),
    { ...WEIGHTS, ...options },
  );
  const identity = span(0, rows * rows).map((i) => Number(i % (rows + 1) === 0));
  const [values] = await runFile(result.bytes, [fromNumbers(identity, 'float32', [rows, rows])]);
  return { ...result, values, tensor: result.model.allTensors.find(({ data }) => data.length) };
}

const column = ({ data }, index) => [...data].filter((_, i) => i % COLUMNS === index);

test('each width from 1 to 16 bits is packed, and has the error of even rounding', async () => {
  for (const bitNum of span(1, 17)) {
    const { values, tensor, layers } = await stored(uneven, { bitNum });
    assert.is(tensor.data.length, (ROWS * COLUMNS * bitNum) / 8);
    assert.equal(new Set(tensor.quantParams.map(({ numBits }) => numBits)), new Set([bitNum]));
    // Steps of 2 / (2^bits - 1) over [-1, 1] leave an error of step / √12, against values of 1 / √3.
    const error = relativeError(values, uneven);
    assert.ok(error < 1.1 / (2 ** bitNum - 1) && error > 0.9 / 2 ** bitNum, `${bitNum} bits: ${error}`);
    assert.ok(Math.abs(layers[0].weightError / error - 1) < 0.01);
  }
});

test('a scale for each channel keeps the small ones exact, and correction keeps their means', async () => {
  const errorOf = async (options) => {
    const got = column((await stored(uneven, options)).values, 0);
    const differences = column(uneven, 0).map((x, i) => x - got[i]);
    return {
      worst: Math.max(...differences.map(Math.abs)),
      mean: Math.abs(differences.reduce((a, b) => a + b)) / ROWS,
    };
  };
  const plain = await errorOf({ biasCorrection: false });
  assert.ok(plain.worst <= 0.01 / 255);
  assert.ok((await errorOf({ perChannel: false })).worst > 20 * plain.worst);
  assert.ok((await errorOf({})).mean < plain.mean / 100);
});

test('mixed bits meet the error that is asked for, in fewer bytes the larger it is', async () => {
  const [fine, coarse] = [await stored(uneven, { bitNum: 0 }), await stored(uneven, { bitNum: 0, initScale: 0.2 })];
  assert.ok(Math.abs(relativeError(fine.values, uneven) / 0.02 - 1) < 0.1);
  assert.ok(relativeError(coarse.values, uneven) < 0.2);
  assert.is(coarse.tensor.weightQuantCompressType, COMPRESSION.fseInt);
  assert.ok(coarse.bytes.length < 0.6 * fine.bytes.length);
});

test('pruned weights keep their zeros and take less room', async () => {
  const mask = randomArray([ROWS, COLUMNS], { seed: 5, low: 0 }).data;
  const pruned = { ...uneven, data: uneven.data.map((x, i) => (mask[i] < 0.9 ? 0 : x)) };
  const { values, tensor, layers } = await stored(pruned, {});
  assert.is(layers[0].storage, 'int8 sparse');
  assert.ok(tensor.data.length < 0.25 * ROWS * COLUMNS);
  assert.ok(toNumbers(values).every((x, i) => pruned.data[i] || !x));
  assertClose(values, pruned, 1 / 254);
  assert.is((await stored(pruned, { enableEncode: false })).tensor.data.length, ROWS * COLUMNS);
});

test('weights that were rounded before lose nothing more', async () => {
  const { values } = await stored(uneven, { biasCorrection: false });
  assertClose((await stored(values, {})).values, values, 1e-6);
});

test('every encoding holds any levels at any width', () => {
  const kinds = new Set();
  const sample = fc.record({
    bits: fc.integer({ min: 1, max: 16 }),
    spread: fc.nat(15),
    zeros: fc.nat(10),
    seed: fc.nat(),
  });
  const property = fc.property(sample, fc.integer({ min: 1, max: 1500 }), ({ bits, spread, zeros, seed }, count) => {
    const half = 2 ** Math.min(spread, bits - 1);
    const draw = (low, high, salt) => randomArray([count], { dtype: 'int32', low, high, seed: seed + salt }).data;
    const mask = draw(0, 10, 1);
    const levels = (bits > 8 ? Int16Array : Int8Array).from(draw(-half, half, 2), (x, i) => (mask[i] < zeros ? -1 : x));
    const quantParams = [{ numBits: bits, zeroPoint: -1 }];
    const { kind, data } = compress(levels, bits, [-1], 'smallest');
    const dataType = bits > 8 ? TYPE_IDS.int16 : TYPE_IDS.int8;
    const read = decompress({ dims: [count], dataType, weightQuantCompressType: kind, quantParams }, data);
    assert.equal(read?.data ?? new levels.constructor(data.buffer), levels);
    kinds.add(kind);
    if (bits % 8 === 0) return;
    const [packed, expected] = [compress(levels, bits, [-1], 'none').data, packBits([...levels], bits)];
    assert.equal(packed.subarray(0, expected.length), expected);
    assert.is(packed.length % levels.BYTES_PER_ELEMENT, 0);
  });
  fc.assert(property, { seed: 1, numRuns: 150 });
  assert.equal([...kinds].sort(), [0, 1, 2, 4, 5]);
});

test('each kind of layer has its scales along the axis that Lite expects', async () => {
  const spread = (x, shape, groups) =>
    apply('convTranspose', [x, weights(shape)], { ...SAME, padding: span(0, 2).map(() => [1, 1]), groups });
  const image = [1, 5, 5, 20];
  const cases = [
    [image, (x) => conv(x, weights([18, 3, 3, 20])), 18],
    [image, (x) => spread(x, [20, 3, 3, 17], 1), 17],
    [image, (x) => spread(x, [20, 5, 5, 1], 20), 20],
    [[3, 40], (x) => times(x, weights([7, 40]), true), 7],
    [[40, 3], (x) => times(weights([9, 40]), x), 9],
    [{ dtype: 'int32', shape: [6] }, (ids) => weights([11, 64]).gather(ids), 11],
  ];
  for (const [type, body, channels] of cases) {
    const source = onnxOf([type], body);
    const { bytes, model } = await quantized(source, WEIGHTS);
    assert.equal(model.allTensors.map(({ quantParams }) => quantParams.length).filter(Boolean), [channels]);
    const input = randomArray(type.shape ?? type, type);
    const [[actual], [expected]] = [await runFile(bytes, [input]), await runFile(await convert(source), [input])];
    assert.ok(relativeError(actual, expected) < 0.006);
  }
});

test('small, skipped and otherwise used weights stay float', async () => {
  const tied = weights([30, 30], { seed: 3 });
  const source = onnxOf([[1, 4, 4, 30]], (x) => [
    conv(x, weights([16, 1, 1, 30])),
    times(x, weights([30, 20])),
    times(tied, x.reshape([30, 16])),
    tied.mul(x.reduce('max')),
  ]);
  const storageWith = async (options) =>
    (await quantized(source, { ...WEIGHTS, ...options })).layers.map(({ storage }) => storage).join(' ');
  const { layers } = await quantized(source, WEIGHTS);
  assert.is(await storageWith({}), 'float32 int8 float32 float32');
  assert.is(await storageWith({ minQuantWeightChannel: 15, minQuantWeightSize: 479 }), 'int8 int8 float32 float32');
  assert.is(await storageWith({ minQuantWeightSize: 600 }), 'float32 float32 float32 float32');
  assert.is(await storageWith({ skipQuantNode: [layers[1].name], fp16: true }), 'float16 float16 float16 float16');
});

test.run();

const real = suiteNeeding('official weight quantisation', CASES);

real('a network comes out in the form of the official converter, and about as close to its float self', async () => {
  const named = (name) => corpusCases().find((entry) => entry.name === `ms-isface_${name}`);
  const [float, official] = [named('v1.5.0'), named('weightquant_v2.2.0')];
  const { bytes, model } = await quantized(float.path, WEIGHTS);
  const formOf = ({ allTensors }) =>
    allTensors
      .filter(({ dataType }) => dataType === 32)
      .map(
        ({ data, quantParams, weightQuantCompressType }) =>
          `${data.length} ${quantParams.length} ${weightQuantCompressType}`,
      );
  const theirs = new Uint8Array(readFileSync(official.path));
  assert.equal(formOf(model), formOf(decodeMetaGraph(theirs)));
  const errorOf = async (file) => relativeError((await runFile(file, float.inputs))[0], float.outputs[0]);
  assert.ok((await errorOf(bytes)) < 1.5 * (await errorOf(theirs)));
});

real('recurrent weights shrink, and so do those in the branches of control flow', async () => {
  const { path, inputs, outputs } = corpusCases().find(({ name }) => name.includes('lstm'));
  const { bytes } = await quantized(path, WEIGHTS);
  assert.ok(bytes.length < 0.4 * (await convert(path)).length);
  assert.ok(relativeError((await runFile(bytes, inputs))[0], outputs[0]) < 0.02);

  const branching = onnxOf([[2, 40]], (x) => {
    const branches = [1, 2].map((seed) => ([y]) => [times(y, weights([40, 8], { seed }))]);
    return applyAll('call', [x.reduce('sum').greater(0), x], { branches, results: [undefined], recursive: false });
  });
  const [small, float] = [await quantized(branching, WEIGHTS), await convert(branching)];
  assert.ok(small.layers.length === 2 && small.layers.every(({ storage }) => storage === 'int8'));
  for (const input of [randomArray([2, 40], { low: 0 }), randomArray([2, 40], { high: 0 })]) {
    assert.ok(relativeError((await runFile(small.bytes, [input]))[0], (await runFile(float, [input]))[0]) < 0.01);
  }
  const calibrationData = [randomArray([2, 40])];
  await assertRefuses(() => convert(branching, { quantType: 'FULL_QUANT', calibrationData }), /control flow cannot/);
});

real.run();
