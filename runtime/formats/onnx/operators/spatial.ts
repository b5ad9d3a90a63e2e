import { rangeOf } from '../../../core/dtype.ts';
import { mayMatch, product, repeat, type Shape, span } from '../../../core/shape.ts';
import { apply } from '../../../ops/builder.ts';
import { full, iota, toChannelsFirst, toChannelsLast } from '../../../ops/composites/shape.ts';
import type { Padding } from '../../../ops/primitives/movement.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { type PoolAttrs, poolTaps } from '../../../ops/primitives/spatial.ts';
import { checkWindow, extentOf, resolvePadding, type Window } from '../../../ops/primitives/window.ts';
import { addAll, type Value } from '../../../ops/value.ts';
import { type Attributes, checkUnrolled, choice, flag, type Importers, importer, int, intList } from '../importer.ts';
import { pairUp } from './shape.ts';

const STEPS = { dilations: intList.optional, pads: intList.optional, strides: intList.optional };

const WINDOW = {
  ...STEPS,
  auto_pad: choice({ NOTSET: 'given', '': 'given', VALID: 'none', SAME_UPPER: 'same', SAME_LOWER: 'sameLower' }, ''),
};

export const CONV = { ...WINDOW, group: int(1), kernel_shape: intList.optional };
const CONV_TRANSPOSE = { ...CONV, output_padding: intList.optional, output_shape: intList.optional };
const POOL = { ...WINDOW, kernel_shape: intList.required, ceil_mode: flag(false) };

function windowOf(count: number, { auto_pad, dilations, pads, strides }: Attributes<typeof WINDOW>): Window {
  check(auto_pad === 'given' || !pads?.some(Boolean), 'it has both pads and auto_pad');
  const amounts = pairUp(pads ?? repeat(0, 2 * count), count);
  return {
    strides: strides ?? repeat(1, count),
    dilations: dilations ?? repeat(1, count),
    padding: auto_pad === 'given' || auto_pad === 'none' ? amounts : auto_pad,
  };
}

export function filterWindow(weights: Value, attributes: Attributes<typeof CONV>): Window {
  const { kernel_shape: kernel = weights.shape.slice(2) } = attributes;
  check(weights.rank > 2 && mayMatch(kernel, weights.shape.slice(2)), `its weights have no kernel of [${kernel}]`);
  return windowOf(kernel.length, attributes);
}

const filterOperands = (x: Value, weights: Value, bias: Value | undefined): Value[] => [
  toChannelsLast(x),
  toChannelsLast(weights),
  ...(bias ? [bias] : []),
];

export function convolve([x, weights, bias]: readonly Value[], attributes: Attributes<typeof CONV>): Value {
  const attrs = { ...filterWindow(weights, attributes), groups: attributes.group };
  return toChannelsFirst(apply('conv', filterOperands(x, weights, bias), attrs));
}

function convolveTransposed(
  [x, weights, bias]: readonly Value[],
  attributes: Attributes<typeof CONV_TRANSPOSE>,
): Value {
  const window = filterWindow(weights, attributes);
  const { strides, dilations, padding: given } = window;
  const wanted = attributes.output_shape?.slice(2 - weights.rank);
  const padding = span(0, weights.rank - 2).map((i): Padding => {
    const extra = attributes.output_padding?.[i] ?? 0;
    if (!wanted && typeof given !== 'string') return [given[i][0], given[i][1] - extra];
    const beyondStrides = extentOf(weights.size(i + 2), dilations[i]) + extra - strides[i];
    const total = wanted ? beyondStrides + x.size(i + 2) * strides[i] - wanted[i] : beyondStrides;
    const before = Math.max(0, given === 'same' ? Math.floor(total / 2) : Math.ceil(total / 2));
    return [before, total - before - extra];
  });
  const attrs = { ...window, padding, groups: attributes.group };
  return toChannelsFirst(apply('convTranspose', filterOperands(x, weights, bias), attrs));
}

function poolOf(kind: PoolAttrs['kind'], attributes: Attributes<typeof POOL>, countPadding = false): PoolAttrs {
  const { kernel_shape: kernel, ceil_mode: ceil } = attributes;
  return { ...windowOf(kernel.length, attributes), kind, kernel, ceil, countPadding };
}

const pool = (x: Value, attrs: PoolAttrs): Value => toChannelsFirst(apply('pool', [toChannelsLast(x)], attrs));

/** For each cell of the kernel, what it covers of a channels-first tensor, with `outside` beyond the edges. */
function cellsOf(input: Value, attrs: Window & Pick<PoolAttrs, 'kernel' | 'ceil'>, outside: number): Value[] {
  const x = toChannelsLast(input);
  checkWindow(x, attrs.kernel, attrs);
  checkUnrolled(product(attrs.kernel), 'cells in a kernel');
  return poolTaps(x, attrs, outside).map(toChannelsFirst);
}

