import { rangeOf } from '../../../runtime/core/dtype.ts';
import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import { product, span } from '../../../runtime/core/shape.ts';
import { apply } from '../../../runtime/ops/builder.ts';
import { constant } from '../../../runtime/ops/value.ts';
import { BOTH, chooser, combinations, describe, EXACT, random, SIZES } from './inputs.ts';

const BYTES = ['int8', 'uint8'];
const HALVES = ['even', 'away'];
const CLIPS = [undefined, { kind: 'clip', min: 0, max: Infinity }, { kind: 'clip', min: -0.25, max: 0.5 }];

/** Fused kernels round otherwise than the reference, so a few levels may be the next ones. */
const NEAR = { offByOne: 0.01 };

const floats = (values, shape = []) => fromNumbers(values, 'float32', shape);
const middleOf = (dtype, bits = 8) => (dtype === 'int8' ? 0 : 2 ** (bits - 1));

function levels(shape, dtype, bits = 8) {
  const [middle, half] = [middleOf(dtype, bits), 2 ** (bits - 1)];
  const { data } = random(shape, 'float32', { low: middle - half, high: middle + half });
  return fromNumbers(data.map(Math.floor), dtype, shape);
}

/** Levels, scale and zero point for reals of up to about `size`. */
function scaled(shape, dtype, { size = 1, bits = 8, parameters = [], spread = 20, isWhole = true } = {}) {
  const step = size / 2 ** (bits - 1);
  const offsets = random(parameters).data.map((offset) => (offset * spread) / 2 ** (8 - bits));
  const zeros = offsets.map((offset) => middleOf(dtype, bits) + (isWhole ? Math.round(offset) : offset));
  return [
    levels(shape, dtype, bits),
    random(parameters, 'float32', { low: step / 2, high: step }),
    floats(zeros, parameters),
  ];
}

const anyLevels = (choose) => {
  const dtype = choose(BYTES);
  return { dtype, halves: choose(HALVES), scale: Math.fround(0.0137), zero: middleOf(dtype) + choose([0, -61, 14]) };
};

/** Operands whose positions are in `given` come at run time, and the others are constants. All must reach a kernel. */
function example(op, attrs, operands, given, precision) {
  const body = (...inputs) => {
    const values = operands.map((array, i) => (given.includes(i) ? inputs[given.indexOf(i)] : constant(array)));
    return apply(op, values, attrs);
  };
  const name = describe(op, { ...attrs, operands: operands.map(({ dtype, shape }) => `${dtype}[${shape}]`) });
  return { name, inputs: given.map((i) => operands[i]), body, hasKernel: true, ...precision };
}

function weightsOf(choose, shape, axis, more) {
  const parameters = choose([[], shape.map((size, own) => (own === axis ? size : 1))]);
  const size = 3 / Math.sqrt(product(shape) / shape[axis]);
  return scaled(shape, choose(BYTES), {
    size,
    parameters,
    bits: choose([8, 8, 7, 4]),
    spread: choose([0, 20]),
    ...more,
  });
}

/** `kind` is what the left operand is: levels with a fixed scale, or with scales found at run time, or floats. */
function matmul(choose, [rows, depth, columns], kind) {
  const [batch, transposeB] = [choose([[], [], [2]]), choose(BOTH)];
  const transposeA = kind !== 'dynamic' && choose([false, false, true]);
  const shape = [...batch, ...(transposeA ? [depth, rows] : [rows, depth])];
  const parameters = kind === 'dynamic' ? choose([[], [rows, 1], [...batch, rows, 1]]) : [];
  const left =
    kind === 'floats'
      ? [random(shape)]
      : scaled(shape, choose(BYTES), { parameters, spread: kind === 'dynamic' ? 300 : 20 });
  const into = kind === 'fixed' && choose([true, true, false]) ? anyLevels(choose) : undefined;
  const weights = weightsOf(choose, transposeB ? [columns, depth] : [depth, columns], Number(!transposeB), {
    isWhole: !!into || choose(BOTH),
  });
  const attrs = { op: 'matmul', attrs: { transposeA, transposeB }, activation: choose(CLIPS), into };
  const given = [...(kind === 'dynamic' ? [0, 1, 2] : [0]), ...choose([[], [], [left.length]])];
  const precision = into ? NEAR : { tolerance: kind === 'floats' ? 2e-4 : 5e-5 };
  return example('quantized', attrs, [...left, ...weights, ...choose([[], [random([columns])]])], given, precision);
}

function anyWindow(choose, rank) {
  const each = (options) => span(0, rank).map(() => choose(options));
  const padding = choose(['same', each([0, 1, 2]).map((before) => [before, choose([0, 1, 3])])]);
  return { strides: each([1, 1, 2, 3]), dilations: each([1, 1, 2]), padding };
}

