/** Finds CANN's libraries, and calls their functions by name. */
import type { LibraryHandle } from 'koffi';
import { DeviceError, MemoryError } from '../../core/errors.ts';
import { builtin } from '../../core/host.ts';
import { DESCRIPTORS, type Operator, OUT_OF_MEMORY, PHASES, RUNTIME } from './signatures.ts';

export type Address = bigint;

type Argument = Address | number | boolean | ArrayBufferView | null;
type Name = keyof typeof RUNTIME | keyof typeof DESCRIPTORS | `aclnn${Operator}${'' | 'GetWorkspaceSize'}`;

const SIGNATURES: Readonly<Record<string, readonly string[]>> = { ...RUNTIME, ...DESCRIPTORS, ...PHASES };

/** What CANN's set_env.sh exports. */
const HOMES = ['ASCEND_HOME_PATH', 'ASCEND_TOOLKIT_HOME'];

/** Later releases split libopapi.so by family. */
const OPERATOR_FILES = ['libopapi.so', 'libopapi_math.so', 'libopapi_nn.so'];

const ADVICE = {
  toolkit: 'install the CANN toolkit and source its set_env.sh',
  kernels: "install CANN's operator package for this chip",
};

type Load = (files: readonly string[], advice: string) => LibraryHandle[];

export class Library {
  readonly #load: Load;
  readonly #runtime: LibraryHandle[];
  /** A compiled model needs no operators, so they are loaded when the first is called. */
  #operators: LibraryHandle[] | undefined;
  readonly #bound = new Map<Name, (...args: Argument[]) => unknown>();

  constructor(load: Load) {
    this.#load = load;
    this.#runtime = load(['libascendcl.so'], ADVICE.toolkit);
  }

  /** The result of a function, whatever it is. */
  ask(name: Name, ...args: Argument[]): unknown {
    return this.bind(name)(...args);
  }

  /** Calls a function that gives a status. */
  call(name: Name, ...args: Argument[]): void {
    const status = this.ask(name, ...args);
    if (status === 0) return;
    const message = this.#explain(`${name} failed with status ${status}`);
    throw status === OUT_OF_MEMORY ? new MemoryError(message) : new DeviceError(message);
  }

  /** Calls a function that gives a new object. */
  create(name: Name, ...args: Argument[]): Address {
    const pointer = this.ask(name, ...args) as Address | null;
    if (!pointer) throw new DeviceError(this.#explain(`${name} failed`));
    return pointer;
  }

  bind(name: Name): (...args: Argument[]) => unknown {
    const bound = this.#bound.get(name) ?? this.#find(name);
    this.#bound.set(name, bound);
    return bound;
  }

  #find(name: Name): (...args: Argument[]) => unknown {
    const [result, ...parameters] = SIGNATURES[name];
    for (const library of name in RUNTIME ? this.#runtime : this.#loadOperators()) {
      try {
        return library.func(name, result, parameters);
      } catch {
        // The next library may have it.
      }
    }
    throw new DeviceError(`this CANN has no function ${name}; Spore was written for CANN 8.1 and later`);
  }

  #loadOperators(): LibraryHandle[] {
    this.#operators ??= [
      ...this.#load(['libnnopbase.so'], ADVICE.toolkit),
      ...this.#load(OPERATOR_FILES, ADVICE.kernels),
    ];
    return this.#operators;
  }

  #explain(what: string): string {
    const reason = (this.ask('aclGetRecentErrMsg') as string | null)?.trim();
    return reason ? `${what}: ${reason}` : what;
  }
}

export async function openLibrary(): Promise<Library> {
  const { default: koffi } = await import('koffi').catch(({ message }) => {
    throw new DeviceError(`koffi does not load: ${message}`);
  });
  const { existsSync } = await builtin('fs');
  const folders = [...new Set(HOMES.flatMap((name) => (process.env[name] ? `${process.env[name]}/lib64` : [])))];

  function loadOne(file: string): LibraryHandle[] {
    const installed = folders.map((folder) => `${folder}/${file}`).find((path) => existsSync(path));
    try {
      return [koffi.load(installed ?? file, { lazy: true, global: true })];
    } catch (cause) {
      const { message } = cause as Error;
      // When a file is found, the message names what it lacks, such as a library of the driver.
      if (!installed && /library: cannot open/.test(message)) return [];
      throw new DeviceError(`${installed ?? file} is there but does not load (${message})`, { cause });
    }
  }

  return new Library((files, advice) => {
    const loaded = files.flatMap(loadOne);
    if (loaded.length) return loaded;
    const where = folders.length ? `in ${folders.join(' or ')}, nor on the loader's path` : "on the loader's path";
    const unset = folders.length ? '' : `, and ${HOMES[0]} is not set`;
    throw new DeviceError(`${files[0]} is not ${where}${unset}; ${advice}`);
  });
}
