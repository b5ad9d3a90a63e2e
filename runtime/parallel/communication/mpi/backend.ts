/**
 * Open MPI as a back end. MPI waits by spinning, so waiting for another rank is done here, asleep; its blocking
 * collectives are entered only when the whole group has arrived.
 */
import { isFloat, itemSize } from '../../../core/dtype.ts';
import { CommunicationError } from '../../../core/errors.ts';
import { builtin } from '../../../core/host.ts';
import { span } from '../../../core/shape.ts';
import {
  type Backend,
  type Collective,
  type Group,
  leftEarly,
  type Membership,
  type Message,
  type Reduction,
  TAGS,
  type Transfer,
  waitedTooLong,
} from '../backend.ts';
import { type Environment, readTimeouts } from '../cluster/settings.ts';
import { combine } from '../combine.ts';
import { ALONE } from '../world.ts';
import { handleFrom, intFrom, loadMpi, MAX_TEXT, type Mpi } from './library.ts';

const THREAD_FUNNELED = 1;
const STATUS_BYTES = 32;
const MAX_COUNT = 2 ** 31 - 1;

/** A nap is this share of the wait so far, which bounds the delay that it adds. Times are in milliseconds. */
const NAP = { share: 1 / 8, least: 0.05, most: 10 };

/** MPI keeps the address, and V8 moves small arrays that were not given a buffer of their own. */
const pinned = (length: number): Uint8Array => new Uint8Array(new ArrayBuffer(length));

interface Sending {
  readonly to: number;
  readonly request: BigUint64Array;
  readonly bytes: Uint8Array;
}

class MpiBackend implements Backend {
  readonly membership: Membership;
  readonly #mpi: Mpi;
  readonly #receiveTimeout: number;
  readonly #communicators = new Map<string, bigint>();
  readonly #status = pinned(STATUS_BYTES);
  readonly #pillow = new Int32Array(new SharedArrayBuffer(4));
  #sendings: Sending[] = [];

  constructor(mpi: Mpi, receiveTimeout: number) {
    this.#mpi = mpi;
    this.#receiveTimeout = receiveTimeout;
    const [rank, size] = [mpi.Comm_rank, mpi.Comm_size].map((ask) => intFrom((out) => ask(mpi.comm_world, out)));
    const [own, all] = [pinned(MAX_TEXT), pinned(size * MAX_TEXT)];
    intFrom((length) => mpi.Get_processor_name(own, length));
    mpi.Allgather(own, MAX_TEXT, mpi.byte, all, MAX_TEXT, mpi.byte, mpi.comm_world);
    const neighbours = span(0, size).filter((other) => own.every((byte, i) => byte === all[other * MAX_TEXT + i]));
    this.membership = { ...ALONE, rank, size, neighbours };
  }

