/** The script of the courier's thread. The build bundles it into a string. */
import type { MessagePort } from 'node:worker_threads';
import { builtin } from '../../../core/host.ts';
import { RankLostError, type Transfer } from '../backend.ts';
import { Courier } from './courier.ts';
import type { Settings } from './settings.ts';

export interface ThreadSetup {
  readonly settings: Settings;
  readonly port: MessagePort;
  /** Counts the replies. */
  readonly bell: Int32Array;
}

export type Request = 'join' | 'rejoin' | 'leave' | Transfer;

export interface Reply {
  readonly result?: unknown;
  readonly error?: string;
  readonly canRecover?: boolean;
}

/** How long a busy script gets to come upon the job's failure by itself, in seconds. */
const MAX_GRACE = 10;

export function serve({ settings, port, bell }: ThreadSetup): void {
  let ending: NodeJS.Timeout | undefined;
  async function endProcess(reason: string): Promise<void> {
    (await builtin('fs')).writeSync(2, `[ERROR] ${reason}\n`);
    process.kill(process.pid, 'SIGKILL');
  }
  const courier = new Courier(settings, (reason) => {
    ending = setTimeout(endProcess, 1000 * Math.min(settings.nodeTimeout / 2, MAX_GRACE), reason);
  });
  // The main thread may be blocked, where it would never learn that this one has died.
  process.on('uncaughtException', (error) => courier.fail(`${error.stack}`));

  async function answer(request: Request): Promise<Reply> {
    try {
      return { result: await (typeof request === 'string' ? courier[request]() : courier.transfer(request)) };
    } catch (error) {
      clearTimeout(ending);
      return { error: (error as Error).message, canRecover: error instanceof RankLostError };
    }
  }
  port.on('message', async (request: Request) => {
    port.postMessage(await answer(request));
    Atomics.add(bell, 0, 1);
    Atomics.notify(bell, 0);
  });
}
