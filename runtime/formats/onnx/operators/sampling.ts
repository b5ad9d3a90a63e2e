/** Operators that read an image at computed positions. */
import { product, repeat, span } from '../../../core/shape.ts';
import { floorMod, matmul } from '../../../ops/composites/math.ts';
import { alongAxis, iota, stack, toChannelsFirst, toChannelsLast, unsqueeze } from '../../../ops/composites/shape.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { checkWindow, countPositions, kernelCells, resolvePadding } from '../../../ops/primitives/window.ts';
import { addAll, type Dim, scalar, type Value } from '../../../ops/value.ts';
import { type Attributes, choice, flag, float, type Importers, importer, int } from '../importer.ts';
import { inFloats } from './elementwise.ts';
import { CONV, filterWindow } from './spatial.ts';

/** One neighbour of each position along an axis: its place, as a whole float, and its share of the result. */
interface Tap {
  readonly place: Value;
  readonly weight: Value;
}

const clamp = (x: Value, min: number, max: number): Value => x.activate({ kind: 'clip', min, max });

const nearestTaps = (position: Value): Tap[] => [{ place: position.unary('round'), weight: position.like(1) }];

function linearTaps(position: Value): Tap[] {
  const place = position.unary('floor');
  return [
    { place, weight: place.add(1).sub(position) },
    { place: place.add(1), weight: position.sub(place) },
  ];
}

/** Keys' cubic convolution, with a = -0.75. */
function cubicTaps(position: Value): Tap[] {
  return [-1, 0, 1, 2].map((offset) => {
    const place = position.unary('floor').add(offset);
    const distance = position.sub(place).abs();
    const coefficients = offset === 0 || offset === 1 ? [1.25, -2.25, 0, 1] : [-0.75, 3.75, -6, 3];
    return { place, weight: coefficients.reduce((sum, next) => sum.mul(distance).add(next), position.like(0)) };
  });
}

/**
 * The weighted neighbours of some positions in x [batch, channels, ...sizes], each as [...positions, channels].
 * There is a list of taps for each spatial axis. A neighbour outside the image counts as zero.
 */
function neighbours(x: Value, images: Value, taps: readonly Tap[][]): Value[] {
  const sizes = x.sizes().slice(2);
  const pixels = toChannelsLast(x).reshape([x.size(0) * product(sizes), x.size(1)]);
  return kernelCells(taps.map(({ length }) => length)).map((cell) => {
    let [row, share] = [images, x.like(1)];
    cell.forEach((tap, axis) => {
      const { place, weight } = taps[axis][tap];
      const inside = place.greaterEqual(0).binary('and', place.less(sizes[axis]));
      row = row.mul(sizes[axis]).add(inside.where(place, 0).cast('int32'));
      share = share.mul(inside.where(weight.cast(x.dtype), 0));
    });
    return pixels.gather(row).mul(unsqueeze(share, -1));
  });
}

const GRID_SAMPLE = {
  align_corners: flag(false),
  mode: choice(
    { nearest: nearestTaps, linear: linearTaps, bilinear: linearTaps, cubic: cubicTaps, bicubic: cubicTaps },
    'linear',
  ),
  padding_mode: choice({ zeros: 'zeros', border: 'border', reflection: 'reflection' }, 'zeros'),
};

function gridSample(x: Value, grid: Value, attributes: Attributes<typeof GRID_SAMPLE>): Value {
  const { align_corners, mode, padding_mode } = attributes;
  const count = x.rank - 2;
  const fits = count >= 1 && count <= 3 && grid.rank === x.rank && grid.size(-1) === count;
  check(fits && grid.size(0) === x.size(0), 'the grid does not fit the image');
  const taps = span(0, count).map((axis) => {
    const size = x.size(axis + 2);
    const [start, length] = align_corners ? [0, size - 1] : [-0.5, size];
    const confine = (position: Value) => {
      if (padding_mode === 'zeros') return position;
      if (padding_mode === 'border' || length === 0) return clamp(position, 0, size - 1);
      const fromEnd = floorMod(position.sub(start), 2 * length).sub(length);
      return clamp(position.like(start + length).sub(fromEnd.abs()), 0, size - 1);
    };
    const coordinate = grid.gather(scalar(count - 1 - axis, 'int32'), -1);
    const position = coordinate
      .add(1)
      .mul(length / 2)
      .add(start);
    if (mode !== cubicTaps) return mode(confine(position));
    return cubicTaps(position).map(({ place, weight }) => ({ place: confine(place), weight }));
  });
  const images = iota(x.size(0)).reshape([x.size(0), ...repeat(1, count)]);
  return toChannelsFirst(addAll(neighbours(x, images, taps)));
}

function affineGrid(theta: Value, [batch, , ...sizes]: readonly number[], alignCorners: boolean): Value {
  const coordinates = sizes.map((size, axis) => {
    const steps = iota(size).cast(theta.dtype);
    const centres = alignCorners ? steps.mul(2 / Math.max(size - 1, 1)) : steps.add(0.5).mul(2 / size);
    return centres.sub(1).reshape([size, ...repeat(1, sizes.length - 1 - axis)]);
  });
  const columns = [...coordinates.reverse(), theta.like(1)].map((column) => column.broadcast(sizes));
  const points = stack(columns, -1).reshape([product(sizes), sizes.length + 1]);
  return matmul(points, theta, false, true).reshape([batch, ...sizes, sizes.length]);
}

