/** An accelerator as the application sees it: a server that is started on demand, and again after a failure. */
import { DeviceError, InputError, MemoryError, ShapeError, UnsupportedError } from '../../core/errors.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { AcceleratorKind, Accepts, Adapter } from '../driver.ts';
import type { Channel } from '../sidecar/channel.ts';
import { type Answer, type Command, decodeReply, encode, PROTOCOL_VERSION } from '../sidecar/messages.ts';
import { canTravel } from '../sidecar/subgraph.ts';

/** In the order in which `auto` tries them. */
export const KINDS = ['ascend', 'gpu'] as const;

export const TITLES = { gpu: 'GPU', ascend: 'Ascend' } as const;

/** Failures that leave the device as it was. After any other it is started afresh. */
const HARMLESS = [InputError, MemoryError, ShapeError, UnsupportedError];

/**
 * Work that talks to a server. It yields what a channel gives and goes on with the frame, so that one text serves both
 * the callers that await and those that block.
 */
export type Talk<T> = Generator<Uint8Array | Promise<Uint8Array>, T, Uint8Array>;

export function finishNow<T>(talk: Talk<T>): T {
  let step = talk.next();
  while (!step.done) step = talk.next(step.value as Uint8Array);
  return step.value;
}

export async function finish<T>(talk: Talk<T>): Promise<T> {
  let step = talk.next();
  while (!step.done) {
    step = await Promise.resolve(step.value).then(
      (frame) => talk.next(frame),
      (error) => talk.throw(error),
    );
  }
  return step.value;
}

/** One life of a server. The numbers of its plans and buffers mean nothing to the next. */
export class Link {
  readonly channel: Channel;
  #lastId = 0;
  readonly #dropped: number[] = [];

  constructor(channel: Channel) {
    this.channel = channel;
  }

  newId(): number {
    return ++this.#lastId;
  }

  /** Frees a plan or a buffer with the next request. */
  drop(id: number): void {
    this.#dropped.push(id);
  }

  *tidy(): Talk<void> {
    if (this.#dropped.length && this.channel.isOpen) yield* this.ask({ verb: 'tidy' });
  }

  *ask(command: Command): Talk<Answer> {
    try {
      const reply = decodeReply(yield this.channel.exchange(encode({ drop: this.#dropped.splice(0), command })));
      if ('arrays' in reply) return reply;
      throw (
        HARMLESS.map((Kind) => new Kind(reply.message)).find(({ name }) => name === reply.error) ??
        new DeviceError(reply.message)
      );
    } catch (error) {
      if (error instanceof DeviceError) this.channel.close();
      throw error;
    }
  }
}

export class Accelerator {
  readonly kind: AcceleratorKind;
  readonly #connect: () => Channel;
  readonly #accepts: Accepts;
  #link: Link | undefined;
  #adapter: Adapter | undefined;
  #isClaimed = false;
  #queue: Promise<unknown> = Promise.resolve();

  constructor(kind: AcceleratorKind, connect: () => Channel, accepts: Accepts) {
    this.#accepts = accepts;
    this.kind = kind;
    this.#connect = connect;
  }

  /** Known from the first `link` on. */
  get adapter(): Adapter {
    return this.#adapter as Adapter;
  }

  accepts(node: Node): boolean {
    return canTravel(node) && this.#accepts(node, this.adapter);
  }

  /** The running server, or a new one. */
  *link(): Talk<Link> {
    if (this.#link?.channel.isOpen) return this.#link;
    let link: Link | undefined;
    try {
      link = new Link(this.#connect());
      this.#adapter = (yield* link.ask({ verb: 'hello', version: PROTOCOL_VERSION, device: this.kind })).adapter;
    } catch (error) {
      link?.channel.close();
      throw new DeviceError(`no ${TITLES[this.kind]} device is available: ${(error as Error).message}`);
    }
    this.#link = link;
    return link;
  }

  /** For a user who has named this device, and so takes a software one too. */
  *claim(): Talk<void> {
    this.#isClaimed = true;
    yield* this.link();
  }

  /** Why `auto` passes this device over, if it does. */
  *objection(): Talk<string | undefined> {
    try {
      const { channel } = yield* this.link();
      if (!this.adapter.isSoftware) return undefined;
      if (!this.#isClaimed) channel.close();
      return `the ${TITLES[this.kind]} device "${this.adapter.name}" is emulated in software`;
    } catch (error) {
      return (error as Error).message;
    }
  }

  /** Finishes talks one after another, as a channel carries one request at a time. */
  inTurn<T>(talk: Talk<T>): Promise<T> {
    return this.whenFree(() => finish(talk));
  }

  /** One turn for work that finishes its talks itself, and may await other things between them. */
  whenFree<T>(work: () => Promise<T>): Promise<T> {
    const outcome = this.#queue.then(work);
    this.#queue = outcome.catch(() => {});
    return outcome;
  }

  *tidy(): Talk<void> {
    if (this.#link) yield* this.#link.tidy();
  }
}
