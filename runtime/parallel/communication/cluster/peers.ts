/**
 * A node's links to the others, from one start of the job to the next. Each carries data one way, to the end that made
 * the call, as only there can Node read into memory of our choice. So a sender first asks to be called back.
 */
import { ANYONE, type Message } from '../backend.ts';
import { dial, type Link } from './link.ts';
import type { Settings } from './settings.ts';
import { decodeNotice, type Frame, LIMITS, type Notice } from './wire.ts';

export class Peers {
  readonly key: string = crypto.randomUUID();
  /** Hands over the addresses, which a peer may have had a moment sooner. */
  begin: (start: Notice<'start'>) => void = () => {};
  readonly #start = new Promise<Notice<'start'>>((resolve) => {
    this.begin = resolve;
  });
  readonly #settings: Settings;
  readonly #onArrival: () => void;
  readonly #outgoing = new Map<number, Promise<Link>>();
  readonly #awaitedCalls = new Map<number, (link: Link) => void>();
  /** All that has arrived is kept until it is asked for, so no sender ever waits. */
  readonly #inbox: (Frame & Message)[] = [];

  constructor(settings: Settings, onArrival: () => void) {
    this.#settings = settings;
    this.#onArrival = onArrival;
  }

  accept(link: Link): void {
    link.onFrame = (frame) => {
      const notice = decodeNotice(frame);
      if ((notice.kind !== 'offer' && notice.kind !== 'collect') || notice.key !== this.key)
        throw new Error('the caller is not of this job');
      link.trust(0);
      if (notice.kind === 'collect') this.#awaitedCalls.get(notice.rank)?.(link);
      else this.#collect(notice.rank).catch((error) => link.socket.destroy(error));
    };
  }

  take(from: number, tag: number): Message | undefined {
    const at = this.#inbox.findIndex((frame) => frame.tag === tag && (from === ANYONE || frame.from === from));
    return at < 0 ? undefined : this.#inbox.splice(at, 1)[0];
  }

  /** Made at its first use. */
  linkTo(peer: number): Promise<Link> {
    const link = this.#outgoing.get(peer) ?? this.#offer(peer);
    this.#outgoing.set(peer, link);
    return link;
  }

  /** Resolves when all that was sent has been read. */
  async close(): Promise<void> {
    await Promise.allSettled([...this.#outgoing.values()].map(async (link) => (await link).end()));
  }

  async #call(peer: number, kind: 'offer' | 'collect'): Promise<Link> {
    const { rank, addresses } = await this.#start;
    const { host, port, key } = addresses[peer];
    const link = await dial(host, port, this.#settings.credentials, this.#settings.host);
    link.tell({ kind, rank, key });
    return link;
  }

  async #offer(peer: number): Promise<Link> {
    const answer = new Promise<Link>((resolve) => this.#awaitedCalls.set(peer, resolve));
    const call = await this.#call(peer, 'offer');
    const outcome = await Promise.race([answer, call.closed]);
    call.end();
    if (typeof outcome === 'string') throw new Error(`it has not called back: ${outcome}`);
    return outcome;
  }

  async #collect(from: number): Promise<void> {
    const link = await this.#call(from, 'collect');
    link.trust(LIMITS.member).onFrame = (frame) => {
      this.#inbox.push({ ...frame, from });
      this.#onArrival();
    };
  }
}
