import { OptionError, UnsupportedError } from '../core/errors.ts';
import { checkOneOf, checkOptions } from '../core/options.ts';
import type { Placed } from '../device/device.ts';
import { noTraffic } from '../device/driver.ts';
import { TITLES } from '../device/offload/accelerator.ts';
import { openNow } from '../device/offload/blocking.ts';
import type { SplitDevice } from '../device/offload/plan.ts';
import { WasmDevice } from '../device/wasm/device.ts';
import { addTrainingKernels } from '../device/wasm/launchers/training/index.ts';
import { chooseBuildNow } from '../device/wasm/simd.ts';
import { chooseThreadsNow } from '../device/wasm/threads.ts';
import { enableWide } from '../device/wasm/wide.ts';
import { isPartitioning } from './partitioner.ts';

export interface Context {
  /** 'pynative' runs each operator at once. 'graph' traces cells, gradients and training steps into one plan. */
  readonly mode: 'pynative' | 'graph';
  /** Where traced code runs. Single operators always run on the CPU. 'auto' takes an accelerator if there is a real one. */
  readonly deviceTarget: 'CPU' | 'GPU' | 'Ascend' | 'auto';
  /** The calling thread included. By default one for each core, up to four. */
  readonly threads: number;
  readonly simd: 'auto' | 'baseline' | 'fma' | 'wide';
  /** Throws a NaNError that names the first operator, or gradient, to give NaN. It is slow. */
  readonly stopAtNaN: boolean;
}

/** What the device that `deviceTarget` names has been doing. */
export interface DeviceReport {
  /** Absent for the CPU. One that `isSoftware` is emulated, and its speed says nothing of a real one. */
  readonly adapter: { readonly name: string; readonly isSoftware: boolean } | undefined;
  /** Where each node of the latest traced call ran. */
  readonly placement: { kernel: string; device: 'cpu' | 'gpu' | 'ascend' }[];
  /** Since the device was first chosen. One upload or download may carry several tensors. */
  readonly traffic: { readonly uploads: number; readonly downloads: number; readonly submissions: number };
  /** The size of the tensors that are kept on it. */
  readonly residentBytes: number;
}

const TARGETS = ['cpu', 'gpu', 'ascend', 'auto'] as const;

let settings: Partial<Context> = {};
let device: WasmDevice | undefined;
let accelerated: SplitDevice | undefined;
let latestPlacement: readonly Placed[] = [];

function open({ simd = 'auto', threads }: Partial<Context>): WasmDevice {
  addTrainingKernels();
  const { build } = chooseBuildNow(simd, enableWide);
  const { pool, count } = chooseThreadsNow(build, threads);
  return new WasmDevice(build, pool, count);
}

/** Changes the given settings for the whole process, and keeps the others. */
export function setContext(changes: Partial<Context>): void {
  checkOptions('setContext', changes, ['mode', 'deviceTarget', 'threads', 'simd', 'stopAtNaN']);
  const next = { ...settings, ...changes };
  const { mode = 'pynative', deviceTarget = 'CPU', stopAtNaN = false } = next;
  if (typeof stopAtNaN !== 'boolean') throw new OptionError('stopAtNaN must be true or false');
  checkOneOf('mode', mode, ['pynative', 'graph']);
  const target = TARGETS.find((name) => name === String(deviceTarget).toLowerCase());
  if (!target)
    throw new UnsupportedError(`the device "${deviceTarget}" is not supported; use CPU, GPU, Ascend or auto`);
  let cpu = next.threads !== settings.threads || next.simd !== settings.simd ? open(next) : device;
  if (target === 'cpu') accelerated = undefined;
  else if ('deviceTarget' in changes || cpu !== device) {
    cpu ??= open(next);
    accelerated = openNow(target, cpu);
  }
  [settings, device] = [next, cpu];
}

/** The settings in force: `deviceTarget`, `simd` and `threads` are what is in use, which may be less than was asked for. */
export function getContext(): Context {
  const { build, threads } = currentDevice();
  const deviceTarget = accelerated ? TITLES[accelerated.accelerator.kind] : 'CPU';
  return { mode: settings.mode ?? 'pynative', deviceTarget, threads, simd: build, stopAtNaN: stopsAtNaN() };
}

export function getDeviceReport(): DeviceReport {
  const adapter = accelerated?.accelerator.adapter;
  return {
    adapter: adapter && { name: adapter.name, isSoftware: adapter.isSoftware },
    placement: latestPlacement.map(({ kernel, device }) => ({ kernel, device })),
    traffic: { ...noTraffic(), ...accelerated?.meter.traffic },
    residentBytes: accelerated?.mirrors.bytes ?? 0,
  };
}

/** @internal */
export function notePlacement(placement: readonly Placed[]): void {
  latestPlacement = placement;
}

/** @internal Where traced code runs, if not on the CPU alone. */
export const currentAccelerated = (): SplitDevice | undefined => accelerated;

/** @internal */
export const stopsAtNaN = (): boolean => settings.stopAtNaN === true;

/** @internal */
export const isGraphMode = (): boolean => settings.mode === 'graph' || isPartitioning();

/** @internal */
export function currentDevice(): WasmDevice {
  device ??= open(settings);
  return device;
}