  transfer({ tag, steps, reduction }: Transfer): Message | undefined {
    const sent: Sending[] = [];
    let message: Message | undefined;
    for (const { from, own, to, data } of steps) {
      const bytes = from === undefined ? (data as Uint8Array) : this.#receive(from, tag, data);
      if (own) combine(bytes, own, reduction as Reduction);
      else if (from !== undefined && !data) message = { from, bytes };
      if (to !== undefined) sent.push(this.#send(to, tag, bytes));
    }
    // A long message may move only while its sender is inside MPI, and in a reduction the receiver is waiting for it.
    if (reduction) for (const { to, request } of sent) this.#need(to, () => this.#isDone(request));
    this.#sendings = this.#sendings.filter(({ request }) => !this.#isDone(request));
    return message;
  }

  /** Of its reductions only sums of floats are used: its maxima lose NaN on some ranks, and small integers saturate. */
  runNatively(collective: Collective, input: Uint8Array, output: Uint8Array): boolean {
    const [mpi, { group }] = [this.#mpi, collective];
    if (Math.max(input.length, output.length) > MAX_COUNT) return false;
    if ('reduction' in collective) {
      const { op, dtype } = collective.reduction;
      if (op !== 'sum' || !isFloat(dtype)) return false;
      const reduce = collective.kind === 'allReduce' ? mpi.Allreduce : mpi.Reduce_scatter_block;
      const type = dtype === 'float64' ? mpi.double : mpi.float;
      reduce(input, output, output.length / itemSize(dtype), type, mpi.op_sum, this.#communicator(group));
    } else if (collective.kind === 'broadcast') {
      if (collective.root === this.membership.rank) output.set(input);
      mpi.Bcast(output, output.length, mpi.byte, group.indexOf(collective.root), this.#communicator(group));
    } else {
      const exchange = collective.kind === 'allGather' ? mpi.Allgather : mpi.Alltoall;
      const count = output.length / group.length;
      exchange(input, count, mpi.byte, output, count, mpi.byte, this.#communicator(group));
    }
    return true;
  }

  /** MPI_Finalize waits for all ranks, so those that still need this one must be told. */
  leave(): void {
    const { rank, size } = this.membership;
    for (const other of span(0, size)) if (other !== rank) this.#send(other, TAGS.farewell, pinned(0));
    for (const { to, request } of this.#sendings) this.#until(() => this.#isDone(request) || this.#hasLeft(to));
    this.#mpi.Finalize();
  }

  #send(to: number, tag: number, data: Uint8Array): Sending {
    const mpi = this.#mpi;
    const sending = { to, request: new BigUint64Array(1), bytes: pinned(data.length) };
    sending.bytes.set(data);
    mpi.Isend(sending.bytes, data.length, mpi.byte, to, tag, mpi.comm_world, sending.request);
    this.#sendings.push(sending);
    return sending;
  }

  #receive(from: number, tag: number, into: Uint8Array | undefined): Uint8Array {
    const mpi = this.#mpi;
    // A farewell comes after all else, so the message is looked for once more when that is seen.
    this.#need(from, () => this.#hasArrived(from, tag), true);
    const bytes = into ?? pinned(intFrom((count) => mpi.Get_count(this.#status, mpi.byte, count)));
    const request = new BigUint64Array(1);
    mpi.Irecv(bytes, bytes.length, mpi.byte, from, tag, mpi.comm_world, request);
    this.#need(from, () => this.#isDone(request));
    return bytes;
  }

  #isDone(request: BigUint64Array): boolean {
    return intFrom((flag) => this.#mpi.Test(request, flag, null)) !== 0;
  }

  #hasArrived(from: number, tag: number): boolean {
    return intFrom((flag) => this.#mpi.Iprobe(from, tag, this.#mpi.comm_world, flag, this.#status)) !== 0;
  }

  #hasLeft(peer: number): boolean {
    return this.#hasArrived(peer, TAGS.farewell);
  }

  #until(isOver: (milliseconds: number) => boolean): void {
    const start = performance.now();
    for (let waited = 0; !isOver(waited); waited = performance.now() - start) {
      if (waited > NAP.least) Atomics.wait(this.#pillow, 0, 0, Math.min(waited * NAP.share, NAP.most));
    }
  }

  #need(peer: number, isOver: () => boolean, mayLeave = false): void {
    const [absent, waiting, seconds] = [`rank ${peer}`, `rank ${this.membership.rank}`, this.#receiveTimeout];
    this.#until((waited) => {
      const hasLeft = mayLeave && this.#hasLeft(peer);
      if (isOver()) return true;
      if (hasLeft) throw new CommunicationError(leftEarly(absent, waiting));
      if (waited > 1000 * seconds) throw new CommunicationError(waitedTooLong(absent, waiting, seconds));
      return false;
    });
  }

  /** Made when its group first meets, so only the members take part. */
  #communicator(group: Group): bigint {
    const mpi = this.#mpi;
    let communicator = this.#communicators.get(`${group}`);
    if (communicator === undefined) {
      const all = handleFrom((out) => mpi.Comm_group(mpi.comm_world, out));
      const members = handleFrom((out) => mpi.Group_incl(all, group.length, Int32Array.from(group), out));
      communicator = handleFrom((out) => mpi.Comm_create_group(mpi.comm_world, members, TAGS.grouping, out));
      this.#communicators.set(`${group}`, communicator);
    }
    return communicator;
  }
}

/** MPI_Init waits for all ranks and cannot be interrupted, so another thread keeps the time. */
const WATCHDOG = `
const { seconds, message, isOver } = require('node:worker_threads').workerData;
if (Atomics.wait(isOver, 0, 0, 1000 * seconds) === 'timed-out') {
  require('node:fs').writeSync(2, message);
  process.kill(process.pid, 'SIGKILL');
}`;

export async function joinMpi(env: Environment): Promise<Backend> {
  const { joinTimeout: seconds, receiveTimeout } = readTimeouts(env);
  process.env.OMPI_MCA_mpi_yield_when_idle ??= '1';
  const mpi = await loadMpi();
  if (intFrom(mpi.Finalized)) throw new CommunicationError('MPI cannot be started again after communication.release()');
  const { Worker } = await builtin('worker_threads');
  const message = `[ERROR] some rank did not join within ${seconds} s (MS_TOPO_TIMEOUT)\n`;
  const isOver = new Int32Array(new SharedArrayBuffer(4));
  new Worker(WATCHDOG, { eval: true, execArgv: [], workerData: { seconds, message, isOver } }).unref();
  try {
    intFrom((provided) => mpi.Init_thread(null, null, THREAD_FUNNELED, provided));
  } finally {
    Atomics.store(isOver, 0, 1);
    Atomics.notify(isOver, 0);
  }
  mpi.Comm_set_errhandler(mpi.comm_world, mpi.errors_return);
  return new MpiBackend(mpi, receiveTimeout);
}
