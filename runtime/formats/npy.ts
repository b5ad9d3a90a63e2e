import { joinBytes, toLittleEndian, viewOf } from '../core/bytes.ts';
import { DTYPES, type DType, isFloat, storedSize } from '../core/dtype.ts';
import { FormatError, UnsupportedError } from '../core/errors.ts';
import { fromStoredBytes, type NDArray, storedLength, toStoredBytes } from '../core/ndarray.ts';
import { product, roundUp, stridesOf } from '../core/shape.ts';

const MAGIC = [0x93, ...new TextEncoder().encode('NUMPY')];

/** NumPy's name for a dtype, without the byte order. */
const codeOf = (dtype: DType): string => (isFloat(dtype) ? 'f' : dtype[0]) + storedSize(dtype);

export const isNpy = (bytes: Uint8Array): boolean => MAGIC.every((byte, i) => bytes[i] === byte);

/** Rearranges big-endian or column-major elements into our order. */
function reorder(bytes: Uint8Array, size: number, shape: number[], swap: boolean, columnMajor: boolean): Uint8Array {
  const ordered = new Uint8Array(bytes.length);
  const strides = stridesOf(shape);
  const stored = columnMajor ? stridesOf(shape.toReversed()).reverse() : strides;
  for (let i = 0; i < product(shape); i++) {
    const from = shape.reduce((sum, dim, axis) => sum + (Math.floor(i / strides[axis]) % dim) * stored[axis], 0);
    for (let byte = 0; byte < size; byte++)
      ordered[i * size + byte] = bytes[from * size + (swap ? size - 1 - byte : byte)];
  }
  return ordered;
}

export function readNpy(bytes: Uint8Array): NDArray {
  if (!isNpy(bytes)) throw new FormatError('it is not a .npy file');
  if (bytes.length < 12) throw new FormatError('the .npy file is truncated');
  const view = viewOf(bytes);
  const start = bytes[6] === 1 ? 10 + view.getUint16(8, true) : 12 + view.getUint32(8, true);
  const header = new TextDecoder().decode(bytes.subarray(10, start));
  const type = /'descr':\s*'([<>|=]?)([^']*)'/.exec(header);
  const sizes = /'shape':\s*\(([\d\s,L]*)\)/.exec(header);
  if (!type || !sizes) throw new FormatError('the .npy header is truncated, or does not describe a plain array');
  const dtype = DTYPES.find((candidate) => codeOf(candidate) === type[2]);
  if (!dtype) throw new UnsupportedError(`the .npy dtype "${type[1]}${type[2]}" is not supported`);

  const shape = sizes[1].match(/\d+/g)?.map(Number) ?? [];
  const data = bytes.subarray(start);
  const expected = storedLength({ dtype, shape });
  if (data.length !== expected)
    throw new FormatError(`the .npy file holds ${data.length} of ${expected} bytes of data`);
  const [swap, columnMajor] = [type[1] === '>', /'fortran_order':\s*True/.test(header)];
  const ordered = swap || columnMajor ? reorder(data, storedSize(dtype), shape, swap, columnMajor) : data;
  return fromStoredBytes(ordered, dtype, shape);
}

/** NumPy has no bfloat16, so that is written as the float32 it is held in. */
export function writeNpy(array: NDArray): Uint8Array {
  const dtype = array.dtype === 'bfloat16' ? 'float32' : array.dtype;
  const descr = (storedSize(dtype) === 1 ? '|' : '<') + codeOf(dtype);
  const sizes = array.shape.length === 1 ? `${array.shape[0]},` : array.shape.join(', ');
  const fields = `{'descr': '${descr}', 'fortran_order': False, 'shape': (${sizes}), }`;
  const header = `${fields.padEnd(roundUp(fields.length + 11, 64) - 11)}\n`;
  const data = toStoredBytes({ ...array, dtype });
  return joinBytes([MAGIC, [1, 0], toLittleEndian(header.length, 2), new TextEncoder().encode(header), data]);
}
