import { isFloat, rangeOf } from '../../core/dtype.ts';
import { isDynamic, mayEqual, product, repeat, span } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { addAll, type Value } from '../value.ts';
import { applyEpilogue, checkEpilogue, type Epilogue } from './linear.ts';
import type { Padding } from './movement.ts';
import { check, checkAxes, checkSameDType, type Primitive, peekInts } from './primitive.ts';
import {
  checkCells,
  checkWindow,
  countPositions,
  extentOf,
  imageSizes,
  padSpatial,
  resolvePadding,
  spatialSizes,
  spread,
  type Window,
  windowTaps,
} from './window.ts';

export interface ConvAttrs extends Window, Epilogue {
  readonly groups: number;
}

function checkFilter(inputs: readonly Value[], attrs: ConvAttrs): void {
  const [x, weights] = inputs;
  checkSameDType(inputs);
  check(weights.rank === x.rank && x.dtype !== 'bool', 'input and weights must be numeric and of one rank');
  checkWindow(x, spatialSizes(weights.shape), attrs);
  const divides = Number.isInteger(attrs.groups) && attrs.groups >= 1 && !(weights.shape[0] % attrs.groups);
  check(divides, `the weights do not split into ${attrs.groups} groups`);
}

/** (x [batch, ...sizes, in], weights [out, ...kernel, in / groups], bias?, residual?) */
export const conv: Primitive<ConvAttrs> = {
  arity: [2, 4],
  infer(inputs, attrs) {
    const [x, weights, ...addends] = inputs;
    checkFilter(inputs, attrs);
    const expected = weights.shape[x.rank - 1] * attrs.groups;
    check(mayEqual(x.shape[x.rank - 1], expected), `the weights expect ${expected} input channels`);
    const counts = countPositions(spatialSizes(x.shape), spatialSizes(weights.shape), attrs);
    const shape = [x.shape[0], ...counts, weights.shape[0]];
    checkEpilogue(shape, addends);
    return [{ dtype: x.dtype, shape }];
  },
  decompose([x, weights, ...addends], attrs) {
    const { groups } = attrs;
    const [sizes, kernel] = [spatialSizes(x.sizes()), spatialSizes(weights.sizes())];
    const counts = countPositions(sizes, kernel, attrs);
    const [pixels, depth, width] = [x.size(0) * product(counts), weights.size(-1), weights.size(0) / groups];
    const taps = windowTaps(padSpatial(x, resolvePadding(sizes, kernel, attrs), 0), kernel, counts, attrs);
    const columns = taps.map((tap) => tap.reshape([pixels, groups, depth]));
    const patches = apply('concat', columns, { axis: 2 }).transpose([1, 0, 2]);
    const filters = weights.reshape([groups, width, taps.length * depth]);
    const sums = apply('matmul', [patches, filters], { transposeA: false, transposeB: true }).transpose([1, 0, 2]);
    return [applyEpilogue(sums.reshape([x.size(0), ...counts, groups * width]), addends, attrs)];
  },
};

export interface ConvTransposeAttrs extends ConvAttrs {
  /** What is cut from each side of the full result. A negative amount extends it, as output padding does. */
  readonly padding: readonly Padding[];
}

/** The filters of the adjoint convolution: mirrored, and with the inputs and outputs of each group exchanged. */
export function reversedFilters(weights: Value, groups: number): Value {
  const [kernel, depth, width] = [spatialSizes(weights.sizes()), weights.size(0) / groups, weights.size(-1)];
  return weights
    .reshape([groups, depth, product(kernel), width])
    .slice(2, -1, -Infinity, -1)
    .transpose([0, 3, 2, 1])
    .reshape([groups * width, ...kernel, depth]);
}

/** (x [batch, ...sizes, in], weights [in, ...kernel, out / groups], bias?, residual?) */
export const convTranspose: Primitive<ConvTransposeAttrs> = {
  arity: [2, 4],
  infer(inputs, attrs) {
    const [x, weights, ...addends] = inputs;
    checkFilter(inputs, attrs);
    check(mayEqual(x.shape[x.rank - 1], weights.shape[0]), `the weights expect ${weights.shape[0]} input channels`);
    const sizes = attrs.padding.map(([before, after], i) => {
      const full = (x.shape[i + 1] - 1) * attrs.strides[i] + extentOf(weights.shape[i + 1], attrs.dilations[i]);
      return full - before - after;
    });
    check(!sizes.some((size) => size < 1), 'its padding leaves nothing of the result');
    const shape = [x.shape[0], ...sizes, weights.shape[x.rank - 1] * attrs.groups];
    checkEpilogue(shape, addends);
    return [{ dtype: x.dtype, shape }];
  },
  decompose([x, weights, ...addends], attrs) {
    const { groups, strides, dilations } = attrs;
    const [axes, kernel] = [span(1, x.rank - 1), spatialSizes(weights.sizes())];
    const filters = reversedFilters(weights, groups);
    const sparse = axes.reduce((wider, axis) => spread(wider, axis, strides[axis - 1]), x);
    const margins = kernel.map((size, i) => extentOf(size, dilations[i]) - 1);
    const padding = margins.map((margin): Padding => [margin, margin]);
    const full = apply('conv', [sparse, filters], { groups, dilations, padding, strides: repeat(1, axes.length) });
    const cuts = attrs.padding.map(([before, after], i): Padding => [-before, 1 - after - strides[i]]);
    return [applyEpilogue(padSpatial(full, cuts, 0), addends, attrs)];
  },
};

