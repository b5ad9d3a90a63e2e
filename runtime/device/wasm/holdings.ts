import { turnEventLoop } from '../../core/pacing.ts';
import { heap } from './heap.ts';
import type { Resident } from './weights.ts';

/** Frees the plans that were dropped without `dispose`. */
const abandoned = new FinalizationRegistry<() => void>((free) => free());

/** Growth of the heap that is worth a collection, and a buffer that is large enough to make an engine start one. */
const LEAST_GROWTH = 2 ** 25;
const BAIT_BYTES = 2 ** 27;
/** A collection goes step by step, and no engine promises one. */
const MOST_TURNS = 64;

/** The least that has been in use since the last collection. */
let lowWater = 0;

/**
 * An engine does not see how much of the heap a dropped model holds, so it may be in no hurry to collect it, and it runs
 * finalisers only between tasks. A buffer that is never touched costs no memory, but counts towards the next collection.
 */
export async function collectAbandoned(): Promise<void> {
  lowWater = Math.min(lowWater, heap.used);
  if (heap.used - lowWater < Math.max(LEAST_GROWTH, lowWater / 2)) return;
  let isCollected = false;
  abandoned.register({}, () => {
    isCollected = true;
  });
  for (let turns = 0; turns < MOST_TURNS && !isCollected; turns++) {
    try {
      new ArrayBuffer(BAIT_BYTES);
    } catch {
      // An engine collects before it refuses.
    }
    await turnEventLoop();
  }
  lowWater = heap.used;
}

const freeing = (address: number, residents: readonly Resident[]) => () => {
  heap.free(address);
  for (const resident of residents) resident.release();
};

/** What a plan keeps in the heap: its program, and its share of the constants. */
export class Holdings {
  #free: (() => void) | undefined;

  constructor(address: number, residents: readonly Resident[]) {
    this.#free = freeing(address, residents);
    abandoned.register(this, this.#free, this);
  }

  get isReleased(): boolean {
    return !this.#free;
  }

  release(): void {
    this.#free?.();
    this.#free = undefined;
    abandoned.unregister(this);
  }
}
