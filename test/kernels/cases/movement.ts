import { DTYPES, isInteger } from '../../../runtime/core/dtype.ts';
import { fromNumbers } from '../../../runtime/core/ndarray.ts';
import { apply } from '../../../runtime/ops/builder.ts';
import { ints, literal } from '../../../runtime/ops/value.ts';
import { combinations, describe, EXACT, NUMERIC, random, SIZES, WIDTHS } from './inputs.ts';

const exact = (name, inputs, body) => ({ name, inputs, body, ...EXACT });

const indicesInto = (size, shape, dtype = 'int32') =>
  random(shape, dtype, { low: dtype.startsWith('u') ? 0 : -size, high: size });

const TRANSPOSES = [
  [
    [1, 3, 31, 33],
    [0, 2, 3, 1],
  ],
  [
    [2, 31, 33, 3],
    [0, 3, 1, 2],
  ],
  [
    [10, 18, 3, 3],
    [0, 2, 3, 1],
  ],
  [
    [1, 7, 7, 2, 29],
    [0, 1, 2, 4, 3],
  ],
  [
    [1, 2, 9, 5, 5],
    [0, 2, 1, 3, 4],
  ],
  [
    [3, 4, 5, 2, 3],
    [4, 2, 0, 3, 1],
  ],
  [
    [2, 0, 3],
    [2, 1, 0],
  ],
  [
    [2, 3001],
    [1, 0],
  ],
  [
    [3001, 2],
    [1, 0],
  ],
  [
    [131, 203],
    [1, 0],
  ],
];

export const MOVEMENT = {
  *transposes() {
    for (const rows of SIZES) {
      const inputs = SIZES.map((columns) => random([rows, columns]));
      yield exact('transpose', inputs, (...matrices) => matrices.map((x) => x.transpose([1, 0])));
    }
    for (const [[shape, order], dtype] of combinations(TRANSPOSES, WIDTHS)) {
      yield exact(describe('transpose', order), [random(shape, dtype)], (x) => x.transpose(order));
    }
    yield exact('a transpose that threads share', [random([3, 257, 141])], (x) => x.transpose([2, 0, 1]));
  },

  *'slices, broadcasts and reshapes'() {
    for (const [size, dtype] of combinations([...SIZES, 2100], WIDTHS)) {
      yield exact('slices', [random([3, size + 2], dtype)], (x) => [
        ...[x.slice(1, 1, -1), x.slice(1, 0, Infinity, 2), x.slice(1, -2, -Infinity, -1), x.slice(1, 2, 1)],
        ...[x.slice(0, -1, 0, -1), x.slice(1, 1, 2).broadcast([2, 3, size]), x.slice(0, 1, 2).broadcast([4, 1])],
        x.slice(1, 1).reshape([-1]),
        x.transpose([1, 0]).reshape([size + 2, 1, 3]),
      ]);
    }
  },

  *concat() {
    for (const [axis, dtype] of combinations([0, 1, 2], DTYPES)) {
      const inputs = [1, 0, 17, 4].map((size) => random([3, 5, 6].with(axis, size), dtype));
      yield exact(`concat along ${axis}`, inputs, (...parts) => apply('concat', parts, { axis }));
    }
    const withViews = (x) => apply('concat', [x, x.transpose([1, 0]), x.slice(1, 0, 1).broadcast([1, 9])], { axis: 1 });
    yield exact('concat of views', [random([19, 19])], withViews);
  },

  *pad() {
    const lists = [
      [
        [0, 0],
        [1, 2],
        [3, 0],
      ],
      [
        [5, 4],
        [0, 0],
        [11, 13],
      ],
      [
        [0, 0],
        [-1, 2],
        [2, -3],
      ],
      [
        [-1, 0],
        [0, -2],
        [-1, -1],
      ],
      [
        [-1, 3],
        [1, 1],
        [0, 0],
      ],
    ];
    for (const [mode, dtype] of combinations(
      ['constant', 'edge', 'reflect', 'symmetric', 'wrap'],
      [...WIDTHS, 'float16'],
    )) {
      const body = (x) => lists.map((pads) => apply('pad', [x], { pads, mode, value: 7.1 }));
      yield exact(`${mode} pad`, [random([2, 4, 5], dtype)], body);
    }
    const attrs = {
      pads: [
        [1, 2],
        [1, 0],
      ],
      mode: 'constant',
      value: -Infinity,
    };
    yield exact('pad of nothing', [random([0, 3])], (x) => apply('pad', [x], attrs));
  },

  *gather() {
    for (const [size, dtype] of combinations(SIZES, ['uint8', 'float32'])) {
      yield exact('gather of rows', [random([2, 6, size], dtype), indicesInto(6, [2, 4])], (x, i) => x.gather(i, 1));
    }
    for (const dtype of DTYPES.filter(isInteger)) {
      const body = (x, i) => [x.gather(i, 0), x.gather(i, 1), x.transpose([1, 0]).gather(i.transpose([1, 0]), 1)];
      yield exact('gather', [random([9, 11], dtype), indicesInto(9, [3, 100], dtype)], body);
    }
    const single = (x) => [
      x.gather(literal([-1], 'int64', []), 1),
      x.gather(literal([2], 'int32', [1, 1])),
      x.gather(ints([])),
    ];
    yield exact('gather of one', [random([3, 4, 5])], single);
    yield exact('many picks', [random([50]), indicesInto(50, [12_001])], (x, i) => x.gather(i));
    yield exact('embedding', [random([50, 384]), indicesInto(50, [200])], (x, i) => x.gather(i));
    const far = [
      fromNumbers([0, 3, -4, 2n ** 32n, -3, -(2n ** 63n)], 'int64'),
      fromNumbers([1, 2n ** 64n - 1n], 'uint64'),
    ];
    for (const [indices, rows] of combinations(far, [3, 0])) {
      const body = (...xs) => apply('gather', xs, { axis: 0, outOfRange: 'zero' });
      yield exact('forgiving gather', [random([rows, 5]), indices], body);
    }
  },

  *'gatherElements and scatterElements'() {
    for (const [axis, dtype] of combinations([0, 1, 2], WIDTHS)) {
      const inputs = [random([5, 6, 7], dtype), indicesInto(5, [4, 6, 3].with(axis, 40), 'int64')];
      yield exact(`gatherElements along ${axis}`, inputs, (...xs) => apply('gatherElements', xs, { axis }));
    }
    const combiners = ['replace', 'add', 'mul', 'maximum', 'minimum'];
    for (const [axis, dtype] of combinations([0, 1], NUMERIC)) {
      const shape = [30, 28].with(axis, 11);
      const inputs = [random([31, 29], dtype), indicesInto(29, shape), random(shape, dtype)];
      const body = (...xs) => combiners.map((combine) => apply('scatterElements', xs, { axis, combine }));
      yield { name: `scatterElements along ${axis}`, inputs, body };
    }
    for (const width of [2, 8, 13]) {
      const shape = [2, 300, width];
      const inputs = [random([2, 9, 13]), indicesInto(9, [1, 300, 1]), random(shape)];
      const body = (x, ids, rows) =>
        apply('scatterElements', [x, ids.broadcast(shape), rows], { axis: 1, combine: 'add' });
      yield { name: `scatterElements of rows of ${width}`, inputs, body };
    }
    const nothing = [random([3]), random([0], 'int32'), random([0])];
    yield exact('scatter of nothing', nothing, (...xs) => apply('scatterElements', xs, { axis: 0, combine: 'add' }));
  },
};
