import type { LoadOptions } from '../../lite/types.ts';
import type { DType } from '../../runtime/core/dtype.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import type { Simd } from '../../runtime/device/wasm/simd.ts';

export type KernelKind = 'matmul' | 'conv' | 'depthwise' | 'attention' | 'softmax' | 'layernorm';

/** int8 throughout, or floats against weights of eight or four bits. */
export type Precision = 'int8' | 'w8' | 'w4';

export interface InputType {
  readonly name: string;
  readonly dtype: DType;
  readonly shape: readonly number[];
}

/** One operator on float32 operands, channels last. Convolutions have 'same' padding and [out, k, k, in] weights. */
export interface KernelJob {
  readonly kind: KernelKind;
  readonly inputs: readonly InputType[];
  readonly stride: number;
  /** How many of the last inputs are weights, which an engine may prepare once. */
  readonly weights: number;
  /** How Spore quantises the operands. The peers keep to floats. */
  readonly precision?: Precision | undefined;
}

export interface ModelJob {
  readonly kind: 'model';
  readonly path: string;
  readonly inputs: readonly InputType[];
}

/** A step of training. The file holds the first weights, and the batch as `x` and `y`. */
export interface TrainingJob {
  readonly kind: 'training';
  readonly name: (typeof TRAINED)[number];
  readonly path: string;
  readonly inputs: readonly [];
}

export const ZOO_MODELS = ['lenet', 'mobilenet_v2', 'resnet50', 'encoder'] as const;
export const TRAINED = ['lenet', 'resnet18', 'transformer'] as const;

export type Job = KernelJob | ModelJob | TrainingJob;

export interface Settings {
  readonly threads: number;
  readonly simd: Simd;
  readonly device?: LoadOptions['device'];
}

export type Numbers = ArrayLike<number | bigint>;

/** A job that an engine has made ready. */
export interface Prepared {
  /** Runs once, to the end. */
  run(): unknown;
  /** Runs once, and gives the outputs. */
  outputs(): Promise<Numbers[]>;
  /** What the engine runs with, such as its build. */
  readonly variant?: string;
  /** The best that this engine could do here: GFLOP/s of the bare tile, and GB/s of a copy of so many bytes. */
  peaks?(bytes: number): { gflops: number; gbs: number };
}

export type Engine<J extends Job> = (job: J, data: readonly Float32Array[], settings: Settings) => Promise<Prepared>;

/** Floats from 0 to 1, as images have, or about zero for a lone kernel; other dtypes get zeros and ones. */
export function seededInput({ dtype, shape }: InputType, seed: number, centre: number): Float32Array {
  const next = seededRandom(seed);
  const data = new Float32Array(shape.reduce((total, size) => total * size, 1));
  return data.map(() => (dtype.includes('float') ? next() - centre : Math.round(next())));
}
