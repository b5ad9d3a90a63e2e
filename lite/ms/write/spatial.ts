/** Convolutions and pools. Lite's are 2-D, so those with one or three spatial axes are brought to two. */

import type { TensorType } from '../../../runtime/core/ndarray.ts';
import { isStatic, repeat, type Shape, span, TO_NHWC } from '../../../runtime/core/shape.ts';
import { apply, Pending } from '../../../runtime/ops/builder.ts';
import { chunk, concat, productOfDims, reshapeTo, squeeze, unsqueeze } from '../../../runtime/ops/composites/shape.ts';
import { applyEpilogue } from '../../../runtime/ops/primitives/linear.ts';
import type { Padding } from '../../../runtime/ops/primitives/movement.ts';
import type { ConvAttrs, PoolAttrs } from '../../../runtime/ops/primitives/spatial.ts';
import {
  countPositions,
  padSpatial,
  resolvePadding,
  spatialSizes,
  type Window,
} from '../../../runtime/ops/primitives/window.ts';
import type { Value } from '../../../runtime/ops/value.ts';
import { FORMAT } from '../schema.ts';
import { withEpilogue } from './linear.ts';
import { decomposed, emit, formatOf, type Lowerings, refuse } from './nodes.ts';

/** Lite refuses pools with more. */
const MAX_POOL_PADDING = 50;
const NO_PADDING: Padding = [0, 0];

/** The same elements and shape under the tag NHWC. Only a Transpose changes a tag, and this one moves nothing. */
export const taggedNHWC = (x: Value): Value =>
  formatOf(x) === 'NHWC' ? x : reshapeTo(x.reshape([1, 1, 1, -1]).transpose(TO_NHWC), x.dims());

/** A window over other axes: some of its own, and `undefined` for a new one of size 1. */
function overAxes<W extends Window>(window: W, axes: readonly (number | undefined)[]): W {
  const pick = <T>(list: readonly T[], neutral: T) => axes.map((axis) => (axis === undefined ? neutral : list[axis]));
  const { strides, dilations, padding } = window;
  return {
    ...window,
    ...('kernel' in window && { kernel: pick(window.kernel as Shape, 1) }),
    strides: pick(strides, 1),
    dilations: pick(dilations, 1),
    padding: typeof padding === 'string' ? padding : pick(padding, NO_PADDING),
  };
}

/** A 1-D convolution as one over an image of one row. */
function convolveRow(
  op: 'conv' | 'convTranspose',
  [x, weights, ...addends]: readonly Value[],
  attrs: ConvAttrs,
): Value {
  const operands = [unsqueeze(x, 1), unsqueeze(weights, 1), ...addends.map((y, i) => (i ? unsqueeze(y, 1) : y))];
  return squeeze(apply(op, operands, overAxes(attrs, [undefined, 0])), 1);
}

/** Applies a 2-D operation to each plane of [batch, depth, height, width, channels]. */
function overPlanes(x: Value, compute: (planes: Value) => Value): Value {
  const [batch, depth, ...plane] = x.dims();
  const results = compute(reshapeTo(x, [productOfDims([batch, depth]), ...plane]));
  return reshapeTo(results, [batch, depth, ...results.dims().slice(1)]);
}

function knownPadding(x: Value, kernel: Shape, window: Window): Padding[] {
  const padding = resolvePadding(spatialSizes(x.shape), kernel, window);
  if (!isStatic(padding.flat())) throw new Pending();
  return padding;
}

/** The sum of one 2-D convolution for each plane of the kernel. */
function convolveVolume([x, weights, ...addends]: readonly Value[], attrs: ConvAttrs): Value {
  const [depth, ...plane] = spatialSizes(weights.sizes());
  const [[stride], [dilation]] = [attrs.strides, attrs.dilations];
  const padding = knownPadding(x, [depth, ...plane], attrs);
  const padded = padSpatial(x, [padding[0], NO_PADDING, NO_PADDING], 0);
  const window = overAxes({ ...attrs, padding, activation: undefined }, [1, 2]);
  const terms = span(0, depth).map((i) => {
    const covered = padded.slice(1, i * dilation, (i + 1 - depth) * dilation || Infinity, stride);
    return overPlanes(covered, (planes) => apply('conv', [planes, squeeze(weights.slice(1, i, i + 1), 1)], window));
  });
  return applyEpilogue(terms[0], [...terms.slice(1), ...addends], attrs);
}

export const filterFields = (weights: Value, { strides, dilations, groups }: ConvAttrs) => ({
  format: FORMAT.NHWC,
  kernel_size: spatialSizes(weights.sizes()),
  stride: strides,
  dilation: dilations,
  mode: 1,
  group: groups,
});

const padMode = (padding: readonly Padding[]) => (padding.flat().some(Boolean) ? 'PAD' : 'VALID');

function poolDilated(x: Value, attrs: PoolAttrs): Value[] {
  try {
    return decomposed('pool', [x], attrs);
  } catch (error) {
    if (!(error instanceof Pending)) throw error;
    return refuse("Lite's pools have no dilations, and spelling them out needs fixed sizes (inputShape can fix them)");
  }
}

/** A maximum is separable, and so is a mean, with or without the cells of padding. */
function poolVolume(x: Value, attrs: PoolAttrs): Value {
  const flat = overPlanes(x, (planes) => apply('pool', [planes], overAxes(attrs, [1, 2])));
  const [batch, depth, height, width, channels] = flat.dims();
  const columns = reshapeTo(flat, [batch, depth, productOfDims([height, width]), channels]);
  const pooled = apply('pool', [columns], overAxes(attrs, [0, undefined]));
  return reshapeTo(pooled, [batch, pooled.dim(1), height, width, channels]);
}

