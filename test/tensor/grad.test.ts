import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { apply } from '../../runtime/ops/builder.ts';
import { cond, whileLoop } from '../../runtime/tensor/control.ts';
import { attachGradient, recompute } from '../../runtime/tensor/custom.ts';
import { setSeed, uniformValue } from '../../runtime/tensor/generator.ts';
import { grad, jvp, stopGradient, valueAndGrad, vjp } from '../../runtime/tensor/grad.ts';
import { GradOperation } from '../../runtime/tensor/grad-operation.ts';
import { jit } from '../../runtime/tensor/jit.ts';
import { Parameter } from '../../runtime/tensor/parameter.ts';
import { RowTensor } from '../../runtime/tensor/row-tensor.ts';
import { compute } from '../../runtime/tensor/tensor.ts';
import { mapTensors } from '../../runtime/tensor/tree.ts';
import { assertRefuses } from '../support/compare.ts';
import { add, assertGradients, inMode, less, lift, MODES, mul, randomTensor, T } from './support.ts';

const sum = lift((x) => x.sum());
const sin = lift((x) => x.unary('sin'));
const assertHolds = (tree, expected) =>
  assert.equal(
    mapTensors(tree, (tensor) => tensor.toArray()),
    expected,
  );

for (const mode of MODES) {
  const check = (name, code) => test(`${name}, in ${mode} mode`, () => inMode(mode, code));

  check('gradients come by position, by weight, or both', () => {
    const w = new Parameter([3, 4]);
    const f = (x, y) => sum(mul(mul(x, y), w));
    const args = [T([1, 2]), T(5)];
    assertHolds(grad(f)(...args), [15, 20]);
    assertHolds(grad(f, { gradPosition: [1, 0] })(...args), [11, [15, 20]]);
    assertHolds(grad(f, { gradPosition: null, weights: w })(...args), [5, 10]);
    assertHolds(valueAndGrad(f, { gradPosition: 1, weights: [w] })(...args), [55, [11, [[5, 10]]]]);
    assertHolds(new GradOperation({ getAll: true, getByList: true, sensParam: true })(f, [w])(...args, T(2)), [
      [[30, 40], 22],
      [[10, 20]],
    ]);
  });

  check('tensors that share their elements have gradients of their own', () => {
    const x = T(3);
    const [a, b] = [new Parameter(x), new Parameter(x)];
    assertHolds(grad((p, q) => mul(mul(p, p), mul(q, x)), { gradPosition: [0, 1] })(x, x), [54, 27]);
    assertHolds(grad(() => add(mul(a, 2), b), { gradPosition: null, weights: [a, b] })(), [2, 1]);
  });

  check('auxiliary results, stopped values and frozen weights get no gradient', () => {
    assertHolds(grad((x) => [mul(x, x), mul(x, 10)], { hasAux: true })(T(3)), [6, [30]]);
    assertHolds(grad((x) => [mul(x, x), mul(x, 10)])(T(3)), 16);
    assertHolds(grad((x) => mul(x, stopGradient(x)))(T(3)), 3);
    const w = new Parameter(2);
    const slope = grad(() => mul(w, w), { gradPosition: null, weights: w });
    assertHolds(slope(), 4);
    w.requiresGrad = false;
    assertHolds(slope(), 0);
  });

  check('gradients nest without confusing their variables', () => {
    const quartic = (x) => mul(mul(x, x), mul(x, x));
    assertHolds([grad(grad(quartic))(T(2)), grad(grad(grad(quartic)))(T(2))], [48, 48]);
    assertHolds(grad((x) => mul(x, grad((y) => add(x, y))(x)))(T(5)), 1);
  });

  check('vjp pulls back many times, and jvp pushes forward', () => {
    const [y, pull] = vjp(mul, [T([1, 2]), T([3, 4])]);
    assertHolds(
      [y, pull(T([1, 0])), pull(T([0, 2]))],
      [
        [3, 8],
        [
          [3, 0],
          [1, 0],
        ],
        [
          [0, 8],
          [0, 4],
        ],
      ],
    );
    assertHolds(jit((a, b) => jvp(mul, [a, b], [T([1, 1]), T([10, 0])]))(T([1, 2]), T([3, 4])), [
      [3, 8],
      [13, 4],
    ]);
    assertHolds(
      jvp((x) => sum(mul(x, x)), T([1, 2]), T([1, 3])),
      [5, 14],
    );
  });

  check('a custom gradient replaces the true one, and may be sparse', () => {
    const w = new Parameter([[1], [2], [3]]);
    assertHolds(grad((x) => attachGradient(mul(x, x), [x], (dy, [input]) => [mul(dy, add(input, 100))]))(T(3)), 103);
    const lookUp = (ids) =>
      attachGradient(lift((table, at) => table.gather(at))(w, ids), [w, ids], (dy, [, at]) => [
        new RowTensor(at, dy, w.shape),
      ]);
    const rows = grad((ids) => add(lookUp(ids), lookUp(ids)), { gradPosition: null, weights: w })(
      T([2, 0, 2], 'int32'),
    );
    assertHolds(
      [rows.values.shape, rows.toDense()],
      [
        [6, 1],
        [[2], [0], [4]],
      ],
    );
  });

  check('recomputing keeps the gradient, the random numbers and the assignments', () => {
    const [w, calls] = [new Parameter([1, 2, 3]), new Parameter(0)];
    const block = (x) => {
      calls.assignValue(add(calls, 1));
      return mul(
        sin(mul(x, w)),
        compute(() => uniformValue([3])),
      );
    };
    const [plain, again] = [block, (x) => recompute(() => block(x))].map((f) => {
      setSeed(7);
      return mapTensors(valueAndGrad(f, { weights: [w] })(T([4, 5, 6])), (x) => x.toArray().map((y) => y.toFixed(5)));
    });
    assert.equal(again, plain);
    assert.is(calls.item(), 2);
  });

  check('a gradient passes through a shape that depends on data', () => {
    const positives = lift((x) => x.gather(apply('nonZero', [x.greater(0)], {})));
    assertHolds(grad((x) => sum(mul(positives(x), positives(x))))(T([1, -2, 3])), [2, 0, 6]);
  });
}

