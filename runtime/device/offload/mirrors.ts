/**
 * Copies of tensors on an accelerator. Nobody frees a tensor, so like the heap this is a cache: past a budget, those that
 * have lain idle longest are brought back, for the garbage collector to free if they are dead.
 */
import { DeviceError } from '../../core/errors.ts';
import { type Mirror, Storage } from '../wasm/storage.ts';
import { finishNow, type Link, type Talk } from './accelerator.ts';
import type { Meter } from './meter.ts';

const IDLE_BUDGET = 128 * 2 ** 20;
/** What a tiny tensor counts as, which bounds their number. */
const LEAST_COST = 16 * 2 ** 10;

const LOST =
  "this tensor's only copy was on a device that has failed since; load the parameters and the optimiser's state from a checkpoint";

const costOf = ({ bytes }: Storage) => Math.max(bytes, LEAST_COST);

interface Place extends Mirror {
  readonly link: Link;
  readonly id: number;
}

export class Mirrors {
  readonly #meter: Meter;
  /** In the order of their last use. */
  readonly #places = new Map<Storage, Place>();
  readonly #evicted = new WeakSet<Storage>();
  #budget = IDLE_BUDGET;

  constructor(meter: Meter) {
    this.#meter = meter;
  }

  get bytes(): number {
    return [...this.#places.keys()].reduce((total, { bytes }) => total + bytes, 0);
  }

  /** The number of a storage's buffer on this server, if it has one. */
  find(storage: Storage, link: Link): number | undefined {
    const place = this.#places.get(storage);
    if (place?.link !== link) return undefined;
    this.#places.delete(storage);
    this.#places.set(storage, place);
    return place.id;
  }

  /** A storage whose bytes are only in this buffer, until someone asks for them. */
  adopt(bytes: number, link: Link, id: number): Storage {
    const storage = new Storage(bytes, true);
    this.#attach(storage, link, id);
    return storage;
  }

  *upload(storage: Storage, link: Link): Talk<number> {
    const [bytes, id] = [storage.view(), link.newId()];
    storage.dropMirror();
    yield* this.#meter.ask(link, { verb: 'write', id, bytes });
    // It was alive after all, so the budget is too small for this program.
    if (this.#evicted.delete(storage)) this.#budget += costOf(storage);
    this.#attach(storage, link, id);
    return id;
  }

  /** Evicts until those that are not about to be used are within the budget. */
  makeRoom(needed: readonly Storage[]): void {
    const inUse = new Set(needed);
    const idle = [...this.#places].filter(([storage]) => !inUse.has(storage));
    let excess = idle.reduce((total, [storage]) => total + costOf(storage), -this.#budget);
    for (const [storage, place] of idle) {
      if (excess <= 0) return;
      excess -= costOf(storage);
      // What is lost keeps its mirror, which says so to whoever reads it.
      if (!place.link.channel.isOpen) place.free();
      else {
        storage.dropMirror();
        this.#evicted.add(storage);
      }
    }
  }

  #attach(storage: Storage, link: Link, id: number): void {
    const read = () => {
      if (!link.channel.isOpen) throw new DeviceError(LOST);
      return finishNow(this.#meter.ask(link, { verb: 'read', id })).arrays[0];
    };
    const free = () => {
      if (this.#places.delete(storage)) link.drop(id);
    };
    const place = { link, id, read, free };
    this.#places.set(storage, place);
    storage.mirror = place;
  }
}
