import { invertPermutation, product, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { eye } from '../composites/indexing.ts';
import { matmul } from '../composites/math.ts';
import { flip, iota, moveAxis, pad, padAxis } from '../composites/shape.ts';
import type { Combine } from '../primitives/indexing.ts';
import { resolveSlice } from '../primitives/movement.ts';
import { spread } from '../primitives/window.ts';
import { ints, type Value } from '../value.ts';
import { type Derivatives, type Rule, zerosLike } from './rule.ts';

/** Puts a slice of an axis back among zeros. */
function unslice(part: Value, axis: number, size: number, start: number, end: number, step: number): Value {
  const [first, length] = resolveSlice(size, start, end, step);
  if (!length) return padAxis(part, axis, [0, size]);
  const lowest = step > 0 ? first : first + (length - 1) * step;
  const spaced = spread(step > 0 ? part : flip(part, axis), axis, Math.abs(step));
  return padAxis(spaced, axis, [lowest, size - lowest - spaced.size(axis)]);
}

const pick = (x: Value, indices: Value, axis: number): Value => apply('gatherElements', [x, indices], { axis });

const scatter = (x: Value, indices: Value, updates: Value, axis: number, combine: Combine): Value =>
  apply('scatterElements', [x, indices, updates], { axis, combine });

/** Adds what `gather` took back to an axis of `size` positions. */
export function ungather(taken: Value, indices: Value, axis: number, size: number): Value {
  const [before, after] = [taken.sizes().slice(0, axis), taken.sizes().slice(axis + indices.rank)];
  const shape = [product(before), product(indices.sizes()), product(after)];
  const places = indices.reshape([1, shape[1], 1]).broadcast(shape);
  const zeros = taken.like(0).broadcast(shape.with(1, size));
  return scatter(zeros, places, taken.reshape(shape), 1, 'add').reshape([...before, size, ...after]);
}

const gather: Rule<'gather'> = ({ inputs: [x, indices], attrs: { axis, outOfRange }, dy }) => [
  () => {
    const size = x.size(axis);
    if (outOfRange === 'error') return ungather(dy, indices, axis, size);
    // What was out of range goes to one spare position, which is then dropped.
    const given = indices.cast('int64');
    const wrapped = given.less(0).where(given.add(size), given);
    const inside = wrapped.greaterEqual(0).binary('and', wrapped.less(size));
    return ungather(dy, inside.where(wrapped, size), axis, size + 1).slice(axis, 0, size);
  },
];

const scatterElements: Rule<'scatterElements'> = ({
  inputs: [x, indices, updates],
  attrs: { axis, combine },
  y,
  dy,
}) => {
  const picked = (whole: Value) => pick(whole, indices, axis);
  const count = (start: Value, counted: Value) => scatter(start, indices, counted.cast(x.dtype), axis, 'add');
  if (combine === 'add') return [() => dy, undefined, () => picked(dy)];
  if (combine === 'replace') {
    const survivors = () => {
      const serials = iota(product(updates.sizes())).reshape(updates.shape);
      const last = scatter(serials.like(0).broadcast(x.sizes()), indices, serials, axis, 'replace');
      return picked(last).equal(serials).where(picked(dy), 0);
    };
    return [() => scatter(dy, indices, zerosLike(updates), axis, 'replace'), undefined, survivors];
  }
  if (combine === 'mul') {
    const byOthers = () => {
      const [isZero, factors] = [updates.equal(0), updates.notEqual(0).where(updates, 1)];
      const others = picked(dy.mul(scatter(x, indices, factors, axis, 'mul'))).div(factors);
      return picked(count(zerosLike(x), isZero))
        .equal(isZero.cast(x.dtype))
        .where(others, 0);
    };
    return [() => scatter(dy, indices, updates, axis, 'mul'), undefined, byOthers];
  }
  const [kept, won] = [x.equal(y), updates.equal(picked(y))];
  const share = dy.div(count(kept.cast(x.dtype), won));
  return [() => kept.where(share, 0), undefined, () => won.where(picked(share), 0)];
};

/** Resizing is linear along each axis, and resizing the identity gives its matrix. */
const resize: Rule<'resize'> = ({ inputs: [x], attrs, y, dy }) => [
  () =>
    attrs.axes.reduce((gradient, axis, i) => {
      const alone = {
        ...attrs,
        axes: [0],
        scales: attrs.scales?.slice(i, i + 1),
        region: attrs.region?.slice(i, i + 1),
        extrapolation: 0,
      };
      const matrix = apply('resize', [eye(x.size(axis), x.size(axis), x.dtype), ints([y.size(axis)])], alone);
      return moveAxis(matmul(moveAxis(gradient, axis, -1), matrix), -1, axis);
    }, dy),
];

type Movement =
  'shape' | 'reshape' | 'broadcast' | 'transpose' | 'slice' | 'concat' | 'pad' | 'range' | 'resize' | 'barrier';
type Indexing = 'gather' | 'gatherElements' | 'scatterElements' | 'topK' | 'nonZero' | 'suppress' | 'nonMaxSuppression';

export const MOVEMENT: Derivatives<Movement | Indexing> = {
  ...{ shape: 'flat', nonZero: 'flat', suppress: 'flat', nonMaxSuppression: 'flat' },
  ...{ gather, scatterElements, resize },
  barrier: ({ dy }) => [() => dy],
  broadcast: ({ dy }) => [() => dy],
  reshape: ({ inputs: [x], dy }) => [() => dy.reshape(x.sizes())],
  transpose: ({ attrs, dy }) => [() => dy.transpose(invertPermutation(attrs.order))],
  slice({ inputs: [x, ...bounds], attrs: { axes, steps }, dy }) {
    const [starts, ends] = bounds.map((bound) => bound.numbers());
    return [() => axes.reduce((part, axis, i) => unslice(part, axis, x.size(axis), starts[i], ends[i], steps[i]), dy)];
  },
  concat({ inputs, attrs: { axis }, dy }) {
    let next = 0;
    return inputs.map((x) => {
      const start = next;
      next += x.size(axis);
      return () => dy.slice(axis, start, start + x.size(axis));
    });
  },
  pad: ({ inputs: [x], attrs: { pads, mode }, dy }) => [
    () => {
      if (mode === 'constant')
        return pad(
          dy,
          pads.map(([before, after]) => [-before, -after]),
        );
      const padded = span(0, x.rank).filter((axis) => pads[axis].some(Boolean));
      const sources = (axis: number) => pad(iota(x.size(axis)), [pads[axis]], mode);
      return padded.reduce((gradient, axis) => ungather(gradient, sources(axis), axis, x.size(axis)), dy);
    },
  ],
  range: ({ inputs: [start, , step], dy }) => [
    () => dy.sum().reshape(start.shape),
    undefined,
    () =>
      dy
        .mul(iota(dy.size(0)).cast(dy.dtype))
        .sum()
        .reshape(step.shape),
  ],
  gatherElements: ({ inputs: [x, indices], attrs: { axis }, dy }) => [
    () => scatter(zerosLike(x), indices, dy, axis, 'add'),
  ],
  topK: ({ inputs: [x], outputs: [, indices], attrs: { axis }, dy }) => [
    () => scatter(zerosLike(x), indices, dy, axis, 'add'),
  ],
};
