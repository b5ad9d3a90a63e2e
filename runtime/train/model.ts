import { InputError, OptionError } from '../core/errors.ts';
import { log } from '../core/log.ts';
import { checkNumber, checkOptions } from '../core/options.ts';
import { Dataset } from '../dataset/dataset.ts';
import { Cell } from '../nn/cell.ts';
import { Optimizer } from '../nn/optim/optimizer.ts';
import { StepCell, WithEvalCell } from '../nn/steps.ts';
import { getSeed } from '../tensor/generator.ts';
import type { AnyFunction } from '../tensor/jit.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { buildStep, type PrecisionOptions, setPrecision } from './amp.ts';
import type { Callback, RunState } from './callbacks/callback.ts';
import { ModelCheckpoint } from './callbacks/model-checkpoint.ts';
import { type MetricChoice, type MetricResults, metricsOf } from './metric-names.ts';
import { Loss, type Metric } from './metrics.ts';
import { type Outset, type Position, resumeFrom, supervisor, writeBookmark } from './resume.ts';
import { Run } from './run.ts';

export interface ModelOptions<Choice extends MetricChoice> extends PrecisionOptions {
  /** It takes the network's output and a batch's last column. Without it, the network itself gives the loss. */
  readonly lossFn?: AnyFunction | undefined;
  /** Without it, the network itself takes the steps, as a TrainOneStepCell does. */
  readonly optimizer?: Optimizer | undefined;
  readonly metrics?: Choice | undefined;
  /** Runs in place of the network and its loss. Metrics get all its outputs, or those that `evalIndexes` names. */
  readonly evalNetwork?: Cell | undefined;
  readonly evalIndexes?: readonly [loss: number, prediction: number, label: number] | undefined;
}

export interface EvalOptions {
  readonly callbacks?: Callback | readonly Callback[] | undefined;
  /** Ends the run after the current step, and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Changes nothing: the data is where the kernels are. */
  readonly datasetSinkMode?: boolean | undefined;
}

export interface TrainOptions extends EvalOptions {
  /** How many of the epochs count as done already. */
  readonly initialEpoch?: number | undefined;
  /** Goes on from a file of ModelCheckpoint; with `true`, from the newest of the one among the callbacks, if it has any. */
  readonly resume?: boolean | string | undefined;
}

export interface FitOptions extends TrainOptions {
  readonly validDataset?: Dataset | undefined;
  /** Evaluates after every so many epochs, or after the listed ones. */
  readonly validFrequency?: number | readonly number[] | undefined;
}

const EVAL_OPTIONS = ['callbacks', 'signal', 'datasetSinkMode'];
const TRAIN_OPTIONS = [...EVAL_OPTIONS, 'initialEpoch', 'resume'];

const isSaver = (callback: Callback): callback is ModelCheckpoint => callback instanceof ModelCheckpoint;

function listOf(given: EvalOptions['callbacks'] = []): Callback[] {
  const callbacks = [given].flat();
  if (!callbacks.every((callback) => typeof callback === 'object' && callback)) {
    throw new OptionError('a callback is an object with methods such as onTrainStepEnd');
  }
  // A checkpoint must hold what the others did in the same step.
  return callbacks.toSorted((a, b) => Number(isSaver(a)) - Number(isSaver(b)));
}

const start = (epoch: number, passesBefore: number): Position => ({
  epoch,
  step: 0,
  isEpochOver: true,
  totalSteps: 0,
  passesBefore,
  seed: getSeed() ?? 0,
});

/** A network with what trains and evaluates it. */
export class Model<Net extends Cell = Cell, const Choice extends MetricChoice = MetricChoice> {
  readonly network: Net;
  readonly trainNetwork: Cell;
  readonly evalNetwork: Cell | undefined;
  readonly #optimizer: Optimizer | undefined;
  readonly #lacksOptimizer: boolean;
  readonly #metrics: [string, Metric<unknown>][];
  readonly #evalIndexes: ModelOptions<Choice>['evalIndexes'];
  /** So that each call of `train` sees the data in new orders. */
  #passes = 0;

  constructor(network: Net, options: ModelOptions<Choice> = {}) {
    const precision = ['ampLevel', 'keepBatchnormFp32', 'lossScaleManager'];
    checkOptions('Model', options, ['lossFn', 'optimizer', 'metrics', 'evalNetwork', 'evalIndexes', ...precision]);
    const { lossFn, optimizer, evalNetwork } = options;
    if (!(network instanceof Cell)) throw new InputError('a Model takes a Cell');
    if (optimizer && !(optimizer instanceof Optimizer)) throw new OptionError('optimizer must be an nn.Optimizer');
    setPrecision(network, options);
    this.network = network;
    this.trainNetwork = optimizer ? buildStep(network, lossFn, optimizer, options) : network;
    this.evalNetwork = evalNetwork ?? (lossFn && new WithEvalCell(network, lossFn));
    this.#evalIndexes = evalNetwork ? options.evalIndexes : [0, 1, 2];
    this.#optimizer = optimizer ?? (network instanceof StepCell ? network.optimizer : undefined);
    this.#metrics = metricsOf(options.metrics ?? []);
    this.#lacksOptimizer = Boolean(lossFn) && !optimizer;
  }

  /** Trains until `epoch` epochs are done. Each batch's columns go to the network in order, and the last to the loss. */
  async train(epoch: number, trainDataset: Dataset, options: TrainOptions = {}): Promise<void> {
    checkOptions('train', options, TRAIN_OPTIONS);
    await this.fit(epoch, trainDataset, options);
  }

