import { MemoryError } from '../../core/errors.ts';
import { describeLimit, limitOf } from '../../core/limits.ts';
import { roundUp } from '../../core/shape.ts';
import { Allocator } from '../../graph/allocator.ts';
import { ALIGNMENT } from '../../graph/memory.ts';

const PAGE = 2 ** 16;
const MAX_PAGES = 2 ** 16;
const LEAST_MAX_PAGES = 2 ** 10;

/** The first page holds the kernels' fault word and constant tables. */
const RESERVED = PAGE;

/** Kernels may load, but never store, a last vector that overhangs their tensor, so the heap ends in a margin. */
const MARGIN = 256;

/** A shared memory takes its whole address range at once, and phones refuse a large one. */
function createMemory(shared: boolean, maximum = MAX_PAGES): WebAssembly.Memory {
  try {
    return new WebAssembly.Memory({ initial: 2, maximum, shared });
  } catch (cause) {
    if (maximum > LEAST_MAX_PAGES) return createMemory(shared, maximum / 2);
    throw new MemoryError('this host refuses to make a WebAssembly memory', { cause });
  }
}

/** The one WebAssembly memory that all models, builds and threads share. */
class Heap {
  readonly isShared = typeof SharedArrayBuffer === 'function' && globalThis.crossOriginIsolated !== false;
  readonly #allocator = new Allocator(RESERVED);
  readonly #sizes = new Map<number, number>();
  #memory: WebAssembly.Memory | undefined;
  #bytes = new Uint8Array(0);
  #words = new Int32Array(0);
  /** Bytes that are allocated now. */
  used = 0;

  get memory(): WebAssembly.Memory {
    if (!this.#memory) {
      this.#memory = createMemory(this.isShared);
      this.#refresh();
    }
    return this.#memory;
  }

  /** Bytes that the memory has grown to. It never shrinks. */
  get size(): number {
    return this.#bytes.length;
  }

  /** Views of the whole memory. An allocation may replace them. */
  get bytes(): Uint8Array {
    return this.#bytes;
  }

  get words(): Int32Array {
    return this.#words;
  }

  allocate(bytes: number): number {
    const { memory } = this;
    const size = roundUp(bytes || 1, ALIGNMENT);
    if (this.used + size > limitOf('memoryBytes')) throw this.#exhausted(bytes);
    const address = this.#allocator.allocate(size);
    const missing = address + size + MARGIN - this.size;
    if (missing > 0) {
      try {
        // Growing costs a round of signals to the workers, and untouched pages cost nothing, so grow in strides.
        const stride = Math.min(this.size / 4, MAX_PAGES * PAGE - this.size);
        memory.grow(Math.ceil(Math.max(missing, stride) / PAGE));
      } catch (cause) {
        this.#allocator.free(address, size);
        throw this.#exhausted(bytes, cause);
      }
      this.#refresh();
    }
    this.#sizes.set(address, size);
    this.used += size;
    return address;
  }

  /** Memory that the runtime itself keeps for good, and that does not count as used. */
  reserve(bytes: number): number {
    const { used } = this;
    const address = this.allocate(bytes);
    this.used = used;
    return address;
  }

  free(address: number): void {
    const size = this.#sizes.get(address);
    if (size === undefined) throw new Error(`address ${address} is not allocated`);
    this.#sizes.delete(address);
    this.#allocator.free(address, size);
    this.used -= size;
  }

  #exhausted(bytes: number, cause?: unknown): MemoryError {
    const bound = cause ? `the memory cannot grow enough from its ${this.size}` : describeLimit('memoryBytes');
    const state = `${this.used} bytes are in use, and ${bound}`;
    return new MemoryError(`out of memory while asking for ${bytes} bytes: ${state}`, { cause });
  }

  #refresh(): void {
    this.#bytes = new Uint8Array(this.memory.buffer);
    this.#words = new Int32Array(this.memory.buffer);
  }
}

export const heap = new Heap();
