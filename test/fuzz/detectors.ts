/** What notices a fault that throws nothing: a write outside a tensor, and harm to a model that was loaded earlier. */
import { loadModel } from '../../lite/index.ts';
import { WasmDevice } from '../../runtime/device/wasm/device.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import { floats, oneNode } from '../ms/build.ts';
import { checkGuard, guarded, POISON } from '../support/guards.ts';

const GUARD_BYTES = 64;

/** Puts guards around every allocation of the heap, and between the buffers of every plan. */
export function guardHeap() {
  const [allocate, free, sizes] = [heap.allocate.bind(heap), heap.free.bind(heap), new Map()];
  heap.allocate = (bytes) => {
    const start = allocate(bytes + 2 * GUARD_BYTES);
    heap.bytes.fill(POISON, start, start + bytes + 2 * GUARD_BYTES);
    sizes.set(start + GUARD_BYTES, bytes);
    return start + GUARD_BYTES;
  };
  heap.free = (address) => {
    free(address - GUARD_BYTES);
    for (const start of [address - GUARD_BYTES, address + sizes.get(address)]) checkGuard(start, start + GUARD_BYTES);
  };
  const { prepare } = WasmDevice.prototype;
  WasmDevice.prototype.prepare = function (graph) {
    return guarded((layOut) => prepare.call(this, graph, layOut));
  };
}

/** Loads a model, and gives a function that checks its answer. Its weights lie low in the heap, where strays land. */
export async function loadWitness() {
  const x = floats([1, 2], [1, 2]);
  const model = await loadModel(oneNode('MatMulFusion', {}, [x, floats([3, 4, 5, 6], [2, 2])]), { threads: 1 });
  return async () => {
    const [{ data }] = await model.predict([x]);
    if (data[0] !== 13 || data[1] !== 16) throw new Error(`a model loaded earlier now answers ${data}`);
  };
}
