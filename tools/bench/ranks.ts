/** Runs one of the benchmark's programs as the ranks of a job on this machine. */
import { execFile, spawnSync } from 'node:child_process';
import { promisify } from 'node:util';
import { CommunicationError } from '../../runtime/core/errors.ts';
import { span } from '../../runtime/core/shape.ts';
import { commandFor, probePort } from '../cli/processes.ts';
import { warn } from '../cli/terminal.ts';
import { programPath } from './support.ts';

export type BackendName = 'ring' | 'mpi';

async function hasMpi(): Promise<boolean> {
  const hasKoffi = await import('koffi').then(Boolean, () => false);
  return hasKoffi && !spawnSync('mpirun', ['--version']).error;
}

/** The ring, and MPI if that is wanted and installed. */
export async function backendsToTime(withPeers: boolean): Promise<BackendName[]> {
  if (withPeers && (await hasMpi())) return ['ring', 'mpi'];
  if (withPeers) warn('MPI is left out: it needs mpirun and the package koffi');
  return ['ring'];
}

/** Open MPI's ranks talk through shared memory, and its launcher stays on loopback. */
const MPI_FLAGS = '--oversubscribe --allow-run-as-root --bind-to none --mca btl self,vader --mca oob_tcp_if_include lo';

/** Gives the JSON that rank 0 prints. */
export async function runAsRanks<T>(name: string, args: string[], ranks: number, backend: BackendName): Promise<T> {
  const command = await commandFor(programPath(name), args);
  const stop = new AbortController();
  async function run([program, ...rest]: string[], variables = {}): Promise<string> {
    try {
      const options = { env: { ...process.env, ...variables }, signal: stop.signal };
      return (await promisify(execFile)(program, rest, options)).stdout;
    } catch (error) {
      stop.abort();
      throw new CommunicationError((error as Error).message);
    }
  }
  if (backend === 'mpi')
    return JSON.parse(await run(['mpirun', ...MPI_FLAGS.split(' '), '-n', `${ranks}`, ...command]));
  const cluster = { MS_SCHED_HOST: '127.0.0.1', MS_SCHED_PORT: await probePort('127.0.0.1'), MS_WORKER_NUM: ranks };
  const workers = span(0, ranks).map((id) => run(command, { ...cluster, MS_ROLE: 'MS_WORKER', MS_NODE_ID: id }));
  const [first] = await Promise.all([...workers, run(command, { ...cluster, MS_ROLE: 'MS_SCHED' })]);
  return JSON.parse(first);
}
