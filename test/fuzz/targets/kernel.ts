/** The headers of a C kernel's module: its needs, imports and exports. Its one function returns 0. */

import { joinBytes } from '../../../runtime/core/bytes.ts';
import { loadKernel } from '../../../runtime/device/wasm/custom/kernel.ts';
import { heap } from '../../../runtime/device/wasm/heap.ts';
import { seedsOf, utf8 } from './spelling.ts';

const leb128 = (n) => (n > 127 && n < Infinity ? [(n % 128) | 128, ...leb128(Math.floor(n / 128))] : [n & 127]);
const sized = (bytes) => [...leb128(bytes.length), ...bytes];
const named = (text) => sized(utf8(text));
const section = (id, items) => [id, ...sized([...leb128(items.length), ...items.flat()])];
const [I32, FUNCTION_TYPE, FUNCTION_REFERENCE] = [0x7f, 0x60, 0x70];

export const KERNEL_MODULE = {
  needs: { bytes: 16, power: 2, entries: 0 },
  imports: [
    { from: 'env', name: 'expf', type: [0, 0] },
    { from: 'env', name: 'memory', type: [2, 0, 1] },
    { from: 'env', name: '__indirect_function_table', type: [1, FUNCTION_REFERENCE, 0, 0] },
    { from: 'env', name: '__stack_pointer', type: [3, I32, 1] },
    { from: 'env', name: '__memory_base', type: [3, I32, 0] },
    { from: 'GOT.mem', name: 'table', type: [3, I32, 1] },
    { from: 'GOT.func', name: 'spore_k', type: [3, I32, 1] },
  ],
  // Functions and globals are counted from the module's own, which come after the imported ones.
  exports: [
    { name: 'spore_k', kind: 0, index: 0 },
    { name: '__wasm_call_ctors', kind: 0, index: 0 },
    { name: 'table', kind: 3, index: 0 },
  ],
};

function encode({ needs: { bytes, power, entries }, imports, exports }) {
  const imported = (kind) => imports.filter(({ type }) => type[0] === kind).length;
  const importOf = ({ from, name, type }) => [...named(from), ...named(name), ...type.flatMap(leb128)];
  const exportOf = ({ name, kind, index }) => [...named(name), kind, ...leb128(imported(kind) + index)];
  return joinBytes([
    utf8('\0asm\x01\0\0\0'),
    [0, ...sized([...named('dylink.0'), 1, ...sized([bytes, power, entries, 0].flatMap(leb128))])],
    section(1, [[FUNCTION_TYPE, 1, I32, 1, I32]]),
    section(2, imports.map(importOf)),
    section(3, [[0]]),
    section(6, [[I32, 0, 0x41, 0, 0x0b]]),
    section(7, exports.map(exportOf)),
    section(10, [sized([0, 0x41, 0, 0x0b])]),
  ]);
}

let hasStack = false;

export const kernel = {
  usesHeap: true,
  seeds: () => seedsOf(KERNEL_MODULE),
  encode,
  async open(bytes, { loaded }) {
    if (!hasStack) await loadKernel(encode(KERNEL_MODULE), 'k');
    hasStack = true;
    // Like the stack, a module's static data stays for good, which no process could bear 100,000 times.
    const reserved = [];
    heap.reserve = (size) => reserved[reserved.push(heap.allocate(size)) - 1];
    try {
      const run = await loadKernel(bytes, 'k');
      loaded();
      run([], [], []);
    } finally {
      delete heap.reserve;
      for (const address of reserved) heap.free(address);
    }
  },
};
