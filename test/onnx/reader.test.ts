import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { DTYPES } from '../../runtime/core/dtype.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { bytesOf, toNumbers } from '../../runtime/core/ndarray.ts';
import { readOnnx } from '../../runtime/formats/onnx/read.ts';
import { typeCode } from '../../runtime/formats/onnx/tensors.ts';
import { assertRefuses } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';
import { attributes, float32, graph, int64, model, node, tensor } from './build.ts';
import { COUNTED_LOOP, NESTED, SCAN } from './programs.ts';

const X = { x: { dtype: 'float32', shape: [2] } };
const reading = (nodes, opset = 17) => readOnnx(model(opset, graph(X, nodes, 'y')));

async function answer(bytes, inputs = [], options = {}) {
  const [output] = await runGraph((await readOnnx(bytes, options)).graph, inputs);
  return toNumbers(output);
}

const asFloats = (w) => model(21, graph({}, [node('Cast', 'w', 'y', { to: 1 })], 'y', { w }));

test('ports have their names and dynamic sizes, and weights that are listed as inputs are none', async () => {
  const inputs = { x: { dtype: 'float32', shape: ['batch', 2] }, w: X.x };
  const network = await readOnnx(model(9, graph(inputs, [node('Add', 'x,w', 'y')], 'y', { w: float32([1, 2]) })));
  assert.equal(network.inputs, [{ name: 'x', dtype: 'float32', shape: [Number.NaN, 2] }]);
  assert.equal(network.outputs, [{ name: 'y', dtype: 'float32', shape: [Number.NaN, 2] }]);
});

test('an input may have no declared rank', async () => {
  const bytes = model(13, graph({ x: { dtype: 'float32' } }, [node('Transpose', 'x', 'y')], 'y'));
  assert.equal(await answer(bytes, [float32([1, 2, 3, 4], [2, 2])]), [1, 3, 2, 4]);
});

test('aligned weights share the memory of the file', async () => {
  const shared = [];
  for (const name of ['w', 'ww', 'www', 'wwww']) {
    const bytes = model(13, graph({}, [], name, { [name]: float32([1, 2]) }));
    const { outputs } = (await readOnnx(bytes)).graph;
    shared.push(outputs[0].constant.data.buffer === bytes.buffer);
  }
  assert.ok(shared.includes(true));
});

test('every dtype is read from its typed list', async () => {
  const lists = {
    float16: { int32Data: [0x3c00, 0] },
    bfloat16: { int32Data: [0x3f80, 0] },
    float32: { floatData: [1, 0] },
    float64: { doubleData: [1, 0] },
    int64: { int64Data: [1n, 0n] },
    uint32: { uint64Data: [1n, 0n] },
    uint64: { uint64Data: [1n, 0n] },
  };
  for (const dtype of DTYPES) {
    const list = lists[dtype] ?? { int32Data: [1, 0] };
    assert.equal(await answer(asFloats({ dims: [2], dataType: typeCode(dtype), ...list })), [1, 0], dtype);
  }
});

test('4-bit and 8-bit constants are widened exactly', async () => {
  const widened = (dataType, count, ...bytes) =>
    answer(asFloats({ dims: [count], dataType, rawData: Uint8Array.from(bytes) }));
  assert.equal(await widened(21, 3, 0xf1, 0x08), [1, 15, 8]);
  assert.equal(await widened(22, 3, 0xf1, 0x08), [1, -1, -8]);
  assert.equal(await widened(23, 4, 0x71, 0x2f), [0.5, 6, -6, 1]);
  assert.equal(await widened(17, 4, 0x7e, 0x01, 0xb8, 0x7f), [448, 2 ** -9, -1, Number.NaN]);
  assert.equal(await widened(18, 3, 0x7f, 0x01, 0x80), [240, 2 ** -10, Number.NaN]);
  assert.equal(await widened(19, 4, 0x7b, 0x01, 0xfc, 0x7d), [57344, 2 ** -16, -Infinity, Number.NaN]);
  assert.equal(await widened(20, 3, 0x7f, 0x01, 0x80), [57344, 2 ** -17, Number.NaN]);
});

test('a 4-bit zero point makes QuantizeLinear saturate at four bits', async () => {
  const nodes = [node('QuantizeLinear', 'x,scale,zero', 'q'), node('DequantizeLinear', 'q,scale,zero', 'y')];
  const weights = { scale: float32([2], []), zero: { dims: [], dataType: 22, rawData: Uint8Array.of(1) } };
  assert.equal(await answer(model(21, graph(X, nodes, 'y', weights)), [float32([-99, 99])]), [-18, 12]);
});

