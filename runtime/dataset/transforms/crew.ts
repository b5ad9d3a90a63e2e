/** Runs the built-in transforms, here or on worker threads. Where a job runs has no effect on its result. */

import type { Worker } from 'node:worker_threads';
import { builtin, hasNodeModules } from '../../core/host.ts';
import { getLimits } from '../../core/limits.ts';
import { WORKER_SOURCE } from '../binaries.ts';
import { compileModules } from '../images/compile.ts';
import type { Cell } from '../stage.ts';
import { type Parcel, pack, roomOfAll, unpack } from './parcel.ts';
import { type Job, runJob } from './steps.ts';
import type { Order } from './worker.ts';

const BOOTSTRAP = `${WORKER_SOURCE}
worker.serve(require('node:worker_threads').parentPort);`;

/** MindSpore's default. */
const DEFAULT_MAX_WORKERS = 8;

/** Unless a count is given, workers start after this much work on rows that each cost more than it does to post them. */
const WORTHWHILE = { milliseconds: 50, millisecondsPerRow: 0.02 };

/** Workers run on during a training step, so they need enough to do for the next batch, but must not fill the memory. */
const PREFETCH = { jobsPerWorker: 2, jobs: 64, bytes: 2 ** 26 };

/** The threads, which all pipelines share. An idle one does not keep the process alive. */
const hands: Hand[] = [];

/** Loaded when a crew is hired on a host that has it. */
let threads: typeof import('node:worker_threads');

class Hand {
  readonly #worker: Worker;
  readonly #waiting: { resolve(parcel: Parcel | null): void; reject(error: unknown): void }[] = [];

  constructor() {
    // Without execArgv, a worker would inherit loaders and input types that are meant for the main script.
    const worker = new threads.Worker(BOOTSTRAP, { eval: true, execArgv: [] });
    this.#worker = worker;
    worker.on('message', (parcel) => {
      this.#waiting.shift()?.resolve(parcel);
      if (!this.load) worker.unref();
    });
    worker.on('error', (error) => {
      hands.splice(hands.indexOf(this), 1);
      for (const { reject } of this.#waiting.splice(0)) reject(error);
    });
    worker.postMessage(compileModules());
  }

  get load(): number {
    return this.#waiting.length;
  }

  async run(job: Job): Promise<Cell[]> {
    const { cells, ...settings } = job;
    const order: Order = { ...settings, parcel: pack(cells), limits: getLimits() };
    this.#worker.ref();
    this.#worker.postMessage(order, [order.parcel.buffer]);
    const parcel = await new Promise<Parcel | null>((resolve, reject) => this.#waiting.push({ resolve, reject }));
    // An error would lose its class on the way, so a job that failed is done again to raise it.
    return parcel ? unpack(parcel) : runHere(job);
  }
}

export function runHere(job: Job): Cell[] {
  compileModules();
  return runJob(job);
}

/** The share of the threads that one pass of one `map` uses. */
export class Crew {
  readonly #most: number;
  #count: number;
  #milliseconds = 0;
  /** The bytes of the largest result so far. */
  #largest: number | undefined;

  private constructor(count: number, most: number) {
    this.#count = count;
    this.#most = most;
  }

  static async hire(asked: number | undefined): Promise<Crew> {
    if (!hasNodeModules) return new Crew(0, 0);
    threads = await builtin('worker_threads');
    const cores = (await builtin('os')).availableParallelism();
    return new Crew(asked ?? 0, asked ?? (cores > 1 ? Math.min(cores, DEFAULT_MAX_WORKERS) : 0));
  }

  /** How many jobs may be under way or waiting to be taken. */
  get prefetch(): number {
    if (!this.#count) return 1;
    const fitting = Math.min(PREFETCH.jobs, Math.floor(PREFETCH.bytes / (this.#largest ?? Infinity)));
    return Math.max(PREFETCH.jobsPerWorker * this.#count, fitting);
  }

  async run(job: Job): Promise<Cell[]> {
    const cells = this.#count ? await this.#leastBusy().run(job) : this.#runTimed(job);
    this.#largest = Math.max(this.#largest ?? 0, roomOfAll(cells));
    return cells;
  }

  #runTimed(job: Job): Cell[] {
    const start = performance.now();
    const cells = runHere(job);
    const taken = performance.now() - start;
    if (taken > WORTHWHILE.millisecondsPerRow * cells.length) this.#milliseconds += taken;
    else this.#milliseconds = 0;
    if (this.#milliseconds > WORTHWHILE.milliseconds) this.#count = this.#most;
    return cells;
  }

  #leastBusy(): Hand {
    const own = hands.slice(0, this.#count).sort((a, b) => a.load - b.load);
    if (own.length === this.#count || own[0]?.load === 0) return own[0];
    hands.push(new Hand());
    return hands[hands.length - 1];
  }
}
