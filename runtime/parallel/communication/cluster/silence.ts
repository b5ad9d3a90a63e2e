/** Calls back when nothing has been heard for so many seconds. */
export class Silence {
  readonly #timer: NodeJS.Timeout;
  #verdict: NodeJS.Immediate | undefined;

  constructor(seconds: number, onSilence: () => void) {
    // If it was this thread that stalled, timers fire first, and what has arrived meanwhile is yet to be read.
    this.#timer = setTimeout(() => {
      this.#verdict = setImmediate(onSilence);
    }, 1000 * seconds);
  }

  break(): void {
    clearImmediate(this.#verdict);
    this.#timer.refresh();
  }

  ignore(): void {
    clearImmediate(this.#verdict);
    clearTimeout(this.#timer);
  }
}
