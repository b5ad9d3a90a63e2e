import { OptionError } from '../../core/errors.ts';
import { appendToFile, makeFolder } from '../../core/files.ts';
import { checkCount, checkOptions } from '../../core/options.ts';
import type { Timing } from '../../device/device.ts';
import type { Item } from '../../formats/events.ts';
import type { Draft } from '../../formats/protobuf.ts';
import type { Gradients } from '../../nn/optim/optimizer.ts';
import { watchingGradients } from '../../nn/steps.ts';
import { profiling } from '../../tensor/eager.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Callback, lossOf, type RunContext, type RunState } from '../callbacks/callback.ts';

export interface SummaryOptions {
  /** The steps between records of the loss, the learning rate and the times: 10 by default. */
  readonly collectFreq?: number | undefined;
  /** The steps between histograms, images and profiles. By default a run has about twenty. */
  readonly collectTensorFreq?: number | undefined;
  /** Matches the names of the weights that get histograms. By default all do. */
  readonly histogramRegular?: RegExp | undefined;
}

const TENSOR_RECORDS = 20;

/** Records a run as a TensorBoard event file, which `spore report` also reads. */
export class SummaryCollector extends Callback {
  readonly summaryDir: string;
  readonly #options: SummaryOptions;
  #file: string | undefined;
  /** Each watched weight, with a tensor that steps assign its gradient to. */
  readonly #gradients = new Map<Parameter, Parameter>();
  #timings: Timing[] = [];
  #rate: number | undefined;
  #isTraining = false;
  /** Sums over the steps since the last record. */
  #since = { steps: 0, step: 0, data: 0 };
  #waitingFrom = 0;

  constructor(summaryDir: string, options: SummaryOptions = {}) {
    checkOptions('SummaryCollector', options, ['collectFreq', 'collectTensorFreq', 'histogramRegular']);
    super();
    if (!summaryDir || typeof summaryDir !== 'string') throw new OptionError('SummaryCollector needs a folder');
    for (const name of ['collectFreq', 'collectTensorFreq'] as const) checkCount(name, options[name] ?? 1);
    if (!((options.histogramRegular ?? /./) instanceof RegExp))
      throw new OptionError('histogramRegular must be a RegExp');
    this.summaryDir = summaryDir;
    this.#options = { ...options };
  }

