import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { decompress } from '../../lite/ms/compression.ts';
import { readMs } from '../../lite/ms/read.ts';
import { COMPRESSION, QUANT_TYPE, TYPE_IDS } from '../../lite/ms/schema.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { bytesOf, fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { assertClose, assertRefuses } from '../support/compare.ts';
import { floats, int, ints, MsFile, runMs } from './build.ts';
import { packBits, packEntropy, packIndexed, packSparse } from './compressors.ts';

const SEEDED = { seed: 1, numRuns: 150 };
const int8 = (values, shape?) => fromNumbers(values, 'int8', shape);
const scales = (...list) => ({ quantParams: list.map((scale) => ({ scale })) });

/** Multiplies the identity by stored 2 × 3 weights, which shows what they stand for. */
function weightsFile(tensor, { fields = {}, quantType = QUANT_TYPE.weight, ...model } = {}) {
  const file = new MsFile();
  const identity = fields.transpose_b ? floats([1, 0, 0, 0, 1, 0, 0, 0, 1], [3, 3]) : floats([1, 0, 0, 1], [2, 2]);
  const operands = [file.input(identity), file.tensor({ name: 'w', dims: [2, 3], dataType: TYPE_IDS.int8, ...tensor })];
  return [file.encode(file.nodeWith('MatMulFusion', fields, operands, { quantType }), model), [identity]];
}

const weightsOf = async (tensor, settings?, options?) =>
  toNumbers((await runMs(...weightsFile(tensor, settings), options))[0]);

const STEPS = [-4, -1, 0, 0, 2, 3];
const data = bytesOf(Int8Array.from(STEPS));

test('float16 weights feed float32 operators', async () => {
  const halves = bytesOf(Uint16Array.of(0x3c00, 0xc000, 0x3800, 0, 0x7bff, 0x0001));
  assert.equal(await weightsOf({ dataType: TYPE_IDS.float16, data: halves }, { quantType: 0 }), [
    1,
    -2,
    0.5,
    0,
    65504,
    2 ** -24,
  ]);
});

test('8-bit and 16-bit weights with one scale', async () => {
  const quantParams = [{ scale: 0.5, zeroPoint: 2 }];
  assert.equal(await weightsOf({ data, quantParams }), [-3, -1.5, -1, -1, 0, 0.5]);
  const wide = { dataType: TYPE_IDS.int16, data: bytesOf(Int16Array.of(-30000, 2, 4, 6, 8, 1002)) };
  assert.equal(
    await weightsOf({ ...wide, quantParams: [{ ...quantParams[0], numBits: 16 }] }),
    [-15001, 0, 1, 2, 3, 500],
  );
});

test('files from before 1.3 mark quantised weights on the tensor alone', async () => {
  const settings = { quantType: 0, version: 'MindSpore Lite 1.2.0' };
  assert.equal(await weightsOf({ data, quantParams: [{ scale: 2, inited: true }] }, settings), [-8, -2, 0, 0, 4, 6]);
});

test('scales per channel follow the output axis of a product, with their corrections', async () => {
  assert.equal(await weightsOf({ data, ...scales(1, 10, 100) }), [-4, -10, 0, 0, 20, 300]);
  const quantParams = [
    { scale: 2, varCorr: 2, meanCorr: 1 },
    { scale: 10, zeroPoint: 1, varCorr: 11 },
  ];
  assert.equal(await weightsOf({ data, quantParams }, { fields: { transpose_b: true } }), [-15, -10, -3, 10, 1, 20]);
  await assertRefuses(() => weightsOf({ data, quantParams }), /2 scales do not fit axis 1/);
});

test('scales per channel follow the axis of a gather, and the outputs of a deconvolution from 1.8 on', async () => {
  const run = async (type, fields, input, operands, version) => {
    const file = new MsFile();
    const outputs = file.nodeWith(type, fields, operands(file, file.input(input)), { quantType: QUANT_TYPE.weight });
    return toNumbers((await runMs(file.encode(outputs, { version: `MindSpore Lite ${version}` }), [input]))[0]);
  };
  const weights = (file, shape) => file.constant(int8([1, 2, 3, 4], shape), scales(1, 10));
  // The blank parameters on the axis must not turn it into a float.
  const lookUp = (file, x) => [weights(file, [2, 2]), x, file.constant(int(1), { quantParams: [{}] })];
  assert.equal(await run('Gather', {}, ints([1]), lookUp, '2.0.0'), [20, 40]);
  const deconvolve = (version) =>
    run(
      'Conv2dTransposeFusion',
      { stride: [1, 1], group: 1 },
      floats([1, 1], [1, 1, 1, 2]),
      (file, x) => [x, weights(file, [2, 1, 1, 2])],
      version,
    );
  assert.equal(await deconvolve('1.8.0'), [4, 60]);
  assert.equal(await deconvolve('1.7.0'), [31, 42]);
});

test('clustered weights', async () => {
  const indices = bytesOf(Int8Array.of(-128, -127, -126, -126, -127, -128));
  assert.equal(await weightsOf({ data: indices, quantClusters: [0.5, -1, 7] }), [0.5, -1, 7, 7, -1, 0.5]);
  await assertRefuses(() => weightsOf({ data: indices, quantClusters: [0.5, -1] }), /outside its 2 clusters/);
});