test('types that we lack are refused by name', async () => {
  await assertRefuses(() => readOnnx(asFloats({ dims: [], dataType: 14 })), /tensor "w".*complex64/);
  await assertRefuses(() => reading([node('Cast', 'x', 'y', { to: 17 })]), /Cast "y".*float8e4m3fn/);
  const w = { dims: [2], dataType: 22, rawData: Uint8Array.of(1) };
  await assertRefuses(() => readOnnx(model(21, graph({}, [node('Identity', 'w', 'y')], 'y', { w }))), /int4/);
});

test('sparse initializers are read by flat positions or by coordinates', async () => {
  const sparse = (indices) => {
    const sparseInitializer = [{ values: tensor(float32([5, 7]), 'w'), indices: tensor(indices), dims: [2, 2] }];
    return model(13, { ...graph({}, [node('Neg', 'w', 'n'), node('Abs', 'n', 'y')], 'y'), sparseInitializer });
  };
  assert.equal(await answer(sparse(int64([1, 2]))), [0, 5, 7, 0]);
  assert.equal(await answer(sparse(int64([0, 1, 1, 1], [2, 2]))), [0, 5, 0, 7]);
  await assertRefuses(() => readOnnx(sparse(int64([1, 4]))), /indices of sparse tensor "w"/);
});

test('external data is read from beside the model, once for each file', async () => {
  const external = (entries) => ({
    dims: [2],
    dataType: 1,
    dataLocation: 1,
    externalData: Object.entries({ location: 'weights.bin', ...entries }).map(([key, value]) => ({ key, value })),
  });
  const sum = (offset) => {
    const nodes = [node('Constant', '', 'b', { value: { t: external({ offset }) } }), node('Add', 'a,b', 'y')];
    return model(13, graph({}, nodes, 'y', { a: external({ length: '8' }) }));
  };
  const asked = [];
  const readBeside = async (location) => {
    asked.push(location);
    return bytesOf(Float32Array.of(1, 2, 30, 40));
  };
  assert.equal(await answer(sum('8'), [], { readBeside }), [31, 42]);
  assert.equal(asked, ['weights.bin']);
  await assertRefuses(() => readOnnx(sum('20'), { readBeside }), /outside the 16 bytes of "weights.bin"/);
  await assertRefuses(() => readOnnx(sum('8')), /"weights.bin".*not from bytes/);
});

const localFunction = (name, nodes, more = {}) => ({
  domain: 'local',
  name,
  input: ['a'],
  output: ['b'],
  node: nodes,
  ...more,
});

test('functions call each other, and pass attributes on or take their defaults', async () => {
  const leak = localFunction('Leak', [node('LeakyRelu', 'a', 'b', { alpha: { refAttrName: 'slope' } })], {
    attributeProto: attributes({ slope: 0.5 }),
  });
  const twice = localFunction('Twice', [
    node('local.Leak', 'a', 'once'),
    node('local.Leak', 'once', 'b', { slope: { refAttrName: 'second' } }),
  ]);
  const bytes = model(17, graph(X, [node('local.Twice', 'x', 'y', { second: 0.25 })], 'y'), [leak, twice]);
  assert.equal(await answer(bytes, [float32([-8, 3])]), [-1, 3]);
});

test('a tensor inside a function is named after the calls that lead to it', async () => {
  const square = localFunction('Square', [node('Abs', 'a', 'size'), node('Mul', 'size,size', 'b')]);
  const twice = localFunction('Twice', [node('local.Square', 'a', 'once'), node('local.Square', 'once', 'b')]);
  const bytes = model(17, graph(X, [{ ...node('local.Twice', 'x', 'y'), name: 'top' }], 'y'), [square, twice]);
  const extraOutputs = ['top/once/size', 'top/once', 'top/b/size'];
  const outputs = await (await loadModel(bytes, { extraOutputs, threads: 1 })).predict([[-2, 3]]);
  assert.equal(
    outputs.map(({ name, data }) => `${name} ${data}`),
    ['y 16,81', 'top/once/size 2,3', 'top/once 4,9', 'top/b/size 4,9'],
  );
});