function conv(choose, shape, filters, window, into = anyLevels(choose)) {
  const attrs = {
    op: 'conv',
    attrs: { ...window, groups: shape.at(-1) / filters.at(-1) },
    activation: choose(CLIPS),
    into,
  };
  const operands = [
    ...scaled(shape, choose(BYTES)),
    ...weightsOf(choose, filters, 0),
    ...choose([[], [random([filters[0]])]]),
  ];
  return example('quantized', attrs, operands, [0], into ? NEAR : { tolerance: 5e-5 });
}

const PLAIN = { strides: [1, 1], dilations: [1, 1], padding: 'same' };

function* conversions() {
  const shapes = [
    [[]],
    [[1]],
    [[15]],
    [[3, 11]],
    [[1025]],
    [[70, 1000]],
    [
      [3, 17],
      [3, 1],
    ],
    [
      [2, 3, 1030],
      [3, 1],
    ],
  ];
  for (const [[shape, parameters], dtype] of combinations(shapes, BYTES)) {
    const [stored, scale, zero] = scaled(shape, dtype, { parameters, size: 0.9 });
    yield example('dequantize', {}, [stored, scale, zero], [0, 1, 2], EXACT);
    for (const halves of HALVES)
      yield example('quantize', { dtype, halves }, [random(shape), scale, zero], [0, 1, 2], {});
  }
  const sizes = [0, 0.49999997, 0.5, 1.5, 2.5, 126.5, 127.5, 300, 5e6, 2e7, 1e30, Infinity];
  const edges = fromNumbers([...sizes, ...sizes.map((size) => -size)], 'float32');
  for (const [dtype, halves, zero] of combinations(BYTES, HALVES, [0, 3])) {
    yield example('quantize', { dtype, halves }, [edges, floats([1]), floats([zero])], [0], {});
  }
  // These have no kernel.
  const byColumn = scaled([5, 3], 'int8', { parameters: [3] });
  yield { ...example('dequantize', {}, byColumn, [0], EXACT), hasKernel: false };
  yield {
    ...example('quantize', { dtype: 'int16', halves: 'away' }, byColumn.with(0, random([5, 3])), [0], {}),
    hasKernel: false,
  };
}

function* products() {
  const choose = chooser(1);
  for (let i = 0; i < 60; i++)
    yield matmul(choose, [choose(SIZES.slice(0, 13)), choose(SIZES), choose(SIZES)], i % 3 ? 'fixed' : 'dynamic');
  for (const sizes of [
    [1, 129, 130],
    [1, 40, 1030],
    [2, 1031, 17],
    [5, 127, 131],
    [1, 128, 128],
    [4, 258, 64],
  ])
    yield matmul(choose, sizes, 'floats');
  yield matmul(choose, [270, 40, 40], 'fixed');
}

/** Signed weights of seven bits without zero points, which the relaxed dot product gets right on any processor. */
function* dotProducts() {
  const choose = chooser(7);
  const weights = (shape) =>
    scaled(shape, 'int8', { bits: 7, spread: 0, size: 3 / Math.sqrt(product(shape.slice(1))) });
  const attrs = { transposeA: false, transposeB: true };
  for (const [rows, depth, columns] of [
    [1, 1, 3],
    [1, 37, 33],
    [4, 16, 16],
    [7, 6, 9],
    [9, 67, 40],
  ]) {
    const [left, right] = [scaled([rows, depth], choose(BYTES)), weights([columns, depth])];
    yield example('quantized', { op: 'matmul', attrs, into: anyLevels(choose) }, [...left, ...right], [0], NEAR);
    yield example('integerProduct', { op: 'matmul', attrs }, [left[0], left[2], right[0], right[2]], [0, 1], {});
  }
  const operands = [...scaled([1, 7, 7, 3], 'int8'), ...weights([10, 3, 3, 3])];
  yield example('quantized', { op: 'conv', attrs: { ...PLAIN, groups: 1 } }, operands, [0], { tolerance: 5e-5 });
}

/** Sums that would overflow if a row of floats were rounded to the full sixteen bits, and rows without a usable scale. */
function* hardRows() {
  const weights = [fromNumbers(new Int8Array(4096 * 4).fill(-128), 'int8', [4096, 4]), floats([1]), floats([0])];
  const attrs = { op: 'matmul', attrs: { transposeA: false, transposeB: false } };
  for (const value of [1, -1e30, 1e-30, 0, Number.NaN]) {
    const row = floats(new Float32Array(4096).fill(value), [1, 4096]);
    yield example('quantized', attrs, [row, ...weights], [0], { relative: 2e-4 });
  }
}

