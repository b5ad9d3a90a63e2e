import { suite } from 'uvu';
import * as assert from 'uvu/assert';
import { KERNELS } from '../../runtime/device/wasm/binaries.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { addTrainingKernels } from '../../runtime/device/wasm/launchers/training/index.ts';
import { GROUPS } from './cases/index.ts';

// Every other test runs at low addresses. Here all lies above 2 GiB, the threads' board too. Untouched pages are free.
assert.is(heap.size, 0);
heap.reserve(2 ** 31);
const { checkAll, launched, threaded } = await import('./harness.ts');

addTrainingKernels();

const test = suite('kernels against the reference, above 2 GiB');

for (const [name, cases] of Object.entries(GROUPS)) {
  test(name, () => {
    const { used } = heap;
    checkAll(cases());
    assert.ok(heap.used <= used, 'the plans gave their memory back');
  });
}

test('the cases reach every kernel but those for benchmarks and probes', () => {
  const missed = Object.keys(KERNELS).filter((name) => !launched.has(name));
  assert.equal(missed.sort(), ['bareRead', 'bareTile', 'probeDot']);
});

test('the cases share each kind of job among real threads, unless it is a single task', () => {
  const missed = [...launched].filter((name) => !threaded.has(name));
  assert.equal(missed.sort(), ['addRows', 'scatterElements']);
});

test.run();
