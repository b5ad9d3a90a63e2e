import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { loadModel } from '../../index.ts';
import { fromNumbers, toNumbers } from '../../runtime/core/ndarray.ts';
import { describeNodes, openModel } from '../../tools/inspect/nodes.ts';
import { assertRefuses } from '../support/compare.ts';
import { buildModel, MONAD, PAIR, ref, refuses, runBothWays, runModel, vector } from './support.ts';

const integer = (value) => fromNumbers([value], 'int32', []);
const INTEGER = integer(0);

/** Runs a model in both encodings, as it is and written again. */
async function assertGives(describe, inputs, expected) {
  for (const old of [false, true]) {
    for (const outputs of await runBothWays(buildModel(describe, { old }), inputs))
      assert.equal(outputs.map(toNumbers), expected);
  }
}

const choose = (net, condition, yes, no) => net.call(net.op('Switch', [condition, yes, no]));

test('Switch picks one of two partial functions', async () => {
  const describe = (net) => {
    const [x, n] = [net.input('x', PAIR), net.input('n', INTEGER)];
    const scale = net.define('scale', (f) => f.op('Mul', [f.input('a'), f.input('b')]));
    const negate = net.define('negate', (f) => f.op('Neg', [f.input('a')]));
    const yes = net.op('Partial', [scale, x, net.weight('w', vector(2, 3))]);
    return net.op('Add', [choose(net, net.op('Greater', [n, 0]), yes, net.op('Partial', [negate, x])), 1]);
  };
  await assertGives(describe, [vector(1, 2), integer(1)], [[3, 7]]);
  await assertGives(describe, [vector(1, 2), integer(0)], [[0, -1]]);
});

test('branches use names of the graph around them, and of each other', async () => {
  const describe = (net) => {
    const [x, n] = [net.input('x', PAIR), net.input('n', INTEGER)];
    const doubled = net.op('Add', [x, x]);
    let listedInFirst = null;
    const yes = net.define('yes', (f) => {
      listedInFirst = f.op('Square', [doubled]);
      return [listedInFirst, x];
    });
    const no = net.define('no', (f) => [x, f.op('Neg', [listedInFirst])]);
    return choose(net, n, yes, no);
  };
  await assertGives(
    describe,
    [vector(1, 2), integer(5)],
    [
      [4, 16],
      [1, 2],
    ],
  );
  await assertGives(
    describe,
    [vector(1, 2), integer(0)],
    [
      [1, 2],
      [-4, -16],
    ],
  );
});

test('SwitchLayer picks among many, and its branches may differ in shape', async () => {
  const describe = (net) => {
    const [x, n] = [net.input('x', PAIR), net.input('n', INTEGER)];
    const layers = [1, 2, 3].map((times) => net.define(`tile${times}`, (f) => f.op('Tile', [f.input('a'), [times]])));
    return net.op('Neg', [net.call(net.op('SwitchLayer', [n, layers]), [x])]);
  };
  await assertGives(describe, [vector(1, 2), integer(1)], [[-1, -2, -1, -2]]);
  await assertGives(describe, [vector(1, 2), integer(-3)], [[-1, -2]]);
  await assertRefuses(() => runModel(buildModel(describe), [PAIR, integer(3)]), /selects none of its 3 branches/);
});

test('a tuple is indexed at run time', async () => {
  const describe = (net) => {
    const [x, n] = [net.input('x', PAIR), net.input('n', INTEGER)];
    return net.op('TupleGetItem', [[x, net.op('Neg', [x])], net.op('TensorToScalar', [n])]);
  };
  await assertGives(describe, [vector(1, 2), integer(1)], [[-1, -2]]);
});

/** `for i in range(limit): state = step(state, i)`, as MindSpore compiles it. */
function loop(net, name, limit, initial, step) {
  const header = net.define(name, (f) => {
    const [i, state, monad] = [f.input('i'), f.input('state'), f.input('u')];
    const body = f.define(`${name}_body`, (g) =>
      g.call(ref(name), [g.op('ScalarAdd', [i, 1]), step(g, state, i), g.op('UpdateState', [monad, state])]),
    );
    const after = f.define(`${name}_after`, () => [state, i]);
    return choose(f, f.op('ScalarLt', [i, limit]), body, after);
  });
  return net.item(net.call(header, [0, initial, MONAD]), 0);
}

const counted = (step) => (net) => {
  const [x, n] = [net.input('x', PAIR), net.op('TensorToScalar', [net.input('n', INTEGER)])];
  return loop(net, 'loop', n, x, step(net, n));
};

test('a loop runs no times, or 10,000', async () => {
  const describe = counted((net) => {
    const weight = net.weight('w', vector(1, 2));
    return (body, state) => body.op('Add', [state, weight]);
  });
  await assertGives(describe, [vector(5, 6), integer(0)], [[5, 6]]);
  await assertGives(describe, [vector(5, 6), integer(10_000)], [[10_005, 20_006]]);
});

