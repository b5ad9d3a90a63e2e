import { product, repeat } from '../../../runtime/core/shape.ts';
import { apply } from '../../../runtime/ops/builder.ts';
import { definitionOf } from '../../../runtime/ops/primitives/index.ts';
import { constant, ints } from '../../../runtime/ops/value.ts';
import {
  ACTIVATIONS,
  BOTH,
  chooser,
  combinations,
  describe,
  EXACT,
  FLOATS,
  random,
  randomWeights,
  SIZES,
  WIDTHS,
} from './inputs.ts';
import { anyEpilogue, productCase } from './linear.ts';

/** Each of the stride, dilation and padding may be one number for all axes. */
export function windowOf(kernel, { stride = 1, dilation = 1, padding = 0 }) {
  const each = (given, item = given) => (typeof given === 'number' ? repeat(item, kernel.length) : given);
  return { strides: each(stride), dilations: each(dilation), padding: each(padding, [padding, padding]) };
}

export function conv(shape, kernel, outputs, options = {}) {
  const { op = 'conv', groups = 1, activation, dtype } = options;
  const attrs = { ...windowOf(kernel, options), groups, activation };
  const [first, last] = op === 'conv' ? [outputs, shape.at(-1)] : [shape.at(-1), outputs];
  const x = random(shape, dtype);
  const weights = randomWeights([first, ...kernel, last / groups], (product(kernel) * shape.at(-1)) / groups, dtype);
  const [result] = definitionOf(op).infer([x, weights].map(constant), attrs);
  return productCase(op, attrs, x, weights, result.shape, options);
}

function pools(x, kernel, options, kinds = ['max', 'mean']) {
  const variants = combinations(kinds, BOTH, BOTH).filter(([kind, , countPadding]) => kind === 'mean' || !countPadding);
  const window = { ...windowOf(kernel, options), kernel };
  const body = (input) =>
    variants.map(([kind, ceil, countPadding]) => apply('pool', [input], { ...window, kind, ceil, countPadding }));
  return { name: describe('pool', window), inputs: [x], body };
}

function resize(x, sizes, attrs) {
  const body = (input) => apply('resize', sizes ? [input, ints(sizes)] : [input], attrs);
  return {
    name: describe('resize', { sizes, ...attrs }),
    inputs: [x],
    body,
    ...(attrs.mode === 'nearest' ? EXACT : {}),
  };
}

const UNEVEN = [
  [2, 0],
  [0, 1],
];

const WINDOWS = [
  [[3, 3], { padding: 1 }],
  [[3, 3], { stride: 2, padding: 'same' }],
  [[2, 2], { stride: 2 }],
  [[5, 5], { padding: 2 }],
  [[3, 3], { dilation: 2, padding: 2 }],
  [[3, 4], { stride: [2, 3], dilation: [1, 2], padding: 'sameLower' }],
  [[3, 2], { stride: [1, 3], padding: UNEVEN }],
  [[1, 7], { padding: 'same' }],
  [[1, 1], { stride: 2 }],
];

const COORDINATES = [
  'asymmetric',
  'alignCorners',
  'halfPixel',
  'halfPixelSymmetric',
  'pytorchHalfPixel',
  'tfHalfPixel',
  'crop',
];

