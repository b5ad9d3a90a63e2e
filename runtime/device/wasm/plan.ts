import { arrayType, type TypedArray } from '../../core/dtype.ts';
import type { NDArray } from '../../core/ndarray.ts';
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

const elementsOf = (view: View): TypedArray =>
  new (arrayType(view.dtype))(heap.bytes.buffer, addressOf(view), product(view.shape));

/** A program with the places of its inputs and outputs, and the constants that it holds. */
export class WasmPlan implements Plan {
  readonly program: Program;
  readonly #inputs: readonly (View | undefined)[];
  readonly #outputs: readonly View[];
  readonly #holdings: Holdings;
  /** Making a view costs more than a small kernel, so those of the ports are kept until the heap grows. */
  #windows: { of: Uint8Array; inputs: (TypedArray | undefined)[]; outputs: TypedArray[] } | undefined;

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

  get #ports() {
    if (this.#windows?.of !== heap.bytes) {
      const inputs = this.#inputs.map((view) => view && elementsOf(view));
      this.#windows = { of: heap.bytes, inputs, outputs: this.#outputs.map(elementsOf) };
    }
    return this.#windows;
  }

  #write(inputs: readonly NDArray[]): void {
    if (this.#holdings.isReleased) throw new Error('the plan is disposed');
    this.#ports.inputs.forEach((port, i) => {
      if (port && inputs[i].data.length !== port.length) throw new Error(`input ${i} does not have the planned size`);
      port?.set(inputs[i].data as never);
    });
  }

  #read(): NDArray[] {
    return this.#ports.outputs.map((port, i) => {
      const { dtype, shape } = this.#outputs[i];
      return { dtype, shape: shape.slice(), data: port.slice() };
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
