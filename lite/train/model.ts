import { InputError, OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { replaceFile } from '../../runtime/core/files.ts';
import { fromNumbers, fromStoredBytes, type NDArray, toStoredBytes } from '../../runtime/core/ndarray.ts';
import { checkNumber, checkOptions } from '../../runtime/core/options.ts';
import { isStatic } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { compile, type Executable } from '../../runtime/device/executable.ts';
import { Stored } from '../../runtime/device/stored.ts';
import type { WasmDevice } from '../../runtime/device/wasm/device.ts';
import type { Network } from '../../runtime/graph/graph.ts';
import { replay } from '../../runtime/graph/rewrite.ts';
import { checkInputs } from '../inputs.ts';
import { infoOf } from '../model.ts';
import { decodeMetaGraph } from '../ms/decode.ts';
import { IMPORTERS } from '../ms/operators/index.ts';
import { checkIndices, importMs } from '../ms/read.ts';
import type { MetaGraph } from '../ms/schema.ts';
import { dtypeOf } from '../ms/tensors.ts';
import type { Inputs, Output, TensorInfo } from '../types.ts';
import { changedTensors, classCounts, predictionOf, rateTensors, stepOf } from './graphs.ts';
import { TRAINING_IMPORTERS } from './operators.ts';
import type { TrainExportOptions, TrainModel } from './types.ts';

/** One of the two functions of a file. Its graph takes the state after its own inputs. */
interface Mode {
  readonly network: Network;
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
  /** The tensors whose new values follow its own outputs. */
  readonly changed: readonly number[];
  executable?: Executable;
}

async function modeOf(
  model: MetaGraph,
  state: readonly number[],
  changed: readonly number[],
  importers = IMPORTERS,
): Promise<Mode> {
  const network = await importMs({ ...model, inputIndex: [...model.inputIndex, ...state] }, importers);
  const open = network.inputs.find(({ shape }) => !shape || !isStatic(shape));
  if (open) throw new UnsupportedError(`training needs fixed sizes, and the input "${open.name}" has none`);
  const inputs = network.inputs.slice(0, model.inputIndex.length).map(infoOf);
  const outputs = network.outputs.slice(0, network.outputs.length - changed.length).map(infoOf);
  return { network, inputs, outputs, changed };
}

const outputOf = (name: string, value: Stored): Output => {
  const { dtype, shape, data } = value.storedArray();
  return { name, dtype, shape: [...shape], data };
};

class Trainer implements TrainModel {
  readonly #model: MetaGraph;
  readonly #device: WasmDevice;
  readonly #step: Mode;
  /** Or why there is none. Such a model can still be trained and saved. */
  readonly #prediction: Mode | Error;
  readonly #rates: readonly number[];
  readonly #classCounts: ReadonlyMap<number, number>;
  /** By tensor index. The values stay on the heap from step to step. */
  #values: Map<number, Stored> | undefined;
  #mode: Mode;

  constructor(model: MetaGraph, state: readonly number[], step: Mode, prediction: Mode | Error, device: WasmDevice) {
    [this.#model, this.#device, this.#step, this.#mode, this.#prediction] = [model, device, step, step, prediction];
    this.#rates = rateTensors(model);
    this.#classCounts = classCounts(model);
    const stored = (tensor: number) => {
      const { data, dataType, dims } = model.allTensors[tensor];
      return Stored.of(fromStoredBytes(data, dtypeOf(dataType), dims));
    };
    this.#values = new Map(state.map((tensor) => [tensor, stored(tensor)]));
  }

  get inputs(): readonly TensorInfo[] {
    return structuredClone(this.#mode.inputs);
  }

  get outputs(): readonly TensorInfo[] {
    return structuredClone(this.#mode.outputs);
  }

  get #state(): Map<number, Stored> {
    if (!this.#values) throw new InputError('the model has been disposed');
    return this.#values;
  }

  getTrainMode(): boolean {
    return this.#mode === this.#step;
  }

  setTrainMode(train: boolean): void {
    if (typeof train !== 'boolean') throw new OptionError('setTrainMode takes true or false');
    const mode = train ? this.#step : this.#prediction;
    if (mode instanceof Error) throw mode;
    this.#mode = mode;
  }

  async runStep(inputs: Inputs): Promise<Output[]> {
    const [mode, state] = [this.#mode, this.#state];
    const arrays = checkInputs(inputs, mode.inputs);
    if (mode === this.#step) this.#checkLabels(arrays);
    const batch = arrays.map(Stored.of);
    const args = [...batch, ...state.values()];
    mode.executable ??= compile((values) => replay(mode.network.graph, values), args, this.#device, false);
    const results = mode.executable.run(args);
    const own = results.splice(0, mode.outputs.length);
    for (const [i, tensor] of mode.changed.entries()) this.#replace(tensor, results[i]);
    const outputs = own.map((value, i) => outputOf(mode.outputs[i].name, value));
    for (const { storage } of [...batch, ...own]) storage.release();
    return outputs;
  }

  getLearningRate(): number {
    return Number(this.#read(this.#storedRates()[0]).storedArray().data[0]);
  }

  setLearningRate(rate: number): void {
    checkNumber('the learning rate', rate, 0, 3e38);
    for (const tensor of this.#storedRates()) {
      const { dtype, shape } = this.#read(tensor);
      this.#replace(tensor, Stored.of(fromNumbers([rate], dtype, shape)));
    }
  }

  getFeatureMaps(): Output[] {
    return this.#step.changed.map((tensor) => outputOf(this.#model.allTensors[tensor].name, this.#read(tensor)));
  }

  async exportModel(options: TrainExportOptions = {}): Promise<Uint8Array> {
    checkOptions('exportModel', options, ['fileName', 'exportInferenceOnly']);
    const { fileName, exportInferenceOnly } = options;
    if (fileName !== undefined && (typeof fileName !== 'string' || !fileName))
      throw new OptionError(`fileName must be a path, not ${JSON.stringify(fileName)}`);
    const allTensors = this.#model.allTensors.map((tensor, i) =>
      this.#state.has(i) ? { ...tensor, data: toStoredBytes(this.#read(i).storedArray()) } : tensor,
    );
    const model = { ...this.#model, allTensors };
    const bytes = exportInferenceOnly
      ? (await import('../ms/write.ts')).writeMs(await importMs(predictionOf(model), IMPORTERS), cpuEvaluate)
      : (await import('../ms/encode.ts')).encodeMetaGraph(model);
    if (fileName) await replaceFile(fileName.endsWith('.ms') ? fileName : `${fileName}.ms`, bytes);
    return bytes;
  }

  dispose(): void {
    if (!this.#values) return;
    for (const { storage } of this.#values.values()) storage.release();
    for (const mode of [this.#step, this.#prediction]) if (!(mode instanceof Error)) mode.executable?.dispose();
    this.#values = undefined;
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  #read(tensor: number): Stored {
    return this.#state.get(tensor) as Stored;
  }

  #replace(tensor: number, value: Stored): void {
    this.#read(tensor).storage.release();
    this.#state.set(tensor, value);
  }

  #storedRates(): readonly number[] {
    if (this.#rates.length) return this.#rates;
    throw new UnsupportedError('the model has no fixed learning rate: its graph computes one for each step');
  }

  /** A label that is no class would train on a wrong loss without a sign. */
  #checkLabels(arrays: readonly NDArray[]): void {
    for (const [i, { data }] of arrays.entries()) {
      const count = this.#classCounts.get(this.#model.inputIndex[i]) ?? 0;
      const stray = count > 0 ? data.findIndex((label) => label < 0 || label >= count) : -1;
      if (stray < 0) continue;
      const { name } = this.#step.inputs[i];
      throw new InputError(`input "${name}": label ${stray} is ${data[stray]}, but the classes are 0 to ${count - 1}`);
    }
  }
}

export async function openTrainer(bytes: Uint8Array, device: WasmDevice): Promise<TrainModel> {
  const model = decodeMetaGraph(bytes);
  checkIndices(model);
  const changed = changedTensors(model);
  const state = [...new Set([...changed, ...rateTensors(model)])];
  const step = await modeOf(stepOf(model), state, changed, TRAINING_IMPORTERS);
  const prediction = await (async () => modeOf(predictionOf(model), state, []))().catch((error: Error) => error);
  return new Trainer(model, state, step, prediction, device);
}
