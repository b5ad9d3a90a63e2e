/** Users' C kernels as operators on tensors. */
import { InputError, OptionError } from '../runtime/core/errors.ts';
import { custom } from '../runtime/ops/composites/custom.ts';
import { attachGradient } from '../runtime/tensor/custom.ts';
import { computeAll, Tensor } from '../runtime/tensor/tensor.ts';
import { type KernelOptions, registerKernel as register } from './kernel.ts';
import type { Source } from './types.ts';

/** Gives a list of results, even of one. The kernel gets `attrs` as doubles. */
export type KernelOperator = (inputs: readonly Tensor[], attrs?: readonly number[]) => Tensor[];

export interface KernelOperatorOptions extends KernelOptions {
  /** Gives a gradient for each input, or undefined for zeros. It must use no other tensors than these. */
  readonly gradient?: (
    outputGradients: Tensor[],
    context: { inputs: Tensor[]; outputs: Tensor[]; attrs: readonly number[] },
  ) => readonly (Tensor | undefined)[];
}

/** Makes one kernel of a module from `spore kernel build` known to the whole process, and gives it as an operator. */
export async function registerKernel(source: Source, options: KernelOperatorOptions): Promise<KernelOperator> {
  await register(source, options);
  const { name, gradient } = options;
  return (inputs, given = []) => {
    if (!Array.isArray(inputs) || !inputs.every((x) => x instanceof Tensor))
      throw new InputError(`${name} takes a list of tensors`);
    if (!Array.isArray(given) || !given.every((n) => typeof n === 'number'))
      throw new OptionError(`the attributes of ${name} must be a list of numbers`);
    const attrs = [...given];
    const results = computeAll(() =>
      custom(
        name,
        inputs.map((x) => x.operand),
        attrs,
      ),
    );
    if (!gradient) return results;
    return attachGradient(results, inputs, (cotangents, operands, outputs) =>
      gradient(cotangents, { inputs: operands, outputs, attrs }),
    );
  };
}
