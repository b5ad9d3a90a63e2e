/** Where a cell's tensors lie. */
import { arrayType, itemSize } from '../../core/dtype.ts';
import { InputError } from '../../core/errors.ts';
import { byteLength, type TensorType } from '../../core/ndarray.ts';
import { Stored } from '../../device/stored.ts';
import { Storage } from '../../device/wasm/storage.ts';
import { constant } from '../../ops/value.ts';
import { scoped } from '../../tensor/eager.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { isTracing } from '../../tensor/slot.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { tensorsIn } from '../../tensor/tree.ts';

/** Runs code, and then moves all that it used and left alive, except its results, out of the WebAssembly heap. */
export function offloading<T>(code: () => T): T {
  const start = Storage.now();
  const result = code();
  const values = tensorsIn(result).map(({ slot }) => slot.read());
  Storage.evictUsedSince(start, new Set(values.flatMap((value) => (value instanceof Stored ? value.storage : []))));
  return result;
}

/** Groups of one dtype, and of at most `limit` bytes unless they have one member. */
export function chunksOf<T extends TensorType>(parameters: readonly T[], limit: number): T[][] {
  const chunks: { members: T[]; bytes: number }[] = [];
  for (const parameter of parameters) {
    let chunk = chunks.findLast(({ members }) => members[0].dtype === parameter.dtype);
    if (!chunk || chunk.bytes + byteLength(parameter) > limit) {
      chunk = { members: [], bytes: 0 };
      chunks.push(chunk);
    }
    chunk.members.push(parameter);
    chunk.bytes += byteLength(parameter);
  }
  return chunks.map(({ members }) => members);
}

/** Lays parameters end to end, in buffers of one dtype and at most `limit` bytes, and gives those as vectors. */
export function flatten(parameters: readonly Parameter[], limit: number): Tensor[] {
  if (isTracing()) throw new InputError('flattenWeights cannot be called in a traced function');
  return chunksOf(parameters, limit).map((members) => {
    const { dtype } = members[0];
    const data = new (arrayType(dtype))(members.reduce((total, each) => total + byteLength(each), 0) / itemSize(dtype));
    let offset = 0;
    for (const parameter of members) {
      const part = data.subarray(offset, offset + parameter.size);
      part.set(parameter.data() as never);
      scoped(() => parameter.slot.write(constant({ dtype, shape: parameter.shape, data: part })));
      offset += part.length;
    }
    return Tensor.adopt({ dtype, shape: [data.length], data });
  });
}