test('each compression is undone before the weights are scaled', async () => {
  const [symbols, frequencies, centroids] = [
    [0, 1, 2, 2, 3, 4],
    [3, 3, 5, 3, 2],
    [-4, -1, 0, 2, 3],
  ];
  const encodings = {
    none: packBits(STEPS, 3),
    bitPacking: packBits(STEPS, 3),
    indexing: packIndexed(STEPS, 3),
    sparse: packSparse(STEPS, 3, 2, () => 0),
    fseInt: packEntropy(symbols, frequencies, Int32Array.from(centroids)),
    fse: packEntropy(
      symbols,
      frequencies,
      Float32Array.from(centroids, (centroid) => 2 * centroid),
    ),
  };
  for (const [kind, packed] of Object.entries(encodings)) {
    const tensor = {
      data: packed,
      weightQuantCompressType: COMPRESSION[kind],
      quantParams: [{ scale: 2, numBits: 3 }],
    };
    assert.equal(await weightsOf(tensor), [-8, -2, 0, 0, 4, 6], kind);
  }
});

const unpack = (kind, bytes, count, quantParams) => [
  ...decompress(
    {
      dims: [count],
      weightQuantCompressType: kind,
      quantParams,
      dataType: TYPE_IDS[quantParams[0].numBits > 8 ? 'int16' : 'int8'],
    },
    bytes,
  ).data,
];

test('packed bits start with the lowest', () => {
  assert.equal(unpack(COMPRESSION.none, Uint8Array.of(0xf0, 0x08), 3, [{ numBits: 4 }]), [-8, 7, 0]);
});

test('packing, indexing and sparse lists hold any values at any width', () => {
  const sample = fc.integer({ min: 1, max: 16 }).chain((bits) => {
    const value = fc.oneof(fc.constantFrom(0, -1), fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 }));
    return fc.tuple(fc.constant(bits), fc.array(fc.tuple(value, value), { minLength: 1, size: 'medium' }));
  });
  const property = fc.property(sample, ([numBits, pairs]) => {
    const values = pairs.flat();
    const channels = [
      { numBits, zeroPoint: 0 },
      { numBits, zeroPoint: -1 },
    ];
    const check = (kind, bytes) => assert.equal(unpack(kind, bytes, values.length, channels), values);
    if (numBits % 8) check(COMPRESSION.bitPacking, packBits(values, numBits));
    check(COMPRESSION.indexing, packIndexed(values, numBits));
    check(
      COMPRESSION.sparse,
      packSparse(values, numBits, 2, (i) => (i < pairs.length ? 0 : -1)),
    );
  });
  fc.assert(property, SEEDED);
});

test('entropy coding holds any sequence, across its 64-bit chunks', () => {
  const property = fc.property(fc.array(fc.nat(3), { minLength: 1, maxLength: 400, size: 'max' }), (symbols) => {
    const centroids = Int32Array.of(-100, 0, 5, 127);
    const bytes = packEntropy(symbols, [40, 1, 16, 7], centroids);
    assert.equal(
      unpack(COMPRESSION.fseInt, bytes, symbols.length, [{ numBits: 8 }]),
      symbols.map((symbol) => centroids[symbol]),
    );
  });
  fc.assert(property, SEEDED);
});

test('any bytes decompress or are refused', () => {
  const entropy = packEntropy([0, 1, 1, 0, 1, 1], [6, 10], Int32Array.of(1, 2));
  const damaged = fc.tuple(fc.nat(entropy.length - 1), fc.nat(255)).map(([at, byte]) => entropy.with(at, byte));
  const property = fc.property(fc.nat(5), fc.oneof(fc.uint8Array(), damaged), fc.nat(17), (kind, bytes, numBits) => {
    try {
      const tensor = { dims: [6], weightQuantCompressType: kind, quantParams: [{ numBits, zeroPoint: 0 }] };
      assert.is(decompress({ ...tensor, dataType: TYPE_IDS.int16 }, bytes)?.data.length ?? 6, 6);
    } catch (error) {
      if (!(error instanceof SporeError)) throw error;
    }
  });
  fc.assert(property, { ...SEEDED, numRuns: 2000 });
});

test('Huffman codes', async () => {
  // -3 is 0, 7 is 10, 0 is 110 and the end is 111, so the elements are 0 10 0 110 10 0.
  const text = new TextEncoder().encode('-3 0 7 128 #0 110 10 111 #');
  const coded = { enableHuffmanCode: true, quantParams: [{ scale: 0.5 }] };
  const weights = await weightsOf({ ...coded, data: Uint8Array.of(...text, 0b01001101, 0b00111000) });
  assert.equal([...weights], [-1.5, 3.5, -1.5, 0, 3.5, -1.5]);
  await assertRefuses(() => weightsOf({ ...coded, data: Uint8Array.of(...text, 0b01011100, 0) }), /ends early/);
  await assertRefuses(() => weightsOf({ ...coded, data }), /tensor "w": .*no table of codes/);
});

