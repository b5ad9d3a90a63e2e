/** The primitives that are views or copies of their input, for any device that has a `Lowering`. */
import { toNumbers } from '../core/ndarray.ts';
import { span } from '../core/shape.ts';
import type { NodeOf } from '../ops/primitives/index.ts';
import { type PadMode, resolveSlice } from '../ops/primitives/movement.ts';
import type { ResizeAttrs } from '../ops/primitives/spatial.ts';
import type { Launchers, Lowering } from './lowering.ts';
import { coordinateOf, nearestOf, type Stretch } from './taps.ts';
import { broadcastView, denseView, narrow, reshapeView, transposeView, type View } from './view.ts';

type Move = 'reshape' | 'broadcast' | 'transpose' | 'slice' | 'concat' | 'pad' | 'resize' | 'barrier';

/** The position inside an axis that a mode of padding shows at any position. */
function paddedPosition(mode: PadMode, position: number, size: number): number {
  if (mode === 'edge' || size === 1) return Math.min(Math.max(position, 0), size - 1);
  const period = mode === 'wrap' ? size : 2 * size - (mode === 'reflect' ? 2 : 0);
  const phase = ((position % period) + period) % period;
  return phase < size ? phase : period - phase - (mode === 'symmetric' ? 1 : 0);
}

function pad(lowering: Lowering, { inputs: [input], outputs: [output], attrs }: NodeOf<'pad'>): void {
  const { pads, mode, value } = attrs;
  let x = lowering.view(input);
  pads.forEach(([before, after], axis) => {
    x = narrow(x, axis, Math.max(-before, 0), x.shape[axis] + Math.min(before, 0) + Math.min(after, 0));
  });
  const growing = pads.flatMap(([before], axis) =>
    output.shape[axis] > x.shape[axis] ? { axis, before: Math.max(before, 0), size: x.shape[axis] } : [],
  );
  if (mode !== 'constant' && growing.length) {
    for (const { axis, before, size } of growing.reverse()) {
      x = lowering.take(x, axis, output.shape[axis], (i) => paddedPosition(mode, i - before, size));
    }
    lowering.bind(output, x);
    return;
  }
  let inside = lowering.result(output);
  for (const { axis, before, size } of growing) {
    lowering.fill(narrow(inside, axis, 0, before), value);
    lowering.fill(narrow(inside, axis, before + size, inside.shape[axis] - before - size), value);
    inside = narrow(inside, axis, before, size);
  }
  lowering.copy(x, inside);
}

/** Overwrites what a crop took from outside the input, which is a run at each end of the axis. */
function extrapolate(lowering: Lowering, result: View, stretch: Stretch, attrs: ResizeAttrs): void {
  const { axis, size, count } = stretch;
  const coordinates = span(0, count).map((i) => coordinateOf(i, stretch, attrs));
  const isInside = (coordinate: number) => coordinate >= 0 && coordinate <= size - 1;
  const [first, end] = [Math.max(coordinates.findIndex(isInside), 0), coordinates.findLastIndex(isInside) + 1];
  lowering.fill(narrow(result, axis, 0, first), attrs.extrapolation ?? 0);
  lowering.fill(narrow(result, axis, end, count - end), attrs.extrapolation ?? 0);
}

/** Resizes one axis at a time. */
function resize(lowering: Lowering, { inputs: [input], outputs: [output], attrs }: NodeOf<'resize'>): void {
  const stretches = attrs.axes.map((axis, i): Stretch => {
    const [size, count] = [input.shape[axis], output.shape[axis]];
    return { axis, size, count, scale: attrs.scales?.[i], region: attrs.region?.[i] };
  });
  // Inner axes have the shortest rows and cost the most, so their turn comes when the tensor is at its smallest.
  const turn = ({ axis, size, count }: Stretch) => (count < size ? axis - input.rank : input.rank - axis);
  let x = lowering.view(input);
  for (const stretch of stretches.sort((a, b) => turn(a) - turn(b))) {
    if (attrs.mode === 'nearest')
      x = lowering.take(x, stretch.axis, stretch.count, (i) => nearestOf(i, stretch, attrs));
    else x = lowering.interpolate(x, stretch, attrs);
  }
  lowering.bind(output, x);
  if (attrs.coordinates !== 'crop' || attrs.mode === 'area') return;
  for (const stretch of stretches) extrapolate(lowering, x, stretch, attrs);
}

export const MOVEMENT: Launchers<Lowering, Move> = {
  barrier(lowering, { inputs: [x], outputs: [output] }) {
    lowering.bind(output, lowering.view(x));
  },

  reshape(lowering, { inputs: [x], outputs: [output] }) {
    lowering.bind(output, reshapeView(lowering.view(x), output.shape) ?? denseView(lowering.dense(x), output));
  },

  broadcast(lowering, { inputs: [x], outputs: [output] }) {
    lowering.bind(output, broadcastView(lowering.view(x), output.shape));
  },

  transpose(lowering, { inputs: [x], outputs: [output], attrs: { order } }) {
    lowering.bind(output, transposeView(lowering.view(x), order));
  },

  slice(lowering, { inputs: [x, ...bounds], outputs: [output], attrs: { axes, steps } }) {
    const [starts, ends] = bounds.map((bound) => toNumbers(bound.read()));
    const sliced = axes.reduce(
      (view, axis, i) => narrow(view, axis, ...resolveSlice(x.shape[axis], starts[i], ends[i], steps[i]), steps[i]),
      lowering.view(x),
    );
    lowering.bind(output, sliced);
  },

  concat(lowering, { inputs, outputs: [output], attrs: { axis } }) {
    const result = lowering.result(output);
    let first = 0;
    for (const x of inputs) {
      lowering.copy(lowering.view(x), narrow(result, axis, first, x.shape[axis]));
      first += x.shape[axis];
    }
  },

  pad,
  resize,
};
