/**
 * The memory in which a thread runs the image kernels. Results stay in it from one transform to the next, until
 * `clear`. When it is full, a larger one takes its place: growing it would detach the arrays that are in use.
 */
import { arrayType, type TypedArray } from '../../core/dtype.ts';
import { MemoryError } from '../../core/errors.ts';
import { byteLength, bytesOf, formatType, type NDArray, type TensorType } from '../../core/ndarray.ts';
import { product, roundUp } from '../../core/shape.ts';
import { modules } from './modules.ts';

/** See kernels/wasm/image for their arguments. */
type Kernels = Record<
  'affine' | 'mirror' | 'mixColors' | 'resample' | 'sumChannel' | 'toPlanes',
  (...args: number[]) => number
>;

const PAGE = 2 ** 16;

/** Kernels use signed offsets. */
const MOST_BYTES = 2 ** 31;

/** The room of a buffer, with what kernels may touch beyond its end. */
const roomFor = (bytes: number): number => roundUp(bytes, 16) + 64;

let kernels: Kernels;
let [memory, words, floats] = [new Uint8Array(0), new Int32Array(0), new Float32Array(0)];
let buffer: ArrayBuffer | undefined;
let used = 0;

export function clear(): void {
  used = 0;
}

function enlarge(needed: number): void {
  const pages = Math.ceil(Math.min(2 * (used + needed), MOST_BYTES) / PAGE);
  const larger = new WebAssembly.Memory({ initial: pages, maximum: pages });
  kernels = new WebAssembly.Instance(modules.kernels, { env: { memory: larger } }).exports as Kernels;
  buffer = larger.buffer;
  [memory, words, floats] = [new Uint8Array(buffer), new Int32Array(buffer), new Float32Array(buffer)];
  used = 0;
}

function allocate(bytes: number): number {
  used += roomFor(bytes);
  return used - roomFor(bytes);
}

function addressOf(data: TypedArray): number {
  // Asking a small array for its buffer makes V8 allocate one.
  if (data.byteLength > 64 && data.buffer === buffer) return data.byteOffset;
  const address = allocate(data.byteLength);
  if (data instanceof Float32Array) floats.set(data, address / 4);
  else if (data instanceof Int32Array) words.set(data, address / 4);
  else memory.set(data instanceof Uint8Array ? data : bytesOf(data), address);
  return address;
}

/** Calls `run` with the address of the result and those of the inputs. An input that is a number is scratch bytes. */
export function compute(
  result: TensorType,
  inputs: readonly (TypedArray | number)[],
  run: (kernels: Kernels, to: number, addresses: number[]) => void,
): NDArray {
  const bytes = byteLength(result);
  let needed = roomFor(bytes);
  for (const input of inputs) needed += roomFor(typeof input === 'number' ? input : input.byteLength);
  if (needed > MOST_BYTES)
    throw new MemoryError(
      `there is no room to make an image of ${formatType(result)}: it needs ${needed} bytes of ${MOST_BYTES}`,
    );
  if (used + needed > memory.length) enlarge(needed);
  const addresses = inputs.map((input) => (typeof input === 'number' ? allocate(input) : addressOf(input)));
  const to = allocate(bytes);
  run(kernels, to, addresses);
  const { dtype, shape } = result;
  return { dtype, shape, data: new (arrayType(dtype))(buffer as ArrayBuffer, to, product(shape)) };
}

/** An array to be filled by the caller. */
export const blank = (type: TensorType): NDArray => compute(type, [], () => {});
