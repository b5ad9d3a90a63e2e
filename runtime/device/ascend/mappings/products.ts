/** Matrix products, and the windows that aclnn slides over channels-first images. */
import { repeat, type Shape, TO_NCHW, TO_NHWC } from '../../../core/shape.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import type { Epilogue } from '../../../ops/primitives/linear.ts';
import type { Padding } from '../../../ops/primitives/movement.ts';
import { resolvePadding, spatialSizes } from '../../../ops/primitives/window.ts';
import { swapLastAxes, transposeView, type View } from '../../view.ts';
import type { AscendLowering } from '../lowering.ts';
import { KEEP_DTYPE } from '../signatures.ts';
import { activate } from './elementwise.ts';
import { FLOAT, type Mappings } from './mapping.ts';

const MAX_MATMUL_RANK = 6;

/** The tightest of the bounds that aclnnConvolution has on any chip. */
const MAX_STRIDE = 63;
const MAX_REACH = 255;
const MAX_GROUPS = 65535;

/** MaxPool's autoPad and ceilMode, and AvgPool2d's divisorOverride. */
const UNSET = 0;

const NO_PADDING: Padding = [0, 0];

function finish(lowering: AscendLowering, product: View, addends: readonly View[], { activation }: Epilogue): View {
  const sum = addends.reduce((total, addend) => lowering.add(total, addend), product);
  return activate(lowering, sum, activation);
}

/** A signal is an image of one row. */
const asPair = <T>(list: readonly T[], forRow: T): T[] => [...repeat(forRow, 2 - list.length), ...list];

const imageShape = (shape: Shape): Shape => [shape[0], ...asPair(spatialSizes(shape), 1), shape[shape.length - 1]];

const channelsFirst = (lowering: AscendLowering, x: View): View =>
  lowering.packed(transposeView(lowering.reshape(x, imageShape(x.shape)), TO_NCHW));

/** Calls for a channels-first result, and shows it as the channels-last one of this shape. */
function channelsLast(lowering: AscendLowering, shape: Shape, call: (shape: Shape) => View): View {
  const [batch, height, width, channels] = imageShape(shape);
  return lowering.reshape(transposeView(call([batch, channels, height, width]), TO_NHWC), shape);
}

function padImage(lowering: AscendLowering, image: View, pads: readonly Padding[], value: number): View {
  const [rows, columns] = asPair(pads, NO_PADDING);
  const [batch, channels, height, width] = image.shape;
  const shape = [batch, channels, rows[0] + height + rows[1], columns[0] + width + columns[1]];
  return lowering.call('ConstantPadNd', { dtype: image.dtype, shape }, image, [...columns, ...rows], value);
}

const beforeEach = (pads: readonly Padding[]): number[] => asPair(pads, NO_PADDING).map(([before]) => before);

/** A pool's padding, with the overhang of its last window. It is plain if aclnn can add it by itself. */
function poolPadding({ inputs: [x], outputs: [y], attrs }: NodeOf<'pool'>): { pads: Padding[]; isPlain: boolean } {
  const { kernel, strides } = attrs;
  const [sizes, counts] = [spatialSizes(x.shape), spatialSizes(y.shape)];
  const stated = resolvePadding(sizes, kernel, attrs);
  const pads = stated.map(([before, after], i): Padding => {
    const reach = (counts[i] - 1) * strides[i] + kernel[i];
    return [before, Math.max(after, reach - before - sizes[i])];
  });
  const isPlain = stated.every(
    ([before, after], i) => before === after && after === pads[i][1] && after <= kernel[i] / 2,
  );
  return { pads, isPlain };
}

export const PRODUCTS: Mappings = {
  matmul: {
    dtypes: FLOAT,
    accepts: ({ outputs }) => outputs[0].rank <= MAX_MATMUL_RANK,
    lower(lowering, [a, b, ...addends], { outputs, attrs }) {
      const factors = [attrs.transposeA ? swapLastAxes(a) : a, attrs.transposeB ? swapLastAxes(b) : b];
      return finish(lowering, lowering.call('Matmul', outputs[0], ...factors, KEEP_DTYPE), addends, attrs);
    },
  },
  conv: {
    dtypes: FLOAT,
    accepts: ({ inputs: [x, weights], attrs: { strides, dilations, groups } }) =>
      x.rank <= 4 &&
      groups <= MAX_GROUPS &&
      Math.max(...strides) <= MAX_STRIDE &&
      Math.max(...dilations, ...spatialSizes(weights.shape)) <= MAX_REACH,
    lower(lowering, [x, weights, bias, ...residual], { outputs, attrs }) {
      const pads = resolvePadding(spatialSizes(x.shape), spatialSizes(weights.shape), attrs);
      const isEven = pads.every(([before, after]) => before === after && before <= MAX_REACH);
      const image = channelsFirst(lowering, x);
      const operands = [isEven ? image : padImage(lowering, image, pads, 0), channelsFirst(lowering, weights)];
      const window = [asPair(attrs.strides, 1), isEven ? beforeEach(pads) : [0, 0], asPair(attrs.dilations, 1)];
      const args = [...operands, bias ?? null, ...window, false, [0, 0], attrs.groups, KEEP_DTYPE];
      const sums = channelsLast(lowering, outputs[0].shape, (shape) =>
        lowering.call('Convolution', { dtype: x.dtype, shape }, ...args),
      );
      return finish(lowering, sums, residual, attrs);
    },
  },
  pool: {
    dtypes: FLOAT,
    accepts: (node) =>
      node.inputs[0].rank <= 4 &&
      node.attrs.dilations.every((dilation) => dilation === 1) &&
      (node.attrs.kind === 'max' || poolPadding(node).isPlain),
    lower(lowering, [x], node) {
      const { kind, kernel, strides, countPadding } = node.attrs;
      const [image, { pads, isPlain }] = [channelsFirst(lowering, x), poolPadding(node)];
      const [input, padding] = isPlain
        ? [image, beforeEach(pads)]
        : [padImage(lowering, image, pads, -Infinity), [0, 0]];
      const window = [input, asPair(kernel, 1), asPair(strides, 1)];
      return channelsLast(lowering, node.outputs[0].shape, (shape) => {
        const result = { dtype: x.dtype, shape };
        return kind === 'max'
          ? lowering.call('MaxPool', result, ...window, UNSET, padding, [1, 1], UNSET)
          : lowering.call('AvgPool2d', result, ...window, padding, false, countPadding, UNSET, KEEP_DTYPE);
      });
    },
  },
};