const ROI_ALIGN = {
  coordinate_transformation_mode: choice({ half_pixel: true, output_half_pixel: false, '': undefined }, ''),
  mode: choice({ avg: 'mean', max: 'max' }, 'avg'),
  output_height: int(1),
  output_width: int(1),
  sampling_ratio: int(0),
  spatial_scale: float(1),
};

/** Samples are laid out as [region, row, column, sample row, sample column]. */
function roiAlign(
  [x, regions, images]: readonly Value[],
  attributes: Attributes<typeof ROI_ALIGN>,
  opset: number,
): Value {
  const { coordinate_transformation_mode: halfPixel = opset >= 16, sampling_ratio: ratio } = attributes;
  check(x.rank === 4 && regions.rank === 2 && regions.size(1) === 4, 'it needs images, and four corners for a region');
  const perRegion = (values: Value) => values.reshape([regions.dim(0), 1, 1, 1, 1]);
  const along = (count: Dim, axis: number) =>
    iota(count)
      .reshape([count, ...repeat(1, 4 - axis)])
      .cast(x.dtype);
  const corners = regions.mul(attributes.spatial_scale).sub(halfPixel ? 0.5 : 0);
  const [rows, columns] = [attributes.output_height, attributes.output_width].map((bins, axis) => {
    const [start, end] = [1 - axis, 3 - axis].map((corner) => perRegion(corners.slice(1, corner, corner + 1)));
    const bin = (halfPixel ? end.sub(start) : end.sub(start).maximum(1)).div(bins);
    const count = ratio > 0 ? x.like(ratio) : bin.unary('ceil');
    // Every region gets as many samples as the largest needs, and its surplus has no weight.
    const sample = along(ratio > 0 ? ratio : count.reduce('max').maximum(1).cast('int32'), 3 + axis);
    const position = start.add(along(bins, 1 + axis).mul(bin)).add(sample.add(0.5).mul(bin).div(count));
    const size = x.size(2 + axis);
    const isUsed = sample.less(count);
    const counts = isUsed.binary('and', position.greaterEqual(-1)).binary('and', position.lessEqual(size));
    const taps = linearTaps(clamp(position, 0, size - 1));
    return { count, isUsed, taps: taps.map(({ place, weight }) => ({ place, weight: counts.where(weight, 0) })) };
  });
  const terms = neighbours(x, perRegion(images.cast('int32')), [rows.taps, columns.taps]);
  if (attributes.mode === 'mean') {
    const samples = unsqueeze(rows.count.mul(columns.count).maximum(1), -1);
    return toChannelsFirst(addAll(terms).div(samples).sum([3, 4]));
  }
  // ONNX takes the greatest of the weighted neighbours, not of their sums.
  const greatest = terms.reduce((best, term) => best.maximum(term));
  const isUsed = unsqueeze(rows.isUsed.binary('and', columns.isUsed), -1);
  const pooled = isUsed.where(greatest, -Infinity).reduce('max', [3, 4]);
  return toChannelsFirst(pooled.greater(-Infinity).where(pooled, 0));
}

const DEFORM_CONV = { ...CONV, offset_group: int(1) };

/** Each group of channels that shares its offsets is sampled as an image of its own. */
function deformConv(
  [x, weights, offsets, bias, mask]: readonly Value[],
  attributes: Attributes<typeof DEFORM_CONV>,
): Value {
  const window = filterWindow(weights, attributes);
  const [[batch, , ...sizes], [filters, , ...kernel]] = [x.sizes(), weights.sizes()];
  checkWindow(x, kernel, window);
  const { group, offset_group } = attributes;
  const [counts, pads] = [countPositions(sizes, kernel, window), resolvePadding(sizes, kernel, window)];
  const images = batch * offset_group;
  const shifts = offsets.reshape([images, ...kernel, sizes.length, ...counts]);
  const stepsAlong = (size: number, step: number, trailing: number) =>
    iota(size)
      .mul(step)
      .reshape([size, ...repeat(1, trailing)]);
  const taps = sizes.map((_, axis) => {
    const trailing = sizes.length - 1 - axis;
    const start = stepsAlong(counts[axis], window.strides[axis], trailing).sub(pads[axis][0]);
    const regular = start.add(stepsAlong(kernel[axis], window.dilations[axis], trailing + sizes.length));
    return linearTaps(shifts.gather(scalar(axis, 'int32'), 1 + kernel.length).add(regular.cast(x.dtype)));
  });
  const grouped = x.reshape([images, -1, ...sizes]);
  const samples = toChannelsFirst(addAll(neighbours(grouped, stepsAlong(images, 1, 2 * sizes.length), taps)));
  const masked = mask ? samples.mul(mask.reshape([images, 1, ...kernel, ...counts])) : samples;
  const patches = masked.reshape([batch, group, -1, product(counts)]);
  const sums = matmul(weights.reshape([group, -1, patches.size(2)]), patches).reshape([batch, filters, ...counts]);
  return bias ? sums.add(alongAxis(bias, sums, 1)) : sums;
}

export const SAMPLING: Importers = {
  DeformConv: importer([3, 5], DEFORM_CONV, deformConv),
  AffineGrid: importer(2, { align_corners: flag(false) }, ([theta, size], { align_corners }) =>
    affineGrid(theta, size.numbers(), align_corners),
  ),
  GridSample: importer(2, GRID_SAMPLE, ([x, grid], attributes) =>
    inFloats(x, (real) => gridSample(real, grid, attributes)),
  ),
  RoiAlign: importer(3, ROI_ALIGN, (inputs, attributes, { opset }) => roiAlign(inputs, attributes, opset)),
};
