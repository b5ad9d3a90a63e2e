/** Reads and changes the sections of a side module that the engine does not show. */
import { joinBytes } from '../../../core/bytes.ts';
import { FormatError } from '../../../core/errors.ts';

const IMPORT_SECTION = 2;
const [FUNCTION, TABLE, MEMORY] = [0, 1, 2];
/** Limits that say: shared, from no pages to all 65,536. */
const SHARED_LIMITS = [3, 0, 0x80, 0x80, 4];

/** Each is a function whose address is taken. */
const MOST_ENTRIES = 2 ** 16;

export const damaged = (problem: string, cause?: unknown) =>
  new FormatError(`the module is damaged: ${problem}`, { cause });

class Cursor {
  readonly #bytes: Uint8Array;
  at: number;

  constructor(bytes: Uint8Array, at = 0) {
    this.#bytes = bytes;
    this.at = at;
  }

  /** An unsigned LEB128 number. */
  number(): number {
    let value = 0;
    for (let scale = 1; ; scale *= 128) {
      const byte = this.#bytes[this.at++];
      value += (byte & 127) * scale;
      if (!(byte & 128)) return value;
    }
  }

  skip(): void {
    const length = this.number();
    this.at += length;
  }

  limits(): void {
    const hasMaximum = this.number() & 1;
    for (let i = 0; i <= hasMaximum; i++) this.number();
  }
}

const leb128 = (n: number): number[] => (n < 128 ? [n] : [(n & 127) | 128, ...leb128(n >>> 7)]);

/** The import of a memory must say whether it is shared, and the compiler cannot know. The module is a valid one. */
export function withSharedMemory(bytes: Uint8Array): Uint8Array {
  const cursor = new Cursor(bytes, 8);
  while (cursor.number() !== IMPORT_SECTION) cursor.skip();
  const [header, size, content] = [cursor.at, cursor.number(), cursor.at];
  for (let left = cursor.number(); left; left--) {
    cursor.skip();
    cursor.skip();
    const [kind, start] = [cursor.number(), cursor.at];
    if (kind !== MEMORY) cursor.number();
    if (kind === TABLE || kind === MEMORY) cursor.limits();
    else if (kind !== FUNCTION) cursor.number();
    if (kind !== MEMORY) continue;
    const grown = leb128(size + SHARED_LIMITS.length - (cursor.at - start));
    const before = [bytes.subarray(0, header), Uint8Array.from(grown), bytes.subarray(content, start)];
    return joinBytes([...before, Uint8Array.from(SHARED_LIMITS), bytes.subarray(cursor.at)]);
  }
  return bytes;
}

/** How much static data and how many table entries a module asks for. */
export function needsOf(module: WebAssembly.Module): { bytes: number; alignment: number; entries: number } {
  const [section] = WebAssembly.Module.customSections(module, 'dylink.0');
  if (!section) throw new FormatError('this is no kernel module; build one with `spore kernel build`');
  const cursor = new Cursor(new Uint8Array(section));
  const [, , bytes, power, entries] = Array.from({ length: 5 }, () => cursor.number());
  if (!(bytes < 2 ** 32 && power <= 16 && entries <= MOST_ENTRIES)) throw damaged('it asks for impossible sizes');
  return { bytes, alignment: 2 ** power, entries };
}
