/** The processes that `spore launch` starts. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { CommunicationError, FileError, locate, OptionError } from '../../runtime/core/errors.ts';
import { asFileError, makeFolder, statPath } from '../../runtime/core/files.ts';
import { isDeno } from '../../runtime/core/host.ts';
import { span } from '../../runtime/core/shape.ts';
import { isOn } from '../../runtime/parallel/communication/cluster/settings.ts';
import { warn } from './terminal.ts';

export interface Job {
  /** Also that of its log. */
  readonly name: string;
  readonly env: Readonly<Record<string, string | number | undefined>>;
  readonly isShown?: boolean;
  /** The part of the cores that it is bound to. */
  readonly share?: readonly [index: number, of: number] | undefined;
}

/** After one process has failed, how long the others get to end by themselves and say why, in milliseconds. */
const GRACE = 5000;

export async function commandFor(script: string, args: readonly string[]): Promise<string[]> {
  if (!/\.[cm]?[jt]s$/.test(script)) return [script, ...args];
  if (!(await statPath(script))) throw new FileError(`${script}: no such file`);
  return [process.execPath, ...(isDeno ? ['run', '-A'] : process.execArgv), script, ...args];
}

/** Listens for a moment, and gives the port. */
export async function probePort(host: string, port = 0): Promise<number> {
  const server = createServer().listen(port, host);
  await once(server, 'listening');
  const taken = (server.address() as AddressInfo).port;
  await once(server.close(), 'close');
  return taken;
}

/** Whether the scheduler's address is this machine's, and free. Otherwise the workers might join some other job. */
export async function claimsScheduler(host: string, port: number, isRequired: boolean): Promise<boolean> {
  try {
    return (await probePort(host, port)) === port;
  } catch (error) {
    if (!isRequired) return false;
    throw new OptionError(`the scheduler cannot use --master_addr and --master_port: ${(error as Error).message}`);
  }
}

/** A part of the cores that this process may use. With fewer cores than workers, several share one. */
function coresOf([index, of]: readonly [number, number]): number[] {
  if (process.platform !== 'linux') throw new OptionError('--bind_core works only on Linux');
  const list = /Cpus_allowed_list:\s*(.*)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '';
  const ranges = list.split(',').map((range) => range.split('-').map(Number));
  const cores = ranges.flatMap(([first, last = first]) => span(first, last + 1));
  const each = Math.max(1, Math.floor(cores.length / of));
  return span(0, each).map((i) => cores[(index * each + i) % cores.length]);
}

const logOf = (job: Job, folder: string): string => join(folder, `${job.name}.log`);

function openLog(path: string): number {
  try {
    return openSync(path, 'w');
  } catch (error) {
    throw locate(asFileError(error), path);
  }
}

async function start(command: readonly string[], job: Job, folder: string, isJoined: boolean) {
  const [program, ...args] = job.share ? ['taskset', '-c', `${coresOf(job.share)}`, ...command] : command;
  const log = openLog(logOf(job, folder));
  const output = isJoined && job.isShown ? 'pipe' : log;
  const env = { ...process.env, ...job.env } as NodeJS.ProcessEnv;
  const child = spawn(program, args, { env, stdio: ['ignore', output, output], detached: !isJoined });
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream]?.on('data', (chunk) => {
      writeSync(log, chunk);
      process[stream].write(chunk);
    });
  }
  /** Resolves to what went wrong, if anything. */
  const ended = new Promise<string | undefined>((resolve) =>
    child.on('close', (code, signal) => {
      closeSync(log);
      resolve(code === 0 ? undefined : `${job.name} ended with ${signal ?? `code ${code}`} (${logOf(job, folder)})`);
    }),
  );
  await once(child, 'spawn').catch((error) => Promise.reject(locate(asFileError(error), program)));
  return { child, ended };
}

export async function runJobs(
  command: string[],
  jobs: readonly Job[],
  folder: string,
  isJoined: boolean,
): Promise<void> {
  const recovers = isOn(process.env, 'MS_ENABLE_RECOVERY');
  const started: { child: ChildProcess; ended: Promise<string | undefined> }[] = [];
  const stopAll = (signal: NodeJS.Signals) => {
    for (const { child } of started) child.kill(signal);
  };
  await makeFolder(folder);
  if (isJoined) for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.once(signal, stopAll);
  try {
    for (const job of jobs) started.push(await start(command, job, folder, isJoined));
  } catch (error) {
    stopAll('SIGKILL');
    throw error;
  }
  if (!isJoined) {
    for (const { child } of started) child.unref();
    return warn(`the processes are started; their logs are in ${folder}`);
  }
  const failures: string[] = [];
  async function watch({ ended }: (typeof started)[number]): Promise<void> {
    const failure = await ended;
    if (!failure) return;
    failures.push(failure);
    if (!recovers) setTimeout(stopAll, GRACE, 'SIGKILL').unref();
  }
  await Promise.all(started.map(watch));
  if (failures.length) throw new CommunicationError(failures.join('\nthen '));
}
