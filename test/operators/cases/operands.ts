import { Tensor } from '../../../index.ts';
import { randomTensor } from '../../tensor/support.ts';
import { ops } from '../watched.ts';

let seed = 0;
export const within = (low, high, ...shape) => randomTensor(shape, { low, high, seed: ++seed });
export const real = (...shape) => within(-2, 2, ...shape);
export const positive = (...shape) => within(0.5, 2, ...shape);
export const whole = (low, high, ...shape) => randomTensor(shape, { dtype: 'int64', low, high, seed: ++seed });
const truths = (...shape) => randomTensor(shape, { dtype: 'bool', seed: ++seed });
export const longs = (data) => new Tensor(data, { dtype: 'int64' });

/** The result has no gradient, or by design not the one that finite differences give. */
export const FLAT = { isFlat: true };
/** It needs the size of its first axis while it is traced. */
export const SIZED = { needsSizes: true };

export const [M, N, V, CUBE] = [real(3, 4), real(3, 4), real(4), real(3, 4, 5)];
export const [P, UNIT, I, J] = [positive(3, 4), within(-0.9, 0.9, 3, 4), whole(-9, 9, 3, 4), longs([2, -3, 4, -1])];
export const [LINE, IMAGE, VOLUME] = [real(3, 4, 9), real(3, 4, 6, 7), real(3, 2, 4, 5, 4)];
export const SPECIAL = new Tensor([0, -1.5, 2.5, Infinity, -Infinity, Number.NaN]);
export const [MASK, OTHER_MASK, PICKS] = [truths(3, 4), truths(3, 4), whole(0, 4, 3, 2)];
export const COORDINATES = longs([
  [0, 1],
  [2, 3],
  [0, 1],
  [1, -1],
]);

/** Operators that PyTorch has under the same name in snake case, or under the name after a colon. */
export const alike = (names, inputs, options = {}) =>
  names.split(' ').map((pair) => {
    const [name, theirs = name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`)] = pair.split(':');
    const expression = `${theirs.includes('.') ? theirs : `torch.${theirs}`}(${'abc'.slice(0, inputs.length).split('')})`;
    return [
      Object.assign((...args) => ops[name](...args), { toString: () => `ops.${name}` }),
      expression,
      inputs,
      options,
    ];
  });
