import { toNumbers } from '../../../core/ndarray.ts';
import { invertPermutation, permute, span } from '../../../core/shape.ts';
import { type Padding, type PadMode, resolveSlice } from '../../../ops/primitives/movement.ts';
import { ANY, type Mappings, type Program } from '../program.ts';
import { View } from '../view.ts';

const modulo = (a: number, b: number): number => ((a % b) + b) % b;

/** For each mode, where a position beyond an axis of `size` takes its element from. */
const SOURCES: Record<Exclude<PadMode, 'constant'>, (position: number, size: number) => number> = {
  edge: (i, size) => Math.min(Math.max(i, 0), size - 1),
  wrap: modulo,
  reflect: (i, size) => (size > 1 ? size - 1 - Math.abs(modulo(i, 2 * size - 2) - size + 1) : 0),
  symmetric: (i, size) => Math.min(modulo(i, 2 * size), modulo(-1 - i, 2 * size)),
};

/** No amount is negative. */
export function padWith(program: Program, x: View, pads: readonly Padding[], value: number): View {
  if (!pads.flat().some(Boolean)) return x;
  const shape = pads.map(([before, after], axis) => before + x.shape[axis] + after);
  return program.call('ConstantPadNd', { dtype: x.dtype, shape }, x, pads.toReversed().flat(), value);
}

const keptOf = (size: number, [before, after]: Padding): number => size + Math.min(before, 0) + Math.min(after, 0);

export const MOVEMENT: Mappings = {
  reshape: { dtypes: ANY, lower: (program, [x], { outputs }) => program.reshape(x, outputs[0].shape) },
  broadcast: { dtypes: ANY, lower: (_, [x], { outputs }) => x.broadcast(outputs[0].shape) },
  transpose: { dtypes: ANY, lower: (_, [x], { attrs }) => x.transpose(attrs.order) },
  slice: {
    dtypes: ANY,
    lower: (program, [x], { inputs: [, starts, ends], attrs: { axes, steps } }) =>
      axes.reduce((part, axis, i) => {
        const [first, length] = resolveSlice(x.shape[axis], starts.peek()[i], ends.peek()[i], steps[i]);
        if (steps[i] > 0) return part.slice(axis, first, length, steps[i]);
        const backwards = span(0, length).map((k) => first + k * steps[i]);
        return program.select(part, axis, backwards);
      }, x),
  },
  concat: {
    dtypes: ANY,
    lower(program, parts, { outputs: [{ dtype, shape }], attrs: { axis } }) {
      const order = parts[0].memoryOrder;
      const whole = View.of({ dtype, shape: permute(shape, order) });
      let first = 0;
      for (const part of parts) {
        program.copy(part.transpose(order), whole.slice(order.indexOf(axis), first, part.shape[axis]));
        first += part.shape[axis];
      }
      return whole.transpose(invertPermutation(order));
    },
  },
  pad: {
    dtypes: ANY,
    accepts: ({ inputs: [x], attrs: { pads } }) => pads.every((pad, axis) => keptOf(x.shape[axis], pad) > 0),
    lower(program, [x], { attrs: { pads, mode, value } }) {
      const kept = pads.reduce((y, pad, axis) => y.slice(axis, Math.max(-pad[0], 0), keptOf(x.shape[axis], pad)), x);
      const added = pads.map(([before, after]): Padding => [Math.max(before, 0), Math.max(after, 0)]);
      if (mode === 'constant') return padWith(program, kept, added, value);
      return added.reduce((y, [before, after], axis) => {
        const size = kept.shape[axis];
        const sources = span(-before, size + after).map((i) => SOURCES[mode](i, size));
        return before || after ? program.select(y, axis, sources) : y;
      }, kept);
    },
  },
  gather: {
    dtypes: ANY,
    // aclnnIndexSelect does not report a bad index, so it is only given those that can be checked here.
    accepts: ({ inputs: [x, { constant }], attrs: { axis } }) =>
      !!constant && toNumbers(constant).every((i) => i >= -x.shape[axis] && i < x.shape[axis]),
    lower(program, [x], { inputs: [, indices], outputs, attrs: { axis } }) {
      const positions = toNumbers(indices.read()).map((i) => modulo(i, x.shape[axis]));
      return program.reshape(program.select(x, axis, positions), outputs[0].shape);
    },
  },
};