function poolImage(x: Value, attrs: PoolAttrs, result: TensorType): Value | Value[] {
  const { kind, kernel, strides } = attrs;
  const type = kind === 'max' ? 'MaxPoolFusion' : 'AvgPoolFusion';
  const fields = { kernel_size: kernel, strides, format: FORMAT.NHWC };
  const countsPadding = kind === 'mean' && attrs.countPadding;
  if (attrs.padding === 'same' && !countsPadding) {
    return emit(type, { ...fields, pad_mode: 'SAME' }, [taggedNHWC(x)], result);
  }

  const wanted = knownPadding(x, kernel, attrs);
  // Lite's mean leaves its own padding out of the count, so cells that count are added beforehand.
  const input = countsPadding ? padSpatial(x, wanted, 0) : x;
  let padding = countsPadding ? repeat(NO_PADDING, 2) : wanted;
  // Lite's CEIL keeps a last window that starts in the padding. Where one might, padding makes the overhang instead.
  const isCeil = attrs.ceil && wanted.every(([, after], i) => after + strides[i] <= kernel[i]);
  if (attrs.ceil && !isCeil) {
    const counts = countPositions([x.size(1), x.size(2)], kernel, attrs, true);
    const reach = counts.map((count, i) => (count - 1) * strides[i] + kernel[i]);
    padding = padding.map(([before], i) => [before, Math.max(0, reach[i] - before - input.size(i + 1))]);
    // Without a window to overhang, the size must still round down to the same count.
    if (reach.some((cells, i) => cells + strides[i] <= padding[i][0] + input.size(i + 1))) {
      return decomposed('pool', [x], attrs);
    }
  }
  const isExcessive = (amounts: Padding, i: number) => Math.max(...amounts) > Math.min(kernel[i] - 1, MAX_POOL_PADDING);
  if (padding.some(isExcessive)) return decomposed('pool', [x], attrs);
  const rules = { pad: padding.flat(), pad_mode: padMode(padding), round_mode: isCeil ? 'CEIL' : 'FLOOR' } as const;
  return emit(type, { ...fields, ...rules }, [taggedNHWC(input)], result);
}

export const spatial: Lowerings<'conv' | 'convTranspose' | 'pool'> = {
  conv(inputs, attrs, result) {
    const [x, weights, ...addends] = inputs;
    if (x.dtype !== 'float32') return decomposed('conv', inputs, attrs);
    if (x.rank !== 4) return x.rank === 3 ? convolveRow('conv', inputs, attrs) : convolveVolume(inputs, attrs);
    const isSame = attrs.padding === 'same';
    const padding = isSame ? repeat(NO_PADDING, 2) : knownPadding(x, spatialSizes(weights.shape), attrs);
    const fields = {
      ...filterFields(weights, attrs),
      pad_mode: isSame ? 'SAME' : padMode(padding),
      pad_list: padding.flat(),
      in_channel: weights.size(3) * attrs.groups,
      out_channel: weights.size(0),
    } as const;
    const operands = [x, weights].map(taggedNHWC);
    return withEpilogue(addends, attrs, (bias) => emit('Conv2DFusion', fields, [...operands, ...bias], result));
  },

  convTranspose(inputs, attrs, result) {
    const [x, weights, ...addends] = inputs;
    const { groups, padding } = attrs;
    if (x.dtype !== 'float32' || x.rank === 5) return decomposed('convTranspose', inputs, attrs);
    if (x.rank === 3) return convolveRow('convTranspose', inputs, attrs);
    const plain = { ...attrs, activation: undefined };
    if (padding.some(([before]) => before < 0)) {
      const inner = apply('convTranspose', [x, weights], { ...plain, padding: repeat(NO_PADDING, 2) });
      const margins = padding.map(([before, after]): Padding => [-before, -after]);
      return applyEpilogue(padSpatial(inner, margins, 0), addends, attrs);
    }
    const [channels, , , width] = weights.sizes();
    // Lite has kernels for one group, and for one channel in each.
    if (groups > 1 && (groups !== channels || width > 1)) {
      const parts = chunk(weights, 0, groups).map((filter, i) => {
        const group = x.slice(3, i * filter.size(0), (i + 1) * filter.size(0));
        return apply('convTranspose', [group, filter], { ...plain, groups: 1 });
      });
      return applyEpilogue(concat(parts, 3), addends, attrs);
    }
    const fields = {
      ...filterFields(weights, attrs),
      pad_mode: 'PAD',
      pad_list: padding.flat().map((amount) => Math.max(amount, 0)),
      output_paddings: padding.map(([, after]) => Math.max(-after, 0)),
      in_channel: channels,
      out_channel: width * groups,
    } as const;
    const operands = [x, weights].map(taggedNHWC);
    return withEpilogue(addends, attrs, (bias) =>
      emit('Conv2dTransposeFusion', fields, [...operands, ...bias], result),
    );
  },

  pool([x], attrs, result) {
    if (attrs.dilations.some((step) => step > 1)) return poolDilated(x, attrs);
    if (x.dtype !== 'float32') return decomposed('pool', [x], attrs);
    if (x.rank === 3) return squeeze(apply('pool', [unsqueeze(x, 1)], overAxes(attrs, [undefined, 0])), 1);
    return x.rank === 4 ? poolImage(x, attrs, result) : poolVolume(x, attrs);
  },
};
