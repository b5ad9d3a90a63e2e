import { isInteger, rangeOf } from '../../../runtime/core/dtype.ts';
import { reader, tabulate } from './arrays.ts';
import { activationOf, ELEMENTWISE, SCALAR } from './elementwise.ts';
import { LINEAR } from './linear.ts';
import { REDUCTIONS } from './reduction.ts';
import { SPATIAL } from './spatial.ts';

const { fround } = Math;

const roundAway = (x) => Math.sign(x) * Math.round(Math.abs(x));

function levelOf(x, scale, zero, { dtype, halves }) {
  const [min, max] = rangeOf(dtype);
  const steps = fround(x / scale);
  return Math.max(min, Math.min(halves === 'even' ? SCALAR.round(steps) + zero : roundAway(fround(steps + zero)), max));
}

function mapping(arrays, type, compute) {
  const readers = arrays.map(reader);
  return tabulate(type, (index) => compute(...readers.map((read) => Number(read(index)))));
}

const doubles = ({ shape }) => ({ dtype: 'float64', shape });

const operate = ({ op, attrs }, operands, type) =>
  ({ ...ELEMENTWISE, ...LINEAR, ...REDUCTIONS, ...SPATIAL })[op](operands, attrs, doubles(type));

export const QUANTIZED = {
  quantize: (inputs, attrs, type) => mapping(inputs, type, (x, scale, zero) => levelOf(x, scale, zero, attrs)),

  dequantize: (inputs, _, type) => mapping(inputs, type, (level, scale, zero) => fround(level - zero) * scale),

  quantized(inputs, attrs, type) {
    const reals = [];
    for (const rest = [...inputs]; rest.length; ) {
      const parts = rest.splice(0, isInteger(rest[0].dtype) ? 3 : 1);
      reals.push(mapping(parts, doubles(parts[0]), (x, scale = 1, zero = 0) => (x - zero) * scale));
    }
    const { into } = attrs;
    const activate = activationOf(attrs.activation, 'float64');
    const finish = (x) => (into ? levelOf(activate(x), into.scale, into.zero, into) : activate(x));
    return mapping([operate(attrs, reals, type)], type, finish);
  },

  integerProduct([a, aZero, b, bZero], attrs, type) {
    const centred = (x, zero) => mapping([x, zero], doubles(x), (level, origin) => level - origin);
    return mapping([operate(attrs, [centred(a, aZero), centred(b, bZero)], type)], type, (sum) => sum);
  },
};
