/** A target with a fault of each kind, by which the harness is tested. The number of an input chooses its fault. */
import { FormatError } from '../../../runtime/core/errors.ts';
import { WasmDevice } from '../../../runtime/device/wasm/device.ts';
import { heap } from '../../../runtime/device/wasm/heap.ts';
import { Lowering } from '../../../runtime/device/wasm/lowering.ts';
import { trace } from '../../../runtime/graph/trace.ts';
import { floats } from '../../ms/build.ts';
import { seedsOf } from './spelling.ts';

/** Negates eight numbers into a buffer that was planned `missing` bytes too short. */
function negate(missing) {
  const [x, { temporary }] = [floats(Array(8).fill(1)), Lowering.prototype];
  let count = 0;
  Lowering.prototype.temporary = function (bytes) {
    return temporary.call(this, count++ ? bytes - missing : bytes);
  };
  const plan = new WasmDevice('baseline').prepare(trace([x], ([value]) => [value.neg()]));
  delete Lowering.prototype.temporary;
  plan.run([x]);
}

const FAULTS = [
  () => negate(0),
  () => Promise.reject(new FormatError('refused')),
  () => [].at(0).length,
  () => negate(4),
  () => {
    const address = heap.allocate(8);
    heap.bytes[address + 8] = 0;
    heap.free(address);
  },
  () => {
    // One of the weights of the model that was loaded earlier.
    const all = new Float32Array(heap.bytes.buffer);
    while (all.includes(5)) all[all.indexOf(5)] = 0;
  },
  () => new Promise(() => {}),
  () => {
    for (;;);
  },
  () => {
    for (const kept = []; ; ) kept.push(new Uint8Array(2 ** 24).fill(1));
  },
];

export const faulty = {
  usesHeap: true,
  seeds: () => seedsOf([1]),
  encode: (list) => Uint8Array.from(list),
  open: (_, { number = 0 }) => FAULTS[number](),
};
