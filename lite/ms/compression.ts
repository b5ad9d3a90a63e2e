/** The encodings in which the official converter shrinks quantised weights. */

import { FormatError, UnsupportedError } from '../../runtime/core/errors.ts';
import type { NDArray, TensorType } from '../../runtime/core/ndarray.ts';
import { product, roundUp } from '../../runtime/core/shape.ts';
import { fromUtf8 } from '../../runtime/core/utf8.ts';
import { COMPRESSION, type QuantParam, type Tensor, TYPE_IDS } from './schema.ts';

type Elements = Int8Array | Int16Array | Float32Array;

const ARRAYS = { float32: Float32Array, int16: Int16Array, int8: Int8Array };

const isPlain = (kind: number): boolean => kind === COMPRESSION.none || kind === COMPRESSION.bitPacking;

function ensure(condition: boolean, problem: string): void {
  if (!condition) throw new FormatError(`its compressed data is damaged: ${problem}`);
}

/** Gives a function that takes the next so many bits as a number. */
function bitReader(bytes: Uint8Array, first: 'highest' | 'lowest', start = 0): (count: number) => number {
  let position = start;
  return (count) => {
    ensure(position + count <= 8 * bytes.length, 'it ends early');
    let value = 0;
    for (let taken = 0; taken < count; ) {
      const [byte, used] = [bytes[Math.floor(position / 8)], position & 7];
      const width = Math.min(8 - used, count - taken);
      if (first === 'highest') value = (value << width) | (((byte << used) & 0xff) >> (8 - width));
      else value |= ((byte >> used) & ((1 << width) - 1)) << taken;
      taken += width;
      position += width;
    }
    return value >>> 0;
  };
}

function unpackBits(elements: Elements, bytes: Uint8Array, bits: number): void {
  const take = bitReader(bytes, 'lowest');
  const bias = 2 ** (bits - 1);
  for (let i = 0; i < elements.length; i++) elements[i] = take(bits) - bias;
}

/** Reads a list of distinct values, and gives a function that reads an index and looks it up there. */
function paletteReader(take: (count: number) => number, bits: number): () => number {
  const palette = Array.from({ length: take(bits) || 2 ** bits }, () => take(bits) - 2 ** (bits - 1));
  const width = Math.ceil(Math.log2(palette.length));
  return () => {
    const index = take(width);
    ensure(index < palette.length, 'an index is out of range');
    return palette[index];
  };
}

function expandIndexed(elements: Elements, bytes: Uint8Array, bits: number): void {
  const next = paletteReader(bitReader(bytes, 'highest'), bits);
  for (let i = 0; i < elements.length; i++) elements[i] = next();
}

function expandSparse(elements: Elements, bytes: Uint8Array, channels: readonly QuantParam[]): void {
  const take = bitReader(bytes, 'highest');
  const [gapWidth, count] = [take(8), take(32)];
  ensure(gapWidth <= 32 && count <= elements.length, 'it has more entries than elements');
  const values = Int16Array.from({ length: count }, paletteReader(take, channels[0].numBits));
  const perChannel = elements.length / channels.length;
  for (const [i, { zeroPoint }] of channels.entries()) elements.fill(zeroPoint, i * perChannel, (i + 1) * perChannel);
  let position = 0;
  for (const value of values) {
    position += take(gapWidth);
    ensure(position < elements.length, 'an entry lies outside the tensor');
    elements[position++] = value;
  }
}

/** Text of the form `keys#codes#`, each a list with spaces, and then the codes of the elements. The key 128 ends them. */
function decodeHuffman(elements: Elements, bytes: Uint8Array): void {
  const separator = '#'.charCodeAt(0);
  const start = bytes.indexOf(separator, bytes.indexOf(separator) + 1) + 1;
  ensure(start > 0, 'it has no table of codes');
  const lists = fromUtf8(bytes.subarray(0, start)).split('#');
  const [keys, codes] = lists.map((list) => list.trim().split(' '));
  // The leading 1 keeps codes of different lengths apart.
  const table = new Map(codes.map((code, i) => [Number(`0b1${code}`), Number(keys[i])]));
  const take = bitReader(bytes, 'highest', 8 * start);
  for (let i = 0; i < elements.length; i++) {
    let code = 1;
    while (!table.has(code)) code = 2 * code + take(1);
    elements[i] = table.get(code) as number;
    ensure(elements[i] === table.get(code), 'it ends early');
  }
}

/** The symbol of each cell in a tANS table. */
export function spreadSymbols(frequencies: Uint32Array, tableLog: number): number[] {
  const size = 2 ** tableLog;
  const step = (size >> 1) + (size >> 3) + 3;
  ensure(tableLog <= 16 && frequencies.reduce((a, b) => a + b, 0) === size, 'its frequencies do not fill the table');
  const symbols = new Array<number>(size).fill(-1);
  let position = 0;
  frequencies.forEach((frequency, symbol) => {
    for (let i = 0; i < frequency; i++, position = (position + step) % size) symbols[position] = symbol;
  });
  ensure(!symbols.includes(-1), 'its table has gaps');
  return symbols;
}

