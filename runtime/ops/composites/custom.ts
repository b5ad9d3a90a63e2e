/** Users' own kernels, which graphs and files know by name. */
import { DTYPES, isHalf } from '../../core/dtype.ts';
import { OptionError, UnsupportedError } from '../../core/errors.ts';
import type { TensorType } from '../../core/ndarray.ts';
import { isDynamic } from '../../core/shape.ts';
import { applyAll } from '../builder.ts';
import type { HeapTensor } from '../primitives/external.ts';
import type { Value } from '../value.ts';

export interface CustomKernel {
  shape(inputs: readonly TensorType[], attrs: readonly number[]): TensorType | readonly TensorType[];
  run(inputs: readonly HeapTensor[], outputs: readonly HeapTensor[], attrs: readonly number[]): void;
}

export const customKernels = new Map<string, CustomKernel>();

const isResultType = (type: TensorType | undefined): boolean =>
  !!type &&
  DTYPES.includes(type.dtype) &&
  !isHalf(type.dtype) &&
  Array.isArray(type.shape) &&
  type.shape.every((size) => isDynamic(size) || (Number.isInteger(size) && size >= 0));

export function custom(name: string, inputs: readonly Value[], attrs: readonly number[]): Value[] {
  const kernel = customKernels.get(name);
  if (!kernel) throw new UnsupportedError(`the kernel "${name}" is not registered; use registerKernel, or --kernel`);
  const results = (given: readonly TensorType[]) => {
    const copies = given.map(({ dtype, shape }) => ({ dtype, shape: [...shape] }));
    const types = [kernel.shape(copies, attrs)].flat();
    if (types.length && types.every(isResultType)) return types.map(({ dtype, shape }) => ({ dtype, shape }));
    const wanted = 'a { dtype, shape } for each result, and no 16-bit float';
    throw new OptionError(`the shape rule of ${name} must give ${wanted}, not ${JSON.stringify(types)}`);
  };
  const widened = inputs.map((x) => (isHalf(x.dtype) ? x.cast('float32') : x));
  return applyAll('external', widened, {
    key: `the kernel ${name}`,
    custom: { name, attrs },
    results,
    run: (from, to) => kernel.run(from, to, attrs),
  });
}
