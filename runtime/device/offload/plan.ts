/** A graph that is shared between an accelerator and the CPU. */
import { byteLength, bytesOf, type NDArray } from '../../core/ndarray.ts';
import { type Graph, nodesOf } from '../../graph/graph.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import { type Device, type Placed, type Plan, type Profiler, placeAll } from '../device.ts';
import { malformed } from '../sidecar/messages.ts';
import { toSubgraph } from '../sidecar/subgraph.ts';
import { Stored } from '../stored.ts';
import type { WasmDevice } from '../wasm/device.ts';
import { Routine } from '../wasm/routine.ts';
import { Storage } from '../wasm/storage.ts';
import { type Accelerator, finishNow, type Link, type Talk, TITLES } from './accelerator.ts';
import { Meter } from './meter.ts';
import { Mirrors } from './mirrors.ts';
import { acceptedByEither, partition } from './partition.ts';
import { Resident } from './resident.ts';

/** A subgraph on the accelerator. It is sent once to each life of the server. */
class Remote {
  readonly #device: SplitDevice;
  readonly #graph: Graph;
  readonly #staying: ReadonlySet<Value>;
  readonly #resident = new Resident();

  /** The `staying` inputs are left on the device for later runs, and the `staying` outputs are not brought back. */
  constructor(device: SplitDevice, graph: Graph, staying: ReadonlySet<Value>) {
    [this.#device, this.#graph, this.#staying] = [device, graph, staying];
  }

  send(link: Link): Talk<number> {
    return this.#resident.idOn(link, (id) => link.ask({ verb: 'prepare', id, graph: toSubgraph(this.#graph) }));
  }

  *run(link: Link, given: readonly Storage[], profiler: Profiler | undefined): Talk<Storage[]> {
    const { mirrors, meter, accelerator } = this.#device;
    const id = yield* this.send(link);
    const start = performance.now();
    for (const [i, storage] of given.entries()) {
      if (this.#staying.has(this.#graph.inputs[i]) && !mirrors.find(storage, link))
        yield* mirrors.upload(storage, link);
    }
    const inputs = given.map((storage) => mirrors.find(storage, link) ?? storage.view());
    const outputs = this.#graph.outputs.map((output) => (this.#staying.has(output) ? link.newId() : null));
    const arrays = [...(yield* meter.ask(link, { verb: 'run', id, inputs, outputs })).arrays];
    const sizes = this.#graph.outputs.filter((_, i) => !outputs[i]).map(byteLength);
    if (`${arrays.map(({ length }) => length)}` !== `${sizes}`) throw malformed('the results do not fit the plan');
    if (profiler) {
      const nodes = nodesOf(this.#graph);
      const origin = { name: `${nodes.length} nodes`, operator: TITLES[accelerator.kind] };
      profiler({ op: 'external', origin, signature: '', flops: 0, start, duration: performance.now() - start });
    }
    return outputs.map((kept, i) =>
      kept ? mirrors.adopt(byteLength(this.#graph.outputs[i]), link, kept) : new Storage(arrays.shift() as Uint8Array),
    );
  }

  dispose(): void {
    this.#resident.drop();
  }
}

export class SplitPlan implements Plan {
  readonly placement: readonly Placed[];
  /** An estimate, as the driver lays the memory out: the constants, and the two largest results. */
  readonly bytes: number;
  readonly #device: SplitDevice;
  readonly #graph: Graph;
  readonly #parts: { readonly graph: Graph; readonly runner: Remote | Routine }[];

  /** The inputs and outputs in `state` stay on the accelerator from run to run. */
  constructor(device: SplitDevice, graph: Graph, state: ReadonlySet<Value> = new Set()) {
    const { accelerator, cpu } = device;
    const parts = partition(graph, (node) => accelerator.accepts(node));
    const onHost = new Set([
      ...graph.outputs.filter((output) => !state.has(output)),
      ...parts.flatMap((part) => (part.isOffloaded ? [] : part.graph.inputs)),
    ]);
    this.#parts = parts.map(({ graph: own, isOffloaded }) => {
      if (!isOffloaded) return { graph: own, runner: new Routine(cpu, own) };
      const staying = [...own.inputs.filter((x) => state.has(x)), ...own.outputs.filter((x) => !onHost.has(x))];
      return { graph: own, runner: new Remote(device, own, new Set(staying)) };
    });
    this.placement = parts.flatMap((part) => placeAll(part.graph, part.isOffloaded ? accelerator.kind : 'cpu'));
    this.bytes = estimateBytes(nodesOf(graph));
    [this.#device, this.#graph] = [device, graph];
  }

  /** Sends the subgraphs and their weights ahead of the first run. */
  *send(): Talk<void> {
    const link = yield* this.#device.accelerator.link();
    for (const { runner } of this.#parts) if (runner instanceof Remote) yield* runner.send(link);
  }

  /** The caller holds the results. */
  *onStorage(inputs: readonly Storage[], profiler?: Profiler): Talk<Storage[]> {
    const known = new Map(this.#graph.inputs.map((input, i) => [input, inputs[i].retain()]));
    const storageOf = (x: Value) => known.get(x) as Storage;
    let link: Link | undefined;
    try {
      for (const { graph, runner } of this.#parts) {
        const given = graph.inputs.map(storageOf);
        let results: Storage[];
        if (runner instanceof Routine) results = runner.run(given, profiler);
        else {
          link ??= yield* this.#device.accelerator.link();
          results = yield* runner.run(link, given, profiler);
        }
        for (const [i, output] of graph.outputs.entries()) known.set(output, results[i]);
      }
      return this.#graph.outputs.map((x) => (x.constant ? Stored.of(x.constant).storage : storageOf(x).retain()));
    } finally {
      for (const storage of known.values()) storage.release();
    }
  }

  *onArrays(inputs: readonly NDArray[], profiler?: Profiler): Talk<NDArray[]> {
    const given = inputs.map(({ data }) => new Storage(bytesOf(data)));
    let results: Storage[] = [];
    try {
      results = yield* this.onStorage(given, profiler);
      return this.#graph.outputs.map(({ dtype, shape }, i) =>
        new Stored({ dtype, shape: [...shape] }, results[i]).storedArray(),
      );
    } finally {
      for (const storage of [...given, ...results]) storage.release();
    }
  }

  /** Only over a channel that blocks. */
  run(inputs: readonly NDArray[], profiler?: Profiler): NDArray[] {
    return finishNow(this.onArrays(inputs, profiler));
  }

  dispose(): void {
    for (const { runner } of this.#parts) runner.dispose();
  }
}

function estimateBytes(nodes: readonly Node[]): number {
  const constants = new Set(nodes.flatMap(({ inputs }) => inputs.filter((x) => x.constant)));
  const results = nodes.flatMap(({ outputs }) => outputs.map(byteLength)).sort((a, b) => b - a);
  return [...[...constants].map(byteLength), ...results.slice(0, 2)].reduce((total, bytes) => total + bytes, 0);
}

/** An accelerator with the CPU behind it. */
export class SplitDevice implements Device {
  readonly accelerator: Accelerator;
  readonly cpu: WasmDevice;
  readonly meter: Meter;
  readonly mirrors: Mirrors;
  readonly accepts: (node: Node) => boolean;

  constructor(accelerator: Accelerator, cpu: WasmDevice, meter = new Meter(), mirrors = new Mirrors(meter)) {
    [this.accelerator, this.cpu, this.meter, this.mirrors] = [accelerator, cpu, meter, mirrors];
    this.accepts = acceptedByEither(
      (node) => accelerator.accepts(node),
      (node) => cpu.accepts(node),
    );
  }

  prepare(graph: Graph): SplitPlan {
    return new SplitPlan(this, graph);
  }

  /** For the framework: a plan over tensors, of which those in `state` stay on the accelerator. */
  routine(graph: Graph, state: ReadonlySet<Value>) {
    const plan = new SplitPlan(this, graph, state);
    return {
      placement: plan.placement,
      run: (inputs: readonly Storage[], profiler?: Profiler) => {
        this.mirrors.makeRoom(inputs);
        return finishNow(plan.onStorage(inputs, profiler));
      },
      dispose: () => plan.dispose(),
    };
  }
}
