/** Seeded random inputs, for a model that is given none. */
import type { TensorInfo } from '../../lite/types.ts';
import { type DType, isFloat } from '../../runtime/core/dtype.ts';
import { InputError } from '../../runtime/core/errors.ts';
import { fromNumbers, type NDArray } from '../../runtime/core/ndarray.ts';
import { seededRandom } from '../../runtime/core/random.ts';
import { product } from '../../runtime/core/shape.ts';
import { describeTensor } from './terminal.ts';

/** The ranges that Lite's benchmark draws from. Other integers are 0 or 1, which are valid indices almost everywhere. */
const RANDOM_RANGES: Partial<Record<DType, [least: number, count: number]>> = { int8: [-127, 255], uint8: [0, 255] };

const MAX_RANDOM_ELEMENTS = 2 ** 28;

/** `remedy` says how to go on where the shape is dynamic. */
export function randomInputs(ports: readonly TensorInfo[], remedy: string): NDArray[] {
  const next = seededRandom(1);
  return ports.map((port) => {
    const { name, dtype = 'float32', shape } = port;
    if (!shape || shape.includes(-1)) throw new InputError(`the input "${name}" is ${describeTensor(port)}; ${remedy}`);
    if (product(shape) > MAX_RANDOM_ELEMENTS) throw new InputError(`"${name}", ${describeTensor(port)}, is too large`);
    const [least, count] = RANDOM_RANGES[dtype] ?? [0, 2];
    const draw = isFloat(dtype) ? () => 0.1 + 0.9 * next() : () => least + Math.floor(count * next());
    return fromNumbers(new Float32Array(product(shape)).map(draw), dtype, shape);
  });
}