  /** Like `train`, with an evaluation after epochs. Callbacks find its figures in `evalResults`. */
  async fit(epoch: number, trainDataset: Dataset, options: FitOptions = {}): Promise<void> {
    checkOptions('fit', options, [...TRAIN_OPTIONS, 'validDataset', 'validFrequency']);
    const { validDataset, initialEpoch = 0, resume } = options;
    if (this.#lacksOptimizer) throw new OptionError('training with a lossFn needs an optimizer too');
    if (validDataset) this.#checkEvaluable();
    const callbacks = listOf(options.callbacks);
    const state = await this.#stateFor('train', checkNumber('epoch', epoch, 1), trainDataset);
    const [saver, { batchNum }] = [callbacks.find(isSaver), state];
    const resumed = resume ? await this.#resume(resume, saver, batchNum) : undefined;
    const position = resumed?.position ?? start(checkNumber('initialEpoch', initialEpoch, 0, epoch), this.#passes);
    position.totalSteps ||= initialEpoch * batchNum;
    const training = { cell: this.trainNetwork, saver, batchNum, outset: resumed ?? { position, restore() {} } };
    await supervisor(training, (outset) => this.#fitFrom(outset, state, trainDataset, callbacks, options));
  }

  /** The metrics over a dataset, with the network in inference mode. */
  async eval(validDataset: Dataset, options: EvalOptions = {}): Promise<MetricResults<Choice>> {
    checkOptions('eval', options, EVAL_OPTIONS);
    this.#checkEvaluable();
    const state = await this.#stateFor('eval', 1, validDataset);
    const run = new Run(state, listOf(options.callbacks), options.signal);
    const figures = () => Object.fromEntries(this.#metrics.map(([name, metric]) => [name, metric.eval()]));
    for (const [, metric] of this.#metrics) metric.clear();
    (this.evalNetwork ?? this.network).setTrain(false);
    await run.announce('Begin');
    await run.epochs(
      validDataset,
      start(0, 0),
      (batch) => this.#measure(batch),
      async () => {
        state.evalResults = figures();
      },
    );
    return figures() as MetricResults<Choice>;
  }

  /** The network's output in inference mode. */
  predict(...inputs: Parameters<Net['construct']>): ReturnType<Net['construct']> {
    return this.network.setTrain(false)(...inputs);
  }

  async #fitFrom(
    { position, restore }: Outset,
    state: RunState,
    trainDataset: Dataset,
    callbacks: readonly Callback[],
    { validDataset, validFrequency = 1, signal }: FitOptions,
  ): Promise<void> {
    const run = new Run(state, callbacks, signal);
    run.context.evaluates = Boolean(validDataset);
    run.context.bookmark = () => writeBookmark(position, state.batchNum, callbacks);
    const evaluate = async () => {
      const isDue =
        typeof validFrequency === 'number'
          ? position.epoch % validFrequency === 0
          : validFrequency.includes(position.epoch);
      if (!validDataset || !isDue) return;
      // An aborted run tells its callbacks of the end before it rejects.
      state.evalResults = await this.eval(validDataset, { callbacks, signal }).catch((error) =>
        signal?.aborted && error === signal.reason ? undefined : Promise.reject(error),
      );
      this.trainNetwork.setTrain(true);
    };
    this.trainNetwork.setTrain(true);
    run.show(position);
    await run.announce('Begin');
    restore(callbacks);
    this.#passes = position.passesBefore + state.epochNum;
    await run.epochs(trainDataset, position, (batch) => this.trainNetwork(...batch), evaluate);
  }

  #checkEvaluable(): void {
    if (!this.#metrics.length) throw new OptionError("evaluating needs the Model's option metrics");
    if (!this.evalNetwork && this.#metrics.some(([, metric]) => metric instanceof Loss))
      throw new OptionError('the metric of the loss needs a lossFn');
  }

  #measure(batch: Tensor[]): unknown {
    const given = this.evalNetwork
      ? this.evalNetwork(...batch)
      : [undefined, (this.network as Cell)(...batch.slice(0, -1)), batch.at(-1)];
    const outputs = [given].flat() as Tensor[];
    const [loss, ...pair] = this.#evalIndexes?.map((index) => outputs[index]) ?? outputs;
    for (const [, metric] of this.#metrics) {
      metric.update(...(metric instanceof Loss ? [loss] : this.#evalIndexes ? pair : outputs));
    }
    return given;
  }

  async #stateFor(mode: RunState['mode'], epochNum: number, data: Dataset): Promise<RunState> {
    if (!(data instanceof Dataset))
      throw new InputError(`${mode} takes a dataset; GeneratorDataset makes one of any rows`);
    const cells = { network: this.network, trainNetwork: this.trainNetwork, optimizer: this.#optimizer };
    const counts = {
      epochNum,
      batchNum: await data.getDatasetSize(),
      curEpochNum: 0,
      curStepNum: 0,
      curStepInEpoch: 0,
    };
    return { mode, ...cells, ...counts, batch: [], netOutputs: undefined, evalResults: undefined };
  }

  async #resume(
    source: true | string,
    saver: ModelCheckpoint | undefined,
    batchNum: number,
  ): Promise<Outset | undefined> {
    if (source === true && !saver) throw new OptionError('resume: true needs a ModelCheckpoint among the callbacks');
    await saver?.adoptRun();
    const file = source === true ? saver?.latestCkptFileName : source;
    log.info(file ? `resuming from ${file}` : 'there is no checkpoint to resume from, so training starts afresh');
    return file ? resumeFrom(file, saver?.key, this.trainNetwork, batchNum) : undefined;
  }
}
