import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { product } from '../../runtime/core/shape.ts';
import { fuseFor } from '../../runtime/device/stage.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { matmul } from '../../runtime/ops/composites/math.ts';
import { constant, scalar } from '../../runtime/ops/value.ts';
import { openBuild } from '../support/builds.ts';
import { referenceEvaluate } from '../support/reference/index.ts';
import { addCases, transformed } from './harness.ts';

const device = await openBuild('baseline');
const forDevice = (graph) => fuseFor(device, graph, referenceEvaluate);

const grid = (scale) => [scalar(scale, 'float32'), scalar(0, 'float32')];
const real = (levels, scale = 1 / 64) => apply('dequantize', [levels, ...grid(scale)], {});
const rounded = (x) => real(apply('quantize', [x, ...grid(1 / 64)], { dtype: 'int8', halves: 'even' }));

function stored(shape, bits = 8) {
  const data = Int8Array.from({ length: product(shape) }, (_, i) => ((37 * i) % 2 ** bits) - 2 ** (bits - 1));
  return real(constant({ dtype: 'int8', shape, data }), 1 / 1024);
}

const conv = (x, filters, { stride = 1, groups = 1 } = {}) =>
  apply('conv', [x, stored(filters)], { strides: [stride, stride], dilations: [1, 1], padding: 'same', groups });

addCases(
  test,
  [
    [
      'a depthwise block stays on levels from its first layer to its last',
      [[1, 5, 5, 8]],
      (x) => rounded(conv(rounded(conv(rounded(x), [8, 3, 3, 1], { groups: 8 })), [4, 1, 1, 8])),
      'quantize quantized quantized dequantize',
    ],
    [
      'a convolution that suits Winograd runs in float',
      [[1, 16, 16, 48]],
      (x) => conv(rounded(x), [48, 3, 3, 48]),
      'quantize dequantize conv',
    ],
    [
      'the same convolution with a stride runs on levels',
      [[1, 4, 4, 48]],
      (x) => conv(rounded(x), [48, 3, 3, 48], { stride: 2 }),
      'quantize quantized',
    ],
    ['small weights that meet floats are expanded', [[1, 16]], (x) => matmul(x, stored([16, 16])), 'matmul'],
    ['large weights that meet floats stay stored', [[1, 128]], (x) => matmul(x, stored([128, 128])), 'quantized'],
  ],
  forDevice,
);

for (const bits of [8, 4]) {
  test(`weights of ${bits} bits take no more than that in the heap`, () => {
    const shape = [512, 256];
    const graph = transformed([[1, shape[0]]], (x) => matmul(x, stored(shape, bits)), forDevice);
    const { used } = heap;
    const plan = device.prepare(graph);
    const bitsEach = (8 * (heap.used - used)) / product(shape);
    plan.dispose();
    assert.is(Math.floor(bitsEach), bits);
  });
}

test.run();
