/** What an accelerator's back end offers. It knows nothing of partitioning, or of the process that it runs in. */
import type { TensorType } from '../core/ndarray.ts';
import type { Graph, Port } from '../graph/graph.ts';
import type { Node } from '../ops/primitives/index.ts';

export type AcceleratorKind = 'gpu' | 'ascend';

/** Plain data, so that it can cross to the process that partitions graphs. */
export interface Adapter {
  readonly kind: AcceleratorKind;
  readonly name: string;
  /** It emulates the hardware on the CPU. */
  readonly isSoftware: boolean;
  readonly limits: Readonly<Record<string, number>>;
}

/** Whether a back end runs this node, whose shapes are static. It loads no native code. */
export type Accepts = (node: Node, adapter: Adapter) => boolean;

/** Row-major elements in the host's representation, or a buffer that holds them on the device. */
export type Operand<Buffer> = Uint8Array | Buffer;

export interface DriverPlan<Buffer> {
  /** Leaves its inputs as they are. An output that is `kept` stays on the device, in a buffer that the caller frees. */
  run(inputs: readonly Operand<Buffer>[], kept: readonly boolean[]): Promise<Operand<Buffer>[]>;
  dispose(): void;
}

export interface CompiledPort extends TensorType {
  readonly name: string;
  readonly format: Port['format'];
}

/** A model in a vendor's own format. Its operands are as files store them, with two bytes for a 16-bit float. */
export interface CompiledModel<Buffer> extends DriverPlan<Buffer> {
  readonly inputs: readonly CompiledPort[];
  readonly outputs: readonly CompiledPort[];
}

/** Counted since the driver was opened. One upload or download may carry several tensors. */
export interface Traffic {
  readonly uploads: number;
  readonly downloads: number;
  readonly submissions: number;
}

export const noTraffic = (): { -readonly [K in keyof Traffic]: number } => ({
  uploads: 0,
  downloads: 0,
  submissions: 0,
});

export interface Driver<Buffer = unknown> {
  readonly adapter: Adapter;
  readonly traffic: Traffic;
  /** The graph has static shapes and accepted nodes. Its constants stay on the device for as long as the plan. */
  prepare(graph: Graph): Promise<DriverPlan<Buffer>>;
  loadCompiled?(bytes: Uint8Array): CompiledModel<Buffer>;
  write(bytes: Uint8Array): Buffer;
  read(buffer: Buffer): Promise<Uint8Array>;
  free(buffer: Buffer): void;
  close(): void;
}