export const SPATIAL = {
  *'general convolutions'() {
    const choose = chooser(6);
    for (const size of SIZES) {
      yield conv([1, 3, 5, size], [1, 1], choose(SIZES), anyEpilogue(choose));
      yield conv([2, 2, size, choose([1, 3, 8])], [3, 3], size, { padding: 1, ...anyEpilogue(choose) });
    }
    for (const [[kernel, window], [inputs, outputs, groups]] of combinations(WINDOWS, [
      [3, 10, 1],
      [12, 18, 2],
      [8, 4, 4],
    ])) {
      yield conv([2, 8, 9, inputs], kernel, outputs, { ...window, groups, ...anyEpilogue(choose) });
    }
    yield conv([1, 3, 3, 2], [1, 1], 5, { padding: 2, addends: 1 });
    yield conv([1, 4, 4, 130], [3, 3], 9, { padding: 1, stride: 2, addends: 2, activation: ACTIVATIONS[6] });
    yield conv([1, 5, 5, 1100], [1, 1], 9, { addends: 2, activation: ACTIVATIONS[0] });
    yield conv([1, 45, 45, 3], [7, 7], 20, { padding: 3, stride: 2, fixed: true });
    yield conv([0, 4, 4, 3], [3, 3], 2);
    yield conv([1, 4, 4, 0], [3, 3], 2, { addends: 1 });
    for (const dtype of [...FLOATS, 'int32'])
      yield conv([1, 5, 6, 4], [3, 3], 6, { dtype, groups: 2, padding: 1, addends: 1 });
    const { inputs } = conv([1, 6, 6, 6], [3, 3], 6);
    const ofViews = (x, weights) =>
      apply('conv', [x.transpose([0, 2, 3, 1]), weights.transpose([3, 2, 1, 0])], {
        ...windowOf([3, 3], {}),
        groups: 1,
      });
    yield { name: 'conv of views', inputs, body: ofViews };
  },

  *'depthwise convolutions'() {
    const choose = chooser(7);
    for (const [size, stride] of combinations(SIZES, [1, 2])) {
      const padding = choose([1, 'same', 'sameLower']);
      yield conv([1, 4, 5, size], [3, 3], size, { groups: size, stride, padding, ...anyEpilogue(choose) });
      yield conv([2, choose([1, 2, 5]), size, 6], [3, 3], 6, { groups: 6, stride, padding, addends: 1 });
    }
    for (const [[kernel, window], multiplier] of combinations([...WINDOWS, [[3, 3], {}]], [1, 3])) {
      yield conv([2, 8, 9, 7], kernel, 7 * multiplier, { ...window, groups: 7, ...anyEpilogue(choose) });
    }
    for (const activation of ACTIVATIONS) yield conv([1, 5, 5, 9], [3, 3], 9, { groups: 9, padding: 1, activation });
    for (const size of [3, 5])
      yield conv([1, 28, 28, 40], [size, size], 40, { groups: 40, padding: 'same', fixed: true });
  },

  *'3x3 convolutions that suit Winograd'() {
    const choose = chooser(8);
    const images = [
      [1, 8, 8, 64],
      [1, 6, 6, 96],
      [2, 9, 7, 48],
      [1, 13, 18, 32],
      [1, 16, 17, 40],
      [1, 3, 39, 48],
      [3, 4, 4, 64],
    ];
    for (const [shape, padding] of combinations(images, [1, UNEVEN])) {
      yield conv(shape, [3, 3], choose([48, 56, 64]), { padding, ...anyEpilogue(choose), fixed: true });
    }
    for (const padding of [0, 3])
      yield conv([1, 24, 23, 32], [3, 3], 32, { padding, addends: 2, activation: ACTIVATIONS[6] });
  },

  *'convolutions in one and three dimensions'() {
    const choose = chooser(9);
    for (const [op, groups, stride, dilation] of combinations(['conv', 'convTranspose'], [1, 2, 6], [1, 2], [1, 2])) {
      const options = { op, groups, stride, dilation, padding: 1 };
      yield conv([2, 17, 6], [4], 6, { ...options, ...anyEpilogue(choose) });
      yield conv([1, 4, 3, 5, 6], [2, 2, 3], 6, { ...options, ...anyEpilogue(choose) });
    }
  },

  *'transposed convolutions'() {
    const choose = chooser(10);
    const op = 'convTranspose';
    const windows = [
      ...WINDOWS.filter(([, { padding }]) => typeof padding !== 'string'),
      [[4, 4], { stride: 2, padding: 1 }],
      [
        [3, 3],
        {
          stride: 2,
          padding: [
            [1, 0],
            [0, -1],
          ],
        },
      ],
      [
        [2, 3],
        {
          stride: [4, 2],
          dilation: [1, 2],
          padding: [
            [-2, -1],
            [3, 1],
          ],
        },
      ],
    ];
    for (const [[kernel, window], groups] of combinations(windows, [1, 2])) {
      yield conv([2, 4, 5, 6], kernel, 10, { op, ...window, groups, ...anyEpilogue(choose) });
    }
    for (const size of SIZES)
      yield conv([1, 3, 2, choose(SIZES)], [2, 2], size, { op, stride: 2, ...anyEpilogue(choose) });
    yield conv([1, 20, 20, 16], [4, 4], 24, { op, stride: 2, padding: 1, addends: 1, fixed: true });
    for (const dtype of [...FLOATS, 'int32']) yield conv([1, 3, 3, 2], [3, 3], 3, { op, dtype, stride: 2 });
  },

  *pool() {
    for (const size of SIZES) yield pools(random([1, 5, 6, size]), [3, 3], { stride: 2, padding: 1 });
    for (const [kernel, window] of WINDOWS)
      yield pools(random([2, 8, 9, 5], 'float32', { low: -2, high: -1 }), kernel, window);
    yield pools(random([2, 11, 3]), [4], { stride: 3, padding: 1 });
    yield pools(random([1, 5, 4, 6, 5]), [2, 2, 3], { stride: 2, padding: 'same' });
    yield pools(random([2, 7, 7, 20]), [7, 7], {});
    yield pools(random([1, 40, 40, 24]), [3, 3], { stride: 2, padding: 1 });
    const special = random([1, 6, 6, 5]);
    special.data.set([Number.NaN, Infinity, -Infinity], 70);
    yield pools(special, [3, 3], { padding: 1 });
    for (const dtype of FLOATS) yield pools(random([1, 5, 5, 2], dtype), [2, 2], { stride: 2, padding: 1 });
    for (const dtype of ['int8', 'uint8', 'int64'])
      yield pools(random([1, 5, 5, 2], dtype), [3, 3], { padding: 1 }, ['max']);
  },

  *resize() {
    const methods = [
      ...['floor', 'ceil', 'halfDown', 'halfUp'].map((rounding) => ({ mode: 'nearest', rounding })),
      ...combinations(['linear', 'cubic'], BOTH).map(([mode, antialias]) => ({ mode, antialias })),
      { mode: 'cubic', cubicCoefficient: -0.5, excludeOutside: true },
      { mode: 'linear', antialias: true, excludeOutside: true },
      { mode: 'area' },
    ];
    const choose = chooser(11);
    for (const [method, coordinates] of combinations(methods, COORDINATES)) {
      const attrs = {
        ...method,
        coordinates,
        axes: [1, 2],
        region: [
          [0.2, 1.3],
          [0.9, -0.2],
        ],
        extrapolation: 10,
      };
      yield resize(random([2, 5, 9, choose([1, 3, 6])]), [choose([1, 10, 12]), choose([1, 4, 9])], attrs);
      yield resize(random([1, 7, 4, choose([1, 2, 4])]), undefined, { ...attrs, scales: [Math.fround(0.6), 2.3] });
    }
    for (const [size, mode] of combinations(SIZES, ['nearest', 'linear', 'cubic'])) {
      yield resize(random([2, 3, size]), [7], { mode, coordinates: 'halfPixel', axes: [1] });
    }
    for (const dtype of FLOATS)
      yield resize(random([3, 4, 5], dtype), [7, 2, 9], { mode: 'linear', coordinates: 'halfPixel', axes: [0, 1, 2] });
    for (const dtype of WIDTHS)
      yield resize(random([3, 4], dtype), [7, 2], { mode: 'nearest', coordinates: 'asymmetric', axes: [1, 0] });
    yield resize(random([1, 20, 20, 12]), [70, 71], { mode: 'linear', coordinates: 'alignCorners', axes: [1, 2] });
  },
};
