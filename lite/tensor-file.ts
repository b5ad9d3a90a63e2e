/** A model's input from a file: .npy, or the raw elements. */
import { storedSize } from '../runtime/core/dtype.ts';
import { InputError } from '../runtime/core/errors.ts';
import { formatType, fromStoredBytes, type NDArray } from '../runtime/core/ndarray.ts';
import { product } from '../runtime/core/shape.ts';
import { isNpy, readNpy } from '../runtime/formats/npy.ts';
import type { TensorInfo } from './types.ts';

const inBytes = (count: number): string => `${count.toLocaleString('en-US')} byte${count === 1 ? '' : 's'}`;

/** One dynamic size follows from the number of bytes. */
function readRaw(bytes: Uint8Array, { name, dtype = 'float32', shape: declared }: TensorInfo): NDArray {
  const input = `the input "${name}", ${declared ? formatType({ dtype, shape: declared }) : dtype}`;
  if (!declared || declared.filter((size) => size < 0).length > 1) {
    throw new InputError(`raw bytes do not tell the shape of ${input}; give a .npy file`);
  }
  const unit = storedSize(dtype) * Math.abs(product(declared));
  const shape = declared.map((size) => (size < 0 ? Math.max(1, Math.floor(bytes.length / unit)) : size));
  if (bytes.length === storedSize(dtype) * product(shape)) return fromStoredBytes(bytes, dtype, shape);
  const wanted = `${declared.includes(-1) ? 'a multiple of ' : ''}${inBytes(unit)}`;
  throw new InputError(`read as raw data, it has ${inBytes(bytes.length)}, but ${input}, takes ${wanted}`);
}

export function readTensor(bytes: Uint8Array, port: TensorInfo): NDArray {
  if (!isNpy(bytes)) return readRaw(bytes, port);
  const array = readNpy(bytes);
  // NumPy has no bfloat16.
  return port.dtype === 'bfloat16' && array.dtype === 'float32' ? { ...array, dtype: port.dtype } : array;
}
