/** Calls a kernel written against kernels/c/spore.h. */

import { DTYPES } from '../../../core/dtype.ts';
import { InputError, OptionError } from '../../../core/errors.ts';
import { product } from '../../../core/shape.ts';
import { fromUtf8 } from '../../../core/utf8.ts';
import type { CustomKernel } from '../../../ops/composites/custom.ts';
import { heap } from '../heap.ts';
import { compileKernels, link } from './link.ts';

const PREFIX = 'spore_';
const [CALL_WORDS, TENSOR_WORDS] = [6, 5];

export const kernelNames = (module: WebAssembly.Module): string[] =>
  WebAssembly.Module.exports(module)
    .filter(({ name, kind }) => kind === 'function' && name.startsWith(PREFIX))
    .map(({ name }) => name.slice(PREFIX.length));

const textAt = (address: number): string => fromUtf8(heap.bytes.slice(address, heap.bytes.indexOf(0, address)));

export async function loadKernel(bytes: Uint8Array, name: string): Promise<CustomKernel['run']> {
  const module = await compileKernels(bytes);
  const names = kernelNames(module);
  if (!names.includes(name))
    throw new OptionError(`there is no kernel "${name}"; there are ${names.join(', ') || 'none'}`);
  const { exports, resetStack } = await link(module);
  const kernel = exports[PREFIX + name] as (call: number) => number;

  return (inputs, outputs, attrs) => {
    const tensors = [...inputs, ...outputs];
    const shapes = tensors.flatMap(({ shape }) => shape);
    // The attributes, the spore_call, its spore_tensors, and their shapes.
    const start = heap.allocate(8 * attrs.length + 4 * (CALL_WORDS + TENSOR_WORDS * tensors.length + shapes.length));
    const call = start + 8 * attrs.length;
    const tensorAt = (i: number) => call + 4 * (CALL_WORDS + TENSOR_WORDS * i);
    const words = [tensorAt(0), tensorAt(inputs.length), start, inputs.length, outputs.length, attrs.length];
    let shapeAt = tensorAt(tensors.length);
    for (const { address, dtype, shape } of tensors) {
      words.push(address, DTYPES.indexOf(dtype), shape.length, shapeAt, product(shape));
      shapeAt += 4 * shape.length;
    }
    new Float64Array(heap.bytes.buffer, start, attrs.length).set(attrs);
    heap.words.set([...words, ...shapes], call / 4);
    let fault: number;
    try {
      resetStack();
      fault = kernel(call) >>> 0;
    } catch (cause) {
      throw new InputError(`the kernel ${name} trapped: ${(cause as Error).message}`, { cause });
    } finally {
      heap.free(start);
    }
    if (fault) throw new InputError(`the kernel ${name}: ${textAt(fault)}`);
  };
}
