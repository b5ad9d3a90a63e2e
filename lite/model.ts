import { InputError, locate, OptionError, UnsupportedError } from '../runtime/core/errors.ts';
import type { NDArray } from '../runtime/core/ndarray.ts';
import { checkOptions } from '../runtime/core/options.ts';
import { checkSignal, heed, unlessAborted } from '../runtime/core/pacing.ts';
import { toStoredShape } from '../runtime/core/shape.ts';
import { type Cpu, cpuEvaluate, openCpu } from '../runtime/device/cpu.ts';
import { nameNode, type Profiler } from '../runtime/device/device.ts';
import { noTraffic } from '../runtime/device/driver.ts';
import type { AcceleratedSession, Choice, CompiledSession } from '../runtime/device/offload/accelerated.ts';
import { QueuedSession } from '../runtime/device/queued.ts';
import { Session } from '../runtime/device/session.ts';
import { collectAbandoned } from '../runtime/device/wasm/holdings.ts';
import type { Network, Port } from '../runtime/graph/graph.ts';
import { isCompiled } from './detect.ts';
import { checkInputs } from './inputs.ts';
import { type FindReader, identify, type PlainFile, readNetwork, readPlainFile } from './source.ts';
import type {
  Inputs,
  LoadedModel,
  LoadOptions,
  NodeTiming,
  Output,
  PredictOptions,
  Source,
  TensorInfo,
} from './types.ts';

const OPTIONS = ['threads', 'simd', 'device', 'key', 'signal'];
const DEVICES = ['cpu', 'gpu', 'ascend', 'auto'];

export const infoOf = ({ name, dtype, shape, format, quantization }: Port): TensorInfo => ({
  name,
  ...(dtype && { dtype }),
  ...(shape && { shape: toStoredShape(shape) }),
  ...(format && { format }),
  ...(quantization && { quantization }),
});

type AnySession = QueuedSession | AcceleratedSession | CompiledSession;

interface Described {
  readonly network: Omit<Network, 'graph'>;
  readonly name: string | undefined;
}

/** Holds a session and no more: the network, and with it the file's bytes, are let go. */
class Runner implements LoadedModel {
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
  readonly simd: LoadedModel['simd'];
  readonly threads: number;
  readonly reasons: LoadedModel['reasons'];
  readonly device: LoadedModel['device'];
  readonly adapter: LoadedModel['adapter'];
  readonly #name: string | undefined;
  /** Inputs are checked against a copy that the caller cannot reach. */
  readonly #ports: readonly TensorInfo[];
  #session: AnySession | undefined;

  constructor({ network, name }: Described, cpu: Cpu, session: AnySession, choice?: Choice) {
    const { device, simdReason, threadsReason } = cpu;
    const { outputTypes } = session;
    const adapter = choice?.accelerator?.adapter;
    this.#session = session;
    this.#name = name;
    this.#ports = network.inputs.map(infoOf);
    this.inputs = network.inputs.map(infoOf);
    this.outputs = network.outputs.map((port, i) => infoOf({ ...port, ...outputTypes[i] }));
    this.simd = device.build;
    this.threads = device.threads;
    this.reasons = { simd: simdReason, threads: threadsReason, ...(choice && { device: choice.reason }) };
    this.device = adapter?.kind ?? 'cpu';
    this.adapter = adapter && { name: adapter.name, isSoftware: adapter.isSoftware };
  }

  get placement(): LoadedModel['placement'] {
    return this.#session?.placement ?? [];
  }

  get traffic(): LoadedModel['traffic'] {
    const session = this.#session;
    return session && 'traffic' in session ? session.traffic : noTraffic();
  }

  async predict(inputs: Inputs, options?: PredictOptions): Promise<Output[]> {
    // As the callback of a list's `map`, it is given an index.
    if (typeof options === 'object') checkOptions('predict', options, ['signal']);
    const results = this.#run(inputs, undefined, checkSignal(options?.signal));
    return (Array.isArray(results) ? results : await results).map(({ dtype, shape, data }, i) => {
      return { name: this.outputs[i].name, dtype, shape: shape as number[], data };
    });
  }

