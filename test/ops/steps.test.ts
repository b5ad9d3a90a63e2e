import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getLimits, nn, ops, setLimits } from '../../index.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { decompose } from '../../runtime/graph/rewrite.ts';
import { nextNodeId, trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { adaptivePool } from '../../runtime/ops/composites/nn.ts';
import { chunk, split, unstack } from '../../runtime/ops/composites/shape.ts';
import { definitionOf } from '../../runtime/ops/primitives/index.ts';
import { assertRefuses } from '../support/compare.ts';

const DEFAULTS = getLimits();
const STEPS = 60;
const WINDOW = { strides: [1], dilations: [1], padding: [[0, 0]] };
const POOL = { ...WINDOW, kernel: [STEPS], ceil: false, countPadding: false };
const LINE = [1, STEPS + 1, 1];

test.after.each(() => setLimits(DEFAULTS));

const spelt = (op, attrs) => (inputs) => definitionOf(op).decompose(inputs, attrs);

// biome-ignore format: a table
const UNROLLED = [
  ['lstm', [[STEPS, 1, 1], [4, 1], [4, 1], [4], [4], [1, 1], [1, 1]], spelt('lstm', { reverse: true })],
  ['gru', [[STEPS, 1, 1], [3, 1], [3, 1], [3], [3], [1, 1]], spelt('gru', { reverse: false, resetAfter: false })],
  ['a convolution', [LINE, [1, STEPS, 1]], spelt('conv', { ...WINDOW, groups: 1 })],
  ['a max pool', [LINE], spelt('pool', { ...POOL, kind: 'max' })],
  ['a mean pool', [LINE], spelt('pool', { ...POOL, kind: 'mean' })],
  ['an adaptive pool', [LINE], ([x]) => [adaptivePool(x, 'max', [1], [STEPS])]],
  ['an exact product', [[1, 256 * STEPS], [], [256 * STEPS, 1], []], spelt('integerProduct', { op: 'matmul', attrs: {} })],
  ['chunk', [[STEPS]], ([x]) => chunk(x, 0, STEPS)],
  ['split', [[STEPS]], ([x]) => split(x, 0, repeat(1, STEPS))],
  ['unstack', [[STEPS]], ([x]) => unstack(x, 0)],
];

for (const [name, shapes, body] of UNROLLED) {
  test(`${name} is refused before its nodes are made, and only if they would be too many`, async () => {
    const types = shapes.map((shape) => ({ dtype: 'float32', shape }));
    const start = nextNodeId();
    trace(types, body);
    const needed = nextNodeId() - start;
    setLimits({ nodes: needed + 1 });
    trace(types, body);
    setLimits({ nodes: Math.floor(0.75 * needed) });
    const first = nextNodeId();
    await assertRefuses(() => trace(types, body), /60 .* take too many nodes .* the limit nodes/);
    assert.ok(nextNodeId() - first < 30);
  });
}

test('so are layers that each would fit', async () => {
  const [, shapes] = UNROLLED[0];
  const graph = trace(
    shapes.map((shape) => ({ dtype: 'float32', shape })),
    ([x, ...rest]) => [span(0, 10).reduce((y) => apply('lstm', [y, ...rest], { reverse: false }), x)],
  );
  const spell = () => decompose(graph, ({ op }) => op !== 'lstm');
  setLimits({ nodes: Math.floor(0.75 * nodesOf(spell()).length) });
  const first = nextNodeId();
  await assertRefuses(spell, /once it is spelt out, the graph has too many nodes/);
  assert.ok(nextNodeId() - first < getLimits().nodes / 10);
});

test('steps that run at once take no nodes', () => {
  const [rnn, x] = [new nn.RNN(1, 1), ops.ones([30, 1, 1])];
  setLimits({ nodes: 40 });
  assert.equal(rnn(x)[0].shape, [30, 1, 1]);
});

test.run();