test('the state of a loop may grow', async () => {
  const append = (body, state, i) =>
    body.op('Concat', [[state, body.op('TupleToTensor', [[i], { dtype: 'float32' }])]]);
  await assertGives(
    counted(() => append),
    [vector(5, 6), integer(3)],
    [[5, 6, 0, 1, 2]],
  );
});

test('loops nest', async () => {
  const inner = (body, state, i) =>
    loop(body, 'inner', i, state, (g, sum, j) => g.op('Add', [sum, g.op('ScalarMul', [i, j])]));
  await assertGives(
    counted(() => inner),
    [vector(0, 1), integer(5)],
    [[35, 36]],
  );
});

test('recursion need not be at the tail', async () => {
  const describe = (net) => {
    const fibonacci = net.define('fibonacci', (f) => {
      const n = f.input('n');
      const sum = f.define('sum', (g) =>
        g.op(
          'Add',
          [1, 2].map((back) => g.call(ref('fibonacci'), [g.op('Sub', [n, back])])),
        ),
      );
      return choose(
        f,
        f.op('Less', [n, 2]),
        f.define('base', () => n),
        sum,
      );
    });
    return net.call(fibonacci, [net.input('n', INTEGER)]);
  };
  await assertGives(describe, [integer(12)], [[144]]);
});

test('functions are arguments and results', async () => {
  const describe = (net) => {
    const twice = net.define('twice', (f) => {
      const once = f.input('once');
      return f.define('composed', (g) => g.call(once, [g.call(once, [g.input('x')])]));
    });
    const square = net.define('square', (f) => f.op('Square', [f.input('x')]));
    return net.call(net.call(twice, [square]), [net.input('x', PAIR)]);
  };
  await assertGives(describe, [vector(2, 3)], [[16, 81]]);
});

test('each call of a function has its own inner tensors, and its own FLOPs', async () => {
  const bytes = buildModel((net) => {
    const swap = net.weight('w', fromNumbers([0, 1, 1, 0], 'float32', [2, 2]));
    const layer = net.define('layer', (f) => f.op('Neg', [f.op('MatMul', [f.input('x'), swap])]));
    return net.call(layer, [net.call(layer, [net.input('x', { dtype: 'float32', shape: [1, 2] })])]);
  });
  const model = await loadModel(bytes, { extraOutputs: ['Default/MatMul-op2', 'Default/MatMul-op2_1'], threads: 1 });
  assert.equal(
    (await model.predict([[1, 2]])).map(({ data }) => data.join()),
    ['1,2', '2,1', '-1,-2'],
  );
  const products = describeNodes(await openModel(bytes)).filter(({ operator }) => operator === 'MatMul');
  assert.equal(
    products.map(({ flops }) => flops),
    [8, 8],
  );
});

test('300 ifs that each continue into the next stay small', async () => {
  const describe = (net) => {
    let next = net.define('end', (f) => f.input('x'));
    for (let i = 0; i < 300; i++) {
      const after = next;
      next = net.define(`if${i}`, (f) => {
        const x = f.input('x');
        const [down, up] = [-3, 1].map((step) =>
          f.define(`by${step}_${i}`, (g) => g.call(after, [g.op('Add', [x, step])])),
        );
        return choose(f, f.op('Greater', [x, 2]), down, up);
      });
    }
    return net.call(next, [net.input('n', INTEGER)]);
  };
  for (const [y] of await runBothWays(buildModel(describe), [integer(1)])) assert.equal(toNumbers(y), [1]);
});

test('calls that cannot end are refused', async () => {
  const forever = (net) => net.define('forever', (f) => f.call(ref('forever'), [f.input('x')]));
  await refuses((net) => net.call(forever(net), [net.input('x', PAIR)]), /nested too deeply.*nesting is 100/);
  await refuses((net) => {
    const n = net.input('n', INTEGER);
    return net.call(net.define('again', (f) => choose(f, n, ref('again'), ref('again'))));
  }, /none of its branches ever returns/);
  for (const call of [(f, callee, x) => f.call(callee, [x]), (f, callee, x) => f.call(f.op('Partial', [callee, x]))]) {
    // A count of 13 digits was worked out, and not reached.
    await refuses((net) => {
      let next = net.define('end', (f) => f.input('x'));
      for (let i = 0; i < 40; i++) next = net.define(`twice${i}`, (f) => call(f, next, call(f, next, f.input('x'))));
      return net.call(next, [net.input('x', PAIR)]);
    }, /expand to too many nodes \(\d{13}\)/);
  }
  await refuses((net) => {
    const n = net.input('n', INTEGER);
    return choose(
      net,
      n,
      net.define('one', () => n),
      net.define('two', () => [n, n]),
    );
  }, /different kinds of values/);
  await refuses((net) => net.call(net.input('x', PAIR)), /a tensor is no function/);
});

test.run();