  override async onTrainBegin(context: RunContext): Promise<void> {
    const { histogramRegular = /(?:)/ } = this.#options;
    for (const weight of context.originalArgs().optimizer?.parameters ?? []) {
      const isWatched = !weight.slot.absence && weight.name.search(histogramRegular) >= 0;
      if (isWatched && !this.#gradients.has(weight)) this.#gradients.set(weight, weight.clone({ init: 'zeros' }));
    }
    this.#isTraining = true;
    // A folder that cannot be written should fail now, and not an hour into the run.
    await this.#write(0, []);
  }

  override onTrainEpochBegin(): void {
    this.#waitingFrom = performance.now();
  }

  override onTrainStepBegin(context: RunContext): void {
    const state = context.originalArgs();
    this.#since.data += performance.now() - this.#waitingFrom;
    if (this.#areScalarsDue(state)) this.#rate = state.optimizer?.getLr().item();
  }

  /** @internal */
  override aroundTrainStep(state: RunState, step: () => unknown): unknown {
    const start = performance.now();
    this.#timings = [];
    const watched = () =>
      profiling(
        (timing) => this.#timings.push(timing),
        () => watchingGradients(this.#keep, step),
      );
    const outputs = this.#areTensorsDue(state) ? watched() : step();
    this.#since.step += performance.now() - start;
    this.#since.steps++;
    return outputs;
  }

  override async onTrainStepEnd(context: RunContext): Promise<void> {
    const state = context.originalArgs();
    const items = [
      ...(this.#areScalarsDue(state) ? this.#scalars(state) : []),
      ...(this.#areTensorsDue(state) ? await this.#tensors(state) : []),
    ];
    if (items.length) await this.#write(state.curStepNum, items);
    this.#waitingFrom = performance.now();
  }

  override onTrainEpochEnd(context: RunContext): Promise<void> {
    return this.#writeMetrics(context.originalArgs());
  }

  override onTrainEnd(): void {
    this.#isTraining = false;
  }

  override async onEvalEnd(context: RunContext): Promise<void> {
    const state = context.originalArgs();
    if (!this.#isTraining) await this.#writeMetrics({ ...state, curStepNum: state.optimizer?.globalStep.item() ?? 0 });
  }

  readonly #keep = (weights: readonly Parameter[], gradients: Gradients, scale: Tensor): void => {
    for (const [i, weight] of weights.entries()) {
      const gradient = gradients[i];
      this.#gradients
        .get(weight)
        ?.assignValue((gradient instanceof RowTensor ? gradient.toDense() : gradient).div(scale));
    }
  };

  #areScalarsDue(state: RunState): boolean {
    return isDue(state, this.#options.collectFreq ?? 10);
  }

  #areTensorsDue(state: RunState): boolean {
    return isDue(
      state,
      this.#options.collectTensorFreq ?? Math.ceil((state.epochNum * state.batchNum) / TENSOR_RECORDS),
    );
  }

  #scalars(state: RunState): Draft<Item>[] {
    const { steps, step, data } = this.#since;
    this.#since = { steps: 0, step: 0, data: 0 };
    return scalarItems({
      loss: lossOf(state),
      learning_rate: this.#rate,
      'time/step_ms': step / steps,
      'time/data_ms': data / steps,
    });
  }

  async #tensors({ batch }: RunState): Promise<Draft<Item>[]> {
    const { histogramItem, imageItem, profileItem } = await import('./event-items.ts');
    const histograms = [...this.#gradients].flatMap(([weight, gradient]) => [
      histogramItem(`weights/${weight.name}`, weight.localSlice.array()),
      histogramItem(`gradients/${weight.name}`, gradient.localSlice.array()),
    ]);
    const images = batch.flatMap(
      (column, i) => (column.ndim === 4 && imageItem(`input_data/${i}`, column.array())) || [],
    );
    return [...histograms, ...images, profileItem(this.#timings)];
  }

  async #writeMetrics({ evalResults = {}, curStepNum }: RunState): Promise<void> {
    const items = scalarItems(
      Object.fromEntries(Object.entries(evalResults).map(([name, value]) => [`eval/${name}`, value])),
    );
    if (items.length) await this.#write(curStepNum, items);
  }

  async #write(step: number, items: readonly Draft<Item>[]): Promise<void> {
    const { HEADER, writeEvents } = await import('./event-items.ts');
    const events = [...(this.#file ? [] : [HEADER]), ...(items.length ? [{ step, summary: { items } }] : [])];
    if (!this.#file) await makeFolder(this.summaryDir);
    // TensorBoard reads a folder's files in the order of their names.
    this.#file ??= `${this.summaryDir}/events.out.tfevents.${Math.floor(Date.now() / 1000)}.spore.${Math.random().toString(36).slice(2, 10)}`;
    await appendToFile(this.#file, writeEvents(events));
  }
}

/** The first and the last step always are. */
const isDue = ({ curStepNum, epochNum, batchNum }: RunState, period: number): boolean =>
  curStepNum === 1 || curStepNum === epochNum * batchNum || curStepNum % period === 0;

/** A list, such as a figure for each class, gives a curve for each entry. */
function scalarItems(figures: object, prefix = ''): Draft<Item>[] {
  return Object.entries(figures).flatMap(([name, value]) => {
    if (Array.isArray(value)) return scalarItems(value, `${prefix}${name}/`);
    return typeof value === 'number' ? [{ tag: prefix + name, scalar: value }] : [];
  });
}
