/** Guard bytes around the buffers of a plan, which show a kernel that writes outside its tensor. */
import { roundUp } from '../../runtime/core/shape.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';

const GUARD_BYTES = 256;
/** Any four or eight of these bytes are a NaN. */
export const POISON = 0xff;

export function checkGuard(start, end) {
  const { bytes } = heap;
  for (let i = start; i < end; i++) {
    if (bytes[i] !== POISON) throw new Error(`a kernel wrote to byte ${i - start} of a guard`);
  }
}

/** Takes a function from a layout to a plan. The plan runs in a poisoned arena, with each buffer between two guards. */
export function guarded(prepare) {
  const guards = [];
  const plan = prepare((buffers) => {
    let end = 0;
    const guard = () => {
      guards.push([end, roundUp(end + GUARD_BYTES, 64)]);
      return guards.at(-1)[1];
    };
    const offsets = buffers.map(({ bytes }) => {
      const offset = guard();
      end = offset + bytes;
      return offset;
    });
    return { offsets, bytes: guard() };
  });
  const [run, { address }] = [plan.run.bind(plan), plan.program];
  plan.run = (...args) => {
    heap.bytes.fill(POISON, address, address + guards.at(-1)[1]);
    try {
      return run(...args);
    } finally {
      for (const [start, end] of guards) checkGuard(address + start, address + end);
    }
  };
  return plan;
}
