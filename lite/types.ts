/** The public types of inference. They lean on no inner type, so that the runtime stays free to change. */
/// <reference lib="esnext.disposable" preserve="true" />
import type { DType, TypedArray } from '../runtime/core/dtype.ts';

export type { DType };

/** A path, a URL (`http:`, `https:` or `file:`), or the bytes of a file. */
export type Source = string | URL | ArrayBufferView | ArrayBufferLike;

/** The 16, 24 or 32 bytes of an AES key. Text stands for its UTF-8 bytes. */
export type Key = string | Uint8Array;

export type DeviceKind = 'cpu' | 'gpu' | 'ascend';

export interface LoadOptions {
  /** How many threads work, the calling one included. By default one for each core, up to four. */
  readonly threads?: number | undefined;
  /** The build of the kernels. `wide` sets an experimental V8 flag for the whole process, so `auto` never takes it. */
  readonly simd?: 'auto' | 'baseline' | 'fma' | 'wide' | undefined;
  /** By default the CPU. `auto` takes an accelerator if there is a real one, and the CPU whenever that fails. */
  readonly device?: 'auto' | DeviceKind | undefined;
  /** Opens an encrypted model. */
  readonly key?: Key | undefined;
  /** Inner tensors to give after the model's own outputs, by the names that they or their nodes have in the file. */
  readonly extraOutputs?: readonly string[] | undefined;
  /** Rejects with a NaNError that names the first node to give NaN. It is slow. */
  readonly stopAtNaN?: boolean | undefined;
  /** Gives up loading, and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

export interface PredictOptions {
  /** Ends the run between two kernels, and rejects with the signal's reason. The model stays usable. */
  readonly signal?: AbortSignal | undefined;
}

/** An input or output of a model. What neither the file nor its graph tells is absent. */
export interface TensorInfo {
  readonly name: string;
  readonly dtype?: DType;
  /** -1 marks a dynamic size. */
  readonly shape?: readonly number[];
  /** The layout of a 4-D input. */
  readonly format?: 'NCHW' | 'NHWC';
  /** Where a .ms takes or gives scaled integers: each stands for `(x - zeroPoint) * scale`. */
  readonly quantization?: { readonly scale: number; readonly zeroPoint: number };
}

/** Elements in row-major order. */
export type InputData = TypedArray | Uint8ClampedArray | readonly (number | bigint | boolean)[];

export interface InputTensor {
  /** If it is given, it must be the model's. */
  readonly dtype?: DType | undefined;
  readonly shape: readonly number[];
  readonly data: InputData;
}

/** Where the model fixes an input's shape, its elements alone will do. */
export type Input = InputTensor | InputData | number | bigint | boolean;

/** In the model's order, or by name. A model's only input needs no list. */
export type Inputs = readonly Input[] | Readonly<Record<string, Input>> | InputTensor | TypedArray | Uint8ClampedArray;

/** A result. It belongs to the caller. */
export interface Output {
  name: string;
  dtype: DType;
  shape: number[];
  data: TypedArray;
}

/** Where a node runs. A node that was fused into another runs with that one. */
export interface NodePlacement {
  /** The name and the operator of the node in the file that it came from. */
  name: string;
  operator: string;
  kernel: string;
  device: DeviceKind;
}

/** The time that one node took. A node that was fused into another has no time of its own. */
export interface NodeTiming {
  /** The name and the operator of the node in the file that it came from. */
  name: string;
  operator: string;
  /** What ran, and on which types, as text for people. */
  kernel: string;
  signature: string;
  /** Multiplications and additions of the direct algorithm, for products and convolutions; otherwise 0. */
  flops: number;
  /** Milliseconds since the run began. */
  start: number;
  duration: number;
}

export interface LoadedModel extends Disposable {
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
  /** The build and the number of threads in use, which may be less than was asked for, and why. */
  readonly simd: 'baseline' | 'fma' | 'wide';
  readonly threads: number;
  readonly reasons: { readonly simd: string; readonly threads: string; readonly device?: string };
  readonly device: DeviceKind;
  /** The accelerator. One that `isSoftware` is emulated on the CPU, and its speed says nothing of a real one. */
  readonly adapter: { readonly name: string; readonly isSoftware: boolean } | undefined;
  /** The nodes of the latest prediction; before the first, those that the shapes in the file let be planned. */
  readonly placement: NodePlacement[];
  /** What all predictions so far have asked of the accelerator. One upload or download may carry several tensors. */
  readonly traffic: { readonly uploads: number; readonly downloads: number; readonly submissions: number };
  /** The inputs are read before this returns, so they may be reused at once. */
  predict(inputs: Inputs, options?: PredictOptions): Promise<Output[]>;
  /** Runs once, and times each node. */
  profile(inputs: Inputs): Promise<NodeTiming[]>;
  /** Frees the model's memory now, instead of when it is collected. */
  dispose(): void;
}
