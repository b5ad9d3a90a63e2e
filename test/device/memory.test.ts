import fc from 'fast-check';
import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { residentForm } from '../../runtime/device/wasm/weights.ts';
import { Allocator } from '../../runtime/graph/allocator.ts';
import { ALIGNMENT, planMemory } from '../../runtime/graph/memory.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { assertRefuses } from '../support/compare.ts';

const test = suite('memory');

const SETTINGS = { seed: 2026, numRuns: 200 };

const overlap = (a, b) => a.start < b.start + b.size && b.start < a.start + a.size;

test('the allocator takes the best fit and merges neighbours', () => {
  const allocator = new Allocator(100);
  const starts = [30, 10, 20, 10].map((size) => allocator.allocate(size));
  assert.equal(starts, [100, 130, 140, 160]);
  allocator.free(100, 30);
  allocator.free(140, 20);
  assert.is(allocator.allocate(20), 140);
  allocator.free(140, 20);
  allocator.free(130, 10);
  assert.is(allocator.allocate(60), 100);
});

test('the allocator never hands a range out twice, and ends empty', () => {
  const actions = fc.array(fc.record({ size: fc.integer({ min: 1, max: 9 }), frees: fc.nat(12) }), { size: 'medium' });
  const property = fc.property(actions, (steps) => {
    const [allocator, held] = [new Allocator(7), []];
    for (const { size, frees } of steps) {
      const range = { start: allocator.allocate(size), size };
      assert.ok(
        range.start >= 7 && range.start + size <= allocator.top && !held.some((other) => overlap(range, other)),
      );
      held.push(range);
      for (const old of held.splice(frees, 1)) allocator.free(old.start, old.size);
    }
    for (const { start, size } of held) allocator.free(start, size);
    assert.is(allocator.top, 7);
  });
  fc.assert(property, SETTINGS);
});

test('the allocator chooses as a search of every address would', () => {
  const actions = fc.array(fc.record({ size: fc.integer({ min: 1, max: 6 }), frees: fc.nat(12) }), { size: 'large' });
  const property = fc.property(actions, (steps) => {
    const [allocator, held] = [new Allocator(), []];
    for (const { size, frees } of steps) {
      const cells = [];
      for (const range of held) for (let i = 0; i < range.size; i++) cells[range.start + i] = '#';
      const gaps = [
        ...Array.from(cells, (cell) => cell ?? '.')
          .join('')
          .matchAll(new RegExp(`\\.{${size},}`, 'g')),
      ];
      const start = gaps.sort((a, b) => a[0].length - b[0].length)[0]?.index ?? cells.length;
      assert.is(allocator.allocate(size), start);
      held.push({ start, size });
      for (const old of held.splice(frees, 1)) allocator.free(old.start, old.size);
    }
  });
  fc.assert(property, { ...SETTINGS, numRuns: 40 });
});

test('the planner keeps buffers apart while both are needed', () => {
  const lifetime = fc.tuple(fc.nat(500), fc.integer({ min: -1, max: 9 }), fc.nat(4));
  const lifetimes = fc.array(lifetime.map(([bytes, first, length]) => ({ bytes, first, last: first + length })));
  const property = fc.property(lifetimes, (buffers) => {
    const layout = planMemory(buffers);
    const placed = buffers.map((buffer, i) => ({ ...buffer, start: layout.offsets[i], size: buffer.bytes }));
    for (const a of placed) {
      assert.ok(a.start % ALIGNMENT === 0 && a.start + a.size <= layout.bytes);
      assert.not(placed.some((b) => a !== b && a.first <= b.last && b.first <= a.last && overlap(a, b)));
    }
  });
  fc.assert(property, SETTINGS);
});

test('the planner runs a long chain in two buffers', () => {
  const chain = Array.from({ length: 1000 }, (_, step) => ({ bytes: 1024, first: step, last: step + 1 }));
  assert.is(planMemory(chain).bytes, 2048);
});

test('the heap keeps its contents as it grows, and counts what is in use', () => {
  const { used } = heap;
  const small = heap.allocate(3);
  heap.bytes.set([1, 2, 3], small);
  const large = heap.allocate(2 ** 24);
  assert.ok(large + 2 ** 24 + 64 <= heap.size, 'kernels may load past the end of a tensor');
  assert.equal([...heap.bytes.subarray(small, small + 3)], [1, 2, 3]);
  assert.is(heap.used, used + ALIGNMENT + 2 ** 24);
  heap.free(small);
  heap.free(large);
  assert.is(heap.used, used);
  assert.throws(() => heap.free(small), /not allocated/);
});

test('the heap recovers from running out of memory', async () => {
  const before = heap.allocate(100);
  heap.free(before);
  const { used } = heap;
  for (const bytes of [2 ** 32, 2 ** 40]) {
    assert.is((await assertRefuses(() => heap.allocate(bytes), /out of memory/)).name, 'MemoryError');
  }
  assert.is(heap.used, used);
  assert.is(heap.allocate(100), before);
  heap.free(before);
});

test('each form of a constant is made once, and freed by its last holder', () => {
  const [{ used }, data, fills] = [heap, new Float32Array(16), []];
  const [first, second, other] = ['a', 'a', 'b'].map((form) => residentForm(data, form, 64, () => fills.push(form)));
  assert.equal(fills, ['a', 'b']);
  assert.is(first.address, second.address);
  first.release();
  other.release();
  assert.is(heap.used, used + 64);
  second.release();
  assert.throws(() => residentForm(data, 'a', 64, () => heap.allocate(2 ** 40)), /out of memory/);
  assert.is(heap.used, used);
});

test("attention's memory is linear in the length of the sequence", () => {
  for (const causal of [false, true]) {
    const [short, long] = [1024, 8192].map((length) => {
      const type = { dtype: 'float32', shape: [2, length, 16] };
      const graph = trace([type, type, type], (operands) => [apply('attention', operands, { scale: 0.25, causal })]);
      const plan = new WasmDevice('baseline').prepare(graph);
      plan.dispose();
      return plan.bytes;
    });
    assert.ok(short >= 4 * 2 * 1024 * 16 * 4, 'the operands and the result are counted');
    assert.ok(long <= 8 * short, `${short} bytes grow to ${long}`);
  }
});

test.run();
