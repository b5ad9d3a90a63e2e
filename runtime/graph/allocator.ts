import { firstWhere } from '../core/search.ts';

interface Gap {
  readonly start: number;
  readonly size: number;
}

/** Hands out ranges of an address space that has no end: best fit, and freed neighbours merge. */
export class Allocator {
  /** The free ranges below `top`, in two orders. Among those of one size, the lowest comes first. */
  readonly #byAddress: Gap[] = [];
  readonly #bySize: Gap[] = [];
  /** The end of the highest range in use. */
  top: number;

  constructor(start = 0) {
    this.top = start;
  }

  allocate(size: number): number {
    const best = this.#bySize[this.#sizeRank({ start: 0, size })];
    if (!best) {
      this.top += size;
      return this.top - size;
    }
    this.#remove(best);
    if (best.size > size) this.#add({ start: best.start + size, size: best.size - size });
    return best.start;
  }

  free(start: number, size: number): void {
    const rank = this.#addressRank(start);
    const [before, after] = [rank ? this.#byAddress[rank - 1] : undefined, this.#byAddress.at(rank)];
    let [from, to] = [start, start + size];
    if (before && before.start + before.size === from) from -= this.#remove(before);
    if (after?.start === to) to += this.#remove(after);
    if (to === this.top) this.top = from;
    else this.#add({ start: from, size: to - from });
  }

  #addressRank(start: number): number {
    const gaps = this.#byAddress;
    return firstWhere(gaps.length, (i) => gaps[i].start >= start);
  }

  #sizeRank({ start, size }: Gap): number {
    const gaps = this.#bySize;
    return firstWhere(gaps.length, (i) => (gaps[i].size - size || gaps[i].start - start) >= 0);
  }

  #add(gap: Gap): void {
    this.#byAddress.splice(this.#addressRank(gap.start), 0, gap);
    this.#bySize.splice(this.#sizeRank(gap), 0, gap);
  }

  #remove(gap: Gap): number {
    this.#byAddress.splice(this.#addressRank(gap.start), 1);
    this.#bySize.splice(this.#sizeRank(gap), 1);
    return gap.size;
  }
}
