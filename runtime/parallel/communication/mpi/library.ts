/** Open MPI's C interface, through koffi. Its handles are the addresses of symbols, which is why no other MPI will do. */
import { CommunicationError } from '../../../core/errors.ts';

const FILES = ['libmpi.so.40', 'libmpi.40.dylib', 'libmpi.so'];

/** Each parameter is an int or a pointer. */
const SIGNATURES = {
  Init_thread: 'ppip',
  Finalize: '',
  Finalized: 'p',
  Error_string: 'ipp',
  Comm_set_errhandler: 'pp',
  Comm_rank: 'pp',
  Comm_size: 'pp',
  Comm_group: 'pp',
  Comm_create_group: 'ppip',
  Group_incl: 'pipp',
  Get_processor_name: 'pp',
  Get_count: 'ppp',
  Isend: 'pipiipp',
  Irecv: 'pipiipp',
  Iprobe: 'iippp',
  Test: 'ppp',
  Allreduce: 'ppippp',
  Reduce_scatter_block: 'ppippp',
  Allgather: 'pippipp',
  Alltoall: 'pippipp',
  Bcast: 'pipip',
};

const HANDLES = ['comm_world', 'errors_return', 'byte', 'float', 'double', 'op_sum'] as const;

/** MPI_MAX_ERROR_STRING and MPI_MAX_PROCESSOR_NAME. */
export const MAX_TEXT = 256;

type Argument = number | bigint | ArrayBufferView | null;

/** A function throws where C's would give an error code. */
export type Mpi = Record<keyof typeof SIGNATURES, (...args: Argument[]) => void> &
  Record<(typeof HANDLES)[number], bigint>;

type Koffi = typeof import('koffi');

async function importKoffi(): Promise<Koffi> {
  const specifier = 'koffi';
  try {
    return (await import(/* @vite-ignore */ /* webpackIgnore: true */ specifier)).default;
  } catch (cause) {
    throw new CommunicationError('running under MPI needs the package koffi: npm install koffi', { cause });
  }
}

function openLibrary(koffi: Koffi): ReturnType<Koffi['load']> {
  const causes: string[] = [];
  for (const file of FILES) {
    try {
      // Its plugins look its symbols up globally.
      return koffi.load(file, { global: true });
    } catch (error) {
      causes.push((error as Error).message);
    }
  }
  throw new CommunicationError(`Open MPI is not on the library path: ${causes[0]}`);
}

export async function loadMpi(): Promise<Mpi> {
  const koffi = await importKoffi();
  const library = openLibrary(koffi);
  const functions = Object.entries(SIGNATURES).map(([name, signature]) => {
    const parameters = [...signature].map((letter) => (letter === 'i' ? 'int' : 'void *'));
    const native = library.func(`MPI_${name}`, 'int', parameters);
    function checked(...args: Argument[]): void {
      const code = native(...args);
      if (!code) return;
      const [text, length] = [new Uint8Array(MAX_TEXT), new Int32Array(1)];
      mpi.Error_string(code, text, length);
      throw new CommunicationError(`MPI_${name} failed: ${new TextDecoder().decode(text.subarray(0, length[0]))}`);
    }
    return [name, checked];
  });
  const handles = HANDLES.map((name) => [name, koffi.address(library.symbol(`ompi_mpi_${name}`))]);
  const mpi: Mpi = Object.fromEntries([...functions, ...handles]);
  return mpi;
}

/** What a function leaves in the int, or the handle, that it is given the address of. */
export function intFrom(call: (out: Int32Array) => void): number {
  const out = new Int32Array(1);
  call(out);
  return out[0];
}

export function handleFrom(call: (out: BigUint64Array) => void): bigint {
  const out = new BigUint64Array(1);
  call(out);
  return out[0];
}
