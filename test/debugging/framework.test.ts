import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { grad, jit, NaNError, nn, ops, setContext, Tensor } from '../../index.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { freeze } from '../../runtime/nn/freeze.ts';
import { inMode, MODES } from '../tensor/support.ts';
import { printed } from './support.ts';

const line = (label, value) => `${label} Tensor(shape=[], dtype=float32, value=${value})`;

class Wrapped extends nn.Cell {
  constructor(code) {
    super();
    this.code = code;
  }

  construct(x) {
    return this.code(x);
  }
}

function stopping(code) {
  setContext({ stopAtNaN: true });
  try {
    return code();
  } finally {
    setContext({ stopAtNaN: false });
  }
}

function assertStops(code, pattern) {
  for (const mode of MODES) {
    let caught = null;
    try {
      inMode(mode, () => stopping(code));
    } catch (error) {
      caught = error;
    }
    assert.instance(caught, NaNError, `${mode}: ${caught?.stack}`);
    assert.match(caught.message, pattern, `${mode}: ${caught.message}`);
  }
}

test('print keeps its order on every run, even for repeats and for values that nothing else needs', async () => {
  const fn = jit((x) => {
    ops.print('unused', x.mul(3));
    ops.print('same', 1);
    ops.print('same', 1);
    ops.print('x', x);
    return x.add(1);
  });
  for (const x of [1, 2]) {
    const expected = [line('unused', `${3 * x}.0`), 'same 1', 'same 1', line('x', `${x}.0`)];
    assert.equal(await printed(() => fn(new Tensor(x))), expected);
  }
});

test('print runs once for each trip and for the branch that is taken, with or without a gradient', async () => {
  const say = (label, x) => {
    ops.print(label, x);
    return x;
  };
  const squares = new Wrapped((x) => say('again', x).mul(x));
  squares.recompute();
  const fn = (x) => {
    const grown = ops.whileLoop(
      (y) => say('test', y).lt(5),
      (y) => say('trip', y).mul(2),
      x,
    );
    return squares(
      ops.cond(
        grown.gt(7),
        () => say('yes', grown).neg(),
        () => say('no', grown),
      ),
    );
  };
  const trips = ['1.5', '3.0'].flatMap((value) => [line('test', value), line('trip', value)]);
  const expected = [...trips, line('test', '6.0'), line('no', '6.0'), line('again', '6.0')];
  for (const [form, value] of [
    [fn, 36],
    [grad(fn), 48],
  ]) {
    for (const run of [form, jit(form)])
      assert.equal(await printed(() => assert.is(run(new Tensor(1.5)).item(), value)), expected);
  }
});

test('an export neither prints nor checks', async () => {
  const net = new Wrapped((x) => {
    ops.print(x);
    return x.exp();
  });
  const lines = await printed(() => {
    const { graph } = stopping(() => freeze(net, [new Tensor([1, 2])], false));
    assert.equal(
      nodesOf(graph).map(({ op }) => op),
      ['exp'],
    );
  });
  assert.equal(lines, []);
});

test('the first NaN is blamed on its operator and its cell, though later work would be fused with it or hide it', () => {
  const net = new nn.SequentialCell([new nn.ReLU(), new Wrapped((x) => x.sub(2).log().add(1).gt(0))]);
  const x = new Tensor([
    [3, 4],
    [1, 5],
  ]);
  const expected = [
    [true, true],
    [false, true],
  ];
  const assertRuns = () =>
    assert.equal(
      inMode('graph', () => net(x))
        .toArray()
        .map((row) => row.map(Boolean)),
      expected,
    );
  assertRuns();
  assertStops(() => net(x), /^log in Wrapped "1" gives NaN at \[1, 0] of float32\[2, 2]; its operands are finite$/);
  assertRuns();
  assertStops(() => net(new Tensor([[Number.NaN]])), /in \w+ "[01]" gives NaN .* holds NaN already/);
});

test('a NaN of the backward pass, of a loop and of an update is named too', () => {
  const root = new Wrapped((x) => x.sqrt().mul(0).sum());
  assertStops(() => grad(root)(new Tensor([1, 0])), /^the gradient of sqrt in Wrapped gives NaN at \[1]/);
  const loop = new Wrapped((x) =>
    ops.whileLoop(
      (y) => y.lt(9),
      (y) => y.log(),
      x,
    ),
  );
  assertStops(() => loop(new Tensor(2)), /^log in Wrapped gives NaN as float32\[]/);
  const dense = new nn.Dense(1, 1, { hasBias: false });
  const [before, adam] = [dense.weight.toArray(), new nn.Adam(dense.trainableParams())];
  assertStops(() => adam([new Tensor([[Infinity]])]), /^Adam's update of "weight" gives NaN .* an infinity$/);
  assert.equal(dense.weight.toArray(), before);
});

test('a healthy training step passes, and learns what it does without the checks', () => {
  const x = new Tensor([
    [1, -2, 0],
    [0.5, 3, -1],
  ]);
  const losses = () => {
    const net = new nn.SequentialCell([new nn.Dense(3, 3, { weightInit: 0.5, biasInit: 'zeros' }), new nn.GELU()]);
    const loss = new nn.WithLossCell(net, new nn.SoftmaxCrossEntropyWithLogits({ sparse: true, reduction: 'mean' }));
    const step = new nn.TrainOneStepCell(loss, new nn.Momentum(net.trainableParams(), 0.1, 0.9));
    return [0, 1].map(() =>
      step(x, new Tensor([0, 2], { dtype: 'int32' }))
        .item()
        .toFixed(4),
    );
  };
  const expected = losses();
  for (const mode of MODES)
    assert.equal(
      inMode(mode, () => stopping(losses)),
      expected,
    );
});

test.run();
