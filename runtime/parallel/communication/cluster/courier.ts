/**
 * A worker's or server's side of the cluster. It runs on a thread of its own, so it takes messages in and keeps up the
 * heartbeat while the main thread computes.
 */

import { CommunicationError } from '../../../core/errors.ts';
import { span } from '../../../core/shape.ts';
import {
  ANYONE,
  leftEarly,
  type Membership,
  type Message,
  RankLostError,
  type Reduction,
  type Transfer,
  waitedTooLong,
} from '../backend.ts';
import { combine } from '../combine.ts';
import { recycle } from './buffers.ts';
import { dial, type Link, listen } from './link.ts';
import { Peers } from './peers.ts';
import { nameOfRank, type Settings } from './settings.ts';
import { Silence } from './silence.ts';
import { decodeNotice, LIMITS, MAX_REASON, type Notice } from './wire.ts';

const TURNED_AWAY = 'the scheduler has turned this process away: if either has TLS on, both need valid certificates';

const sleep = (seconds: number, value?: string) =>
  new Promise<string | undefined>((resolve) => setTimeout(resolve, 1000 * seconds, value));

/** Whether nobody is there yet, as opposed to a refusal. A name with several addresses fails once for each. */
const isAbsence = (error: NodeJS.ErrnoException): boolean =>
  error instanceof AggregateError || error.syscall === 'connect' || error.syscall === 'getaddrinfo';

/** The scheduler may start after the others. */
async function reachScheduler(settings: Settings): Promise<Link> {
  const { schedulerHost, schedulerPort, credentials, host, joinTimeout, retryInterval } = settings;
  const [lower, upper] = retryInterval;
  const expiry = sleep(joinTimeout, `(MS_TOPO_TIMEOUT is ${joinTimeout} s)`);
  const failure = (cause: string) =>
    new CommunicationError(`cannot reach the scheduler at ${schedulerHost}:${schedulerPort}: ${cause}`);
  for (;;) {
    const attempt = dial(schedulerHost, schedulerPort, credentials, host);
    const outcome = await Promise.race([attempt.catch((error: NodeJS.ErrnoException) => error), expiry]);
    if (typeof outcome !== 'object') throw failure(`it does not answer ${outcome}`);
    if (!(outcome instanceof Error)) return outcome;
    const cause = outcome.message || `${outcome.code}`;
    if (outcome.code === 'ECONNRESET') throw new CommunicationError(TURNED_AWAY);
    if (!isAbsence(outcome)) throw failure(cause);
    const expired = await Promise.race([sleep(lower + Math.random() * (upper - lower)), expiry]);
    if (expired) throw failure(`${cause} ${expired}`);
  }
}

function moveInto(target: Uint8Array, bytes: Uint8Array): void {
  if (bytes.length !== target.length)
    throw new CommunicationError(`${bytes.length} bytes arrived in place of ${target.length}`);
  target.set(bytes);
  recycle(bytes);
}

export class Courier {
  readonly #settings: Settings;
  readonly #onFailure: (reason: string) => void;
  readonly #left = new Set<number>();
  #scheduler: Link | undefined;
  #peers: Peers;
  /** Absent while the job is being put together. */
  #start: Notice<'start'> | undefined;
  #trouble: CommunicationError | undefined;
  #isLeaving = false;
  #wake = () => {};

  constructor(settings: Settings, onFailure: (reason: string) => void) {
    this.#settings = settings;
    this.#onFailure = onFailure;
    this.#peers = new Peers(settings, () => this.#wake());
  }