function* convolutions() {
  const choose = chooser(2);
  for (let i = 0; i < 24; i++) {
    const rank = choose([1, 2, 2, 2, 3]);
    const [sizes, kernel] = [rank > 2 ? [5] : [5, 6, 9], [1, 2, 3]].map((options) =>
      span(0, rank).map(() => choose(options)),
    );
    const inputs = choose([1, 3, 6, 17]);
    const operands = [
      [choose([1, 2]), ...sizes, inputs],
      [choose([1, 7, 17, 24]), ...kernel, inputs],
    ];
    yield conv(choose, ...operands, anyWindow(choose, rank), i % 4 ? anyLevels(choose) : null);
  }
}

function* depthwise() {
  const choose = chooser(3);
  for (let i = 0; i < 30; i++) {
    const [channels, kernel] = [choose([2, 7, 16, 17, 40]), span(0, 2).map(() => choose([1, 2, 3, 3, 5]))];
    yield conv(
      choose,
      [choose([1, 2]), choose([9, 10]), choose([9, 12]), channels],
      [channels, ...kernel, 1],
      anyWindow(choose, 2),
    );
  }
  // Several bands, the last of them short.
  for (const strides of [
    [1, 1],
    [2, 2],
  ])
    yield conv(choose, [1, 23, 90, 18], [18, 3, 3, 1], { ...PLAIN, strides });
}

function* sums() {
  const choose = chooser(4);
  for (const shape of [[1], [17], [4, 8], [3, 5, 7], [250, 250]]) {
    const operands = [...scaled(shape, choose(BYTES)), ...scaled(shape, choose(BYTES), { size: 2 })];
    yield example(
      'quantized',
      { op: 'add', attrs: {}, activation: choose(CLIPS), into: anyLevels(choose) },
      operands,
      [0, 3],
      NEAR,
    );
  }
}

function* pools() {
  const choose = chooser(5);
  const pool = (shape, op, attrs) =>
    example(
      'quantized',
      { op, attrs, activation: choose(CLIPS), into: anyLevels(choose) },
      scaled(shape, choose(BYTES)),
      [0],
      NEAR,
    );
  for (const [kind, channels] of combinations(['max', 'mean'], [1, 16, 27])) {
    const padding = choose([
      'same',
      [
        [1, 0],
        [0, 1],
      ],
    ]);
    const window = { kernel: [3, 2], strides: [2, choose([1, 2])], dilations: [1, 1], padding, ceil: choose(BOTH) };
    yield pool([2, 8, 7, channels], 'pool', { kind, ...window, countPadding: choose(BOTH) });
    yield pool([2, 5, 7, channels], 'reduce', { kind, axes: [1, 2], keepDims: choose(BOTH) });
  }
  yield pool([1, 24, 24, 32], 'pool', { kind: 'max', kernel: [3, 3], ...PLAIN, ceil: false, countPadding: false });
}

function* exactProducts() {
  const choose = chooser(6);
  const exact = (op, attrs, left, weights) =>
    example(
      'integerProduct',
      { op, attrs },
      [left[0], left[2], weights[0], weights[2]],
      choose([
        [0, 1],
        [0, 1, 2, 3],
      ]),
      {},
    );
  for (const [rows, depth, columns] of [
    [1, 1, 1],
    [3, 9, 5],
    [5, 33, 17],
    [8, 64, 32],
    [4, 1500, 9],
    [9, 7, 20],
  ]) {
    const left = scaled([2, rows, depth], choose(BYTES), { parameters: choose([[], [rows, 1]]), spread: 127 });
    yield exact(
      'matmul',
      { transposeA: false, transposeB: false },
      left,
      weightsOf(choose, [depth, columns], 1, { spread: choose([0, 127]) }),
    );
  }
  for (const inputs of [3, 8, 40]) {
    const left = scaled([1, 6, 7, inputs], choose(BYTES), { spread: 127 });
    yield exact('conv', { ...anyWindow(choose, 2), groups: 1 }, left, weightsOf(choose, [8, 3, 3, inputs], 0));
  }
  // The largest sums there are, far beyond what a float holds.
  const filled = (shape, dtype, end) => [
    fromNumbers(new Int32Array(product(shape)).fill(rangeOf(dtype)[end]), dtype, shape),
    0,
    floats([rangeOf(dtype)[1 - end]]),
  ];
  yield exact(
    'matmul',
    { transposeA: false, transposeB: true },
    filled([1, 32767], 'uint8', 1),
    filled([2, 32767], 'int8', 0),
  );
}

export const QUANTIZED = {
  'quantize and dequantize': conversions,
  'quantised matmul': products,
  'the relaxed dot product': dotProducts,
  'floats against packed weights, at the extremes': hardRows,
  'quantised convolution': convolutions,
  'quantised depthwise convolution': depthwise,
  'quantised add': sums,
  'quantised pooling': pools,
  'exact integer products': exactProducts,
};