/** For each state of a tANS decoder: its symbol, how many bits it reads, and what it adds them to. */
function entropyStates(frequencies: Uint32Array, tableLog: number): { symbol: number; bits: number; base: number }[] {
  const size = 2 ** tableLog;
  const counters = frequencies.slice();
  return spreadSymbols(frequencies, tableLog).map((symbol) => {
    const counter = counters[symbol]++;
    const bits = tableLog - (31 - Math.clz32(counter));
    return { symbol, bits, base: (counter << bits) - size };
  });
}

/** Where the parts of entropy-coded data start. A header of 8 bytes and the frequencies come first. */
export function entropyLayout(symbolCount: number): { centroidsAt: number; chunksAt: number } {
  const centroidsAt = roundUp(8 + 4 * symbolCount, 8);
  return { centroidsAt, chunksAt: roundUp(centroidsAt + 4 * symbolCount, 8) };
}

function decodeEntropy(elements: Elements, bytes: Uint8Array): void {
  const take = bitReader(bytes, 'lowest');
  const [symbolCount, tableLog, chunkCount] = [take(16), take(16), take(32)];
  const { centroidsAt, chunksAt } = entropyLayout(symbolCount);
  const end = chunksAt + 8 * chunkCount;
  ensure(end < bytes.length && bytes[end] <= 64, 'it ends early');
  const { buffer } = new Uint8Array(bytes);
  const states = entropyStates(new Uint32Array(buffer, 8, symbolCount), tableLog);
  const Centroids = elements instanceof Float32Array ? Float32Array : Int32Array;
  const centroids = new Centroids(buffer, centroidsAt, symbolCount);
  // The chunks are a stack. Reversed, they are a plain stream that starts after the unused bits of the newest one.
  const stream = new Uint8Array(new BigUint64Array(buffer, chunksAt, chunkCount).slice().reverse().buffer);
  const pop = bitReader(stream, 'lowest', 64 - bytes[end]);
  let state = states[pop(tableLog)];
  for (let i = elements.length - 1; i >= 0; i--) {
    elements[i] = centroids[state.symbol];
    if (i > 0) state = states[state.base + pop(state.bits)];
  }
}

/** What a tensor unpacks to, if its bytes are in one of these encodings. */
export function unpackedType(tensor: Tensor): (TensorType & { dtype: keyof typeof ARRAYS }) | undefined {
  const { dims: shape, dataType, quantParams, weightQuantCompressType: kind } = tensor;
  const bits = quantParams[0]?.numBits ?? 0;
  // The width alone says whether bits are packed.
  if (isPlain(kind) && !tensor.enableHuffmanCode && !(bits > 0 && bits < 16 && bits !== 8)) return undefined;
  // FSE_INFER is FSE with an appendix of places at which a GPU's threads may start.
  const isReal = kind === COMPRESSION.fse || kind === COMPRESSION.fseInfer;
  return { dtype: isReal ? 'float32' : dataType === TYPE_IDS.int16 ? 'int16' : 'int8', shape };
}

/** The elements of a tensor whose bytes are in one of these encodings, and nothing for any other. */
export function decompress(tensor: Tensor, bytes: Uint8Array): NDArray | undefined {
  const type = unpackedType(tensor);
  if (!type) return undefined;
  const { dtype, shape } = type;
  const { quantParams, weightQuantCompressType: kind } = tensor;
  if (!(kind >= COMPRESSION.none && kind <= COMPRESSION.fseInfer)) {
    throw new UnsupportedError(`the weight compression ${kind} is not supported`);
  }
  const bits = quantParams[0]?.numBits ?? 0;
  const count = product(shape);
  ensure(
    shape.every((size) => size >= 0) && count <= Math.min(2 ** 22 + 8192 * bytes.length, 2 ** 30),
    `it is too short for the shape [${shape}]`,
  );
  const data = new ARRAYS[dtype](count);
  if (dtype === 'float32' || kind === COMPRESSION.fseInt) decodeEntropy(data, bytes);
  // Huffman codes stand for bytes, however wide the elements are.
  else if (isPlain(kind) && tensor.enableHuffmanCode) decodeHuffman(new Int8Array(data.buffer), bytes);
  else {
    ensure(bits > 0 && bits <= 8 * data.BYTES_PER_ELEMENT, `${bits} bits do not suit ${dtype}`);
    if (isPlain(kind)) unpackBits(data, bytes, bits);
    else if (kind === COMPRESSION.indexing) expandIndexed(data, bytes, bits);
    else expandSparse(data, bytes, quantParams);
  }
  return { dtype, shape, data };
}
