/** Primitives that move or pick elements, as MindSpore's operators. */
import {
  invertPermutation,
  isDynamic,
  isStatic,
  permute,
  type Shape,
  sameShape,
  span,
  toStoredShape,
} from '../../../core/shape.ts';
import { isSpellable } from '../../../graph/passes/patterns.ts';
import { floorMod } from '../../../ops/composites/math.ts';
import { iota, pad, shapeOf, stack } from '../../../ops/composites/shape.ts';
import { type Padding, type PadMode, resolveSlice } from '../../../ops/primitives/movement.ts';
import { type Dim, INT32_MAX, ints, type Value } from '../../../ops/value.ts';
import { isInOrder, longAxes, viewOf } from './emitter.ts';
import { asHeld, emit, intList, type Lowering, type Lowerings, sizeOf } from './site.ts';

const shape: Lowering<'shape'> = ([x], _, site) => {
  const { base, order } = viewOf(x);
  const sizes = emit(site, 'TensorShape', [base], {}, { dtype: 'int64', shape: [x.rank] }).cast('int32');
  return base === x ? sizes : sizes.gather(ints(order));
};

const reshape: Lowering<'reshape'> = ([x, target], _, site) => {
  const { emitter, type } = site;
  const { base, order } = viewOf(x);
  if (!isSpellable(type.shape)) return emit(site, 'Reshape', [isInOrder(x) ? base : x, intList(target)]);
  if (isInOrder(x)) return emitter.reshape(base, type);
  const [before, after] = [x.shape, type.shape].map(longAxes);
  const sizesAt = (sizes: Shape, axes: number[]) => toStoredShape(permute(sizes, axes));
  if (!sameShape(sizesAt(x.shape, before), sizesAt(type.shape, after))) return emitter.reshape(x, type);
  // Only axes of size 1 come or go, so the others can stay as they are held.
  const places = permute(order, before);
  const held = span(0, type.shape.length);
  for (const [i, axis] of after.entries()) held[axis] = after[places.filter((place) => place < places[i]).length];
  return emitter.reshape(base, { ...type, shape: permute(type.shape, invertPermutation(held)) }).transpose(held);
};

const broadcast: Lowering<'broadcast'> = ([x, target], _, site) => {
  if (isStatic(target.peek())) return emit(site, 'BroadcastTo', [x], { shape: toStoredShape(site.type.shape) });
  // Only arithmetic broadcasts both ways.
  const ones = emit(site, 'FillV2', [intList(target), x.like(1)], {}, { dtype: x.dtype, shape: target.peek() });
  return x.binary(x.dtype === 'bool' ? 'and' : 'mul', ones);
};

/** The bounds of a slice along one axis. One that is absent is open. */
function boundsOf(size: number, start: Dim, end: Dim, step: number): [start: Dim | undefined, end: Dim | undefined] {
  if (typeof start === 'number' && typeof end === 'number' && !isDynamic(size)) {
    const [first, length] = resolveSlice(size, start, end, step);
    const stop = first + (length - 1) * step + Math.sign(step);
    return length ? [first, stop < 0 ? undefined : stop] : [0, 0];
  }
  return [start, typeof end === 'number' && end * Math.sign(step) >= INT32_MAX ? undefined : end];
}

const slice: Lowering<'slice'> = ([input, starts, ends], { axes, steps }, site) =>
  asHeld(site, [input], ([x], order, place) => {
    const entryOf = (list: Value, i: number): Dim =>
      isDynamic(list.peek()[i])
        ? list
            .maximum(-INT32_MAX)
            .minimum(INT32_MAX)
            .reshape([-1])
            .gather(ints([i]))
        : list.peek()[i];
    const entries = span(0, x.rank).map((held) => axes.findIndex((axis) => order[axis] === held));
    const bounds = entries.map((i, axis) =>
      i < 0 ? [] : boundsOf(x.shape[axis], entryOf(starts, i), entryOf(ends, i), steps[i]),
    );
    const [begin, end] = [0, 1].map((side) => intList(bounds.map((pair) => pair[side] ?? 0)));
    const maskOf = (side: number) =>
      bounds.reduce((mask, pair, axis) => mask + (pair[side] === undefined ? 2 ** axis : 0), 0);
    const masks = {
      begin_mask: maskOf(0),
      end_mask: maskOf(1),
      ellipsis_mask: 0,
      new_axis_mask: 0,
      shrink_axis_mask: 0,
    };
    return emit(place, 'StridedSlice', [x, begin, end, entries.map((i) => steps[i] ?? 1)], masks);
  });

/** Pads one axis by gathering, which has no limit on modes, ranks or amounts. */
function padByGathering(x: Value, axis: number, [before, after]: Padding, mode: PadMode): Value {
  if (!before && !after) return x;
  const size = sizeOf(x, axis);
  const positions = iota(size.add(before + after)).sub(before);
  if (mode === 'edge') return x.gather(positions.maximum(0).minimum(size.sub(1)), axis);
  if (mode === 'wrap') return x.gather(floorMod(positions, size), axis);
  const period = mode === 'reflect' ? size.mul(2).sub(2).maximum(1) : size.mul(2);
  const phase = floorMod(positions, period);
  return x.gather(phase.minimum(period.sub(phase).sub(Number(mode === 'symmetric'))), axis);
}

