/** Callbacks that report. */
import { InputError } from '../../core/errors.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import { Callback, lossOf, type RunContext } from './callback.ts';

const figure = (value: unknown): string =>
  Array.isArray(value)
    ? `[${value.map(figure).join(', ')}]`
    : typeof value === 'number'
      ? String(Number(value.toPrecision(6)))
      : String(value);

/** Prints the loss, and the metrics of `fit`. */
export class LossMonitor extends Callback {
  readonly #perPrintTimes: number;

  /** `perPrintTimes` is the number of steps between lines: 1 by default, and 0 for none. */
  constructor(options: { readonly perPrintTimes?: number } = {}) {
    checkOptions('LossMonitor', options, ['perPrintTimes']);
    super();
    this.#perPrintTimes = checkNumber('perPrintTimes', options.perPrintTimes ?? 1, 0);
  }

  override onTrainStepEnd(context: RunContext): void {
    const state = context.originalArgs();
    const [loss, place] = [lossOf(state), `epoch: ${state.curEpochNum} step: ${state.curStepInEpoch}`];
    if (state.curStepNum % this.#perPrintTimes === 0) console.log(`${place}, loss is ${figure(loss)}`);
    if (!Number.isFinite(loss))
      throw new InputError(`${place}: the loss is ${loss}; check the data, or lower the learning rate`);
  }

  override onTrainEpochEnd(context: RunContext): void {
    const { evalResults, curEpochNum } = context.originalArgs();
    const figures = Object.entries(evalResults ?? {}).map(([name, value]) => `${name} ${figure(value)}`);
    if (figures.length) console.log(`Eval result: epoch ${curEpochNum}, ${figures.join(', ')}`);
  }
}

/** Prints the time of each epoch, without its evaluation. */
export class TimeMonitor extends Callback {
  #start = 0;
  #end = 0;
  #steps = 0;

  /** @internal A run that was cut short has ended no epoch. */
  override onTrainBegin(): void {
    this.#steps = 0;
  }

  override onTrainStepBegin(): void {
    if (!this.#steps++) this.#start = performance.now();
  }

  override onTrainStepEnd(): void {
    this.#end = performance.now();
  }

  override onTrainEpochEnd(): void {
    const time = this.#end - this.#start;
    if (this.#steps)
      console.log(`Train epoch time: ${time.toFixed(3)} ms, per step time: ${(time / this.#steps).toFixed(3)} ms`);
    this.#steps = 0;
  }
}

const BAR_WIDTH = 24;

/** Shows each epoch's progress, mean loss and time left on stderr: in place on a terminal, and otherwise by tenths. */
export class ProgressBar extends Callback {
  #start = 0;
  #shown = 0;
  #steps = 0;
  #totalLoss = 0;

  /** @internal A run that was cut short has ended no epoch. */
  override onTrainBegin(): void {
    this.#steps = 0;
  }

  override onTrainStepBegin(): void {
    if (!this.#steps++) [this.#start, this.#totalLoss] = [performance.now(), 0];
  }

  override onTrainStepEnd(context: RunContext): void {
    const state = context.originalArgs();
    const { curEpochNum, epochNum, curStepInEpoch: done, batchNum } = state;
    const [now, terminal] = [performance.now(), globalThis.process?.stderr?.isTTY ? process.stderr : undefined];
    this.#totalLoss += lossOf(state);
    const isDue = terminal ? now - this.#shown > 100 : done % Math.ceil(batchNum / 10) === 0;
    if (!isDue && done !== batchNum) return;
    this.#shown = now;
    const bar = '#'.repeat(Math.min(BAR_WIDTH, Math.floor((BAR_WIDTH * done) / batchNum))).padEnd(BAR_WIDTH, '-');
    const seconds = (now - this.#start) / 1000;
    const time =
      done < batchNum ? `${Math.ceil((seconds / this.#steps) * (batchNum - done))} s left` : `${seconds.toFixed(1)} s`;
    const line = `epoch ${curEpochNum}/${epochNum} [${bar}] ${done}/${batchNum}, loss ${(this.#totalLoss / this.#steps).toFixed(4)}, ${time}`;
    if (terminal) terminal.write(`\r${line}\x1b[K${done === batchNum ? '\n' : ''}`);
    else console.error(line);
  }

  override onTrainEpochEnd(): void {
    this.#steps = 0;
  }
}
