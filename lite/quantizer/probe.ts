/** Runs a blueprint, and shows any of its tensors. */
import { located } from '../../runtime/core/errors.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate, openCpu } from '../../runtime/device/cpu.ts';
import { Session } from '../../runtime/device/session.ts';
import { encodeMetaGraph } from '../ms/encode.ts';
import { readMs } from '../ms/read.ts';
import { type Blueprint, type Layer, link, type Slot } from './blueprint.ts';
import type { Sample } from './samples.ts';

export class Probe {
  readonly #session: Session;
  readonly #watched: readonly Slot[];

  private constructor(session: Session, watched: readonly Slot[]) {
    this.#session = session;
    this.#watched = watched;
  }

  /** For a blueprint of one part, to which `extra` layers are added. */
  static async open({ header, parts: [part] }: Blueprint, watched: readonly Slot[], extra: readonly Layer[] = []) {
    const outputs = [...new Set(watched)];
    const parts = [{ ...part, outputs, layers: [...part.layers, ...extra] }];
    const { graph } = await readMs(encodeMetaGraph(link({ header, parts, outputs })));
    // The build that every host has, so that converted files do not depend on the host.
    const { device } = await openCpu({ simd: 'baseline' });
    return new Probe(new Session(graph, device, cpuEvaluate), outputs);
  }

  async run({ name, read }: Sample): Promise<Map<Slot, NDArray>> {
    const inputs = await read();
    return located(name, () => new Map(this.#session.run(inputs).map((array, i) => [this.#watched[i], array])));
  }

  dispose(): void {
    this.#session.dispose();
  }
}
