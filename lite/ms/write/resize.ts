import type { TensorType } from '../../../runtime/core/ndarray.ts';
import { isDynamic, isStatic, permute, repeat, span, TO_NCHW, TO_NHWC } from '../../../runtime/core/shape.ts';
import { apply, Pending } from '../../../runtime/ops/builder.ts';
import { alongAxis } from '../../../runtime/ops/composites/shape.ts';
import type { ResizeAttrs } from '../../../runtime/ops/primitives/spatial.ts';
import { type Dim, ints, literal, type Value } from '../../../runtime/ops/value.ts';
import { type Enum, FORMAT } from '../schema.ts';
import { emit, type Lowering } from './nodes.ts';
import { taggedNHWC } from './spatial.ts';

interface Tap {
  readonly index: number;
  readonly weight: number;
}

/** The mode in which Lite's Resize computes the same, for axes that go from `from` to `to`. */
function liteMode(attrs: ResizeAttrs, from: number[], to: number[]): Enum<'CoordinateTransformMode'> | undefined {
  const { mode, coordinates, rounding = 'floor', scales } = attrs;
  const ratios = scales ?? to.map((size, i) => size / from[i]);
  // Lite maps coordinates by the ratio of the real sizes.
  const isTrue = (ratio: number, i: number) =>
    isDynamic(from[i]) ? Number.isInteger(ratio) : Math.fround(ratio) === Math.fround(to[i] / from[i]);
  if (scales && !scales.every(isTrue)) return undefined;
  if (mode === 'nearest') {
    const isCentred = coordinates === 'halfPixel' && rounding.startsWith('half');
    if (ratios.every(Number.isInteger) && isCentred) return 'ASYMMETRIC';
    // Lite's float32 coordinates may land on the wrong side of a whole number. Where sizes are known, a Gather is exact.
    if (isStatic(ratios) && !ratios.every(Number.isInteger)) return undefined;
    if (coordinates === 'asymmetric' && rounding === 'floor') return 'ASYMMETRIC';
    return coordinates === 'alignCorners' && rounding === 'halfUp' && !isStatic(ratios) ? 'ALIGN_CORNERS' : undefined;
  }
  if (mode !== 'linear' || (attrs.antialias && !ratios.every((ratio) => ratio >= 1))) return undefined;
  if (coordinates === 'asymmetric') return 'ASYMMETRIC';
  if (coordinates === 'halfPixel' || (coordinates === 'pytorchHalfPixel' && !to.includes(1))) return 'HALF_PIXEL';
  return coordinates === 'alignCorners' ? 'ALIGN_CORNERS' : undefined;
}

/** Lite's own Resize of an NHWC image, where it has the mode. */
function resizeImage([x, given]: readonly Value[], attrs: ResizeAttrs, result: TensorType): Value | undefined {
  const { axes, scales } = attrs;
  const mode = liteMode(attrs, permute(x.shape, axes), permute(result.shape, axes));
  // Aligning the corners of a single row or column divides zero by zero.
  const isFlat = [x, result].some(({ shape }) => shape[1] === 1 || shape[2] === 1);
  if (!mode || (mode === 'ALIGN_CORNERS' && isFlat)) return undefined;
  const sizes = [1, 2].map((axis): Dim => {
    const i = axes.indexOf(axis);
    if (!isDynamic(result.shape[axis])) return result.shape[axis];
    if (i < 0) return x.dim(axis);
    return given ? given.reshape([axes.length]).gather(ints([i])) : ints([x.dim(axis)]).mul(scales?.[i] ?? 1);
  });
  const [height, width] = sizes;
  const isFixed = typeof height === 'number' && typeof width === 'number';
  const fields = {
    format: FORMAT.NHWC,
    method: attrs.mode === 'nearest' ? 'NEAREST' : 'LINEAR',
    coordinate_transform_mode: mode,
    ...(isFixed && { new_height: height, new_width: width }),
  } as const;
  return emit('Resize', fields, isFixed ? [taggedNHWC(x)] : [taggedNHWC(x), ints(sizes)], result);
}