const padding: Lowering<'pad'> = ([input], { pads, mode, value }, site) => {
  if (pads.flat().some((amount) => amount < 0)) {
    const crop = (x: Value, [before, after]: Padding, axis: number) =>
      x.slice(axis, Math.max(-before, 0), after < 0 ? after : Infinity);
    const added = pads.map(([before, after]): Padding => [Math.max(before, 0), Math.max(after, 0)]);
    return pad(pads.reduce(crop, input), added, mode, value);
  }
  const isMirror = mode === 'reflect' || mode === 'symmetric';
  const fitsMirror = input.rank <= 4 && pads.every((pair, axis) => Math.max(...pair) < (input.shape[axis] || 1));
  if (mode !== 'constant' && !(isMirror && fitsMirror)) {
    return pads.reduce((x, pair, axis) => padByGathering(x, axis, pair, mode), input);
  }
  return asHeld(site, [input], ([x], order, place) => {
    const paddings = permute(pads, invertPermutation(order));
    const table = (pairs: readonly Padding[]) => ints(pairs.flat()).cast('int64');
    if (isMirror) return emit(place, 'MirrorPad', [x, table(paddings).reshape([-1, 2])], { mode: mode.toUpperCase() });
    if (value === 0) return emit(place, 'Pad', [x], { paddings });
    return emit(place, 'PadV3', [x, table(paddings.toReversed()), x.like(value)], { mode, paddings_contiguous: true });
  });
};

const fromFront = (indices: Value, x: Value, axis: number): Value =>
  indices.less(0).where(indices.add(sizeOf(x, axis).cast(indices.dtype)), indices);

/** Only MindSpore's CPU kernels count negative indices from the end, so constant ones are rewritten. */
function indicesFor(indices: Value, x: Value, axis: number): Value {
  const wide = indices.dtype === 'int64' ? indices : indices.cast('int32');
  return wide.constant && wide.numbers().some((index) => index < 0) ? fromFront(wide, x, axis) : wide;
}

const gather: Lowering<'gather'> = ([x, given], { axis, outOfRange }, site) => {
  const indices = indicesFor(given, x, axis);
  if (outOfRange === 'zero') {
    const size = sizeOf(x, axis).cast(indices.dtype);
    const wrapped = fromFront(given.cast(indices.dtype), x, axis);
    const isInside = wrapped.greaterEqual(0).binary('and', wrapped.less(size));
    const spare = pad(
      x,
      x.shape.map((_, i): Padding => [0, Number(i === axis)]),
    );
    return spare.gather(isInside.where(wrapped, size), axis);
  }
  if (indices.rank !== 1) return emit(site, 'Gather', [x, indices, axis], { batch_dims: 0 });
  return asHeld(site, [x], ([held], order, place) =>
    emit(place, 'Gather', [held, indices, order[axis]], { batch_dims: 0 }),
  );
};

const scatterElements: Lowering<'scatterElements'> = ([x, given, updates], { axis, combine }, site) => {
  const indices = indicesFor(given, x, axis);
  if (combine === 'replace' || combine === 'add') {
    return emit(site, 'TensorScatterElements', [x, indices, updates], {
      axis,
      reduction: combine === 'add' ? 'add' : 'none',
    });
  }
  const positions = (i: number) =>
    iota(indices.dim(i))
      .reshape([-1, ...span(i + 1, x.rank).map(() => 1)])
      .broadcast(shapeOf(indices));
  const coordinates = span(0, x.rank).map((i) =>
    i === axis ? fromFront(indices, x, axis).cast('int32') : positions(i),
  );
  const operator = { mul: 'TensorScatterMul', maximum: 'TensorScatterMax', minimum: 'TensorScatterMin' }[combine];
  return emit(site, operator, [x, stack(coordinates, -1), updates]);
};

export const MOVEMENT: Lowerings = {
  ...{ shape, reshape, broadcast, slice, pad: padding, gather, scatterElements },
  concat: (inputs, { axis }, site) =>
    asHeld(site, inputs, (held, order, place) =>
      emit(place, 'Concat', [site.emitter.tuple(held)], { axis: order[axis] }),
    ),
  range: (inputs, _, site) =>
    emit(
      site,
      'Range',
      inputs.map((x) => x.reshape([])),
      { maxlen: Math.max(site.type.shape[0] || 0, 1e6) },
    ),
  gatherElements: ([x, indices], { axis }, site) => emit(site, 'GatherD', [x, axis, indicesFor(indices, x, axis)]),
  nonZero: ([x], _, site) => emit(site, 'NonZero', [x], {}, { ...site.type, dtype: 'int64' }).cast('int32'),
};
