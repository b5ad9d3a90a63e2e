/** A node's links to the others, from one start of the job to the next. Each link carries data one way. */
import { ANYONE } from '../backend.ts';
import { dial, type Link } from './link.ts';
import type { Settings } from './settings.ts';
import { type Address, decodeNotice, type Frame, LIMITS } from './wire.ts';

export class Peers {
  readonly key: string = crypto.randomUUID();
  readonly #settings: Settings;
  readonly #onArrival: () => void;
  readonly #outgoing = new Map<number, Promise<Link>>();
  /** All that has arrived is kept until it is asked for, so no sender ever waits. */
  readonly #inbox: (Frame & { readonly from: number })[] = [];

  constructor(settings: Settings, onArrival: () => void) {
    this.#settings = settings;
    this.#onArrival = onArrival;
  }

  accept(link: Link): void {
    link.onFrame = (first) => {
      const hello = decodeNotice(first);
      if (hello.kind !== 'hello' || hello.key !== this.key) throw new Error('the caller is not of this job');
      link.trust(LIMITS.member).onFrame = (frame) => {
        this.#inbox.push({ ...frame, from: hello.rank });
        this.#onArrival();
      };
    };
  }

  take(from: number, tag: number): (Frame & { readonly from: number }) | undefined {
    const at = this.#inbox.findIndex((frame) => frame.tag === tag && (from === ANYONE || frame.from === from));
    return at < 0 ? undefined : this.#inbox.splice(at, 1)[0];
  }

  /** Made at its first use. */
  linkTo(peer: number, { host, port, key }: Address, rank: number): Promise<Link> {
    const link =
      this.#outgoing.get(peer) ??
      dial(host, port, this.#settings.credentials, this.#settings.host).then((made) => {
        made.trust(0).tell({ kind: 'hello', rank, key });
        return made;
      });
    this.#outgoing.set(peer, link);
    return link;
  }

  /** Resolves when all that was sent has been read. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.#outgoing.values()].map(async (link) => (await link).end()));
  }
}