export interface PoolAttrs extends Window {
  readonly kind: 'max' | 'mean';
  readonly kernel: readonly number[];
  readonly ceil: boolean;
  /** Whether a mean also divides by cells of padding. Those that only `ceil` adds never count. */
  readonly countPadding: boolean;
}

/** For each cell of the kernel, what it covers of x. Windows that `ceil` adds reach `beyond` the padding. */
export function poolTaps(
  x: Value,
  attrs: Window & Pick<PoolAttrs, 'kernel' | 'ceil'>,
  inPadding: number,
  beyond = inPadding,
): Value[] {
  const { kernel, strides, ceil } = attrs;
  const sizes = imageSizes(x);
  const overhang = strides.map((stride): Padding => [0, ceil ? stride - 1 : 0]);
  const padded = padSpatial(padSpatial(x, resolvePadding(sizes, kernel, attrs), inPadding), overhang, beyond);
  return windowTaps(padded, kernel, countPositions(sizes, kernel, attrs, ceil), attrs);
}

/** What a mean divides each window's sum by. */
export const countCells = (x: Value, attrs: PoolAttrs): Value =>
  addAll(poolTaps(x.like(1).broadcast([1, ...imageSizes(x), 1]), attrs, Number(attrs.countPadding), 0));

/** x is [batch, ...sizes, channels]. */
export const pool: Primitive<PoolAttrs> = {
  arity: [1, 1],
  infer([x], attrs) {
    checkWindow(x, attrs.kernel, attrs);
    check(
      attrs.kernel.every((size) => size >= 1),
      'its kernel needs a size',
    );
    check(attrs.kind === 'max' || isFloat(x.dtype), 'a mean needs a floating-point input');
    const counts = countPositions(spatialSizes(x.shape), attrs.kernel, attrs, attrs.ceil);
    return [{ dtype: x.dtype, shape: [x.shape[0], ...counts, x.shape[x.rank - 1]] }];
  },
  decompose([x], attrs) {
    if (attrs.kind === 'max') return [poolTaps(x, attrs, rangeOf(x.dtype)[0]).reduce((best, tap) => best.maximum(tap))];
    // Each cell is cut out and added twice: for the sum and for the count.
    checkCells(attrs.kernel, 4);
    return [addAll(poolTaps(x, attrs, 0)).div(countCells(x, attrs))];
  },
};

/** With ONNX's meanings. Each list has one entry for each of `axes`. */
export interface ResizeAttrs {
  readonly axes: readonly number[];
  /** 'area' averages the cells that an output covers, as adaptive pooling does; it ignores `coordinates`. */
  readonly mode: 'nearest' | 'linear' | 'cubic' | 'area';
  readonly coordinates:
    | 'asymmetric'
    | 'alignCorners'
    | 'halfPixel'
    | 'halfPixelSymmetric'
    | 'pytorchHalfPixel'
    | 'tfHalfPixel'
    | 'crop';
  /** Output over input size, for mapping coordinates. Without them, the ratio of the real sizes serves. */
  readonly scales?: readonly number[] | undefined;
  /** For 'nearest'; 'floor' by default. */
  readonly rounding?: 'floor' | 'ceil' | 'halfDown' | 'halfUp' | undefined;
  /** For 'cubic'; -0.75 by default. */
  readonly cubicCoefficient?: number | undefined;
  readonly excludeOutside?: boolean | undefined;
  readonly antialias?: boolean | undefined;
  /** For 'crop': the start and end of the region as fractions, and the value outside the input (0 by default). */
  readonly region?: readonly (readonly [number, number])[] | undefined;
  readonly extrapolation?: number | undefined;
}

/** (x, sizes?). Without sizes, each is floor(input size × scale). Only 'nearest' takes other dtypes than floats. */
export const resize: Primitive<ResizeAttrs> = {
  arity: [1, 2],
  shapeInputs: [1],
  infer([x, given], { axes, mode, coordinates, scales, region }) {
    checkAxes(x, axes);
    check(mode === 'nearest' || isFloat(x.dtype), 'interpolation needs a floating-point input');
    const positive =
      !scales || (scales.length === axes.length && scales.every((scale) => scale > 0 && scale < Infinity));
    check(positive, `[${scales}] are no scales for ${axes.length} axes`);
    check(coordinates !== 'crop' || region?.length === axes.length, 'cropping needs a region for each axis');
    // Files hold scales as float32, and 10 × 0.7 reaches 7 only when it is rounded likewise.
    const scaled = scales?.map((scale, i) => Math.floor(Math.fround(x.shape[axes[i]] * scale)));
    const sizes = given ? peekInts(given) : scaled;
    check(sizes?.length === axes.length, 'it needs a size or a scale for each axis');
    const shape = [...x.shape];
    axes.forEach((axis, i) => {
      check(
        isDynamic(sizes[i]) || sizes[i] === 0 || (sizes[i] > 0 && shape[axis] !== 0),
        `it cannot become [${sizes}]`,
      );
      shape[axis] = sizes[i];
    });
    return [{ dtype: x.dtype, shape }];
  },
  simplify: ([x], { axes }) => (axes.length ? undefined : [x]),
};
