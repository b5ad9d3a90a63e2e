import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { FileError, SporeError } from '../../runtime/core/errors.ts';
import { fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { readMindIR } from '../../runtime/formats/mindir/read.ts';
import { GRAPH, MODEL } from '../../runtime/formats/mindir/schema.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { decode, encode } from '../../runtime/formats/protobuf.ts';
import { nextNodeId } from '../../runtime/graph/trace.ts';
import { randomArray } from '../support/arrays.ts';
import { assertRefuses } from '../support/compare.ts';
import { corpusCases } from '../support/corpus.ts';
import { OPERATOR_CASES } from './cases/index.ts';
import { buildModel, float, MONAD, PAIR, ref, refuses, runBothWays, runModel, tensorProto, vector } from './support.ts';

function edited(bytes, change) {
  const model = decode(bytes, MODEL);
  change(model);
  return encode(model, MODEL);
}

test("Python's arithmetic on numbers, in both encodings", async () => {
  const floor = (a, b) => Math.floor(a / b);
  const expected = {
    ...{ ScalarAdd: (a, b) => a + b, ScalarSub: (a, b) => a - b, ScalarMul: (a, b) => a * b, ScalarFloorDiv: floor },
    ...{ ScalarDiv: (a, b) => Math.fround(a / b), ScalarMod: (a, b) => a - b * floor(a, b) },
    ...{ ScalarMax: Math.max, ScalarMin: Math.min, ScalarEq: (a, b) => a === b, ScalarLt: (a, b) => a < b },
    ...{
      ScalarLe: (a, b) => a <= b,
      ScalarGt: (a, b) => a > b,
      ScalarGe: (a, b) => a >= b,
      scalar_ne: (a, b) => a !== b,
    },
  };
  const agrees = async (a, b, old) => {
    const describe = (net) => {
      const number = net.op('TensorToScalar', [net.input('a', { dtype: 'int64', shape: [1] })]);
      return Object.keys(expected).map((name) => net.op(name, [number, b]));
    };
    const outputs = await runModel(buildModel(describe, { old }), [fromNumbers([a], 'int64')]);
    assert.equal(
      outputs.map((y) => toNumbers(y)[0] + 0),
      Object.values(expected).map((f) => Number(f(a, b)) + 0),
    );
  };
  const small = fc.integer({ min: -9, max: 9 });
  await fc.assert(fc.asyncProperty(small, small.filter(Boolean), fc.boolean(), agrees), { seed: 1, numRuns: 25 });
});

test('a Python integer keeps all its 64 bits', async () => {
  const big = 2n ** 61n - 1n;
  const describe = (net) => {
    const x = net.input('x', { dtype: 'int64', shape: [1] });
    return [net.op('Add', [x, big]), net.op('TupleToTensor', [[big, -big]])];
  };
  for (const old of [false, true]) {
    const outputs = await runModel(buildModel(describe, { old }), [fromNumbers([-2], 'int64')]);
    assert.equal(
      outputs.map(({ data }) => [...data]),
      [[big - 2n], [big, -big]],
    );
  }
});

test('sizes that are known only at run time flow through tuples of numbers', async () => {
  for (const shape of [[2, 3, 2], [-1, -1, 2], [-2]]) {
    const describe = (net) => {
      const x = net.input('x', { dtype: 'int32', shape });
      const sizes = net.op('Shape', [x]);
      const rows = net.op('Reshape', [x, [net.op('ScalarMul', [net.item(sizes, 0), net.item(sizes, -2)]), -1]]);
      return [net.op('ReduceSum', [rows, 1]), net.op('Ones', [sizes, 34]), net.op('sequence_len', [sizes])];
    };
    const x = fromNumbers([...Array(12).keys()], 'int32', [2, 3, 2]);
    const bytes = buildModel(describe);
    for (const [sums, ones, rank] of shape.length === 3
      ? await runBothWays(bytes, [x])
      : [await runModel(bytes, [x])]) {
      assert.equal([toNumbers(sums), [...ones.shape], toNumbers(rank)], [[1, 5, 9, 13, 17, 21], [2, 3, 2], [3]]);
    }
  }
});

test('tuples and dicts are taken apart while reading', async () => {
  const describe = (net) => {
    const x = net.input('x', PAIR);
    const tuple = net.op('tuple_setitem', [net.op('SequenceAdd', [[x], [x, x]]), -1, net.op('Neg', [x])]);
    const dict = net.op('make_dict', [
      ['first', 'rest'],
      [x, tuple],
    ]);
    return net.op('dict_getitem', [dict, 'rest']);
  };
  assert.equal((await runModel(buildModel(describe), [vector(1, 2)])).map(toNumbers), [
    [1, 2],
    [1, 2],
    [-1, -2],
  ]);
});

test('a tensor becomes a tuple of numbers, and a tuple of tensors has a port for each', async () => {
  const bytes = buildModel((net) => net.item(net.op('TensorToTuple', [net.item(net.input('pair'), 1)]), -1));
  const abstract = { type: 20, values: [PAIR, PAIR].map((array) => ({ type: 19, tensors: [tensorProto(array)] })) };
  const model = edited(bytes, ({ graph }) => Object.assign(graph.inputs[0], { abstract }));
  assert.equal(
    (await readMindIR(model)).inputs.map(({ name }) => name),
    ['pair.0', 'pair.1'],
  );
  assert.equal((await runModel(model, [vector(1, 2), vector(3, 4)])).map(toNumbers), [[4]]);
});

test('ports have the names and layouts that the graph gives them', async () => {
  const image = { dtype: 'float32', shape: [-1, 4, 4, 2] };
  const { inputs, outputs } = await readMindIR(
    buildModel((net) => {
      const pooled = net.op('MaxPool', [net.input('a:b', image)], { format: 'NHWC' });
      const halves = net.op('Split', [net.input('c', image), 3, 2]);
      return net.op('Depend', [[pooled, halves, ref('net:c')], MONAD]);
    }),
  );
  assert.equal(
    inputs.map(({ name, format }) => [name, format]),
    [
      ['a:b', 'NHWC'],
      ['c', 'NCHW'],
    ],
  );
  assert.equal(
    outputs.map(({ name }) => name),
    ['Default/MaxPool-op0', 'Default/Split-op3', 'Default/Split-op3:1', 'c'],
  );
  assert.equal(outputs[1].shape, [Number.NaN, 4, 4, 1]);
});

test('all unsupported operators are listed at once, side effects included', async () => {
  await refuses((net) => {
    const [x, w] = [net.input('x', PAIR), net.weight('w', PAIR)];
    const state = net.op('UpdateState', [MONAD, net.op('Assign', [w, x, MONAD])]);
    net.define('inner', (f) => f.op('constructor', [x]));
    return net.op('Depend', [net.op('Zeta', [net.op('Zeta', [x])]), state]);
  }, /^unsupported operators: Assign, Zeta, constructor \(.*no side effects.*Assign/);
});

test('settings that cannot be honoured are refused with the node', async () => {
  const matrix = randomArray([2, 2]);
  const node = (name, operands, settings) => (net) => net.op(name, [net.input('x', matrix), ...operands], settings);
  await refuses(
    node('BatchNorm', [PAIR, PAIR, PAIR, PAIR, MONAD], { is_training: true }),
    /BatchNorm "Default.*training mode/,
  );
  await refuses(node('Dropout', [0.9, 0, 0]), /Dropout "Default.*training mode/);
  await refuses(node('BiasAdd', [PAIR], { format: 'FRACTAL_NZ' }), /format "FRACTAL_NZ" is not supported/);
  await refuses(node('Cast', [48]), /48, is no supported dtype/);
  await refuses(node('LSTM', [], { proj_size: 2 }), /proj_size is 2/);
  await refuses(node('MatMul', [randomArray([3, 2])]), /MatMul "Default.*inner sizes 2 and 3 differ/);
  await refuses(node('Softmax', ['last']), /axis is a text, not a tensor/);
  await refuses(node('Add', []), /input 1 is missing/);
  await refuses((net) => net.item(node('Dropout', [float(1)])(net), 1), /element 1 is not among/);
});

test('steps and calls that take too many nodes are refused before they are built', async () => {
  const recurring = (net) => {
    const [x, state] = [net.input('x', { dtype: 'float32', shape: [1e6, 1, 1] }), randomArray([1, 1, 1])];
    return net.op('DynamicRNN', [x, randomArray([2, 4]), randomArray([4]), null, state, state]);
  };
  const doubling = (net) => {
    let next = net.define('end', (f) => f.op('Acosh', [f.input('x')]));
    for (let i = 0; i < 18; i++) next = net.define(`twice${i}`, (f) => f.call(next, [f.call(next, [f.input('x')])]));
    return net.call(next, [net.input('x', PAIR)]);
  };
  const before = nextNodeId();
  for (const describe of [recurring, doubling]) await refuses(describe, /spelt out, the graph has too many nodes/);
  assert.ok(nextNodeId() - before < 2000);
});

const ADDER = buildModel((net) =>
  net.op('Add', [net.input('x', PAIR), net.op('Mul', [net.weight('v', vector(1, 2)), net.weight('w', vector(3, 4))])]),
);

test('files that are no usable MindIR say why', async () => {
  const cases = [
    [new Uint8Array(), /empty/],
    [Uint8Array.of(8, 4, 18, 0), /before MindSpore 1\.1/],
    [ADDER.subarray(0, 40), /truncated/],
    [edited(ADDER, (model) => Object.assign(model, { mindIrVersion: 4 })), /version 4.* too new/],
    [edited(ADDER, (model) => Object.assign(model, { littleEndian: false })), /big-endian/],
    [edited(ADDER, ({ graph }) => graph.parameters[0].dims.push(2)), /parameter "net:v": 8 bytes/],
    [edited(ADDER, ({ graph }) => Object.assign(graph.parameters[0], { compression: 2 })), /compressed/],
    [edited(ADDER, ({ graph }) => Object.assign(graph.inputs[0].tensors[0], { dataType: 14 })), /"x" holds complex64/],
    [edited(ADDER, ({ graph }) => graph.nodes.at(-1).inputs.fill(graph.outputs[0].name)), /depends on its own result/],
    [edited(ADDER, ({ graph }) => graph.parameters.pop()), /uses "net:w" but does not define it/],
  ];
  for (const [bytes, pattern] of cases) await assertRefuses(() => readMindIR(bytes), pattern);
});

const folder = (files) => async (location) => files[location] ?? Promise.reject(new FileError(`no ${location}`));

test('weights come from an external file', async () => {
  const data = new Uint8Array(192);
  data[0] = 1;
  const bytes = edited(ADDER, ({ graph }) => {
    for (const [i, parameter] of graph.parameters.entries()) {
      data.set(parameter.data, 64 * (i + 1));
      Object.assign(parameter, {
        data: undefined,
        external: { location: 'm_variables/data_0', offset: 64 * (i + 1), length: 8 },
      });
    }
  });
  const beside = (file) => ({ readBeside: folder({ 'm_variables/data_0': file }) });
  assert.equal(toNumbers((await runModel(bytes, [vector(10, 20)], beside(data)))[0]), [13, 28]);
  await assertRefuses(() => readMindIR(bytes), /weights are in "m_variables\/data_0"/);
  await assertRefuses(() => readMindIR(bytes, beside(data.subarray(0, 130))), /has 130 bytes/);
});

test('weights come from the graphs of an old split model', async () => {
  const bytes = edited(ADDER, ({ graph }) => graph.parameters.splice(0));
  const part = (name, array) => encode({ parameters: [{ ...tensorProto(array), name }] }, GRAPH);
  const files = {
    'm_variables/data_0': part('net:w', vector(3, 4)),
    'm_variables/data_1': part('net:v', vector(1, 2)),
  };
  const options = { fileName: 'm_graph.mindir', readBeside: folder(files) };
  assert.equal(toNumbers((await runModel(bytes, [vector(10, 20)], options))[0]), [13, 28]);
  await assertRefuses(() => readMindIR(bytes), /split model must be loaded by the path/);
});

test('a chain of 10,000 nodes is read and written', async () => {
  const bytes = buildModel((net) =>
    Array.from({ length: 10_000 }).reduce((x) => net.op('Sin', [x]), net.input('x', PAIR)),
  );
  const copy = decode(writeMindIR(await readMindIR(bytes), cpuEvaluate), MODEL);
  assert.is(copy.graph.nodes.length, 10_000);
});

test('truncated and mutated files give a network or one of our errors', async () => {
  const random = seededRandom(Number(process.env.SEED ?? 1));
  const below = (limit) => Math.floor(random() * limit);
  const built = OPERATOR_CASES.map(({ describe }, i) =>
    buildModel(
      describe((type) => type),
      { old: i % 2 === 0 },
    ),
  );
  const real = corpusCases()
    .filter(({ format }) => format === 'mindir')
    .map(({ path }) => readFileSync(path));
  const outcomes = { read: 0, refused: 0 };
  for (const original of [ADDER, ...built, ...real.filter(({ length }) => length < 70_000)]) {
    for (let round = 0; round < Number(process.env.ROUNDS ?? 8); round++) {
      const bytes = Uint8Array.from(round ? original : original.subarray(0, below(original.length)));
      // Most bytes spell names, so half of the rounds aim at small numbers: lengths, sizes and settings.
      let at = below(bytes.length);
      while (round % 2 && bytes[at] > 9) at++;
      if (round) bytes[at] = below(round % 2 ? 12 : 256);
      try {
        await readMindIR(bytes);
        outcomes.read++;
      } catch (error) {
        assert.instance(error, SporeError, error.stack);
        outcomes.refused++;
      }
    }
  }
  assert.ok(outcomes.read > 100 && outcomes.refused > 100, JSON.stringify(outcomes));
});

test.run();
