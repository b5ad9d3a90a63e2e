import type { Link } from './accelerator.ts';

interface Place {
  readonly link: Link;
  readonly id: number;
}

/** Frees the plans whose owners were dropped without `dispose`. */
const abandoned = new FinalizationRegistry<Place>(({ link, id }) => link.drop(id));

/** The number of a plan on one life of the server. */
export class Resident {
  #place: Place | undefined;

  idOn(link: Link): number | undefined {
    return this.#place?.link === link ? this.#place.id : undefined;
  }

  settle(link: Link, id: number): void {
    this.drop();
    this.#place = { link, id };
    abandoned.register(this, this.#place, this);
  }

  drop(): void {
    this.#place?.link.drop(this.#place.id);
    this.#place = undefined;
    abandoned.unregister(this);
  }
}
