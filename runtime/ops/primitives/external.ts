import type { NDArray, TensorType } from '../../core/ndarray.ts';
import type { Primitive } from './primitive.ts';

/** A row-major tensor in the WebAssembly heap, for the length of one call. */
export interface HeapTensor extends TensorType {
  readonly address: number;
}

export interface ExternalAttrs {
  /** Says what `run` does: two nodes with one key and the same inputs may be merged, and share a plan. */
  readonly key: string;
  /** The user's kernel that it runs, as model files know it. */
  readonly custom?: { readonly name: string; readonly attrs: readonly number[] };
  /** It gives its first input again, and is there for what it shows. So it is never folded, and may be left out. */
  readonly isEffect?: boolean;
  readonly results: readonly TensorType[] | ((inputs: readonly TensorType[]) => TensorType[]);
  /** Fills the outputs, and leaves the inputs as they are. */
  run(inputs: readonly HeapTensor[], outputs: readonly HeapTensor[], arrayAt: (tensor: HeapTensor) => NDArray): void;
}

/**
 * A step of a plan that is none of our kernels. Like any node it runs only if a result is needed, so one with effects
 * passes a token along, from an input to an output.
 */
export const external: Primitive<ExternalAttrs> = {
  arity: [0, Infinity],
  infer: (inputs, { results }) => (typeof results === 'function' ? results(inputs) : [...results]),
};