test('FSE_INFER is FSE with a list of entry points after it', async () => {
  const stream = packEntropy([0, 1, 1, 0, 1, 1], [6, 10], Float32Array.of(0.25, -2));
  const appended = Uint8Array.of(...stream, 0, 0, 0, ...bytesOf(Uint32Array.of(1, 9, 9)));
  const tensor = { data: appended, weightQuantCompressType: COMPRESSION.fseInfer, quantParams: [{ scale: 3 }] };
  assert.equal([...(await weightsOf(tensor))], [0.25, -2, -2, 0.25, -2, -2]);
});

test('an unknown encoding and an impossible size are refused', async () => {
  await assertRefuses(() => weightsOf({ data, weightQuantCompressType: 9 }), /tensor "w": .*compression 9/);
  const bomb = { data, dims: [30_000, 30_000], weightQuantCompressType: COMPRESSION.indexing, quantParams: [{}] };
  await assertRefuses(() => weightsOf(bomb), /too short for the shape/);
});

test('weights may lie in a file beside the model', async () => {
  const beside = new Uint8Array(4096 + 24);
  beside.set(bytesOf(Float32Array.from(STEPS)), 4096);
  const tensor = { dataType: TYPE_IDS.float32, externalData: [{ location: 'net.msw', offset: 4096, length: 24 }] };
  const readBeside = async (location) => ({ 'net.msw': beside })[location];
  assert.equal(await weightsOf(tensor, {}, { readBeside }), STEPS);
  await assertRefuses(() => weightsOf(tensor), /separate file "net.msw"/);
  await assertRefuses(
    () => weightsOf(tensor, {}, { readBeside: async () => beside.subarray(1) }),
    /"net.msw" is truncated/,
  );
});

test('an int8 graph gives what integer arithmetic gives', async () => {
  const file = new MsFile();
  const quantized = (scale, zeroPoint) => ({ dataType: TYPE_IDS.int8, quantParams: [{ scale, zeroPoint }] });
  const step = (type, fields, operands, output) =>
    file.nodeWith(type, fields, operands, { outputs: [output], quantType: QUANT_TYPE.all })[0];
  const x = floats([0.3, -1.25, 100, 0.75, 2, -3], [2, 3]);
  const [w, bias] = [
    [10, -20, 3, 127, 5, -128],
    [40, -7],
  ];
  const bytes = step('QuantDTypeCast', { src_t: 43, dst_t: 32 }, [file.input(x)], quantized(0.5, -3));
  const parameters = [
    file.constant(int8(w, [2, 3]), scales(1 / 8, 1 / 64)),
    file.constant(ints(bias), scales(1 / 16, 1 / 128)),
  ];
  const sums = step('FullConnection', { has_bias: true }, [bytes, ...parameters], quantized(0.25, 5));
  const flat = step('Reshape', {}, [sums, file.constant(ints([4]), { quantParams: [{}] })], quantized(0.25, 5));
  const real = step('QuantDTypeCast', { src_t: 32, dst_t: 43 }, [flat], { dataType: TYPE_IDS.float32 });
  const unsigned = step('QuantDTypeCast', { src_t: 32, dst_t: 37 }, [flat], { dataType: TYPE_IDS.uint8 });
  const [stored, scaled, shifted] = await runMs(file.encode([flat, real, unsigned]), [x]);

  const toInt8 = (value) => Math.max(-128, Math.min(127, Math.sign(value) * Math.round(Math.abs(value))));
  const q = toNumbers(x).map((value) => toInt8(value / 0.5 - 3));
  const expected = [0, 1].flatMap((row) =>
    [0, 1].map((out) => {
      const sum = [0, 1, 2].reduce((total, k) => total + (q[3 * row + k] + 3) * w[3 * out + k], bias[out]);
      return toInt8((sum * [1 / 16, 1 / 128][out]) / 0.25 + 5);
    }),
  );
  assert.equal([stored.dtype, toNumbers(stored)], ['int8', expected]);
  assertClose(scaled, floats(expected.map((value) => (value - 5) * 0.25)), 0);
  assert.equal([shifted.dtype, toNumbers(shifted)], ['uint8', expected.map((value) => value + 128)]);
});

test('an int8 result without a scale is refused', async () => {
  const file = new MsFile();
  const outputs = file.nodeWith('QuantDTypeCast', { dst_t: 32 }, [file.input(floats([1]))], {
    outputs: [{ name: 'q', dataType: TYPE_IDS.int8 }],
  });
  await assertRefuses(() => readMs(file.encode(outputs)), /"q" needs one quantisation scale/);
});

test('a float16 graph rounds each result', async () => {
  const file = new MsFile();
  const x = fromNumbers([2048, 1], 'float16');
  const outputs = file.nodeWith('AddFusion', {}, [file.input(x), file.constant(fromNumbers([1], 'float16'))], {
    outputs: [{ dataType: TYPE_IDS.float16 }],
  });
  const [sum] = await runMs(file.encode(outputs), [x]);
  assert.equal([sum.dtype, toNumbers(sum)], ['float16', [2048, 2]]);
});

test.run();
