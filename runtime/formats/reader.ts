import type { Network } from '../graph/graph.ts';
import type { Origin } from '../ops/primitives/index.ts';
import type { Value } from '../ops/value.ts';

/** A node of a file, just as it has been applied. */
export interface FileNode {
  readonly origin: Origin;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  /** Those of the outputs, where the file has any. */
  readonly names: readonly string[];
  /** Inside a loop or a branch. Such a node may be applied any number of times, and long after. */
  readonly isNested: boolean;
  /** The numbers that a quantised output stands for. */
  readonly realOf?: (output: Value, position: number) => Value;
}

/** Sees each node, and gives the outputs that later nodes are to read. */
export type Watch = (node: FileNode) => readonly Value[];

export interface ReadOptions {
  readonly watch?: Watch | undefined;
  /** Leaves Print nodes out, for a network that is to be written. */
  readonly isSilent?: boolean | undefined;
  /** The model's file name without its folder, where it has one. */
  readonly fileName?: string | undefined;
  /** Reads a file by its path from the model's folder, and refuses paths that leave it. Bytes have no folder. */
  readonly readBeside?: ((location: string) => Promise<Uint8Array>) | undefined;
}

/** Turns the plain bytes of a model file into a network. Constants may share the memory of `bytes`. */
export type Reader = (bytes: Uint8Array, options?: ReadOptions) => Promise<Network>;
