/** Finds an accelerator for `loadModel`, and runs a model's graph on it. Nothing loads this file until one is asked for. */

import { DeviceError, MemoryError } from '../../core/errors.ts';
import { builtin, hasNodeModules, isDeno } from '../../core/host.ts';
import { log } from '../../core/log.ts';
import { copyArray, type NDArray } from '../../core/ndarray.ts';
import { heed } from '../../core/pacing.ts';
import type { Graph } from '../../graph/graph.ts';
import { ACCEPTS } from '../accepts.ts';
import { cpuEvaluate } from '../cpu.ts';
import type { Placed, Profiler } from '../device.ts';
import type { AcceleratorKind } from '../driver.ts';
import { openGpu } from '../gpu/driver.ts';
import { QueuedSession } from '../queued.ts';
import { Session } from '../session.ts';
import type { Channel } from '../sidecar/channel.ts';
import { localChannel, ownWebGpu } from '../sidecar/local.ts';
import { Sidecar } from '../sidecar/process.ts';
import type { WasmDevice } from '../wasm/device.ts';
import { Accelerator, finish, KINDS, type Talk } from './accelerator.ts';
import { SplitDevice, type SplitPlan } from './plan.ts';

export { CompiledSession } from './compiled.ts';

function connect(kind: AcceleratorKind): Channel {
  if (kind === 'gpu' && (isDeno || !hasNodeModules)) {
    return localChannel(async () => openGpu(ownWebGpu()));
  }
  if (!hasNodeModules) throw new DeviceError('a browser cannot load AscendCL');
  return new Sidecar(kind, false);
}

/** All models share one server of each kind. */
const shared: Partial<Record<AcceleratorKind, Accelerator>> = {};

async function acceleratorOf(kind: AcceleratorKind): Promise<Accelerator> {
  if (hasNodeModules) for (const name of ['worker_threads', 'module'] as const) await builtin(name);
  shared[kind] ??= new Accelerator(kind, () => connect(kind), ACCEPTS[kind]);
  return shared[kind];
}

/** Rejects with what is missing. */
export async function openAccelerator(kind: AcceleratorKind): Promise<Accelerator> {
  const accelerator = await acceleratorOf(kind);
  await accelerator.inTurn(accelerator.claim());
  return accelerator;
}

export interface Choice {
  readonly accelerator?: Accelerator;
  readonly reason: string;
}

async function findHardware(): Promise<Choice> {
  const objections: string[] = [];
  for (const kind of KINDS) {
    const accelerator = await acceleratorOf(kind);
    const objection = await accelerator.inTurn(accelerator.objection());
    if (!objection) return { accelerator, reason: 'it is the first accelerator that was found' };
    objections.push(objection);
  }
  return { reason: objections.join('; ') };
}

let automatic: Promise<Choice> | undefined;

export async function chooseAccelerator(device: AcceleratorKind | 'auto'): Promise<Choice> {
  if (device !== 'auto') return { accelerator: await openAccelerator(device), reason: 'it was asked for' };
  automatic ??= findHardware();
  return automatic;
}

/** A session whose runs are awaited, and take turns with all others on the accelerator. */
export class AcceleratedSession {
  readonly #device: SplitDevice;
  readonly #session: Session;
  /** Makes the session that takes over a run in which the accelerator fails. */
  readonly #makeSpare: (() => QueuedSession) | undefined;
  #spare: QueuedSession | undefined;
  #latest: Session | QueuedSession;

  constructor(graph: Graph, accelerator: Accelerator, cpu: WasmDevice, fallsBack: boolean) {
    this.#device = new SplitDevice(accelerator, cpu);
    this.#session = this.#latest = new Session(graph, this.#device, cpuEvaluate);
    this.#makeSpare = fallsBack ? () => new QueuedSession(new Session(graph, cpu, cpuEvaluate)) : undefined;
  }

  get outputTypes(): Session['outputTypes'] {
    return this.#session.outputTypes;
  }

  get placement(): Placed[] {
    return this.#latest.placement;
  }

  get traffic() {
    return { ...this.#device.meter.traffic };
  }

  /** Puts the weights on the device, if the shapes are known already. */
  async send(): Promise<void> {
    const plan = this.#session.firstPlan as SplitPlan | undefined;
    if (plan) await this.#device.accelerator.inTurn(plan.send()).catch((error) => this.#fallBack(error));
  }

  run(inputs: readonly NDArray[], profiler?: Profiler, signal?: AbortSignal): Promise<NDArray[]> {
    const copies = inputs.map(copyArray);
    return this.#device.accelerator.whenFree(() => this.#run(copies, profiler, signal));
  }

  /** The runs that are under way finish first. */
  dispose(): void {
    this.#device.accelerator.inTurn(this.#dispose()).catch(() => {});
  }

  async #run(inputs: readonly NDArray[], profiler?: Profiler, signal?: AbortSignal): Promise<NDArray[]> {
    signal?.throwIfAborted();
    this.#latest = this.#session;
    try {
      const steps = this.#session.steps(inputs);
      let step = steps.next();
      while (!step.done) {
        // Plans that never leave this process would otherwise give a timer no chance to abort.
        await heed(signal);
        step = steps.next(await finish((step.value.plan as SplitPlan).onArrays(step.value.args, profiler)));
      }
      return step.value;
    } catch (error) {
      signal?.throwIfAborted();
      return this.#fallBack(error).run(inputs, profiler, signal);
    }
  }

  #fallBack(error: unknown): QueuedSession {
    if (!this.#makeSpare || !(error instanceof DeviceError || error instanceof MemoryError)) throw error;
    log.warning(`${error.message}; the CPU takes over for this call`);
    this.#spare ??= this.#makeSpare();
    this.#latest = this.#spare;
    return this.#spare;
  }

  *#dispose(): Talk<void> {
    this.#session.dispose();
    this.#spare?.dispose();
    yield* this.#device.accelerator.tidy();
  }
}
