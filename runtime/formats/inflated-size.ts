/**
 * Counts what gzip or zlib data (RFC 1950 to 1952) unpacks to, without unpacking it. That takes time in proportion to the
 * packed size, which for a bomb is a thousandth of the other.
 */
import { repeat, span } from '../core/shape.ts';

const END_OF_BLOCK = 256;
const LONGEST_CODE = 15;
/** The order in which a block lists the code for its code lengths. */
const LENGTH_ORDER = [16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15];

/** The data ends here, or is damaged. Saying why is left to whoever unpacks it. */
class Stop {}

/** A canonical Huffman code: how many symbols have each length, and the symbols in the order of their codes. */
interface Code {
  readonly counts: Uint16Array;
  readonly symbols: readonly number[];
}

function codeOf(lengths: readonly number[]): Code {
  const counts = new Uint16Array(LONGEST_CODE + 1);
  for (const length of lengths) counts[length]++;
  const used = span(0, lengths.length).filter((symbol) => lengths[symbol]);
  return { counts, symbols: used.sort((a, b) => lengths[a] - lengths[b]) };
}

class Bits {
  readonly #bytes: Uint8Array;
  #at = 0;
  /** The unread bits of the current byte, below a 1 that marks their end. */
  #rest = 1;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  bit(): number {
    if (this.#rest === 1) {
      if (this.#at >= this.#bytes.length) throw new Stop();
      this.#rest = 0x100 | this.#bytes[this.#at++];
    }
    const bit = this.#rest & 1;
    this.#rest >>= 1;
    return bit;
  }

  number(bits: number): number {
    let value = 0;
    for (let i = 0; i < bits; i++) value |= this.bit() << i;
    return value;
  }

  symbol({ counts, symbols }: Code): number {
    for (let length = 1, rank = 0, passed = 0; length <= LONGEST_CODE; length++) {
      rank = 2 * rank + this.bit();
      if (rank < counts[length]) return symbols[passed + rank];
      rank -= counts[length];
      passed += counts[length];
    }
    throw new Stop();
  }

  /** Drops the rest of this byte, and so many more. */
  skip(bytes: number): void {
    this.#rest = 1;
    this.#at += bytes;
  }
}

type Codes = readonly [lengths: Code, distances: Code];

let fixed: Codes | undefined;

function fixedCodes(): Codes {
  fixed ??= [codeOf([repeat(8, 144), repeat(9, 112), repeat(7, 24), repeat(8, 8)].flat()), codeOf(repeat(5, 32))];
  return fixed;
}

function readCodes(bits: Bits): Codes {
  const [literals, distances, listed] = [257 + bits.number(5), 1 + bits.number(5), 4 + bits.number(4)];
  const own = repeat(0, LENGTH_ORDER.length);
  for (const symbol of LENGTH_ORDER.slice(0, listed)) own[symbol] = bits.number(3);
  const [code, lengths] = [codeOf(own), [] as number[]];
  while (lengths.length < literals + distances) {
    const symbol = bits.symbol(code);
    if (symbol < 16) lengths.push(symbol);
    else if (symbol === 16) lengths.push(...repeat(lengths.at(-1) ?? 0, 3 + bits.number(2)));
    else lengths.push(...repeat(0, symbol === 17 ? 3 + bits.number(3) : 11 + bits.number(7)));
  }
  return [codeOf(lengths.slice(0, literals)), codeOf(lengths.slice(literals))];
}

/** The bytes that a literal or a match stands for. */
function sizeOf(symbol: number, bits: Bits, distances: Code): number {
  if (symbol < END_OF_BLOCK) return 1;
  const rank = symbol - END_OF_BLOCK - 1;
  const extra = Math.max((rank >> 2) - 1, 0);
  const length = rank === 28 ? 258 : 3 + ((rank - 4 * extra) << extra) + bits.number(extra);
  bits.number((bits.symbol(distances) >> 1) - 1);
  return length;
}

/** After gzip's signature. */
function skipHeader(bits: Bits): void {
  const flags = bits.number(16) >> 8;
  bits.skip(6);
  if (flags & 4) bits.skip(bits.number(16));
  for (const text of [8, 16]) if (flags & text) while (bits.number(8));
  if (flags & 2) bits.skip(2);
}

/** Stops counting once past `most`, and at any damage. */
export function inflatedSize(packed: Uint8Array, most: number): number {
  const bits = new Bits(packed);
  let size = 0;

  function countBlock(kind: number): void {
    if (kind === 0) {
      bits.skip(0);
      const length = bits.number(16);
      bits.skip(2 + length);
      size += length;
      return;
    }
    const [lengths, distances] = kind === 1 ? fixedCodes() : readCodes(bits);
    for (let symbol = bits.symbol(lengths); symbol !== END_OF_BLOCK && size <= most; symbol = bits.symbol(lengths))
      size += sizeOf(symbol, bits, distances);
  }

  function countStream(): void {
    for (let isLast = 0; !isLast && size <= most; ) {
      isLast = bits.bit();
      countBlock(bits.number(2));
    }
  }

  try {
    const isAtGzip = () => bits.number(16) === 0x8b1f;
    if (!isAtGzip()) countStream();
    else {
      do {
        skipHeader(bits);
        countStream();
        bits.skip(8);
      } while (size <= most && isAtGzip());
    }
  } catch (signal) {
    if (!(signal instanceof Stop)) throw signal;
  }
  return size;
}
