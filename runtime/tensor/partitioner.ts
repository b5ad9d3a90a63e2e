import type { TensorType } from '../core/ndarray.ts';
import type { Closure, Code } from './closure.ts';

/** What spreads compiled functions over ranks. There is none until `communication.init`. */
export interface Partitioner {
  /** Whether every compiled function is to be partitioned. */
  isOn(): boolean;
  /** This rank's share of the code. The arguments that `areBatch` may be its slices, and the results are whole. */
  close(code: Code, types: readonly TensorType[], areBatch: readonly boolean[]): Closure;
  /** Slices an optimiser's state now, if its first update would. */
  sliceState(optimizer: object): void;
  /** Runs an optimiser's step, on slices of its state if that is wanted. */
  update(optimizer: object, args: unknown[], step: (args: unknown[]) => unknown): unknown;
}

export let partitioner: Partitioner | undefined;

export function setPartitioner(given: Partitioner): void {
  partitioner = given;
}

export const isPartitioning = (): boolean => partitioner?.isOn() ?? false;
