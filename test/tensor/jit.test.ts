import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { setContext } from '../../runtime/tensor/context.ts';
import { cond, whileLoop } from '../../runtime/tensor/control.ts';
import { setSeed, uniformValue } from '../../runtime/tensor/generator.ts';
import { grad } from '../../runtime/tensor/grad.ts';
import { jit } from '../../runtime/tensor/jit.ts';
import { Parameter } from '../../runtime/tensor/parameter.ts';
import { guard } from '../../runtime/tensor/slot.ts';
import { compute } from '../../runtime/tensor/tensor.ts';
import { assertRefuses } from '../support/compare.ts';
import { add, less, lift, mul, T } from './support.ts';

const uniform = (count) => compute(() => uniformValue([count]));

test('a function is traced once for each form of its arguments and setting of its guards', () => {
  let [traces, factor] = [0, 2];
  const f = jit(({ x }, offset) => {
    traces++;
    return {
      y: [
        add(
          mul(
            x,
            guard(() => factor),
          ),
          offset,
        ),
      ],
      label: 'kept',
    };
  });
  const run = (data, offset) => [f({ x: T(data) }, offset).y[0].toArray(), traces];
  assert.equal(
    [run([1], 1), run([2], 1), run([2], 5), run([1, 2], 1), run([3], 1)],
    [
      [[3], 1],
      [[5], 1],
      [[9], 2],
      [[3, 5], 3],
      [[7], 3],
    ],
  );
  factor = 10;
  assert.equal(run([1], 1), [[11], 4]);
  factor = 2;
  assert.equal([run([1], 1), f({ x: T([0]) }, 1).label], [[[3], 4], 'kept']);
});

test('each run reads and assigns the tensors that the function does', () => {
  const [total, scale, argument] = [new Parameter(0), T(1), T(5)];
  const step = jit((x) => {
    const before = add(total, 0);
    total.assignValue(add(total, mul(x, scale)));
    x.assignValue(add(x, 1));
    return before;
  });
  const first = step(argument);
  scale.assignValue(T(10));
  assert.equal(
    [first, step(argument), total, argument].map((x) => x.item()),
    [0, 5, 65, 7],
  );
});

test('both modes draw the same numbers, in branches and loops too', () => {
  const draws = (n) =>
    whileLoop(
      ([i]) => less(i, n),
      ([i, x]) => [
        add(i, 1),
        cond(
          less(i, 1),
          () => x,
          () => add(x, uniform(2)),
        ),
      ],
      [T(0), uniform(2)],
    )[1];
  const [eager, traced] = [draws, jit(draws)].map((f) => {
    setSeed(3);
    return [f(T(3)), f(T(2)), uniform(2)].map((x) => x.toArray());
  });
  assert.equal(traced, eager);
  assert.is(new Set(eager.flat()).size, 6);
});

test('random numbers are uniform, and independent between draws', () => {
  setSeed(1);
  const [a, b] = [uniform(20_000).data(), uniform(20_000).data()];
  const cells = new Array(16).fill(0);
  for (const [i, x] of a.entries()) cells[4 * Math.floor(4 * x) + Math.floor(4 * b[i])]++;
  // The 99.9th percentile of chi-squared with 15 degrees of freedom.
  assert.ok(cells.reduce((total, count) => total + (count - 1250) ** 2 / 1250, 0) < 37.7);
});

test('a step outside the kernels works on the heap, wherever its tensors lie', () => {
  const floatsAt = ({ address }) => new Float32Array(heap.memory.buffer, address, 2);
  const run = ([input], [output]) => floatsAt(output).set(floatsAt(input).toReversed());
  const swap = lift((x) => apply('external', [x], { key: 'swap', results: [x.type], run }));
  const f = (x) => add(swap(mul(x, 2)), 1);
  for (const each of [f, jit(f)])
    assert.equal(
      [T([1, 2]), T([3, 4])].map((x) => each(x).toArray()),
      [
        [5, 3],
        [9, 7],
      ],
    );
});

test('what a trace cannot do is explained', async () => {
  await assertRefuses(() => jit((x) => x.item())(T(1)), /being traced.*ops\.cond/);
  const outside = T(1);
  await assertRefuses(() => jit(() => outside.item())(), /being traced/);
  await assertRefuses(
    () =>
      jit((x) =>
        cond(
          x,
          () => x,
          () => T([1, 2]),
        ),
      )(T(1)),
    /branches of cond give/,
  );
  await assertRefuses(
    () =>
      jit((x) =>
        whileLoop(
          ([, n]) => n < 2,
          ([y, n]) => [y, n + 1],
          [x, 0],
        ),
      )(T(1)),
    /only the elements/,
  );
  const kept = [];
  jit((x) => kept.push(mul(T(2), 3), add(x, 1)))(T(1));
  assert.is(kept[0].item(), 6);
  await assertRefuses(() => kept[1].item(), /used after the tracing/);
});

test('threads change no bit, and work without being awaited', () => {
  const results = [1, 2].map((threads) => {
    setContext({ threads });
    setSeed(1);
    return lift((x) => x.reshape([300, 300]).exp().sum(0))(uniform(90_000)).toArray();
  });
  assert.equal(results[1], results[0]);
});

test('the heap forgets old tensors in a synchronous loop, and they come back whole', () => {
  const first = add(T(new Float32Array(2 ** 18)), 1);
  const before = heap.used;
  let last = first;
  for (let i = 0; i < 300; i++) last = add(last, 1);
  assert.ok(heap.used - before < 64 * 2 ** 20, `the heap holds ${heap.used - before} more bytes`);
  assert.equal([...new Set(add(first, last).data())], [302]);
});

test('operators, gradients and disposal leave nothing in the heap', async () => {
  const x = T([
    [1, 2],
    [3, 4],
  ]);
  const slope = grad((y) => lift((z) => z.transpose([1, 0]).exp().mul(z).sum())(y));
  const growthOf = (code) => {
    code();
    const before = heap.used;
    code();
    return heap.used - before;
  };
  assert.is(
    growthOf(() => lift((z) => z.exp().mul(z).sum())(x).dispose()),
    0,
  );
  const traced = jit(slope);
  assert.is(
    growthOf(() => traced(x).dispose()),
    0,
  );
  const alias = lift((z) => z.reshape([4]))(x);
  x.dispose();
  assert.equal(alias.toArray(), [1, 2, 3, 4]);
  await assertRefuses(() => add(x, 1), /has been disposed/);
});

test.run();