  async join(): Promise<Membership> {
    const { workers, servers, credentials } = this.#settings;
    const role = this.#settings.role as Notice<'join'>['role'];
    const scheduler = await reachScheduler(this.#settings);
    this.#follow(scheduler);
    const host = this.#settings.host ?? (scheduler.socket.localAddress as string);
    const port = await listen(host, 0, credentials, (link) => this.#peers.accept(link));
    const id = this.#settings.id ?? `${host}:${port}`;
    scheduler.tell({ kind: 'join', role, id, workers, servers, host, port, key: this.#peers.key });
    return this.#membership();
  }

  rejoin(): Promise<Membership> {
    if (this.#trouble instanceof RankLostError) {
      this.#peers.close();
      this.#peers = new Peers(this.#settings, () => this.#wake());
      [this.#start, this.#trouble] = [undefined, undefined];
      this.#scheduler?.tell({ kind: 'ready', key: this.#peers.key });
    }
    return this.#membership();
  }

  async transfer({ tag, steps, reduction }: Transfer): Promise<Message | undefined> {
    if (this.#trouble) throw this.#trouble;
    const unsent: number[] = [];
    let message: Message | undefined;
    for (const { from, own, to, data } of steps) {
      let bytes = data as Uint8Array;
      if (from !== undefined) {
        const frame = await (from === ANYONE
          ? this.#anyFrame(tag)
          : this.#need(from, () => this.#peers.take(from, tag)));
        if (!frame) return undefined;
        if (data) moveInto(data, frame.bytes);
        else bytes = frame.bytes;
        if (own) combine(bytes, own, reduction as Reduction);
        else if (!data) message = frame;
      }
      if (to !== undefined) this.#send(to, tag, bytes, unsent);
    }
    while (unsent.length) {
      const { length } = unsent;
      await this.#need(unsent[0], () => unsent.length < length || undefined);
    }
    return message;
  }

  /** The others hear of it only after they have read all that this node sent. */
  async leave(): Promise<void> {
    if (this.#trouble) return;
    this.#isLeaving = true;
    const { nodeTimeout, schedulerTimeout } = this.#settings;
    await Promise.race([this.#peers.close(), sleep(nodeTimeout)]);
    this.#scheduler?.tell({ kind: 'leave' });
    await Promise.race([this.#scheduler?.closed, sleep(schedulerTimeout)]);
  }

  /** Ends the job, for all its nodes. */
  fail(reason: string): void {
    if (this.#isLeaving || (this.#trouble && !(this.#trouble instanceof RankLostError))) return;
    this.#trouble = new CommunicationError(reason);
    this.#scheduler?.tell({ kind: 'abort', reason: reason.slice(0, MAX_REASON) });
    this.#scheduler?.end();
    this.#onFailure(reason);
    this.#wake();
  }

  #follow(scheduler: Link): void {
    const { hasHeartbeat, nodeTimeout, schedulerTimeout } = this.#settings;
    const onSilence = () =>
      this.fail(`the scheduler is lost: it has been silent for ${schedulerTimeout} s (MS_HEARTBEAT_RETRY_TIMEOUT)`);
    const silence = new Silence(schedulerTimeout, onSilence);
    const interval = Math.min(nodeTimeout, schedulerTimeout, 10) / 5;
    let isAdmitted = false;
    if (hasHeartbeat) setInterval(() => isAdmitted && scheduler.tell({ kind: 'beat' }), 1000 * interval);
    this.#scheduler = scheduler.trust(LIMITS.scheduler);
    scheduler.closed.then((cause) => this.fail(isAdmitted ? `the scheduler is lost: ${cause}` : TURNED_AWAY));
    scheduler.onFrame = (frame) => {
      this.#hear(decodeNotice(frame));
      isAdmitted = true;
      if (hasHeartbeat) silence.break();
      else silence.ignore();
    };
  }

  #hear(notice: Notice): void {
    if (notice.kind === 'start') {
      this.#start = notice;
      this.#peers.begin(notice);
    } else if (notice.kind === 'left') this.#left.add(notice.rank);
    else if (notice.kind === 'abort') this.fail(notice.reason);
    else if (notice.kind === 'lost' && this.#start) this.#trouble ??= new RankLostError(notice.reason);
    this.#wake();
  }

  /** Asks again whenever something has happened. */
  async #until<T>(ask: () => T | undefined): Promise<T> {
    for (;;) {
      const answer = ask();
      if (answer !== undefined) return answer;
      if (this.#trouble) throw this.#trouble;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
  }

  /** Waits for something that depends on a peer. */
  async #need<T>(peer: number, ask: () => T | undefined): Promise<T> {
    const { receiveTimeout } = this.#settings;
    const [absent, waiting] = [peer, this.#start?.rank ?? 0].map((rank) => nameOfRank(rank, this.#settings));
    const timer = setTimeout(() => this.fail(waitedTooLong(absent, waiting, receiveTimeout)), 1000 * receiveTimeout);
    try {
      return await this.#until(() => {
        const answer = ask();
        if (answer === undefined && this.#left.has(peer)) this.fail(leftEarly(absent, waiting));
        return answer;
      });
    } finally {
      clearTimeout(timer);
    }
  }

  #anyFrame(tag: number) {
    const isOver = () => span(0, this.#settings.workers).every((rank) => this.#left.has(rank));
    return this.#until(() => this.#peers.take(ANYONE, tag) ?? (isOver() ? null : undefined));
  }

  /** The peer is listed in `unsent` until the system has taken the bytes. */
  async #send(peer: number, tag: number, bytes: Uint8Array, unsent: number[]): Promise<void> {
    const [{ rank }, peers] = [this.#start as Notice<'start'>, this.#peers];
    unsent.push(peer);
    try {
      const link = await peers.linkTo(peer);
      if (!(await link.send(tag, bytes))) throw new Error(await link.closed);
      unsent.splice(unsent.indexOf(peer), 1);
      this.#wake();
    } catch (error) {
      // If the peer is gone, the scheduler is about to say so, and knows better why.
      await sleep(this.#settings.nodeTimeout);
      const [absent, waiting] = [peer, rank].map((each) => nameOfRank(each, this.#settings));
      if (peers === this.#peers && !this.#trouble)
        this.fail(`${waiting} cannot reach ${absent}: ${(error as Error).message}`);
    }
  }

  async #membership(): Promise<Membership> {
    const { rank, addresses, recoveries } = await this.#until(() => this.#start);
    const { workers, servers, recovers } = this.#settings;
    const neighbours = span(0, workers).filter((other) => addresses[other].host === addresses[rank].host);
    return { rank, size: workers, servers, neighbours, recovers, recoveries };
  }
}
