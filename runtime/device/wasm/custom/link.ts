/** Links one of emscripten's side modules to our heap, as the WebAssembly tool conventions lay down. */
import { FormatError, UnsupportedError } from '../../../core/errors.ts';
import { roundUp } from '../../../core/shape.ts';
import { heap } from '../heap.ts';
import { LIBRARY } from './library.ts';
import { damaged, needsOf, withSharedMemory } from './sections.ts';

/** Kernels run one at a time, on the calling thread, so they share it. */
const STACK_BYTES = 2 ** 20;
let stackTop: number | undefined;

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

interface Linked {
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
