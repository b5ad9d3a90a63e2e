/** A model in a vendor's own format, which its accelerator runs as a whole. */
import { fromStoredBytes, type NDArray, toStoredBytes } from '../../core/ndarray.ts';
import { nameNode, type Placed, type Profiler } from '../device.ts';
import type { CompiledModel } from '../driver.ts';
import { malformed } from '../sidecar/messages.ts';
import { type Accelerator, type Link, type Talk, TITLES } from './accelerator.ts';
import { Meter } from './meter.ts';
import { Resident } from './resident.ts';

type Ports = Pick<CompiledModel<unknown>, 'inputs' | 'outputs'>;

export class CompiledSession {
  readonly #accelerator: Accelerator;
  /** Kept for the next life of the server. */
  readonly #bytes: Uint8Array;
  readonly #meter = new Meter();
  readonly #resident = new Resident();
  ports: Ports = { inputs: [], outputs: [] };

  constructor(bytes: Uint8Array, accelerator: Accelerator) {
    [this.#bytes, this.#accelerator] = [bytes, accelerator];
  }

  get outputTypes(): Ports['outputs'] {
    return this.ports.outputs;
  }

  get placement(): Placed[] {
    return [{ ...nameNode('external', this.#origin), device: this.#accelerator.kind }];
  }

  get traffic() {
    return { ...this.#meter.traffic };
  }

  get #origin() {
    return { name: 'compiled model', operator: TITLES[this.#accelerator.kind] };
  }

  /** Loads the model, and so learns its ports. */
  async send(): Promise<void> {
    await this.#accelerator.inTurn(this.#load());
  }

  run(inputs: readonly NDArray[], profiler?: Profiler, signal?: AbortSignal): Promise<NDArray[]> {
    const copies = inputs.map((input) => toStoredBytes(input).slice());
    return this.#accelerator.inTurn(this.#run(copies, profiler, signal));
  }

  dispose(): void {
    this.#accelerator.inTurn(this.#dispose()).catch(() => {});
  }

  *#load(): Talk<[Link, number]> {
    const link = yield* this.#accelerator.link();
    return [link, yield* this.#resident.idOn(link, (id) => this.#upload(link, id))];
  }

  *#upload(link: Link, id: number): Talk<void> {
    const { ports } = yield* link.ask({ verb: 'load', id, bytes: this.#bytes });
    if (!ports) throw malformed('it lacks the ports of the model');
    this.ports = ports;
  }

  *#run(inputs: readonly Uint8Array[], profiler?: Profiler, signal?: AbortSignal): Talk<NDArray[]> {
    signal?.throwIfAborted();
    const [link, id] = yield* this.#load();
    const { outputs } = this.ports;
    const start = performance.now();
    const { arrays } = yield* this.#meter.ask(link, { verb: 'run', id, inputs, outputs: outputs.map(() => null) });
    if (arrays.length !== outputs.length) throw malformed('the results do not fit the model');
    const duration = performance.now() - start;
    profiler?.({ op: 'external', origin: this.#origin, signature: '', flops: 0, start, duration });
    return outputs.map(({ dtype, shape }, i) => fromStoredBytes(arrays[i], dtype, [...shape]));
  }

  *#dispose(): Talk<void> {
    this.#resident.drop();
    yield* this.#accelerator.tidy();
  }
}