  async profile(inputs: Inputs): Promise<NodeTiming[]> {
    const timings: NodeTiming[] = [];
    const begin = performance.now();
    await this.#run(inputs, ({ op, origin, start, ...rest }) => {
      timings.push({ ...nameNode(op, origin), start: start - begin, ...rest });
    });
    return timings;
  }

  dispose(): void {
    this.#session?.dispose();
    this.#session = undefined;
  }

  [Symbol.dispose](): void {
    this.dispose();
  }

  #run(inputs: Inputs, profiler?: Profiler, signal?: AbortSignal): NDArray[] | Promise<NDArray[]> {
    try {
      if (!this.#session) throw new InputError('the model has been disposed');
      const results = this.#session.run(checkInputs(inputs, this.#ports), profiler, signal);
      if (Array.isArray(results)) return results;
      return unlessAborted(
        results.catch((error) => Promise.reject(locate(error, this.#name))),
        signal,
      );
    } catch (error) {
      throw locate(error, this.#name);
    }
  }
}

export function checkLoadOptions(options: LoadOptions, known = OPTIONS): void {
  if (typeof options !== 'object' || !options) throw new OptionError('the options must be an object');
  const stray = Object.keys(options).find((key) => !known.includes(key));
  if (stray !== undefined) throw new OptionError(`there is no option "${stray}"; there are ${known.join(', ')}`);
  checkSignal(options.signal)?.throwIfAborted();
  const { device = 'cpu' } = options;
  if (DEVICES.includes(device)) return;
  throw new UnsupportedError(`the device "${String(device)}" is not supported; there are ${DEVICES.join(', ')}`);
}

async function findAccelerator(device: NonNullable<LoadOptions['device']>) {
  if (device === 'cpu') return undefined;
  const { chooseAccelerator, AcceleratedSession } = await import('../runtime/device/offload/accelerated.ts');
  return { ...(await chooseAccelerator(device)), AcceleratedSession };
}

/** Nothing else can run an .om file, so even `auto` does not fall back. */
async function loadCompiled({ bytes, name }: PlainFile, cpu: Cpu): Promise<LoadedModel> {
  const { CompiledSession, openAccelerator } = await import('../runtime/device/offload/accelerated.ts');
  const accelerator = await openAccelerator('ascend');
  const session = new CompiledSession(bytes, accelerator);
  await session.send();
  return new Runner({ network: session.ports, name }, cpu, session, {
    accelerator,
    reason: 'the model is compiled for it',
  });
}

/** `loadModel`, for the formats that `findReader` knows. */
export async function loadWith(
  findReader: FindReader,
  source: Source,
  options: LoadOptions = {},
): Promise<LoadedModel> {
  checkLoadOptions(options, [...OPTIONS, 'extraOutputs', 'stopAtNaN']);
  const mayBeAscend = options.device === 'ascend' || options.device === 'auto';
  const open = async (file: PlainFile) => {
    if (options.extraOutputs || options.stopAtNaN)
      return (await import('./debug.ts')).readForDebugging(identify(file), findReader, options);
    return mayBeAscend && isCompiled(file.bytes) ? file : readNetwork(identify(file), findReader);
  };
  // The worker threads start up while this one reads the file.
  const [cpu, found, opened] = await Promise.all([
    openCpu(options),
    findAccelerator(options.device ?? 'cpu'),
    readPlainFile(source, options.key, options.signal).then(open),
    collectAbandoned(),
  ]);
  await heed(options.signal);
  try {
    if ('bytes' in opened) return await loadCompiled(opened, cpu);
    const { graph } = opened.network;
    if (!found?.accelerator)
      return new Runner(opened, cpu, new QueuedSession(new Session(graph, cpu.device, cpuEvaluate)), found);
    const session = new found.AcceleratedSession(graph, found.accelerator, cpu.device, options.device === 'auto');
    await session.send();
    return new Runner(opened, cpu, session, found);
  } catch (error) {
    throw locate(error, opened.name);
  }
}