/**
 * What each output of a resize along one axis reads, found by resizing a probe, so that every mode is defined once.
 * The probe is a set of combs whose teeth lie further apart than any output reaches: each output meets at most one
 * tooth of a comb. Teeth of height 1 tell its weight, and teeth as high as their position tell where it is.
 */
function tapsOf(from: number, to: number, attrs: ResizeAttrs): Tap[][] {
  const reach = 4 * Math.max(1, from / to, 1 / (attrs.scales?.[0] ?? 1));
  const combs = attrs.mode === 'nearest' ? 1 : Math.min(from, Math.ceil(reach) + 2);
  const teeth = span(0, from).flatMap((i) => span(0, combs).flatMap((comb) => (i % combs === comb ? [1, i] : [0, 0])));
  const probe = literal(teeth, 'float32', [from, 2 * combs]);
  const answers = apply('resize', [probe, ints([to])], { ...attrs, axes: [0], extrapolation: 0 }).numbers();
  return span(0, to).map((output) =>
    span(output * combs, (output + 1) * combs).flatMap((cell) => {
      const [weight, moment] = [answers[2 * cell], answers[2 * cell + 1]];
      return weight ? [{ weight, index: Math.max(0, Math.min(Math.round(moment / weight), from - 1)) }] : [];
    }),
  );
}

function applyTaps(x: Value, axis: number, taps: readonly Tap[][]): Value {
  const isCopy = taps.every((row) => row.length <= 1 && (row[0]?.weight ?? 1) === 1);
  const firsts = taps.map((row) => row[0]?.index ?? 0);
  const isUnchanged = firsts.length === x.shape[axis] && firsts.every((index, i) => index === i);
  if (isCopy) return isUnchanged ? x : x.gather(ints(firsts), axis);
  const count = taps.reduce((most, row) => Math.max(most, row.length), 0);
  const cells = taps.flatMap((row, i) => span(0, count).map((tap) => row[tap] ?? { index: firsts[i], weight: 0 }));
  const indices = ints(cells.map(({ index }) => index)).reshape([taps.length, count]);
  const shape = [taps.length, count, ...repeat(1, x.rank - 1 - axis)];
  const weights = cells.map(({ weight }) => weight);
  return x
    .gather(indices, axis)
    .mul(literal(weights, 'float32', shape))
    .sum(axis + 1);
}

/** Any mode as gathers and weighted sums, one axis after another. */
function resizeByTaps(x: Value, attrs: ResizeAttrs, { shape }: TensorType): Value {
  const { axes, scales, region, extrapolation = 0 } = attrs;
  if (!isStatic(permute(shape, axes))) throw new Pending();
  const taps = axes.map((axis, i) =>
    tapsOf(x.size(axis), shape[axis], { ...attrs, scales: scales?.slice(i, i + 1), region: region?.slice(i, i + 1) }),
  );
  const resized = axes.reduce((input, axis, i) => applyTaps(input, axis, taps[i]), x);
  return axes.reduce((input, axis, i) => {
    const inside = taps[i].map((row) => row.length);
    return inside.includes(0) ? alongAxis(literal(inside, 'bool'), input, axis).where(input, extrapolation) : input;
  }, resized);
}

export const resize: Lowering<'resize'> = (inputs, attrs, result) => {
  const [x, ...given] = inputs;
  const isImage = x.rank === 4 && x.dtype === 'float32';
  const hasMode = liteMode(attrs, permute(x.shape, attrs.axes), permute(result.shape, attrs.axes));
  if (isImage && hasMode && attrs.axes.includes(3) && attrs.axes.every((axis) => axis >= 2)) {
    const axes = attrs.axes.map((axis) => axis - 1);
    return apply('resize', [x.transpose(TO_NHWC), ...given], { ...attrs, axes }).transpose(TO_NCHW);
  }
  const isChannelsLast = isImage && attrs.axes.every((axis) => axis === 1 || axis === 2);
  return (isChannelsLast && resizeImage(inputs, attrs, result)) || resizeByTaps(x, attrs, result);
};
