import type { Link, Talk } from './accelerator.ts';

interface Place {
  readonly link: Link;
  readonly id: number;
}

/** Frees the plans whose owners were dropped without `dispose`. */
const abandoned = new FinalizationRegistry<Place>(({ link, id }) => link.drop(id));

/** The number of a plan on one life of the server. */
export class Resident {
  #place: Place | undefined;

  /** The first time that it is asked about a link, `send` must put the plan there under the given number. */
  *idOn(link: Link, send: (id: number) => Talk<unknown>): Talk<number> {
    if (this.#place?.link === link) return this.#place.id;
    const id = link.newId();
    yield* send(id);
    this.drop();
    this.#place = { link, id };
    abandoned.register(this, this.#place, this);
    return id;
  }

  drop(): void {
    this.#place?.link.drop(this.#place.id);
    this.#place = undefined;
    abandoned.unregister(this);
  }
}
