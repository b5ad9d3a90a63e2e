import type { Job, Settings } from './job.ts';

export const MODEL_PEERS = ['onnxruntime-web', 'onnxruntime-node'] as const;
export const KERNEL_PEERS = ['@tensorflow/tfjs-backend-wasm', '@jax-js/jax'] as const;

/** 'spore-float' runs the model that an int8 one was made from, and 'spore-cpu' what 'spore' runs on an accelerator. */
export type EngineName =
  | 'spore'
  | 'spore-cpu'
  | 'spore-float'
  | 'spore-pynative'
  | 'pytorch'
  | (typeof MODEL_PEERS)[number]
  | (typeof KERNEL_PEERS)[number];

export type Request =
  | { readonly type: 'prepare'; readonly engine: EngineName; readonly job: Job; readonly settings: Settings }
  | { readonly type: 'time'; readonly milliseconds: number }
  | { readonly type: 'finish'; readonly bytes: number };

/** Times are in milliseconds. */
export interface Answers {
  /** The outputs are float32, in base64. */
  prepare: { firstResult: number; outputs: string[]; variant: string | undefined };
  time: { times: number[] };
  finish: { peakMemory: number; peaks: { gflops: number; gbs: number } | undefined };
}

/** Sets a runner's replies apart from what an engine prints. */
export const REPLY_MARK = '@reply ';
