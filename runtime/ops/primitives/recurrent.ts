import type { TensorType } from '../../core/ndarray.ts';
import { mayMatch, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { mapSteps } from '../steps.ts';
import type { Value } from '../value.ts';
import { check, checkFloat, checkSameDType, type Primitive } from './primitive.ts';

const sigmoid = (x: Value): Value => x.activate({ kind: 'sigmoid' });
const tanh = (x: Value): Value => x.unary('tanh');

const affine = (x: Value, weights: Value, bias: Value): Value =>
  apply('matmul', [x, weights, bias], { transposeA: false, transposeB: true });

/** The `count` equal parts of an axis. */
export function gatesOf(x: Value, count: number, axis = -1): Value[] {
  const size = x.size(axis) / count;
  return span(0, count).map((gate) => x.slice(axis, gate * size, (gate + 1) * size));
}

/**
 * Applies `step` to each time of a [time, batch, features] sequence. The first part of the state is the step's output.
 * Gives those outputs as [time, batch, size], in the order of the input, followed by the last state.
 */
export function unroll(
  sequence: Value,
  initial: readonly Value[],
  reverse: boolean,
  step: (input: Value, state: readonly Value[], time: number) => Value[],
): Value[] {
  check(sequence.rank === 3 && initial[0].rank === 2, 'it needs a sequence of three axes and a state of two');
  const [length, [batch, size]] = [sequence.size(0), initial[0].dims()];
  if (!length) return [initial[0].broadcast([0, batch, size]), ...initial];
  let state = initial;
  const outputs = mapSteps(length, 'time steps', (done) => {
    const time = reverse ? length - 1 - done : done;
    state = step(sequence.slice(0, time, time + 1).reshape([batch, sequence.dim(2)]), state, time);
    return state[0].reshape([1, batch, size]);
  });
  return [apply('concat', reverse ? outputs.reverse() : outputs, { axis: 0 }), ...state];
}

function inferRecurrent(inputs: readonly Value[], gates: number): TensorType[] {
  const [x, inputWeights, hiddenWeights, inputBias, hiddenBias, ...state] = inputs;
  checkFloat(x);
  checkSameDType(inputs);
  check(x.rank === 3 && hiddenWeights.rank === 2, 'it needs a [time, batch, features] input and weight matrices');
  const [time, batch, features] = x.shape;
  const size = hiddenWeights.shape[1];
  const fits =
    mayMatch(inputWeights.shape, [gates * size, features]) &&
    mayMatch(hiddenWeights.shape, [gates * size, size]) &&
    [inputBias, hiddenBias].every(({ shape }) => mayMatch(shape, [gates * size])) &&
    state.every(({ shape }) => mayMatch(shape, [batch, size]));
  check(fits, `weights, biases and state do not fit ${features} features and a hidden size of ${size}`);
  return [[time, batch, size], ...state.map(() => [batch, size])].map((shape) => ({ dtype: x.dtype, shape }));
}

/**
 * One layer in one direction, laid out as in PyTorch, with gates i, f, g, o: (x [time, batch, in], input weights
 * [4H, in], hidden weights [4H, H], input bias, hidden bias, h [batch, H], c) gives y [time, batch, H], h and c.
 */
export const lstm: Primitive<{ reverse: boolean }> = {
  arity: [7, 7],
  infer: (inputs) => inferRecurrent(inputs, 4),
  decompose: ([x, inputWeights, hiddenWeights, inputBias, hiddenBias, ...state], { reverse }) =>
    unroll(affine(x, inputWeights, inputBias), state, reverse, (input, [h, c]) => {
      const [i, f, g, o] = gatesOf(affine(h, hiddenWeights, hiddenBias).add(input), 4);
      const cell = sigmoid(f)
        .mul(c)
        .add(sigmoid(i).mul(tanh(g)));
      return [sigmoid(o).mul(tanh(cell)), cell];
    }),
};

/**
 * Like `lstm`, with gates r, z, n and without c. With `resetAfter` the reset gate scales the hidden product and its
 * bias, as in PyTorch and MindSpore; otherwise it scales the state before the product.
 */
export const gru: Primitive<{ reverse: boolean; resetAfter: boolean }> = {
  arity: [6, 6],
  infer: (inputs) => inferRecurrent(inputs, 3),
  decompose([x, inputWeights, hiddenWeights, inputBias, hiddenBias, state], { reverse, resetAfter }) {
    const [candidateWeights, candidateBias] = [hiddenWeights, hiddenBias].map((whole) => gatesOf(whole, 3, 0)[2]);
    return unroll(affine(x, inputWeights, inputBias), [state], reverse, (input, [h]) => {
      const [xr, xz, xn] = gatesOf(input, 3);
      const [hr, hz, hn] = gatesOf(affine(h, hiddenWeights, hiddenBias), 3);
      const [reset, update] = [sigmoid(xr.add(hr)), sigmoid(xz.add(hz))];
      const candidate = tanh(
        xn.add(resetAfter ? reset.mul(hn) : affine(reset.mul(h), candidateWeights, candidateBias)),
      );
      return [candidate.add(update.mul(h.sub(candidate)))];
    });
  },
};