test('conditionals and loops have gradients, by what they close over too', () => {
  const branching = (x, w) =>
    cond(
      less(sum(x), 0),
      () => mul(sin(x), w),
      () => mul(x, x),
    );
  for (const low of [-3, 0]) assertGradients(branching, [randomTensor([3], { low }), randomTensor([3])], 'cond');
  const looping = (x, w, n) =>
    whileLoop(
      ([i]) => less(i, n),
      ([i, y]) => [add(i, 1), sin(mul(y, w))],
      [T(0, 'int32'), x],
    )[1];
  for (const n of [0, 3])
    assertGradients(looping, [randomTensor([3]), randomTensor([3], { seed: 2 }), T(n, 'int32')], 'loop');
});

test('mistakes are named', async () => {
  await assertRefuses(() => grad(sum, { weight: [] }), /no option "weight"/);
  await assertRefuses(() => grad(sum, { gradPosition: [0, 0] }), /names an argument twice/);
  for (const transform of [grad, valueAndGrad, vjp, jvp, jit, new GradOperation()])
    await assertRefuses(() => transform(T(1)), /fn must be a function/);
  await assertRefuses(() => vjp(sum, T(1)), /inputs as a list/);
  await assertRefuses(() => grad(sum)(3), /argument 0, which is no tensor/);
  await assertRefuses(() => grad(() => 3)(T(1)), /must return a tensor/);
  await assertRefuses(() => grad(sum, { hasAux: true })(T(1)), /list of two or more/);
  await assertRefuses(() => vjp(sum, [T([1])])[1](T([1, 2])), /float32\[2\], but that result is float32\[\]/);
});

test.run();
