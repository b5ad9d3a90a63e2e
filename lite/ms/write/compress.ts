/** Writes quantised weights in the encodings that ../compression.ts reads. */
import { bytesOf } from '../../../runtime/core/ndarray.ts';
import { roundUp } from '../../../runtime/core/shape.ts';
import { entropyLayout, spreadSymbols } from '../compression.ts';
import { COMPRESSION } from '../schema.ts';

type Levels = Int8Array | Int16Array;

/** Bits are always packed. `worthwhile` goes further where that saves enough to make up for a slower load. */
export type Effort = 'none' | 'worthwhile' | 'smallest';

interface Encoding {
  readonly kind: number;
  /** Known, or closely estimated, without doing the work. */
  readonly bits: number;
  encode(): Uint8Array;
}

/** How often each level occurs, for those that do. */
type Census = Map<number, number>;

const WORTHWHILE_SHARE = 0.8;
const GAP_WIDTHS = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];
/** Lite's decoder holds its states in 16 bits. */
const MAX_TABLE_LOG = 15;

/** Appends numbers of up to 16 bits to a stream in which the highest bit comes first. */
class BitWriter {
  readonly bytes: Uint8Array;
  length = 0;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(Math.ceil(capacity / 8));
  }

  put(value: number, width: number): void {
    const at = Math.floor(this.length / 8);
    const window = (value & ((1 << width) - 1)) << (24 - width - (this.length & 7));
    for (let i = 0; i < 3; i++) this.bytes[at + i] |= window >> (16 - 8 * i);
    this.length += width;
  }
}

function packed(levels: Levels, bits: number): Encoding {
  const isWhole = bits % 8 === 0;
  function encode() {
    // Lite reads the wider ones in words of 16 bits.
    const bytes = new Uint8Array(roundUp(Math.ceil((levels.length * bits) / 8), levels.BYTES_PER_ELEMENT));
    for (let i = 0, position = 0; i < levels.length; i++, position += bits) {
      const [at, window] = [Math.floor(position / 8), (levels[i] + (1 << (bits - 1))) << (position & 7)];
      for (let j = 0; j < 3; j++) bytes[at + j] |= window >> (8 * j);
    }
    return bytes;
  }
  const kind = isWhole ? COMPRESSION.none : COMPRESSION.bitPacking;
  return { kind, bits: levels.length * bits, encode: isWhole ? () => bytesOf(levels) : encode };
}

const indexWidth = (census: Census): number => Math.ceil(Math.log2(census.size));

const positionsIn = (census: Census) => new Map([...census.keys()].map((level, i) => [level, i]));

/** Writes the list of levels, and gives a function that writes the position of one in it. */
function writePalette(writer: BitWriter, census: Census, bits: number): (level: number) => void {
  writer.put(census.size, bits);
  for (const level of census.keys()) writer.put(level + 2 ** (bits - 1), bits);
  const [positions, width] = [positionsIn(census), indexWidth(census)];
  return (level) => writer.put(positions.get(level) as number, width);
}

function indexed(levels: Levels, bits: number, census: Census): Encoding {
  const size = bits * (census.size + 1) + levels.length * indexWidth(census);
  function encode() {
    const writer = new BitWriter(size);
    levels.forEach(writePalette(writer, census, bits));
    return writer.bytes;
  }
  return { kind: COMPRESSION.indexing, bits: size, encode };
}

/** A run of zeros too long for the gap's field is broken by an entry that holds a zero, also at the tensor's end. */
function sparse(levels: Levels, bits: number, census: Census, isZero: (i: number) => boolean, width: number): Encoding {
  function eachEntry(visit: (level: number, gap: number) => void) {
    for (let i = 0, gap = 0; i < levels.length; i++, gap++) {
      if (gap < 2 ** width - 1 && isZero(i)) continue;
      visit(levels[i], gap);
      gap = -1;
    }
  }
  let count = 0;
  eachEntry(() => count++);
  const size = 8 + 32 + bits * (census.size + 1) + count * (indexWidth(census) + width);
  function encode() {
    const writer = new BitWriter(size);
    writer.put(width, 8);
    for (const half of [count >>> 16, count]) writer.put(half, 16);
    eachEntry(writePalette(writer, census, bits));
    eachEntry((_, gap) => writer.put(gap, width));
    return writer.bytes;
  }
  return { kind: COMPRESSION.sparse, bits: size, encode };
}

