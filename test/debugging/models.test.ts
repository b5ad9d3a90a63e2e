import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { load, loadModel, nn, Tensor } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { openNetwork } from '../../lite/formats.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import { openModel } from '../../tools/inspect/nodes.ts';
import { buildModel, MONAD, ref } from '../mindir/support.ts';
import { graph, int64, node, model as onnx } from '../onnx/build.ts';
import { assertRefuses } from '../support/compare.ts';
import { printed } from './support.ts';

const vector = (...numbers) => fromNumbers(numbers, 'float32');
const PAIR = vector(0, 0);
const shown = (label, text) => `${label} Tensor(shape=[2], dtype=float32, value=${text})`;

/** exp(sqrt(x - [1, 2])), which a plan fuses into one step. */
const chain = buildModel((net) =>
  net.op('Exp', [net.op('Sqrt', [net.op('Sub', [net.input('x', PAIR), net.weight('w', vector(1, 2))])])]),
);
const forms = async () => [chain, await convert(chain), writeOnnx((await openNetwork(chain)).network, cpuEvaluate)];

/** Halves its input for as long as the sum is above 1. `step` sees each state. */
const halving = (step) =>
  buildModel((net) => {
    net.define('body', (f) => {
      const [x, io] = [f.input('x'), f.input('io')];
      return f.call(ref('head'), [f.op('Mul', [x, vector(0.5, 0.5)]), f.op('UpdateState', [io, step(f, x, io)])]);
    });
    net.define('end', (f) => f.op('Depend', [f.input('x'), f.input('io')]));
    net.define('head', (f) => {
      const args = [f.input('x'), f.input('io')];
      const goesOn = f.op('Greater', [f.op('ReduceSum', [args[0], [0]], { keep_dims: false }), 1]);
      return f.call(f.op('Switch', [goesOn, ref('body'), ref('end')]), args);
    });
    return net.call(ref('head'), [net.input('x', PAIR), MONAD]);
  });

test('an inner tensor is given after the outputs, by its name or that of its node, in each format', async () => {
  for (const bytes of await forms()) {
    const { origin, results } = (await openModel(bytes)).nodes.find((node) => node.origin.operator === 'Sqrt');
    const model = await loadModel(bytes, { extraOutputs: [origin.name, results[0].name], threads: 1 });
    assert.equal(model.outputs[1], { name: results[0].name, dtype: 'float32', shape: [2] });
    const [own, ...extra] = await model.predict([vector(5, 11)]);
    assert.is(own.data[0].toFixed(4), Math.exp(2).toFixed(4));
    assert.equal(
      extra.map(({ data }) => [...data]),
      [
        [2, 3],
        [2, 3],
      ],
    );
  }
});

test('a tensor in a loop is that of the last trip, and empty if there was none', async () => {
  const mindir = halving((_, __, io) => io);
  for (const bytes of [mindir, await convert(mindir)]) {
    const { network, nested } = await openModel(bytes);
    const { name } = nested.nodesIn(network.graph).find(({ origin }) => origin.operator.startsWith('Reduce')).origin;
    const model = await loadModel(bytes, { extraOutputs: [name], threads: 1 });
    for (const [x, sum] of [
      [vector(1, 2), 0.75],
      [vector(4, 6), 0.625],
    ])
      assert.equal([...(await model.predict([x]))[1].data], [sum]);
  }

  // Each trip doubles the length, and the sum is not among the loop's results.
  const steps = [
    node('Concat', 'v,v', 'long', { axis: 0 }),
    node('ReduceSum', 'long', 'sum'),
    node('Add', 'long,sum', 'w'),
  ];
  const body = graph({ i: undefined, go: undefined, v: undefined }, steps, 'go,w');
  const main = graph({ x: PAIR, n: int64([0], []) }, [node('Loop', 'n,,x', 'y', { body })], 'y');
  const looping = await loadModel(onnx(17, main), { extraOutputs: ['long', 'y', 'sum'], threads: 1 });
  const signal = new AbortController().signal;
  const runs = await Promise.all([2, 0, 1, 2].map((trips, i) => looping.predict([vector(1, i), [trips]], { signal })));
  assert.equal(
    runs.map(([, long, y, sum]) => [[...long.data], y.shape, [...sum.data]]),
    [
      [[3, 2, 3, 2, 3, 2, 3, 2], [8], [20]],
      [[], [2], []],
      [[1, 2, 1, 2], [4], [6]],
      [[9, 11, 9, 11, 9, 11, 9, 11], [8], [80]],
    ],
  );
  await assertRefuses(() => loadModel(onnx(17, main), { extraOutputs: ['longs'] }), /nearest are "long"/);
});

