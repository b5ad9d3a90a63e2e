import * as assert from 'uvu/assert';
import { setContext } from '../../runtime/tensor/context.ts';
import { grad } from '../../runtime/tensor/grad.ts';
import { jit } from '../../runtime/tensor/jit.ts';
import { compute, Tensor } from '../../runtime/tensor/tensor.ts';
import { tensorsIn } from '../../runtime/tensor/tree.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose } from '../support/compare.ts';

export const MODES = ['pynative', 'graph'];

export function inMode(mode, code) {
  setContext({ mode });
  try {
    return code();
  } finally {
    setContext({ mode: 'pynative' });
  }
}

/** Seeded, and from -1 to 1 unless `low` and `high` say otherwise. */
export const randomTensor = (shape, options) => Tensor.adopt(randomArray(shape, options));

export const T = (data, dtype) => new Tensor(data, { dtype });

/** A composite as a function of tensors, so that gradients and traces are tested apart from `ops`. */
export const lift =
  (composite) =>
  (...args) =>
    compute(() => composite(...args.map((x) => x.operand ?? x)));

export const [add, mul, less] = ['add', 'mul', 'less'].map((op) => lift((a, b) => a.binary(op, b)));

/** Compares the elements alone. */
export const assertNear = (tensor, numbers, label) =>
  assertClose(tensor.array(), { dtype: 'float32', shape: tensor.shape, data: Float32Array.from(numbers) }, 1e-5, label);

const isFloatTensor = (arg) => arg instanceof Tensor && arg.dtype.includes('float');

/**
 * Checks the gradients of `fn` by each float argument, in both modes, against central differences along random
 * directions. The differences are taken in float64, so the function must work in that dtype too.
 */
export function assertGradients(fn, args, label, tolerance = 1e-3) {
  const positions = args.flatMap((arg, i) => (isFloatTensor(arg) ? i : []));
  const weights = new Map();
  const weigh = (result, i) => {
    if (!weights.has(i)) weights.set(i, randomArray(result.shape, { seed: 100 + i }));
    return result.operand
      .mul(Tensor.adopt(weights.get(i)).operand.cast(result.dtype))
      .sum()
      .cast('float64');
  };
  const total = (...given) => {
    const results = tensorsIn(fn(...given)).filter(isFloatTensor);
    return compute(() => results.map(weigh).reduce((sum, term) => sum.add(term)));
  };
  const [eager, traced] = MODES.map((mode) => inMode(mode, () => grad(total, { gradPosition: positions })(...args)));

  const precise = jit(total);
  const exact = args.map((arg) => (isFloatTensor(arg) ? new Tensor(arg, { dtype: 'float64' }) : arg));
  positions.forEach((position, i) => {
    const gradient = eager[i].array();
    assert.equal([gradient.dtype, gradient.shape], [args[position].dtype, args[position].shape], `${label}: type`);
    assertClose(traced[i].array(), gradient, 1e-4, `${label}: argument ${position} in graph mode`);
    for (const seed of [1, 2]) {
      const { shape, data: direction } = randomArray(gradient.shape, { seed: 200 + seed });
      const moved = (step) =>
        new Tensor(
          exact[position].data().map((x, j) => x + step * direction[j]),
          { shape },
        );
      const [ahead, behind] = [1e-6, -1e-6].map((step) => precise(...exact.with(position, moved(step))).item());
      const terms = Array.from(direction, (x, j) => x * gradient.data[j]);
      const [slope, expected] = [terms.reduce((a, b) => a + b, 0), (ahead - behind) / 2e-6];
      const message = `${label}: argument ${position} has the slope ${slope}, not ${expected}`;
      assert.ok(Math.abs(slope - expected) <= tolerance * Math.hypot(...terms) + 1e-6, message);
    }
  });
}
