/** Operators that are spelt out step by step, and functions that are inlined. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { getLimits, setLimits } from '../../runtime/core/limits.ts';
import { toNumbers } from '../../runtime/core/ndarray.ts';
import { repeat, span } from '../../runtime/core/shape.ts';
import { readOnnx } from '../../runtime/formats/onnx/read.ts';
import { replay } from '../../runtime/graph/rewrite.ts';
import { nextNodeId, trace } from '../../runtime/graph/trace.ts';
import { assertRefuses } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';
import { float32, graph, int64, model, node } from './build.ts';

const DEFAULTS = getLimits();
test.after.each(() => setLimits(DEFAULTS));

const floats = (...shape) => ({ dtype: 'float32', shape });

/** Layers that each give the running sums of a sequence of positive numbers. */
function summing(layers, times) {
  const nodes = span(0, layers).flatMap((i) => [
    node('RNN', `x${i},w,w`, `y${i}`, { activations: ['Relu'] }),
    node('Squeeze', `y${i},one`, `x${i + 1}`),
  ]);
  const weights = { w: float32([1], [1, 1, 1]), one: int64([1]) };
  return model(17, graph({ x0: floats(times, 1, 1) }, nodes, `x${layers}`, weights));
}

async function assertRefusesEarly(work) {
  const before = nextNodeId();
  await assertRefuses(work, /too many nodes.*the limit nodes is/);
  assert.ok(nextNodeId() - before < getLimits().nodes / 20, `${nextNodeId() - before} nodes were built`);
}

test('steps that pass the limit on nodes are refused before they are built', async () => {
  const scan = (x, y, inner) =>
    node('Scan', `,${x}`, y, { num_scan_inputs: 1, body: graph({ row: undefined }, [inner], 'z') });
  const files = [
    summing(40, 16_384),
    model(8, graph({ x: floats(1500, 2, 1500, 2) }, [scan('x', 'y', scan('row', 'z', node('Neg', 'row', 'z')))], 'y')),
    model(
      17,
      graph(
        { x: floats(16_384, 16_384) },
        span(0, 9).map((i) => node('Det', 'x', `y${i}`)),
        'y0',
      ),
    ),
    model(
      17,
      graph(
        { x: floats(2, 16_384) },
        span(0, 30).map((i) => node('Unique', 'x', `y${i}`, { axis: 0 })),
        'y0',
      ),
    ),
  ];
  for (const bytes of files) await assertRefusesEarly(() => readOnnx(bytes));
});

test('so are those whose number comes with the input', async () => {
  const network = await readOnnx(summing(1, 'times'));
  setLimits({ nodes: 50_000 });
  await assertRefusesEarly(() => trace([floats(16_384, 1, 1)], (args) => replay(network.graph, args)));
});

test('steps within the limit are all built', async () => {
  const before = nextNodeId();
  await readOnnx(summing(5, 16));
  // The same steps in fewer layers take no more nodes.
  setLimits({ nodes: nextNodeId() - before });
  const [y] = await runGraph((await readOnnx(summing(2, 40))).graph, [float32(repeat(1, 40), [40, 1, 1])]);
  assert.equal(
    toNumbers(y),
    span(1, 41).map((n) => (n * (n + 1)) / 2),
  );
});

/** Each function calls the one before it twice. */
function doubling(depth, operator) {
  const functions = span(0, depth).map((i) => {
    const apply = (x, y) => node(i ? `f.F${i - 1}` : operator, x, y, i ? { unused: 1 } : {});
    return { domain: 'f', name: `F${i}`, input: ['x'], output: ['y'], node: [apply('x', 'm'), apply('m', 'y')] };
  });
  return model(17, graph({ x: floats(1) }, [node(`f.F${depth - 1}`, 'x', 'y')], 'y'), functions);
}

test('calls are refused early for the nodes that their operators take, and otherwise all built', async () => {
  await assertRefusesEarly(() => readOnnx(doubling(18, 'Acosh')));
  const [y] = await runGraph((await readOnnx(doubling(8, 'Softsign'))).graph, [float32([1])]);
  // Softsign takes 1 / n to 1 / (n + 1).
  assert.is(Math.round(1 / y.data[0]), 2 ** 8 + 1);
});

test.run();
