/** Registers users' C kernels, for the Custom nodes of models. */
import type { DType } from '../runtime/core/dtype.ts';
import { locate, OptionError } from '../runtime/core/errors.ts';
import { checkOptions } from '../runtime/core/options.ts';
import { findPlace, isLocation } from '../runtime/core/place.ts';
import { customKernels } from '../runtime/ops/composites/custom.ts';
import { copyOf } from './source.ts';
import type { Source } from './types.ts';

export interface KernelType {
  readonly dtype: DType;
  /** A size that is not known yet is NaN, so that arithmetic on it gives another such size. */
  readonly shape: readonly number[];
}

export interface KernelOptions {
  /** As given to SPORE_KERNEL. Model files know the kernel by it. */
  readonly name: string;
  /** The type of the result, or a list of them. */
  readonly shape: (inputs: readonly KernelType[], attrs: readonly number[]) => KernelType | readonly KernelType[];
}

/** Makes one kernel of a module from `spore kernel build` known to the whole process. */
export async function registerKernel(source: Source, options: KernelOptions): Promise<void> {
  checkOptions('registerKernel', options, ['name', 'shape', 'gradient']);
  const { name, shape } = options;
  if (typeof name !== 'string' || typeof shape !== 'function')
    throw new OptionError('registerKernel needs a name and a shape rule');
  const place = isLocation(source) ? await findPlace(source) : undefined;
  try {
    const bytes = place ? await place.read() : copyOf(source);
    const { loadKernel } = await import('../runtime/device/wasm/custom/kernel.ts');
    const run = await loadKernel(bytes, name);
    // Plans are cached by the name.
    if (customKernels.has(name)) throw new OptionError(`a kernel named "${name}" is registered already`);
    customKernels.set(name, { shape, run });
  } catch (error) {
    throw locate(error, place?.name);
  }
}
