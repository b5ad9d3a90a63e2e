import type { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { Lowering } from '../../runtime/device/wasm/lowering.ts';
import { Program } from '../../runtime/device/wasm/program.ts';

const TASK_BYTES = 2 ** 20;

/** In one stream, and in four. Which is faster depends on the processor's prefetcher. */
const PATTERNS = [
  { apart: 64, step: 256 },
  { apart: TASK_BYTES / 4, step: 64 },
];

/** The bytes a second at which a device's threads read a buffer of this size, for each pattern and each of some rounds. */
export function measureBandwidth(device: WasmDevice, size: number, rounds: number): number[][] {
  const tasks = Math.ceil(size / TASK_BYTES);
  const bytes = tasks * TASK_BYTES;
  const address = heap.allocate(bytes);
  // Pages that were never written would all be one page of zeros.
  heap.bytes.fill(1, address, address + bytes);
  const source = { block: { bytes, address, first: 0, last: 0 }, offset: 0 };
  const rates = PATTERNS.map((pattern) => {
    const lowering = new Lowering(device);
    const args = { source, taskBytes: TASK_BYTES, ...pattern, seen: new Int32Array(4) };
    lowering.launch('bareRead', args, { tasks, cycles: bytes });
    const program = new Program(lowering, device.pool);
    const timings = Array.from({ length: rounds }, () => {
      const start = performance.now();
      program.run();
      return (1000 * bytes) / (performance.now() - start);
    });
    heap.free(program.address);
    return timings;
  });
  heap.free(address);
  return rates;
}
