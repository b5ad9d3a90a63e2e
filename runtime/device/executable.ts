import type { TensorType } from '../core/ndarray.ts';
import { type Graph, nodesOf, producer } from '../graph/graph.ts';
import { trace } from '../graph/trace.ts';
import type { Body } from '../ops/primitives/control.ts';
import type { Value } from '../ops/value.ts';
import { cpuEvaluate } from './cpu.ts';
import { type Placed, type Profiler, placeAll } from './device.ts';
import type { SplitDevice } from './offload/plan.ts';
import { Session } from './session.ts';
import { adaptTo, fuseFor, isPlannable } from './stage.ts';
import { Stored } from './stored.ts';
import type { WasmDevice } from './wasm/device.ts';
import { Routine } from './wasm/routine.ts';

/** A function compiled for stored values of certain types and orders. */
export interface Executable {
  readonly placement: readonly Placed[];
  /** The caller holds the storage of each result. */
  run(inputs: readonly Stored[], profiler?: Profiler): Stored[];
  dispose(): void;
}

/** How many of the last inputs and outputs are state, which stays on an accelerator from run to run. */
export interface State {
  readonly reads: number;
  readonly writes: number;
}

type Target = WasmDevice | SplitDevice;

/** An output as a view of an input or of something computed, which are numbered in that order. */
interface Outlet {
  readonly type: TensorType;
  readonly source: number;
  readonly order: readonly number[] | undefined;
}

/** Control flow and data-dependent shapes go from plan to plan, through copies. */
function staged(graph: Graph, device: Target): Executable {
  const session = new Session(graph, device, cpuEvaluate);
  return {
    get placement() {
      return session.placement;
    },
    run: (inputs, profiler) =>
      session
        .run(
          inputs.map((input) => input.storedArray()),
          profiler,
        )
        .map(Stored.of),
    dispose: () => session.dispose(),
  };
}

function direct(graph: Graph, device: Target, defersTransposes: boolean, state: State): Executable {
  const places = new Map(graph.inputs.map((input, i) => [input, i]));
  const computed: Value[] = [];
  const outlets = graph.outputs.map((output): Outlet => {
    const transpose = defersTransposes ? producer(output, 'transpose') : undefined;
    const shaped = transpose?.inputs[0] ?? output;
    const source = producer(shaped, 'reshape')?.inputs[0] ?? shaped;
    if (!places.has(source)) places.set(source, graph.inputs.length + computed.push(source) - 1);
    const type = { dtype: output.dtype, shape: output.shape };
    return { type, source: places.get(source) as number, order: transpose?.attrs.order };
  });
  const work = { inputs: graph.inputs, outputs: computed };
  const fused = computed.length ? fuseFor(device, work, cpuEvaluate) : work;
  let routine: Routine | ReturnType<SplitDevice['routine']> | undefined;
  if ('routine' in device) {
    const values = [...fused.inputs, ...fused.outputs];
    const written = outlets.slice(outlets.length - state.writes).map(({ source }) => values[source]);
    routine = device.routine(fused, new Set([...fused.inputs.slice(fused.inputs.length - state.reads), ...written]));
  } else if (computed.length) routine = new Routine(device, fused);
  return {
    placement: routine && 'placement' in routine ? routine.placement : placeAll(fused, 'cpu'),
    run(inputs, profiler) {
      const given = inputs.map((input) => input.storage);
      const made = routine?.run(given, profiler) ?? [];
      const results = outlets.map(({ type, source, order }) => {
        const storage = source < given.length ? given[source] : made[source - given.length];
        return new Stored(type, storage.retain(), order);
      });
      for (const storage of made) storage.release();
      return results;
    },
    dispose: () => routine?.dispose(),
  };
}

/** Compiles a body for values like `examples`. With `defersTransposes`, a result may come with an order of its own. */
export function compile(
  body: Body,
  examples: readonly Stored[],
  device: Target,
  defersTransposes: boolean,
  state: State = { reads: 0, writes: 0 },
): Executable {
  const ordered = (input: Value, i: number) => {
    const { order } = examples[i];
    return order ? input.transpose(order) : input;
  };
  const types = examples.map((example) => example.storedType);
  const traced = trace(types, (inputs) => body(inputs.map(ordered)), cpuEvaluate);
  const graph = adaptTo(device, traced, cpuEvaluate);
  return nodesOf(graph).every(isPlannable) ? direct(graph, device, defersTransposes, state) : staged(graph, device);
}
