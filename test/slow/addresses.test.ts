/** A signed comparison of two addresses goes wrong only in a buffer that lies across the mark of 2 GiB. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { roundUp } from '../../runtime/core/shape.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { addTrainingKernels } from '../../runtime/device/wasm/launchers/training/index.ts';
import { ALIGNMENT, planMemory } from '../../runtime/graph/memory.ts';
import { decompose } from '../../runtime/graph/rewrite.ts';
import { GROUPS } from '../kernels/cases/index.ts';
import { assertSameBits, graphOf } from '../kernels/harness.ts';
import { BUILDS, openBuild } from '../support/builds.ts';

const MARK = 2 ** 31;

addTrainingKernels();
heap.reserve(MARK + 2 ** 26);
const device = await openBuild(BUILDS.at(-1));

/** The results with one buffer of the plan moved, and how many there are to move. */
function runWith(graph, inputs, moved) {
  let movable = [];
  // The arena's address is settled after the layout, but before the offsets are read.
  const { allocate } = heap;
  let layout = planMemory([]);
  heap.allocate = (bytes) => {
    const address = allocate.call(heap, bytes);
    const buffer = movable[moved];
    if (buffer) layout.offsets[buffer.index] = MARK - roundUp(buffer.bytes / 4, ALIGNMENT) - address;
    return address;
  };
  const plan = device.prepare(graph, (buffers) => {
    movable = buffers.map(({ bytes }, index) => ({ bytes, index })).filter(({ bytes }) => bytes > ALIGNMENT);
    layout = planMemory(buffers);
    return layout;
  });
  heap.allocate = allocate;
  const results = plan.run(inputs);
  plan.dispose();
  return { results, count: movable.length };
}

for (const [group, cases] of Object.entries(GROUPS)) {
  test(`${group}, with each buffer in turn across the mark`, () => {
    let runs = 0;
    for (const example of cases()) {
      const graph = decompose(graphOf(example), (node) => device.accepts(node));
      const { results, count } = runWith(graph, example.inputs, -1);
      for (let i = 0; i < Math.min(count, 6); i++, runs++) {
        assertSameBits(runWith(graph, example.inputs, i).results, results, `${example.name}, buffer ${i}`);
      }
    }
    const around = heap.bytes.subarray(MARK - ALIGNMENT, MARK + ALIGNMENT);
    assert.ok(!runs || around.some(Boolean), 'nothing was written at the mark');
  });
}

test.run();