test('a tensor in a branch is given when the branch is taken', async () => {
  const branch = (operator, name) => graph({}, [node(operator, 'x', name), node('Add', `${name},x`, 'z')], 'z');
  const choice = node('If', 'c', 'y', { then_branch: branch('Neg', 'negated'), else_branch: branch('Abs', 'size') });
  const bytes = onnx(17, graph({ x: PAIR, c: { dtype: 'bool', shape: [] } }, [choice], 'y'));
  const model = await loadModel(bytes, { extraOutputs: ['negated', 'size'], stopAtNaN: true, threads: 1 });
  const run = async (c) => (await model.predict([vector(1, -2), c])).map(({ data }) => [...data].join());
  assert.equal(await run(true), ['0,0', '-1,2', '']);
  assert.equal(await run(false), ['2,0', '', '1,2']);
});

test('a wrong name gets the nearest right ones', async () => {
  await assertRefuses(
    () => loadModel(chain, { extraOutputs: ['sqrt'] }),
    /no tensor or node "sqrt".*nearest are "Default\/Sqrt-op/,
  );
  await assertRefuses(() => loadModel(chain, { extraOutputs: 'sqrt' }), /must be a list of names/);
});

test('stopAtNaN names the node in each format, and the model goes on working', async () => {
  for (const bytes of await forms()) {
    const model = await loadModel(bytes, { stopAtNaN: true, threads: 1 });
    await assertRefuses(
      () => model.predict([vector(5, 1)]),
      /^Sqrt ".*" gives NaN at \[1] of float32\[2]; its operands are finite/,
    );
    await assertRefuses(() => model.predict([vector(Number.NaN, 3)]), /^Sub\w* ".*" gives NaN .* holds NaN already/);
    assert.equal([...(await model.predict([vector(1, 2)]))[0].data], [1, 1]);
  }
});

test('a Print of MindIR prints on each run and in order, even constants, and a conversion leaves it out', async () => {
  const bytes = buildModel((net) => {
    const x = net.input('x', PAIR);
    const say = (io, ...items) => net.op('UpdateState', [io, net.op('Print', [...items, io])]);
    return net.op('Depend', [net.op('Neg', [x]), say(say(MONAD, 'begin'), 'squared', net.op('Square', [x]))]);
  });
  const [model, cell] = [await loadModel(bytes, { threads: 1 }), new nn.GraphCell(await load(bytes))];
  for (const run of [
    () => model.predict([vector(2, 3)]),
    () => model.predict([vector(-2, 3)]),
    () => cell(new Tensor([2, 3])),
  ])
    assert.equal(await printed(run), ['begin', shown('squared', '[4.0, 9.0]')]);
  const converted = await loadModel(await convert(bytes), { threads: 1 });
  assert.equal(
    await printed(async () => assert.equal([...(await converted.predict([vector(2, 3)]))[0].data], [-2, -3])),
    [],
  );
});

test('a loop of MindIR prints each trip, and is checked for NaN', async () => {
  const printing = await loadModel(
    halving((f, x, io) => f.op('Print', ['x', x, io])),
    { threads: 1 },
  );
  assert.equal(await printed(() => printing.predict([vector(1, 2)])), [
    shown('x', '[1.0, 2.0]'),
    shown('x', '[0.5, 1.0]'),
  ]);
  const root = (f, x, io) => f.op('Print', [f.op('Sqrt', [f.op('Sub', [x, vector(1, 1)])]), io]);
  const checked = await loadModel(halving(root), { stopAtNaN: true, threads: 1 });
  const lines = await printed(() => assertRefuses(() => checked.predict([vector(1, 2)]), /^Sqrt .* NaN at \[0]/));
  assert.is(lines.length, 1);
});

test.run();
