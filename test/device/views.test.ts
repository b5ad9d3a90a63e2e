import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { product, span } from '../../runtime/core/shape.ts';
import { denseView, isDense, mergeAxes, narrow, offsetTable, reshapeView } from '../../runtime/device/view.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { launcherFor } from '../../runtime/device/wasm/launchers/index.ts';
import { Lowering } from '../../runtime/device/wasm/lowering.ts';
import { nodesOf } from '../../runtime/graph/graph.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { literal } from '../../runtime/ops/value.ts';
import { forEachIndex } from '../support/reference/arrays.ts';

const test = suite('views');

const viewOf = (shape) => denseView({ block: {}, offset: 0 }, { dtype: 'uint8', shape });

/** Where each element lies, in row-major order. */
function placesOf({ shape, strides, offset = 0 }) {
  const places = [];
  forEachIndex(shape, (index) => places.push(index.reduce((sum, i, axis) => sum + i * strides[axis], offset)));
  return places;
}

const axes = fc.array(fc.tuple(fc.integer({ min: 1, max: 4 }), fc.constantFrom(0, 1, 2, 3, 4, 6, 12, -1, -2)), {
  maxLength: 4,
});
const views = axes.map((list) => ({
  ...viewOf(list.map(([size]) => size)),
  strides: list.map(([, stride]) => stride),
}));

const holdsForViews = (predicate) => fc.assert(fc.property(views, fc.nat(), predicate), { seed: 2026, numRuns: 500 });

test('merged axes and offset tables walk the same elements', () => {
  holdsForViews((view) => {
    const { sizes, strides } = mergeAxes(view.shape, [view.strides]);
    assert.equal(placesOf({ shape: sizes, strides: strides[0] }), placesOf(view));
    assert.equal([...offsetTable(view.shape, view.strides)], placesOf(view));
    const isInOrder = placesOf(view).every((place, i) => place === i);
    assert.is(isDense(view), isInOrder);
  });
  assert.equal(mergeAxes([2, 1, 3, 4], [[12, 5, 4, 1]]), { sizes: [24], strides: [[1]] });
});

test('a reshaped view has the same elements', () => {
  holdsForViews((view, pick) => {
    const total = product(view.shape);
    const divisors = span(1, total + 1).filter((size) => total % size === 0);
    const rows = divisors[pick % divisors.length];
    const reshaped = reshapeView(view, [rows, 1, total / rows]);
    if (reshaped) assert.equal(placesOf(reshaped), placesOf(view));
    assert.ok(reshapeView(view, [1, ...view.shape]), 'an axis of one can always be added');
  });
});

test('a narrowed view steps either way', () => {
  assert.equal(placesOf(narrow(viewOf([2, 5]), 1, 1, 2, 2)), [1, 3, 6, 8]);
  assert.equal(placesOf(narrow(viewOf([3, 2]), 0, 2, 2, -2)), [4, 5, 0, 1]);
});

/** The kernels that it takes to bind the result of a body, dense or not. */
function launchesOf(body) {
  const graph = trace([{ dtype: 'int32', shape: [4, 6, 8] }], ([x]) => [body(x)]);
  const lowering = new Lowering(new WasmDevice('baseline'));
  lowering.result(graph.inputs[0]);
  for (const node of nodesOf(graph)) launcherFor(node)(lowering, node);
  lowering.release();
  return lowering.launches.map(({ name }) => name);
}

test('moves launch nothing until strides cannot express them', () => {
  const moves = (x) => x.slice(2, 0, 4).reshape([24, 2, 2]).broadcast([3, 1, 1, 1]).transpose([3, 1, 0, 2]);
  assert.equal(launchesOf(moves), []);
  assert.equal(
    launchesOf((x) => x.gather(literal([1], 'int32', []), 1).cast('uint32')),
    [],
  );
  assert.equal(
    launchesOf((x) => x.transpose([2, 1, 0]).reshape([8, 24])),
    ['copy'],
  );
});

test.run();