/** The counts scaled to fill a table, with a cell at least for each. */
function frequenciesOf(counts: readonly number[], total: number, cells: number): Uint32Array {
  const frequencies = Uint32Array.from(counts, (count) => 1 + Math.floor((count / total) * (cells - counts.length)));
  const commonest = counts.indexOf(counts.reduce((a, b) => Math.max(a, b)));
  frequencies[commonest] += cells - frequencies.reduce((a, b) => a + b);
  return frequencies;
}

/** The bits of tANS. Each level shifts the state down into its symbol's range, which names one of that symbol's cells. */
function entropyStream(levels: Levels, census: Census, frequencies: Uint32Array, tableLog: number): BitWriter {
  const cells: number[][] = Array.from(frequencies, () => []);
  for (const [cell, symbol] of spreadSymbols(frequencies, tableLog).entries()) cells[symbol].push(cell);
  const [symbols, size] = [positionsIn(census), 2 ** tableLog];
  const writer = new BitWriter((levels.length + 1) * tableLog + 64);
  let state = size;
  for (const level of levels) {
    const own = cells[symbols.get(level) as number];
    let width = 0;
    while (state >> width >= 2 * own.length) width++;
    writer.put(state, width);
    state = size + own[(state >> width) - own.length];
  }
  writer.put(state, tableLog);
  return writer;
}

function entropyCoded(levels: Levels, census: Census): Encoding[] {
  const tableLog = Math.min(Math.max(indexWidth(census) + 5, 8), MAX_TABLE_LOG);
  if (census.size < 2 || 2 * census.size > 2 ** tableLog) return [];
  const counts = [...census.values()];
  const frequencies = frequenciesOf(counts, levels.length, 2 ** tableLog);
  const payload = counts.reduce((total, count, i) => total + count * (tableLog - Math.log2(frequencies[i])), 0);
  const { centroidsAt, chunksAt } = entropyLayout(census.size);
  function encode() {
    const stream = entropyStream(levels, census, frequencies, tableLog);
    const chunkCount = Math.ceil(stream.length / 64);
    const bytes = new Uint8Array(chunksAt + 8 * chunkCount + 1);
    bytes.set(bytesOf(Uint32Array.of(census.size + (tableLog << 16), chunkCount)));
    bytes.set(bytesOf(frequencies), 8);
    bytes.set(bytesOf(Int32Array.from(census.keys())), centroidsAt);
    // Chunks are little-endian numbers whose highest bit comes first.
    for (let i = 0; i < 8 * chunkCount; i++) bytes[chunksAt + (i ^ 7)] = stream.bytes[i];
    bytes[bytes.length - 1] = stream.length - 64 * (chunkCount - 1);
    return bytes;
  }
  return [{ kind: COMPRESSION.fseInt, bits: 8 * (chunksAt + 9) + payload, encode }];
}

function censusOf(levels: Levels, bits: number): Census {
  const [counts, bias] = [new Uint32Array(2 ** bits), 2 ** (bits - 1)];
  for (let i = 0; i < levels.length; i++) counts[levels[i] + bias]++;
  return new Map(Array.from(counts, (count, i) => [i - bias, count] as const).filter(([, count]) => count));
}

/** Lite takes `zeroPoints` to cover equal stretches of the tensor, whichever its channel axis is. */
export function compress(levels: Levels, bits: number, zeroPoints: readonly number[], effort: Effort) {
  const plain = packed(levels, bits);
  if (effort === 'none') return { kind: plain.kind, data: plain.encode() };
  const census = censusOf(levels, bits);
  const stretch = levels.length / zeroPoints.length;
  const isZero = (i: number) => levels[i] === zeroPoints[Math.floor(i / stretch)];
  const zeros = [...new Set(zeroPoints)].reduce((total, level) => total + (census.get(level) ?? 0), 0);
  const hasGaps = new Set(zeroPoints).size === 1 && zeros > levels.length / 4;
  const others = [
    indexed(levels, bits, census),
    ...(hasGaps ? GAP_WIDTHS : []).map((width) => sparse(levels, bits, census, isZero, width)),
    ...entropyCoded(levels, census),
  ];
  const best = others.reduce((a, b) => (b.bits < a.bits ? b : a));
  const { kind, encode } = best.bits < plain.bits * (effort === 'smallest' ? 1 : WORTHWHILE_SHARE) ? best : plain;
  return { kind, data: encode() };
}
