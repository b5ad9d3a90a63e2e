import { repeat } from '../../../core/shape.ts';
import { apply } from '../../../ops/builder.ts';
import { batched, inLayout } from '../../../ops/composites/rearrange.ts';
import { toChannelsLast } from '../../../ops/composites/shape.ts';
import type { Padding } from '../../../ops/primitives/movement.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { extentOf } from '../../../ops/primitives/window.ts';
import type { Value } from '../../../ops/value.ts';
import type { Argument, Operation } from '../operation.ts';
import { isChannelsLast, named, type Operators } from './operator.ts';
import { paddingOf, padModeOf, perAxis, perAxisChannelsLast, symmetricPads } from './window.ts';

/** The settings of the classic operators, which are attributes in every release. */
export function settingsOf(
  op: Operation,
  count: number,
  along = (argument: Argument) => perAxis(argument, count, [1]),
) {
  const listed = op.attr('pad_list');
  const amounts = listed.ints([]).some((amount) => amount > 0) ? listed : op.attr('pad');
  return {
    strides: along(op.attr('stride', 'strides')),
    dilations: along(op.attr('dilation', 'dilations')),
    groups: op.attr('group', 'groups').int(1),
    padding: paddingOf(op.attr('pad_mode'), amounts, count),
  };
}

/** Weights share the layout of the input. */
function convolve(op: Operation, count: number): Value {
  const isLast = isChannelsLast(op);
  const weights = isLast ? op.tensor(1) : toChannelsLast(op.tensor(1));
  return inLayout(op.x, isLast, (x) => apply('conv', [x, weights.cast(x.dtype)], settingsOf(op, count)));
}

/** Its weights are [multiplier, channels, height, width]. */
function depthwise(op: Operation): Value {
  const [multiplier, channels, ...kernel] = op.tensor(1).sizes();
  const weights = op
    .tensor(1)
    .transpose([1, 0, 2, 3])
    .reshape([channels * multiplier, ...kernel, 1]);
  return inLayout(op.x, false, (x) => apply('conv', [x, weights], { ...settingsOf(op, 2), groups: channels }));
}

/**
 * The gradient of a convolution with respect to its input. `excessOf` tells how far the result is to reach beyond the
 * full one, which ends with the last kernel; it is negative where the result is shorter.
 */
function convolveTransposed(
  op: Operation,
  count: number,
  excessOf: (x: Value, axis: number, window: Reach) => number,
): Value {
  const isLast = isChannelsLast(op);
  const weights = isLast ? op.tensor(1) : toChannelsLast(op.tensor(1));
  const settings = settingsOf(op, count, isLast ? (argument) => perAxisChannelsLast(argument, count) : undefined);
  return inLayout(op.x, isLast, (x) => {
    const padding = settings.strides.map((stride, i): Padding => {
      const pads = settings.padding === 'same' ? ([0, 0] as const) : settings.padding[i];
      const cut = -excessOf(x, i, { stride, pads, extent: extentOf(weights.size(i + 1), settings.dilations[i]) });
      const before = settings.padding === 'same' ? Math.floor(Math.max(cut, 0) / 2) : pads[0];
      return [before, cut - before];
    });
    return apply('convTranspose', [x, weights.cast(x.dtype)], { ...settings, padding });
  });
}

interface Reach {
  readonly stride: number;
  readonly extent: number;
  readonly pads: Padding;
}

/** The third input is the shape of the result. */
function conv2dTranspose(op: Operation): Value {
  const wanted = op.arg(2, 'input_sizes');
  return convolveTransposed(op, 2, (x, axis, { stride, extent }) => {
    const sizes = wanted.ints();
    check(sizes.length === 4, `[${sizes}] is no shape for its result`);
    return sizes[axis + (isChannelsLast(op) ? 1 : 2)] - (x.size(axis + 1) - 1) * stride - extent;
  });
}

function conv3dTranspose(op: Operation): Value {
  const [mode, extra] = [padModeOf(op.attr('pad_mode')), perAxis(op.attr('output_padding'), 3, [0])];
  return convolveTransposed(op, 3, (_, axis, { stride, extent, pads }) => {
    if (mode === 'pad') return extra[axis] - pads[0] - pads[1];
    return mode === 'same' ? stride - extent : Math.max(stride - extent, 0);
  });
}

interface Positions {
  readonly dilation: number;
  readonly groups: number;
  readonly outputPadding?: number;
}

/** PyTorch's convolutions, all of which start with input, weight, bias, stride and padding. */
function convolution(op: Operation, at: Positions, padsByName = false): Value {
  const weights = toChannelsLast(op.tensor(1));
  const count = weights.rank - 2;
  const bias = op.arg(2).optional();
  const window = {
    strides: perAxis(op.arg(3, 'stride'), count, [1]),
    dilations: perAxis(op.arg(at.dilation, 'dilation'), count, [1]),
    groups: op.arg(at.groups, 'groups').int(1),
  };
  const padding = padsByName
    ? paddingOf(op.arg(4, 'padding'), op.attr('pad'), count)
    : symmetricPads(op.arg(4, 'padding'), count);
  return batched(op.x, count, (x) => {
    const operands = [x, weights, ...(bias ? [bias] : [])];
    if (!at.outputPadding) return apply('conv', operands, { ...window, padding });
    check(padding !== 'same', 'a transposed convolution cannot pad to the same size');
    const extra = perAxis(op.arg(at.outputPadding, 'output_padding'), count, repeat(0, count));
    return apply('convTranspose', operands, {
      ...window,
      padding: padding.map(([before, after], i) => [before, after - extra[i]]),
    });
  });
}

const general = (op: Operation): Positions => ({
  dilation: 5,
  groups: 8,
  outputPadding: op.arg(6, 'transposed').flag() ? 7 : undefined,
});

export const CONVOLUTIONS: Operators = {
  Conv2D: (op) => convolve(op, 2),
  Conv3D: (op) => convolve(op, 3),
  DepthwiseConv2dNative: depthwise,
  ...named('Conv2DTranspose Conv2DBackpropInput', conv2dTranspose),
  Conv3DTranspose: conv3dTranspose,
  Convolution: (op) => convolution(op, general(op)),
  ConvolutionStr: (op) => convolution(op, general(op), true),
  ...named('Conv1DExt Conv2DExt Conv3DExt', (op) => convolution(op, { dilation: 5, groups: 6 })),
  ...named('Conv1DPadding Conv2DPadding Conv3DPadding', (op) => convolution(op, { dilation: 5, groups: 6 }, true)),
  ConvTranspose2D: (op) => convolution(op, { outputPadding: 5, groups: 6, dilation: 7 }),
};
