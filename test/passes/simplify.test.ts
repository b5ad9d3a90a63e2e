import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { DYNAMIC } from '../../runtime/core/shape.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { cond, defer } from '../../runtime/ops/composites/control.ts';
import { topK } from '../../runtime/ops/composites/indexing.ts';
import { RELU } from '../../runtime/ops/composites/nn.ts';
import { concat, pad, shapeOf, toChannelsFirst, toChannelsLast } from '../../runtime/ops/composites/shape.ts';
import { literal } from '../../runtime/ops/value.ts';
import { addCases, conv, convFirst, fused, listing, optimized, weights } from './harness.ts';

const EXTREMES = fromNumbers([-Infinity, -7, -0.5, 0, 0.5, 7, Infinity, Number.NaN], 'float32');
const typed = (dtype) => ({ dtype, shape: [4] });
const clip = (x, min, max) => x.activate({ kind: 'clip', min, max });
const WINDOW = { kind: 'mean', strides: [1, 1], dilations: [1, 1], ceil: false, countPadding: true };
const meanPool = (x, kernel, margin) => apply('pool', [x], { ...WINDOW, kernel, padding: [margin, margin] });
const NONE = [0, 0];
const IMAGE = [1, 4, 5, 2];

// biome-ignore format: a table
addCases(test, [
  ['constants fold', [[3]], (x) => x.add(weights([3]).exp().mul(2)), 'add'],
  ['repeats merge all the way down', [[3]], (x) => x.mul(2).exp().add(x.mul(2).exp()), 'mul exp add'],
  ['repeats with several results merge', [[5]], (x) => [topK(x, 2)[0], topK(x, 2)[1]], 'topK'],
  ['infinities and zeros keep their signs', [[3]], (x) => [Infinity, -Infinity, 0, -0].map((fill) => pad(x, [[1, 0]], 'constant', fill)), 'pad pad pad pad'],
  ['different constants stay apart', [[3]], (x) => [x.div(0), x.div(-0)], 'div div'],

  ['neutral operands go', [EXTREMES], (x) => x.like(1).mul(x).add(0).sub(0).div(1).binary('pow', 1), ''],
  ['a neutral operand that broadcasts stays', [[3]], (x) => x.mul(literal([1], 'float32', [1, 1])), 'mul'],
  ['ones may stretch a dynamic size', [[DYNAMIC]], (x) => x.mul(literal([1, 1, 1], 'float32')), 'mul'],
  ['0 - x and 1 / x stay', [[3]], (x) => [x.like(0).sub(x), x.like(1).div(x)], 'sub div'],
  ['squares and cubes are products', [EXTREMES], (x) => [x.binary('pow', 2), x.binary('pow', 3)], 'mul mul'],
  ['a float16 cube rounds once', [typed('float16')], (x) => x.binary('pow', 3), 'pow'],
  ['the root of a sum of squares', [EXTREMES], (x) => x.mul(x).add(1).binary('pow', 0.5), 'mul add sqrt'],
  ['no root where the base may be -Infinity', [EXTREMES], (x) => x.binary('pow', 0.5), 'pow'],

  ['exact round trips go', [typed('int32'), typed('float16'), typed('bool')], (i, h, b) => [i.cast('int64').cast('int32'), h.cast('float32').cast('float16'), b.cast('bfloat16').cast('bool')], ''],
  ['lossy round trips stay', [typed('int32'), [4], typed('int8')], (i, x, s) => [i.cast('float32').cast('int32'), x.cast('float16').cast('float32'), s.cast('bool').cast('int8')], 'cast cast cast cast cast cast'],

  ['bounds become one clip', [EXTREMES], (x) => x.maximum(0).minimum(6), 'clip'],
  ['clips that do not overlap', [EXTREMES], (x) => clip(clip(x, -3, -1), 2, 4), 'clip'],
  ['integer bounds stay', [typed('int32')], (x) => x.maximum(2), 'maximum'],
  ['a bound of NaN stays', [[3]], (x) => x.maximum(Number.NaN), 'maximum'],

  ['a needless broadcast goes', [[3], [2, 3]], (x, y) => x.broadcast([2, 3]).add(y), 'add'],
  ['so does one to the shape of the other operand', [[3], [DYNAMIC, 3]], (x, y) => x.broadcast(shapeOf(y)).add(y), 'add'],
  ['one of two broadcasts stays', [[3], [3]], (x, y) => x.broadcast([2, 3]).add(y.broadcast([2, 3])), 'broadcast add'],
  ['a broadcast that meets itself stays', [[3]], (x) => ((wide) => wide.mul(wide))(x.broadcast([2, 3])), 'broadcast mul'],

  ['reshapes join', [[2, 6]], (x) => x.reshape([12]).reshape([3, 4]).reshape([-1, 2]), 'reshape'],
  ['dynamic reshapes cancel', [[DYNAMIC, 6]], (x) => x.reshape([-1]).reshape([-1, 6]), ''],
  ['a slice that is one part', [[2, 3], [2, 2]], (x, y) => concat([x, y], 1).slice(1, 3), ''],
  ['a slice inside one part', [[2, 3], [2, 2]], (x, y) => concat([x, y], 1).slice(1, -4, 3), 'slice'],
  ['a slice across parts', [[2, 3], [2, 2]], (x, y) => concat([x, y], 1).slice(1, 2, 4), 'concat slice'],
  ['a slice of parts of unknown size', [[DYNAMIC], [2]], (x, y) => concat([x, y], 0).slice(0, 0, 2), 'concat slice'],

  ['a pool over the whole image', [IMAGE], (x) => meanPool(x, [4, 5], NONE), 'reduce'],
  ['a padded one', [IMAGE], (x) => meanPool(x, [4, 5], [1, 0]), 'pool'],
  ['zeros become padding', [IMAGE], (x) => conv(pad(x, [NONE, [1, 2], [0, 1], NONE]), 3, 3, { strides: [2, 2] }), 'conv'],
  ['also through a transpose', [IMAGE], (x) => conv(toChannelsLast(pad(x, [NONE, NONE, [1, 2], [0, 1]])), 3, 3), 'transpose conv'],
  ['ones are no padding', [IMAGE], (x) => conv(pad(x, [NONE, [1, 1], NONE, NONE], 'constant', 1), 3), 'pad conv'],
  ['nor are new channels', [IMAGE], (x) => conv(pad(x, [NONE, NONE, NONE, [1, 0]]), 3), 'pad conv'],
  ['nor is a crop', [IMAGE], (x) => conv(pad(x, [NONE, [-1, 0], NONE, NONE]), 3, 3), 'pad conv'],

  ['values of unknown type are left alone', [[DYNAMIC, 2]], (x) => {
    const [unknown] = defer([x.transpose([1, 0])], 1, ([y]) => [y.reshape([y.size(1), 2])]);
    return defer([unknown, x.transpose([1, 0])], 1, ([y, z]) => [y.add(z.sum())]);
  }, 'transpose deferred deferred'],
  ['and so are branches', [[2, 3], { dtype: 'bool', shape: [] }], (x, flag) =>
    cond(flag, ([y]) => [y.sum()], ([y]) => [y], [x.transpose([1, 0]).mul(1)], 1), 'transpose call'],
]);

test('a graph of 20,000 nodes is optimised like a small one', () => {
  const graph = trace([{ dtype: 'float32', shape: [1, 2, 3, 2] }], ([input]) => {
    let x = toChannelsFirst(input);
    for (let block = 0; block < 4000; block++) x = convFirst(x, 2).add(x).activate(RELU);
    return [toChannelsLast(x)];
  });
  assert.ok(nodesOf(graph).length >= 20000);
  assert.is(listing(fused(optimized(graph))), Array(4000).fill('conv+bias+residual+clip').join(' '));
});

test('weights with a batch of one become one shared matrix', () => {
  const shared = weights([1, 4, 4]);
  const times = (x) => apply('matmul', [x, shared], { transposeA: false, transposeB: true });
  const [first, second] = nodesOf(
    optimized(trace([{ dtype: 'float32', shape: [2, 3, 4] }], ([x]) => [times(times(x))])),
  );
  assert.equal(first.inputs[1].shape, [4, 4]);
  assert.is(first.inputs[1], second.inputs[1]);
});

test.run();
