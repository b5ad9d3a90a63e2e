import { arrayType } from '../../core/dtype.ts';
import { byteLength, bytesOf, type NDArray } from '../../core/ndarray.ts';
import type { Stepwise } from '../../core/pacing.ts';
import { product } from '../../core/shape.ts';
import type { Layout, Lifetime } from '../../graph/memory.ts';
import type { Plan, Profiler } from '../device.ts';
import type { View } from '../view.ts';
import { heap } from './heap.ts';
import { Holdings } from './holdings.ts';
import type { Lowering } from './lowering.ts';
import { addressOf, Program } from './program.ts';
import type { Pool } from './threads.ts';
import type { Resident } from './weights.ts';

/** Where a graph's inputs and outputs lie. An input that nothing reads has no place. */
export interface Ports {
  readonly inputs: (View | undefined)[];
  readonly outputs: View[];
}

/** A program with the places of its inputs and outputs, and the constants that it holds. */
export class WasmPlan implements Plan {
  readonly program: Program;
  readonly #inputs: readonly (View | undefined)[];
  readonly #outputs: readonly View[];
  readonly #holdings: Holdings;

  constructor(program: Program, inputs: (View | undefined)[], outputs: View[], residents: readonly Resident[]) {
    this.program = program;
    this.#inputs = inputs;
    this.#outputs = outputs;
    this.#holdings = new Holdings(program.address, residents);
  }

  get bytes(): number {
    return this.program.bytes;
  }

  run(inputs: readonly NDArray[], profiler?: Profiler): NDArray[] {
    this.#write(inputs);
    if (profiler) this.program.profile(profiler);
    else this.program.run();
    return this.#read();
  }

  *stepwise(inputs: readonly NDArray[]): Stepwise<NDArray[]> {
    this.#write(inputs);
    yield* this.program.stepwise();
    return this.#read();
  }

  dispose(): void {
    this.#holdings.release();
  }

  #write(inputs: readonly NDArray[]): void {
    if (this.#holdings.isReleased) throw new Error('the plan is disposed');
    this.#inputs.forEach((view, i) => {
      if (!view) return;
      const { data } = inputs[i];
      if (data.byteLength !== view.block.bytes) throw new Error(`input ${i} does not have the planned size`);
      heap.bytes.set(bytesOf(data), addressOf(view));
    });
  }

  #read(): NDArray[] {
    return this.#outputs.map((view) => {
      const data = new (arrayType(view.dtype))(product(view.shape));
      bytesOf(data).set(heap.bytes.subarray(addressOf(view), addressOf(view) + byteLength(view)));
      return { dtype: view.dtype, shape: [...view.shape], data };
    });
  }
}

/** The plan takes over the lowering's constants. Inputs live from before its first launch, and outputs past its last. */
export function planOf(
  lowering: Lowering,
  { inputs, outputs }: Ports,
  pool?: Pool,
  layOut?: (buffers: readonly Lifetime[]) => Layout,
): WasmPlan {
  const end = lowering.launches.length;
  for (const { block } of inputs.filter((view) => view !== undefined)) {
    [block.first, block.last] = [-1, Math.max(block.last, -1)];
  }
  for (const { block } of outputs) [block.first, block.last] = [Math.min(block.first, end), end];
  return new WasmPlan(new Program(lowering, pool, layOut), inputs, outputs, lowering.residents.splice(0));
}
