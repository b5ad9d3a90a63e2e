/** Cost is counted in nodes that are traced, which no other process disturbs. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { span } from '../../runtime/core/shape.ts';
import { typeCode } from '../../runtime/formats/onnx/tensors.ts';
import { nextNodeId } from '../../runtime/graph/trace.ts';
import { float32, graph, int64, model, node } from '../onnx/build.ts';

/** Each step halves a number above 20, or else triples it. A few values skip over many steps, and one is an output. */
function branching(steps) {
  const nodes = span(0, steps).flatMap((i) => [
    node('Less', `bound,x${i}`, `c${i}`),
    node('If', `c${i}`, `y${i}`, {
      then_branch: graph({}, [node('Div', `x${i},two`, 'u')], 'u'),
      else_branch: graph({}, [node('Mul', `x${i},three`, 'u')], 'u'),
    }),
    node('Floor', `y${i}`, `f${i}`),
    node('Add', `f${i},${i % 7 === 6 ? 'x1' : 'x0'}`, `x${i + 1}`),
  ]);
  const weights = { bound: float32([20]), two: float32([2]), three: float32([3]) };
  return model(17, graph({ x0: float32([0]) }, nodes, `x${steps},y2`, weights));
}

function expected(steps, first) {
  const [x, y] = [[first], []];
  for (const i of span(0, steps)) {
    y.push(x[i] > 20 ? x[i] / 2 : x[i] * 3);
    x.push(Math.floor(y[i]) + x[i % 7 === 6 ? 1 : 0]);
  }
  return [x[steps], y[2]];
}

async function traced(work) {
  const before = nextNodeId();
  return [await work(), nextNodeId() - before];
}

async function costsOf(steps) {
  const bytes = branching(steps);
  const [converted, converting] = await traced(() => convert(bytes));
  const costs = [converting];
  for (const file of [bytes, converted]) {
    const net = await loadModel(file, { threads: 1 });
    const run = async (first) => {
      const outputs = await net.predict([[first]]);
      assert.equal(
        outputs.map(({ data }) => data[0]),
        expected(steps, first),
      );
    };
    costs.push((await traced(() => run(1)))[1]);
    await run(5);
    assert.is((await traced(() => run(1)))[1], 0, 'all plans of a run stay in the cache');
    net.dispose();
  }
  return costs;
}

test('branches in a row are converted and planned without tracing all that follows each', async () => {
  const [few, many] = [await costsOf(16), await costsOf(96)];
  for (const [i, cost] of many.entries()) assert.ok(cost < 10 * few[i], `${few[i]} nodes grow to ${cost}`);
});

test('shapes that each depend on the data before are planned without tracing all that follows each', async () => {
  const costs = [];
  for (const steps of [20, 120]) {
    // Each step drops the zeros and counts down.
    const nodes = span(0, steps).flatMap((i) => [
      node('Cast', `x${i}`, `c${i}`, { to: typeCode('bool') }),
      node('Compress', `x${i},c${i}`, `y${i}`),
      node('Sub', `y${i},one`, `x${i + 1}`),
    ]);
    const bytes = model(17, graph({ x0: float32([0, 0, 0, 0]) }, nodes, `x${steps},y2`, { one: float32([1]) }));
    const net = await loadModel(bytes, { threads: 1 });
    const [[last, third], cost] = await traced(() => net.predict([[7, 200, 1, steps]]));
    assert.equal([...last.data, ...third.data], [200 - steps, 0, 5, 198, steps - 2]);
    assert.is((await traced(() => net.predict([[7, 200, 1, steps]])))[1], 0, 'all plans of a run stay in the cache');
    costs.push(cost);
  }
  assert.ok(costs[1] < 14 * costs[0], `${costs[0]} nodes grow to ${costs[1]}, where the square would be 36 times`);
});

test('loops inside loops do not multiply the cost of loading', async () => {
  /** Each takes one trip, and also collects its counter. The innermost negates. */
  function loops(depth) {
    const [x, y] = [`x${depth}`, `y${depth}`];
    if (!depth) return [node('Neg', x, y)];
    const inner = depth - 1;
    const body = graph({ i: undefined, go: undefined, [`x${inner}`]: undefined }, loops(inner), `go,y${inner},i`);
    return [node('Loop', `one,,${x}`, `${y},counters${depth}`, { body })];
  }
  const open = (depth) => {
    const main = graph({ [`x${depth}`]: float32([0]) }, loops(depth), `y${depth}`, { one: int64([1], []) });
    return traced(() => loadModel(model(17, main), { threads: 1 }));
  };
  const [[net, shallow], [, deep]] = [await open(6), await open(24)];
  assert.ok(deep < 4 * shallow, `${shallow} nodes grow to ${deep}`);
  assert.is((await net.predict([[3]]))[0].data[0], -3);
});

test.run();
