/** Long work is synchronous, and a timer or a click can only abort it if it lets the event loop turn now and then. */
import { OptionError } from './errors.ts';

const TURN_MILLISECONDS = 20;

let nextTurn = 0;

/** Work that may be paused, or dropped, wherever it yields. */
export type Stepwise<T> = Generator<undefined, T, undefined>;

/** A message is neither slowed in a background tab, as a timer is, nor held back by the fake timers of a test. */
export async function turnEventLoop(): Promise<void> {
  await new Promise<void>((resolve) => {
    if (typeof MessageChannel !== 'function') return void setTimeout(resolve);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => resolve(port1.close());
    port2.postMessage(0);
  });
  nextTurn = performance.now() + TURN_MILLISECONDS;
}

export const isTurnDue = (): boolean => performance.now() > nextTurn;

/** Also takes the signals of other realms. */
export function checkSignal(signal: unknown): AbortSignal | undefined {
  if (signal === undefined || typeof (signal as AbortSignal | null)?.throwIfAborted === 'function') {
    return signal as AbortSignal | undefined;
  }
  throw new OptionError('signal must be an AbortSignal');
}

/** Gives a signal the chance to abort, and rejects with its reason if it has. */
export async function heed(signal: AbortSignal | undefined): Promise<void> {
  if (signal && isTurnDue()) await turnEventLoop();
  signal?.throwIfAborted();
}

export async function pace<T>(work: Stepwise<T>, signal: AbortSignal): Promise<T> {
  for (;;) {
    if (signal.aborted || isTurnDue()) await heed(signal);
    const step = work.next();
    if (step.done) return step.value;
  }
}

/** Stops waiting for work when the signal aborts. The work itself must heed it too. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.finally(() => signal.removeEventListener('abort', abort)).then(resolve, reject);
  });
}
