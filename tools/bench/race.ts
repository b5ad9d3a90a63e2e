import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { UnsupportedError } from '../../runtime/core/errors.ts';
import { isDeno } from '../../runtime/core/host.ts';
import type { Job, Settings } from './job.ts';
import { type Answers, type EngineName, REPLY_MARK, type Request } from './protocol.ts';
import { median, programPath } from './support.ts';

/** Outputs must agree to this share of the largest, or an engine's time means nothing. Quantised jobs allow more. */
const TOLERANCE = 1e-3;

const TURN_MILLISECONDS = 250;
/** Lets the threads of the engine before stop spinning. */
const PAUSE_MILLISECONDS = 30;

const OWN_RUNNER = [process.execPath, ...(isDeno ? ['run', '-A'] : process.execArgv), programPath('runner')];

class Runner {
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #lines: AsyncIterator<string>;
  readonly #patience: number | undefined;

  /** `patience` is how many seconds any one answer may take. */
  constructor([program, ...args]: readonly string[], patience: number | undefined) {
    this.#child = spawn(program, args, { stdio: ['pipe', 'pipe', 'ignore'] });
    this.#lines = createInterface({ input: this.#child.stdout })[Symbol.asyncIterator]();
    this.#patience = patience;
    // A process that has ended shows in the end of its output.
    this.#child.stdin.on('error', () => {});
  }

  async ask<R extends Request>(request: R): Promise<Answers[R['type']]> {
    this.#child.stdin.write(`${JSON.stringify(request)}\n`);
    const alarm = this.#patience && setTimeout(() => this.stop(), 1000 * this.#patience);
    try {
      return await this.#reply();
    } finally {
      clearTimeout(alarm);
    }
  }

  async #reply<Answer>(): Promise<Answer> {
    for (let line = await this.#lines.next(); !line.done; line = await this.#lines.next()) {
      if (!line.value.startsWith(REPLY_MARK)) continue;
      const reply = JSON.parse(line.value.slice(REPLY_MARK.length));
      if (reply.error) throw new UnsupportedError(reply.error);
      return reply;
    }
    const isLate = this.#child.killed;
    throw new UnsupportedError(
      isLate ? `it took more than ${this.#patience} s; see --timeout` : 'its process ended early',
    );
  }

  stop(): void {
    this.#child.kill('SIGKILL');
  }
}

export interface Entrant {
  readonly engine: EngineName;
  readonly job: Job;
  readonly tolerance?: number | undefined;
  /** Starts a runner in another language. */
  readonly command?: readonly string[];
}

/** Times are in milliseconds, and memory is the process's peak in bytes. */
export interface Measured extends Partial<Answers['finish']> {
  readonly engine: EngineName;
  readonly variant: string | undefined;
  readonly best: number;
  readonly median: number;
  readonly firstResult: number;
  /** The largest difference from Spore's outputs, as a share of the largest. */
  readonly difference: number;
}

export type Result = Measured | { readonly engine: EngineName; readonly error: string };

const decode = (text: string): Float32Array => new Float32Array(new Uint8Array(Buffer.from(text, 'base64')).buffer);

export function largestDifference(ours: readonly Float32Array[], theirs: readonly Float32Array[]): number {
  const shares = ours.map((own, i) => {
    if (own.length !== theirs[i]?.length) return Infinity;
    const largest = theirs[i].reduce((most, x) => (Number.isFinite(x) ? Math.max(most, Math.abs(x)) : most), 0);
    const gap = own.reduce(
      (most, x, j) => (Object.is(x, theirs[i][j]) ? most : Math.max(most, Math.abs(x - theirs[i][j]))),
      0,
    );
    return gap === 0 ? 0 : gap / largest;
  });
  return ours.length === theirs.length ? Math.max(0, ...shares) : Infinity;
}

export interface RaceOptions extends Settings {
  /** How long each engine is timed in all. */
  readonly seconds: number;
  /** How many seconds a peer may take for its first result or for a turn, before it is given up. */
  readonly timeout: number;
  /** The size of the copy that a memory-bound kernel is compared with. */
  readonly bytes?: number;
}

interface Lane {
  readonly engine: EngineName;
  readonly runner: Runner;
  times: number[];
  known?: Omit<Measured, 'best' | 'median'>;
  result?: Result;
}

/**
 * Times each engine in a process of its own. They take short turns, so that a machine's changing load meets all alike.
 * The first entrant is Spore: its failure is an error, and the others' outputs are compared with its own.
 */
export async function race([first, ...others]: readonly Entrant[], options: RaceOptions): Promise<Result[]> {
  const { threads, simd, device = 'cpu', seconds, timeout, bytes = 0 } = options;
  const entrants = [first, ...(device === 'cpu' ? [] : [{ ...first, engine: 'spore-cpu' as const }]), ...others];
  const turns = Math.ceil((1000 * seconds) / TURN_MILLISECONDS);
  const turn = { type: 'time', milliseconds: (1000 * seconds) / turns } as const;
  const lanes: Lane[] = [];
  let expected: Float32Array[] | undefined;

  /** A peer that fails drops out, with the reason as its result. */
  async function attempt(lane: Lane, step: (lane: Lane) => Promise<void>): Promise<void> {
    try {
      if (!lane.result) await step(lane);
    } catch (error) {
      if (lane === lanes[0]) throw error;
      lane.result = { engine: lane.engine, error: (error as Error).message };
      lane.runner.stop();
    }
  }

  async function start(lane: Lane, { job, tolerance = TOLERANCE }: Entrant): Promise<void> {
    const { engine, runner } = lane;
    const settings = { threads, simd, device: engine === 'spore' ? device : undefined };
    const { outputs, ...told } = await runner.ask({ type: 'prepare', engine, job, settings });
    expected ??= outputs.map(decode);
    const difference = largestDifference(expected, outputs.map(decode));
    if (!(difference <= tolerance)) throw new Error(`its outputs differ from Spore's by ${difference} of the largest`);
    lane.known = { engine, ...told, difference };
    // A first turn warms the engine up, and lets its compiler finish before the next one starts.
    const { times } = await runner.ask(turn);
    // A run that outlasts the whole timing is too dear to throw away.
    lane.times = times.filter((time) => time > 1000 * Math.max(seconds, 1));
  }

  async function takeTurn(lane: Lane): Promise<void> {
    // An engine whose single runs outlast a turn sits some out.
    if (lane.times.reduce((total, time) => total + time, 0) > 2000 * seconds) return;
    await sleep(PAUSE_MILLISECONDS);
    lane.times = lane.times.concat((await lane.runner.ask(turn)).times);
  }

  async function finish(lane: Lane): Promise<void> {
    const best = lane.times.reduce((least, time) => Math.min(least, time));
    const last = await lane.runner.ask({ type: 'finish', bytes });
    lane.result = { ...lane.known, ...last, best, median: median(lane.times) } as Measured;
  }

  try {
    for (const [place, entrant] of entrants.entries()) {
      lanes.push({
        engine: entrant.engine,
        runner: new Runner(entrant.command ?? OWN_RUNNER, place ? timeout : undefined),
        times: [],
      });
      await attempt(lanes[place], (lane) => start(lane, entrant));
    }
    for (let i = 0; i < turns; i++) for (const lane of lanes) await attempt(lane, takeTurn);
    for (const lane of lanes) await attempt(lane, finish);
    return lanes.map(({ result }) => result as Result);
  } finally {
    for (const { runner } of lanes) runner.stop();
  }
}
