import { invertPermutation, isDynamic, permute, span } from '../../../core/shape.ts';
import { type Dim, ints } from '../../../ops/value.ts';
import { resizeByTables } from '../../resize.ts';
import type { Settings } from './module.ts';
import { emit, intList, type Lowering } from './site.ts';

const flags = (alignsCorners: boolean, centresPixels: boolean): Settings => ({
  align_corners: alignsCorners,
  half_pixel_centers: centresPixels,
});

/** The resizes that are operators of their own, by mode, coordinates and rounding. */
const OPERATORS = new Map<string, [string, Settings]>([
  ['linear asymmetric', ['ResizeBilinearV2', flags(false, false)]],
  ['linear alignCorners', ['ResizeBilinearV2', flags(true, false)]],
  ['linear halfPixel', ['ResizeBilinearV2', flags(false, true)]],
  ['nearest asymmetric floor', ['ResizeNearestNeighborV2', flags(false, false)]],
  ['nearest alignCorners halfUp', ['ResizeNearestNeighborV2', flags(true, false)]],
  ['nearest tfHalfPixel floor', ['ResizeNearestNeighborV2', flags(false, true)]],
]);

export const resize: Lowering<'resize'> = ([x, given], attrs, site) => {
  const { axes, mode, coordinates, scales, antialias } = attrs;
  const sizes = permute(site.type.shape, axes);
  const isWhole =
    !scales ||
    scales.every((scale, i) => (isDynamic(sizes[i]) ? Number.isInteger(scale) : scale * x.shape[axes[i]] === sizes[i]));
  const isImage = x.rank === 4 && axes.length === 2 && isWhole && !antialias;
  const spelled = coordinates === 'pytorchHalfPixel' && sizes.every((size) => size > 1) ? 'halfPixel' : coordinates;
  const native = OPERATORS.get(`${mode} ${spelled}${mode === 'nearest' ? ` ${attrs.rounding ?? 'floor'}` : ''}`);
  const isPool = mode === 'area' && !sizes.some(isDynamic);
  if (!isImage || !(native || isPool)) return resizeByTables(x, site.results[0], attrs);

  const order = [...span(0, 4).filter((axis) => !axes.includes(axis)), ...axes];
  const [image, type] = [x.transpose(order), { dtype: x.dtype, shape: permute(site.type.shape, order) }];
  const scaled = (axis: number, i: number): Dim => ints([x.dim(axis)]).mul(scales?.[i] ?? 1);
  const wanted = sizes.some(isDynamic) ? (given ?? axes.map(scaled)) : sizes;
  const result = native
    ? emit(site, native[0], [image, intList(wanted)], native[1], type)
    : emit(site, 'AdaptiveAvgPool2D', [image], { output_size: sizes }, type);
  return result.transpose(invertPermutation(order));
};
