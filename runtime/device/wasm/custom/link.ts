/** Links one of emscripten's side modules to our heap, as the WebAssembly tool conventions lay down. */
import { joinBytes } from '../../../core/bytes.ts';
import { FormatError, UnsupportedError } from '../../../core/errors.ts';
import { roundUp } from '../../../core/shape.ts';
import { heap } from '../heap.ts';

/** Kernels run one at a time, on the calling thread, so they share it. */
const STACK_BYTES = 2 ** 20;
let stackTop: number | undefined;

const IMPORT_SECTION = 2;
const [FUNCTION, TABLE, MEMORY] = [0, 1, 2];
/** Limits that say: shared, from no pages to all 65,536. */
const SHARED_LIMITS = [3, 0, 0x80, 0x80, 4];

/** Each is a function whose address is taken. */
const MOST_ENTRIES = 2 ** 16;

const damaged = (problem: string, cause?: unknown) => new FormatError(`the module is damaged: ${problem}`, { cause });

const MATH =
  'acos acosh asin asinh atan atan2 atanh cbrt cos cosh exp expm1 hypot log log10 log1p log2 pow sin sinh tan tanh';

/** A side module carries no C library, so the little that kernels need of one comes from here. */
const LIBRARY: Record<string, (...args: number[]) => number> = {
  ...Object.fromEntries(MATH.split(' ').flatMap((name) => [name, `${name}f`].map((key) => [key, Math[name as 'pow']]))),
  exp2: (x) => 2 ** x,
  exp2f: (x) => 2 ** x,
  fmax: (a, b) => (a > b || Number.isNaN(b) ? a : b),
  fmin: (a, b) => (a < b || Number.isNaN(b) ? a : b),
  fmaxf: (a, b) => LIBRARY.fmax(a, b),
  fminf: (a, b) => LIBRARY.fmin(a, b),
};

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
function withSharedMemory(bytes: Uint8Array): Uint8Array {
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
function needsOf(module: WebAssembly.Module): { bytes: number; alignment: number; entries: number } {
  const [section] = WebAssembly.Module.customSections(module, 'dylink.0');
  if (!section) throw new FormatError('this is no kernel module; build one with `spore kernel build`');
  const cursor = new Cursor(new Uint8Array(section));
  const [, , bytes, power, entries] = Array.from({ length: 5 }, () => cursor.number());
  if (!(bytes < 2 ** 32 && power <= 16 && entries <= MOST_ENTRIES)) throw damaged('it asks for impossible sizes');
  return { bytes, alignment: 2 ** power, entries };
}

/** The functions that a module calls, and that neither it nor we define. */
function missingFunctions(module: WebAssembly.Module): string[] {
  const own = new Set(WebAssembly.Module.exports(module).map(({ name }) => name));
  return WebAssembly.Module.imports(module)
    .filter(({ kind, module: from }) => kind === 'function' || from.startsWith('GOT.'))
    .map(({ name }) => name)
    .filter((name) => !own.has(name) && !Object.hasOwn(LIBRARY, name));
}

export async function compileKernels(bytes: Uint8Array): Promise<WebAssembly.Module> {
  const compile = (binary: Uint8Array) =>
    WebAssembly.compile(binary as BufferSource).catch((cause) => {
      throw new FormatError(`this is no WebAssembly module (${cause.message})`, { cause });
    });
  const module = await compile(bytes);
  needsOf(module);
  const missing = missingFunctions(module).join(', ');
  if (missing) throw new UnsupportedError(`it uses ${missing}, which kernels do not have`);
  const importsMemory = WebAssembly.Module.imports(module).some(({ kind }) => kind === 'memory');
  return heap.isShared && importsMemory ? compile(withSharedMemory(bytes)) : module;
}

export interface Linked {
  readonly exports: WebAssembly.Exports;
  /** A trap leaves the stack pointer where it was, so each call starts by setting it. */
  resetStack(): void;
}

/** For the steps that the engine checks, or that run the module's own code. */
async function moduleWork<T>(work: () => T): Promise<Awaited<T>> {
  try {
    return await work();
  } catch (cause) {
    throw damaged((cause as Error).message, cause);
  }
}

export async function link(module: WebAssembly.Module): Promise<Linked> {
  const needs = needsOf(module);
  stackTop ??= heap.reserve(STACK_BYTES) + STACK_BYTES;
  const base = roundUp(heap.reserve(needs.bytes + needs.alignment), needs.alignment);
  heap.bytes.fill(0, base, base + needs.bytes);
  const variable = (value = 0) => new WebAssembly.Global({ value: 'i32', mutable: true }, value);
  const stack = variable(stackTop);
  // Entry 0 is the null pointer.
  const table = new WebAssembly.Table({ element: 'anyfunc', initial: needs.entries + 1 });
  const env = { memory: heap.memory, __memory_base: base, __stack_pointer: stack };
  const imports: Record<string, WebAssembly.ModuleImports> = {
    env: { ...LIBRARY, ...env, __indirect_function_table: table, __table_base: 1 },
    'GOT.mem': {},
    'GOT.func': {},
  };
  for (const { module: from, name, kind } of WebAssembly.Module.imports(module)) {
    if (!Object.hasOwn(imports, from))
      throw new UnsupportedError(`it imports from "${from}", which kernels do not have`);
    if (from.startsWith('GOT.')) imports[from][name] = variable();
    else if (kind === 'function') imports.env[name] ??= (...args: unknown[]) => call(name, ...args);
  }
  const { exports } = await moduleWork(() => WebAssembly.instantiate(module, imports));
  const call = (name: string, ...args: unknown[]) => (exports[name] as CallableFunction | undefined)?.(...args);
  for (const [name, slot] of Object.entries(imports['GOT.mem'])) {
    const offset = exports[name] instanceof WebAssembly.Global ? exports[name].value : undefined;
    if (typeof offset !== 'number') throw damaged(`${name} is no variable`);
    (slot as WebAssembly.Global).value = base + offset;
  }
  for (const [name, slot] of Object.entries(imports['GOT.func'])) {
    if (!exports[name]) throw new UnsupportedError(`it takes the address of ${name}, which can only be called`);
    if (typeof exports[name] !== 'function') throw damaged(`${name} is no function`);
    (slot as WebAssembly.Global).value = table.grow(1, exports[name]);
  }
  for (const name of ['__wasm_apply_data_relocs', '__wasm_call_ctors']) await moduleWork(() => call(name));
  return {
    exports,
    resetStack() {
      stack.value = stackTop as number;
    },
  };
}
