/** Callbacks that follow a metric from epoch to epoch. */
import { OptionError } from '../../core/errors.ts';
import { log } from '../../core/log.ts';
import { checkNumber, checkOneOf, checkOptions } from '../../core/options.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { saveCheckpoint } from '../checkpoint.ts';
import { Callback, lossOf, type RunContext } from './callback.ts';

export interface MonitorOptions {
  /** A metric of `fit`, or 'train_loss' for the mean loss of the epoch's steps. By default 'loss', or that without one. */
  readonly monitor?: string;
  /** Whether less or more is better. By default less, for losses, errors and perplexity. */
  readonly mode?: 'auto' | 'min' | 'max';
  /** A smaller gain is no improvement. */
  readonly minDelta?: number;
}

const MONITOR_OPTIONS = ['monitor', 'mode', 'minDelta'];

interface Standing {
  best: number | undefined;
  epochsSinceBest: number;
  totalLoss: number;
  steps: number;
}

abstract class BestWatcher extends Callback {
  readonly #monitor: string | undefined;
  readonly #sign: number;
  readonly #minDelta: number;
  #standing: Standing = { best: undefined, epochsSinceBest: 0, totalLoss: 0, steps: 0 };

  constructor({ monitor, mode = 'auto', minDelta = 0 }: MonitorOptions) {
    super();
    checkOneOf('mode', mode, ['auto', 'min', 'max']);
    const isLessBetter = mode === 'auto' ? /loss|error|mae|mse|perplexity/i.test(monitor ?? 'loss') : mode === 'min';
    this.#monitor = monitor;
    this.#sign = isLessBetter ? -1 : 1;
    this.#minDelta = checkNumber('minDelta', minDelta, 0);
  }

  /** The best figure so far. */
  get best(): number | undefined {
    return this.#standing.best;
  }

  protected abstract judged(context: RunContext, epochsSinceBest: number): void | Promise<void>;

  override onTrainStepEnd(context: RunContext): void {
    this.#standing.totalLoss += lossOf(context.originalArgs());
    this.#standing.steps++;
  }

  override async onTrainEpochEnd(context: RunContext): Promise<void> {
    const { best, epochsSinceBest, totalLoss, steps } = this.#standing;
    const { evalResults } = context.originalArgs();
    this.#standing = { best, epochsSinceBest, totalLoss: 0, steps: 0 };
    const figures: Record<string, unknown> = { train_loss: totalLoss / steps, ...evalResults };
    if (context.evaluates && !evalResults && this.#monitor !== 'train_loss') return;
    const figure = this.#monitor ? figures[this.#monitor.replace(/^eval_/, '')] : (figures.loss ?? figures.train_loss);
    if (typeof figure !== 'number')
      throw new OptionError(
        `"${this.#monitor}" is no single figure of this run, which has ${Object.keys(figures).join(', ')}`,
      );
    const isBetter = this.#sign * (figure - (best ?? -this.#sign * Infinity)) > this.#minDelta;
    Object.assign(
      this.#standing,
      isBetter ? { best: figure, epochsSinceBest: 0 } : { epochsSinceBest: epochsSinceBest + 1 },
    );
    await this.judged(context, this.#standing.epochsSinceBest);
  }

  override getState(): unknown {
    return this.#standing;
  }

  override setState(state: unknown): void {
    this.#standing = state as Standing;
  }
}

/** Saves the network to one file whenever an epoch ends better than all before. */
export class KeepBest extends BestWatcher {
  readonly fileName: string;

  constructor(fileName: string, options: MonitorOptions = {}) {
    checkOptions('KeepBest', options, MONITOR_OPTIONS);
    super(options);
    if (!fileName || typeof fileName !== 'string') throw new OptionError('KeepBest needs a file name');
    this.fileName = fileName;
  }

  protected async judged(context: RunContext, epochsSinceBest: number): Promise<void> {
    if (!epochsSinceBest) await saveCheckpoint(context.originalArgs().network, this.fileName);
  }
}

/** Stops a run once `patience` epochs in a row, and at least one, have brought no improvement. */
export class EarlyStopping extends BestWatcher {
  readonly #patience: number;
  readonly #restores: boolean;

  constructor(options: MonitorOptions & { readonly patience?: number; readonly restoreBestWeights?: boolean } = {}) {
    checkOptions('EarlyStopping', options, [...MONITOR_OPTIONS, 'patience', 'restoreBestWeights']);
    super(options);
    this.#patience = Math.max(1, checkNumber('patience', options.patience ?? 0, 0));
    this.#restores = options.restoreBestWeights ?? false;
  }

  /** @internal They are saved with a checkpoint, so that a resumed run can restore them too. */
  override keptTensors = new Map<string, Tensor>();

  protected judged(context: RunContext, epochsSinceBest: number): void {
    const { network, curEpochNum } = context.originalArgs();
    for (const parameter of this.#restores ? network.getParameters() : []) {
      const best = this.keptTensors.get(parameter.name);
      if (!epochsSinceBest) this.keptTensors.set(parameter.name, new Tensor(parameter));
      else if (best && epochsSinceBest >= this.#patience) parameter.setData(best);
    }
    if (epochsSinceBest < this.#patience) return;
    log.info(`stopping after epoch ${curEpochNum}, with no improvement on ${this.best}`);
    context.requestStop();
  }
}
