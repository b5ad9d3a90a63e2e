import { writeFile } from 'node:fs/promises';
import { cpus } from 'node:os';
import { basename, extname, join, resolve } from 'node:path';
import { convert } from '../../lite/converter/index.ts';
import { openNetwork } from '../../lite/formats.ts';
import { isDeno } from '../../runtime/core/host.ts';
import { isDynamic } from '../../runtime/core/shape.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeOnnx } from '../../runtime/formats/onnx/write.ts';
import { isInstalled } from './engines/peer.ts';
import { forOnnxRuntime, isQuantized, LEVEL_TOLERANCE, quantizeFully, ROUNDING_TOLERANCE } from './int8.ts';
import { ZOO_MODELS } from './job.ts';
import type { KernelCase } from './kernels.ts';
import { type EngineName, KERNEL_PEERS, MODEL_PEERS } from './protocol.ts';
import { type RaceOptions, race } from './race.ts';
import type { Row } from './report.ts';
import { inScratchFolder } from './support.ts';

export interface SuiteOptions extends RaceOptions {
  readonly peers: boolean;
  /** The size that stands in for each dynamic one. */
  readonly dynamicSize: number;
  /** Whether Spore runs a model's .ms rather than the file itself. */
  readonly convert: boolean;
  /** Whether all engines run a fully quantised form of the model, and Spore the float one as well. */
  readonly int8: boolean;
}

export function describeHost(): string {
  const runtime = isDeno ? `Deno ${process.versions.deno}` : `Node ${process.versions.node}`;
  return `${runtime} on ${cpus()[0]?.model.trim() ?? process.arch}`;
}

const installed = (peers: readonly EngineName[], options: SuiteOptions): EngineName[] =>
  options.peers ? peers.filter(isInstalled) : [];

export async function benchKernel({ name, job, work }: KernelCase, options: SuiteOptions): Promise<Row> {
  const tolerance = job.precision && (job.precision === 'w4' ? ROUNDING_TOLERANCE : LEVEL_TOLERANCE);
  const entrants = ['spore' as const, ...installed(KERNEL_PEERS, options)].map((engine) => ({
    engine,
    job,
    tolerance,
  }));
  return { name, work, results: await race(entrants, { ...options, bytes: 'bytes' in work ? work.bytes : 0 }) };
}

/** Takes a file, or the name of a network in the zoo. */
export function benchModel(source: string, options: SuiteOptions): Promise<Row> {
  return inScratchFolder(async (folder) => {
    const saved = async (name: string, bytes: Uint8Array) => {
      await writeFile(join(folder, name), bytes);
      return join(folder, name);
    };
    const name = ZOO_MODELS.find((name) => name === source);
    const file = name ? await saved(`${name}.onnx`, await (await import('./zoo.ts')).exportFromZoo(name)) : source;
    const { network, format } = await openNetwork(file);
    const inputs = network.graph.inputs.map((input, i) => ({
      name: network.inputs[i].name,
      dtype: input.dtype,
      shape: input.shape.map((size) => (isDynamic(size) ? options.dynamicSize : size)),
    }));
    const peers = installed(MODEL_PEERS, options);
    const keepLayout = format === 'mindir' ? { inputDataFormat: 'NCHW' as const } : {};
    const quantized = options.int8 ? await quantizeFully(file, inputs, keepLayout) : undefined;
    const timed = quantized ? (await openNetwork(quantized)).network : network;
    const float = options.convert ? await saved('model.ms', await convert(file, keepLayout)) : resolve(file);
    const ours = quantized ? await saved('int8.ms', quantized) : float;
    const needsOnnx = peers.length && (quantized || format !== 'onnx');
    const theirs = needsOnnx ? await saved('model.onnx', writeOnnx(forOnnxRuntime(timed), cpuEvaluate)) : resolve(file);
    const entrant = (engine: EngineName, path: string, tolerance?: number) => ({
      engine,
      job: { kind: 'model' as const, path, inputs },
      tolerance,
    });
    const entrants = [
      entrant('spore', ours),
      ...peers.map((peer) => entrant(peer, theirs, isQuantized(timed) ? LEVEL_TOLERANCE : undefined)),
      ...(quantized ? [entrant('spore-float', float, ROUNDING_TOLERANCE)] : []),
    ];
    const results = await race(entrants, options);
    return { name: basename(file, extname(file)), results };
  });
}
