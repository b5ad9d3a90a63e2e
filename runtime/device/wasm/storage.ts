/**
 * The memory of eager tensors. The heap is only a cache of it: past a budget, the least recently used are copied out to
 * ordinary buffers, where the garbage collector frees the dead ones. That works inside a synchronous loop too.
 */
import { heap } from './heap.ts';

/** Small enough that a loop's temporaries stay in the last-level cache. */
const LEAST_BUDGET = 24 * 2 ** 20;
const GREATEST_BUDGET = 2 * 2 ** 30;

/** Each miss raises the budget by its size, and each eviction lowers it by this share of its own. */
const DECAY = 1 / 64;

/** What a tiny tensor counts as, which bounds their number and so the allocator's list of gaps. */
const LEAST_COST = 16 * 2 ** 10;

/** In the order of their last use. */
const cached = new Set<Storage>();
let cost = 0;
let budget = LEAST_BUDGET;
let clock = 0;

/** A copy of a storage on an accelerator. */
export interface Mirror {
  read(): Uint8Array;
  free(): void;
}

/** Bytes that never change once they are written. */
export class Storage {
  readonly bytes: number;
  mirror: Mirror | undefined;
  #address: number | undefined;
  #outside: Uint8Array | undefined;
  #wasEvicted = false;
  #holders = 1;
  #lastUse = 0;

  /** Takes the given bytes over, or makes room for so many, unless a mirror has them. The caller is its first holder. */
  constructor(content: Uint8Array | number, isMirrored = false) {
    this.bytes = typeof content === 'number' ? content : content.length;
    if (typeof content !== 'number') this.#outside = content;
    else if (!isMirrored) this.#enter();
  }

  get #cost(): number {
    return Math.max(this.bytes, LEAST_COST);
  }

  /** Where it lies in the heap, until the next `makeRoom`. */
  address(): number {
    if (this.#address !== undefined) return this.#address;
    const content = this.view();
    const address = this.#enter();
    heap.bytes.set(content, address);
    this.#outside = undefined;
    if (this.#wasEvicted) budget = Math.min(budget + this.#cost, GREATEST_BUDGET);
    return address;
  }

  /** Its bytes where they lie now. */
  view(): Uint8Array {
    if (this.#address !== undefined) return heap.bytes.subarray(this.#address, this.#address + this.bytes);
    this.#outside ??= this.mirror?.read();
    if (!this.#outside) throw new Error('a tensor was used after its memory was freed');
    return this.#outside;
  }

  /** Brings the bytes back from the accelerator, if they are only there, and frees its copy. */
  dropMirror(): void {
    this.view();
    this.mirror?.free();
    this.mirror = undefined;
  }

  retain(): this {
    this.#holders++;
    return this;
  }

  /** The last holder to let go frees it. One that never does only costs the copy of an eviction. */
  release(): void {
    if (--this.#holders) return;
    this.mirror?.free();
    this.#outside = this.mirror = undefined;
    this.#leave();
  }

  /** Evicts until the heap is within `limit`, but none of those that are about to be used. */
  static makeRoom(needed: readonly Storage[], limit = budget): void {
    for (const storage of needed) if (cached.delete(storage)) storage.#touch();
    if (cost <= limit) return;
    for (const storage of cached) {
      if (cost <= limit || needed.includes(storage)) return;
      storage.#evict();
      storage.#wasEvicted = true;
      budget = Math.max(budget - DECAY * storage.#cost, LEAST_BUDGET);
    }
  }

  /** A moment, for `evictUsedSince`. */
  static now(): number {
    return ++clock;
  }

  static evictUsedSince(moment: number, kept: ReadonlySet<Storage>): void {
    for (const storage of cached) if (storage.#lastUse >= moment && !kept.has(storage)) storage.#evict();
  }

  #touch(): void {
    cached.add(this);
    this.#lastUse = clock;
  }

  #evict(): void {
    this.#outside = this.view().slice();
    this.#leave();
  }

  #enter(): number {
    this.#address = heap.allocate(this.bytes);
    this.#touch();
    cost += this.#cost;
    return this.#address;
  }

  #leave(): void {
    if (this.#address === undefined) return;
    heap.free(this.#address);
    this.#address = undefined;
    cached.delete(this);
    cost -= this.#cost;
  }
}
