/** What a bundle exports, whichever way it runs its model. */
import { checkOptions } from '../../runtime/core/options.ts';
import type { KernelName } from '../../runtime/device/wasm/binaries.ts';
import { addKernels, type KernelInfo } from '../../runtime/device/wasm/kernels.ts';
import { checkInputs } from '../inputs.ts';
import type { Inputs, LoadedModel, LoadOptions, Output, TensorInfo } from '../types.ts';

type BundleOptions = Pick<LoadOptions, 'threads' | 'simd'>;

type BundledModel = Omit<LoadedModel, 'predict' | 'profile' | 'device' | 'adapter' | 'placement' | 'traffic'> & {
  predict(inputs: Inputs): Promise<Output[]>;
};

/** What `spore bundle` writes beside the code. */
export interface Payload {
  readonly inputs: readonly TensorInfo[];
  readonly outputs: readonly TensorInfo[];
  readonly kernels: Partial<Record<KernelName, KernelInfo>>;
  /** In base64: the constants of a recording, or a whole .ms file. */
  readonly weights: string;
}

export interface BundleModule extends Pick<Payload, 'inputs' | 'outputs'> {
  load(options?: BundleOptions): Promise<BundledModel>;
  predict(inputs: Inputs): Promise<Output[]>;
}

export function bundleModule(payload: Payload, open: (options: BundleOptions) => Promise<BundledModel>): BundleModule {
  addKernels(payload.kernels);
  let loading: Promise<BundledModel> | undefined;
  let loaded: BundledModel | undefined;

  async function load(options: BundleOptions = {}): Promise<BundledModel> {
    checkOptions('load', options, ['threads', 'simd']);
    return open(options);
  }

  async function predict(inputs: Inputs): Promise<Output[]> {
    if (loaded) return loaded.predict(inputs);
    // The caller may reuse its arrays while the model is still loading.
    const copies = structuredClone(checkInputs(inputs, payload.inputs));
    loading ??= load();
    loaded = await loading.catch((error) => {
      loading = undefined;
      throw error;
    });
    return loaded.predict(copies);
  }

  return { inputs: structuredClone(payload.inputs), outputs: structuredClone(payload.outputs), load, predict };
}
