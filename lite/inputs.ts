/** Checks what a caller hands to `predict`. Inputs that are right as they come cost no copy and no string. */

import { arrayType, type DType, isBigInt, isFloat, isHalf, itemSize, type TypedArray } from '../runtime/core/dtype.ts';
import { InputError, locate } from '../runtime/core/errors.ts';
import { checkShapeLimits } from '../runtime/core/limits.ts';
import { formatType, fromNumbers, type NDArray } from '../runtime/core/ndarray.ts';
import { formatShape, permute, product, type Shape, TO_NCHW, TO_NHWC } from '../runtime/core/shape.ts';
import type { InputTensor, TensorInfo } from './types.ts';

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;
const isElement = (value: unknown): value is number | bigint | boolean =>
  typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean';

/** The class of a typed array, even of one from another realm. */
const kindOf = (data: unknown): string | undefined =>
  ArrayBuffer.isView(data) ? (data as TypedArray)[Symbol.toStringTag] : undefined;

const isSize = (size: number): boolean => Number.isInteger(size) && size >= 0 && size < 2 ** 31;
const isScalar = (shape: Shape): boolean => shape.length === 0 || (shape.length === 1 && shape[0] === 1);

function fits(shape: Shape, wanted: Shape): boolean {
  if (shape.length !== wanted.length) return false;
  for (let i = 0; i < shape.length; i++) if (wanted[i] !== shape[i] && wanted[i] >= 0) return false;
  return true;
}

const describe = ({ dtype = 'float32', shape, format }: TensorInfo): string =>
  (shape ? formatType({ dtype, shape }) : dtype) + (format ? ` (${format})` : '');

function hintFor(shape: Shape, { shape: wanted = [], format }: TensorInfo): string {
  if (fits([1, ...shape], wanted)) return '; add a batch dimension of 1';
  if (shape.length !== 4) return '';
  const hint = (given: string, taken: string, order: readonly number[]) =>
    format !== given && fits(permute(shape, order), wanted)
      ? `; this looks like ${given} where the model takes ${taken}, so transpose the data by [${order.join(', ')}]`
      : '';
  return hint('NCHW', 'NHWC', TO_NHWC) || hint('NHWC', 'NCHW', TO_NCHW);
}

function checkShape(shape: unknown, port: TensorInfo): Shape {
  if (!Array.isArray(shape) || !shape.every(isSize)) {
    throw new InputError(`expected ${describe(port)}, but its shape is not a list of sizes`);
  }
  checkShapeLimits(shape, InputError);
  if (!port.shape || fits(shape, port.shape)) return shape;
  if (isScalar(shape) && isScalar(port.shape)) return port.shape;
  throw new InputError(`expected ${describe(port)}, but got the shape ${formatShape(shape)}${hintFor(shape, port)}`);
}

function fixedShape(port: TensorInfo): Shape {
  if (port.shape && !port.shape.includes(-1)) return port.shape;
  throw new InputError(`${describe(port)} has a dynamic shape, so give the input as { shape, data }`);
}

/** Whether an integer dtype holds exactly this value. A double beyond 2^53 may have lost digits already. */
function holds(dtype: DType, value: number | bigint | boolean): boolean {
  if (typeof value === 'number' && !Number.isSafeInteger(value)) return false;
  const whole = BigInt(value);
  const bits = dtype === 'bool' ? 1 : 8 * itemSize(dtype);
  return whole === (dtype.startsWith('int') ? BigInt.asIntN(bits, whole) : BigInt.asUintN(bits, whole));
}

function convert(values: ArrayLike<unknown>, dtype: DType, shape: Shape): NDArray {
  const isExact = !isFloat(dtype);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (!isElement(value)) throw new InputError(`element ${i} is not a number; data must be a flat list`);
    if (isExact && !holds(dtype, value)) throw new InputError(`element ${i} is ${value}, which is no exact ${dtype}`);
  }
  return fromNumbers(values as ArrayLike<number | bigint>, dtype, shape);
}

function toArray(input: unknown, port: TensorInfo): NDArray {
  const { dtype = 'float32' } = port;
  const isBare = !isObject(input) || Array.isArray(input) || ArrayBuffer.isView(input);
  const tensor = isBare ? undefined : (input as Partial<InputTensor>);
  const data = (tensor ? tensor.data : isElement(input) ? [input] : input) as TypedArray;
  const kind = kindOf(data);
  if (!kind && !Array.isArray(data)) {
    throw new InputError(`expected ${describe(port)}, as a typed array or as { dtype, shape, data }`);
  }
  if (tensor?.dtype !== undefined && tensor.dtype !== dtype) {
    const given = typeof tensor.dtype === 'string' ? `the dtype ${tensor.dtype}` : 'a dtype that is not a string';
    throw new InputError(`expected ${describe(port)}, but got ${given}`);
  }
  const shape = tensor ? checkShape(tensor.shape, port) : fixedShape(port);
  if (data.length !== product(shape)) {
    throw new InputError(`${formatType({ dtype, shape })} takes ${product(shape)} values, but got ${data.length}`);
  }

  const { name: wanted } = arrayType(dtype);
  if (kind === wanted || (kind === 'Uint8ClampedArray' && dtype === 'uint8')) {
    const needsRounding = isHalf(dtype) || (dtype === 'bool' && data.some((value) => value > 1));
    return needsRounding ? fromNumbers(data, dtype, shape) : { dtype, shape, data };
  }
  if (!kind || (isBigInt(dtype) && kind !== 'Float32Array')) return convert(data, dtype, shape);
  throw new InputError(`expected ${describe(port)} in a ${wanted}, but got a ${kind}`);
}

const namesOf = (ports: readonly TensorInfo[]): string => ports.map(({ name }) => `"${name}"`).join(', ') || 'none';

function inOrder(inputs: unknown, ports: readonly TensorInfo[]): readonly unknown[] {
  if (Array.isArray(inputs)) return inputs;
  if (!isObject(inputs)) throw new InputError(`the inputs (${namesOf(ports)}) must be given in a list, or by name`);
  // Inputs may themselves be named "data" and "shape".
  const isTensor = 'data' in inputs && 'shape' in inputs && !ports.some(({ name }) => name === 'shape');
  if (isTensor || ArrayBuffer.isView(inputs)) return [inputs];
  const names = new Set(ports.map(({ name }) => name));
  const stray = Object.keys(inputs).find((key) => !names.has(key));
  if (stray !== undefined) throw new InputError(`there is no input "${stray}"; the inputs are ${namesOf(ports)}`);
  return ports.map((port) => {
    if (Object.hasOwn(inputs, port.name)) return inputs[port.name];
    throw new InputError(`the input "${port.name}", ${describe(port)}, is missing`);
  });
}

/** One array for each port, of its dtype and of a shape that it allows. */
export function checkInputs(inputs: unknown, ports: readonly TensorInfo[]): NDArray[] {
  const list = inOrder(inputs, ports);
  if (list.length !== ports.length) {
    const count = `${ports.length} input${ports.length === 1 ? '' : 's'}`;
    throw new InputError(`the model takes ${count} (${namesOf(ports)}), but got ${list.length}`);
  }
  return ports.map((port, i) => {
    try {
      return toArray(list[i], port);
    } catch (error) {
      throw locate(error, `input "${port.name}"`);
    }
  });
}
