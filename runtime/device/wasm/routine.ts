import { MemoryError } from '../../core/errors.ts';
import { byteLength } from '../../core/ndarray.ts';
import type { Graph } from '../../graph/graph.ts';
import { planMemory } from '../../graph/memory.ts';
import type { Profiler } from '../device.ts';
import type { Block, View } from '../view.ts';
import { lowerGraph, type WasmDevice } from './device.ts';
import { heap } from './heap.ts';
import { Holdings } from './holdings.ts';
import { copy } from './launchers/generic/copy.ts';
import { Lowering } from './lowering.ts';
import { Program } from './program.ts';
import { Storage } from './storage.ts';

/** The bases of a run: the arena, then the inputs, then the outputs. */
const ARENA = 0;

function moveTo(block: Block, base: number, offset = 0): void {
  block.base = base;
  block.address = offset;
}

/** An output with a whole block to itself, copied if it is a part of one, an input, a constant or another output. */
function apart(lowering: Lowering, view: View): View {
  if (view.block.address === undefined && view.block.bytes === byteLength(view) && !view.offset) return view;
  const own = lowering.tensor(view);
  copy(lowering, view, own);
  return own;
}

/** A plan that works on tensors where they lie in the heap. It holds no arena between runs, so thousands may be kept. */
export class Routine {
  readonly #program: Program;
  readonly #holdings: Holdings;
  readonly #isRead: readonly boolean[];
  readonly #outputBytes: readonly number[];
  readonly #arenaBytes: number;

  constructor(device: WasmDevice, graph: Graph) {
    const lowering = new Lowering(device);
    try {
      const { inputs, outputs } = lowerGraph(lowering, graph);
      for (const [i, view] of inputs.entries()) if (view) moveTo(view.block, 1 + i);
      for (const [i, view] of outputs.entries()) moveTo(apart(lowering, view).block, 1 + inputs.length + i);
      const inner = lowering.blocks.filter(({ base, first, last }) => base === undefined && first <= last);
      const { offsets, bytes } = planMemory(inner);
      for (const [i, block] of inner.entries()) moveTo(block, ARENA, offsets[i]);
      this.#isRead = inputs.map(Boolean);
      this.#outputBytes = outputs.map(byteLength);
      this.#arenaBytes = bytes;
      this.#program = new Program(lowering, device.pool);
      this.#holdings = new Holdings(this.#program.address, lowering.residents.splice(0));
    } finally {
      lowering.release();
    }
  }

  /** The caller holds the results. */
  run(inputs: readonly Storage[], profiler?: Profiler): Storage[] {
    Storage.makeRoom(inputs);
    try {
      return this.#attempt(inputs, profiler);
    } catch (error) {
      if (!(error instanceof MemoryError)) throw error;
      Storage.makeRoom(inputs, 0);
      return this.#attempt(inputs, profiler);
    }
  }

  dispose(): void {
    this.#holdings.release();
  }

  #attempt(inputs: readonly Storage[], profiler: Profiler | undefined): Storage[] {
    const bases = [0];
    const outputs: Storage[] = [];
    try {
      for (let i = 0; i < inputs.length; i++) bases.push(this.#isRead[i] ? inputs[i].address() : 0);
      for (const bytes of this.#outputBytes) outputs.push(new Storage(bytes));
      for (const output of outputs) bases.push(output.address());
      if (this.#arenaBytes) bases[ARENA] = heap.allocate(this.#arenaBytes);
      this.#program.relocate(bases);
      if (profiler) this.#program.profile(profiler);
      else this.#program.run();
      return outputs;
    } catch (error) {
      for (const output of outputs) output.release();
      throw error;
    } finally {
      if (bases[ARENA]) heap.free(bases[ARENA]);
    }
  }
}