test("a function's defaults are searched for operators and for external data", async () => {
  const calling = (nodes, defaults) => {
    const callee = localFunction('F', nodes, { attributeProto: attributes(defaults) });
    return model(17, graph(X, [node('local.F', 'x', 'y')], 'y'), [callee]);
  };
  const given = { refAttrName: 'given' };
  const choosing = [node('If', 'a', 'b', { then_branch: given, else_branch: given })];
  const unknown = graph({}, [node('Zeta', 'a', 'z')], 'z');
  await assertRefuses(() => readOnnx(calling(choosing, { given: unknown })), /unsupported ONNX operators: Zeta$/);
  const t = { dims: [2], dataType: 1, dataLocation: 1, externalData: [{ key: 'location', value: 'w.bin' }] };
  const holding = calling([node('Constant', '', 'b', { value: given })], { given: { t } });
  const readBeside = async () => bytesOf(Float32Array.of(3, 4));
  assert.equal(await answer(holding, [float32([0, 0])], { readBeside }), [3, 4]);
});

test('the calls of a function share its constants', async () => {
  const value = { t: { dims: [2], dataType: 1, floatData: [1, 2] } };
  const callee = localFunction('F', [node('Constant', '', 'b', { value })]);
  const calls = ['y', 'z'].map((name) => node('local.F', 'x', name));
  const [y, z] = (await readOnnx(model(17, graph(X, calls, 'y,z'), [callee]))).graph.outputs;
  assert.equal(y.numbers(), [1, 2]);
  assert.is(y.constant.data, z.constant.data);
});

test('a function that calls itself is refused', async () => {
  const endless = localFunction('Again', [node('local.Again', 'a', 'b')]);
  await assertRefuses(
    () => readOnnx(model(17, graph(X, [node('local.Again', 'x', 'y')], 'y'), [endless])),
    /themselves/,
  );
});

test('all unsupported operators are listed at once, those in subgraphs too', async () => {
  const branch = graph({}, [node('RandomNormalLike', 'x', 'r')], 'r');
  const nodes = [
    node('com.microsoft.QAttention', 'x', 'a'),
    node('constructor', 'a', 'b'),
    node('If', 'b', 'y', { then_branch: branch, else_branch: branch }),
  ];
  await assertRefuses(() => reading(nodes), /operators: RandomNormalLike, com.microsoft.QAttention, constructor$/);
});

test('a node that cannot be honoured in full is refused, with its name', async () => {
  const refusals = [
    [node('Relu', 'x', 'y', { slope: 1 }), /Relu "y": the attribute "slope" is not supported/],
    [node('Pad', 'x,x', 'y', { mode: 'mirror' }), /Pad "y": mode "mirror" is not supported/],
    [node('Concat', 'x', 'y'), /the attribute "axis" is missing/],
    [node('Softmax', 'x', 'y', { axis: 'last' }), /the attribute "axis" has the wrong type/],
    [node('Add', 'x', 'y'), /Add "y": its input 1 is missing/],
    [node('Relu', 'x,x', 'y'), /at most 1 input/],
    [node('Clip', 'x,low', 'y'), /"low" is used, but nothing/],
    [node('Relu', 'x', 'y,z'), /Relu "y": it has 1 results, not 2/],
  ];
  for (const [bad, message] of refusals) await assertRefuses(() => reading([bad]), message);
  await assertRefuses(() => reading([node('Relu', 'x', 'y')], 24), /opset 24 is newer than the supported 23/);
  await assertRefuses(() => reading([node('Reshape', 'x', 'y', { shape: [2, 1] })], 4), /"shape" is not supported/);
});

test('a damaged file is read or refused, and never crashes the reader', async () => {
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 3 });
  const property = fc.asyncProperty(fc.constantFrom(COUNTED_LOOP, NESTED, SCAN), edits, async (intact, changes) => {
    const bytes = intact.slice();
    for (const [at, value] of changes) bytes[at % bytes.length] = value;
    await readOnnx(bytes).catch((error) => assert.instance(error, SporeError, error.stack));
  });
  await fc.assert(property, { seed: 1, numRuns: 1500 });
  await assertRefuses(() => readOnnx(NESTED.subarray(0, 100)), /truncated/);
});

test('a chain of 20,000 nodes needs no deep recursion', async () => {
  const nodes = Array.from({ length: 20_000 }, (_, i) => node('Neg', i ? `v${i - 1}` : 'x', `v${i}`));
  const network = await readOnnx(model(13, graph(X, nodes, 'v19999')));
  assert.equal(network.outputs[0].shape, [2]);
});

test.run();