const positionsIn = (shape: Shape): Value => iota(product(shape)).reshape(shape);

/** Where in the flattened input each window first reaches its maximum. */
function maxPositions(x: Value, greatest: Value, attrs: PoolAttrs, columnMajor: boolean): Value {
  const shape = x.sizes();
  const [least, nowhere] = [rangeOf(x.dtype)[0], rangeOf('int32')[1]];
  const places = cellsOf(positionsIn(shape), attrs, nowhere);
  const first = cellsOf(x, attrs, least)
    .map((cell, i) => cell.less(greatest).where(places[i].like(nowhere), places[i]))
    .reduce((a, b) => a.minimum(b));
  if (!columnMajor) return first;
  const order = [0, 1, ...span(2, x.rank).reverse()];
  const transposed = positionsIn(order.map((axis) => shape[axis])).transpose(order);
  return transposed.reshape([-1]).gather(first);
}

/** A tensor of zeros into which `values` are written, or added, at flat positions along the last of its axes. */
function scatterIntoZeros(shape: Shape, positions: Value, values: Value, combine: 'replace' | 'add'): Value {
  const operands = [full(shape, 0, values.dtype), positions, values];
  return apply('scatterElements', operands, { axis: shape.length - 1, combine });
}

function unpool([x, indices, wanted]: readonly Value[], kernel: Shape, window: Window): Value {
  checkWindow(x, kernel, window);
  const pads = resolvePadding(kernel, kernel, window);
  const sizes = kernel.map((size, i) => (x.size(i + 2) - 1) * window.strides[i] + size - pads[i][0] - pads[i][1]);
  const shape = wanted?.numbers() ?? [x.size(0), x.size(1), ...sizes];
  return scatterIntoZeros([product(shape)], indices.reshape([-1]), x.reshape([-1]), 'replace').reshape(shape);
}

function columnsToImage(columns: Value, image: Shape, kernel: Shape, window: Window): Value {
  const cells = product(image);
  // What falls into the padding goes to one spare cell.
  const places = cellsOf(positionsIn([1, 1, ...image]), { ...window, kernel, ceil: false }, cells);
  const positions = apply('concat', places, { axis: 1 }).reshape([1, 1, -1]);
  const [batch, channels] = [columns.size(0), columns.size(1) / places.length];
  const values = columns.reshape([batch, Math.floor(channels), positions.size(2)]);
  const sums = scatterIntoZeros([batch, channels, cells + 1], positions.broadcast(values.shape), values, 'add');
  return sums.slice(2, 0, cells).reshape([batch, channels, ...image]);
}

const lpNorm = (x: Value, p: number, sum: (terms: Value) => Value): Value =>
  sum(x.abs().binary('pow', p)).binary('pow', 1 / p);

const overImage = (x: Value, kind: 'max' | 'mean' | 'sum'): Value =>
  x.rank > 2 ? toChannelsFirst(toChannelsLast(x).reduce(kind, span(1, x.rank - 1), true)) : x;

export const SPATIAL: Importers = {
  Conv: importer([2, 3], CONV, convolve),
  ConvTranspose: importer([2, 3], CONV_TRANSPOSE, convolveTransposed),
  AveragePool: importer(1, { ...POOL, count_include_pad: flag(false) }, ([x], attributes) =>
    pool(x, poolOf('mean', attributes, attributes.count_include_pad)),
  ),
  MaxPool: importer(1, { ...POOL, storage_order: flag(false) }, ([x], attributes, { outputCount }) => {
    const attrs = poolOf('max', attributes);
    const greatest = pool(x, attrs);
    if (outputCount < 2) return greatest;
    return [greatest, maxPositions(x, greatest, attrs, attributes.storage_order).cast('int64')];
  }),
  LpPool: importer(1, { ...POOL, p: int(2) }, ([x], attributes) =>
    lpNorm(x, attributes.p, (terms) => addAll(cellsOf(terms, poolOf('mean', attributes), 0))),
  ),
  GlobalAveragePool: importer(1, {}, ([x]) => overImage(x, 'mean')),
  GlobalMaxPool: importer(1, {}, ([x]) => overImage(x, 'max')),
  GlobalLpPool: importer(1, { p: int(2) }, ([x], { p }) => lpNorm(x, p, (terms) => overImage(terms, 'sum'))),
  MaxUnpool: importer(
    [2, 3],
    { kernel_shape: intList.required, pads: STEPS.pads, strides: STEPS.strides },
    (inputs, { kernel_shape: kernel, ...steps }) =>
      unpool(inputs, kernel, windowOf(kernel.length, { ...steps, dilations: undefined, auto_pad: 'given' })),
  ),
  Col2Im: importer(3, STEPS, ([columns, image, block], steps) => {
    const kernel = block.numbers();
    return columnsToImage(columns, image.numbers(), kernel, windowOf(kernel.length, { ...steps, auto_pad: 'given' }));
  }),
};
