/** Runs a script as the ranks of a job. A rank gives its result by printing JSON as its last line. */
import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';
import { PATIENT_JIT } from './programs.ts';

let scratch: string | undefined;

/** It lies where the packages that a bundle leaves out can be found. */
function newFolder(): string {
  if (!scratch) {
    const cache = fileURLToPath(new URL('../../node_modules/.cache/', import.meta.url));
    mkdirSync(cache, { recursive: true });
    scratch = mkdtempSync(join(cache, 'spore-ranks-'));
    process.on('exit', () => rmSync(scratch, { recursive: true, force: true }));
  }
  return mkdtempSync(`${scratch}/`);
}

const bundles = new Map<string, string>();

/** The command for a script, with all its imports as one file so that no process pays for TypeScript. */
export function commandOf(script: string | URL): string[] {
  const path = script instanceof URL ? fileURLToPath(script) : script;
  if (!bundles.has(path)) {
    const outfile = join(newFolder(), 'rank.mjs');
    const external = ['koffi', 'webgpu', 'yaml', 'commander'];
    buildSync({
      entryPoints: [path],
      outfile,
      bundle: true,
      format: 'esm',
      platform: 'node',
      external,
      mainFields: ['module', 'main'],
    });
    bundles.set(path, outfile);
  }
  return [process.execPath, ...PATIENT_JIT, bundles.get(path)];
}

export async function freePort(): Promise<number> {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

function lastJson(text: string) {
  try {
    return JSON.parse(text.trimEnd().split('\n').at(-1));
  } catch {
    return undefined;
  }
}

/** `exit` gives { result, code, signal, stdout, stderr }, and `printed(text)` waits for some output. */
export function startProcess([program, ...args]: string[], env = {}, timeout = 240_000) {
  const child = spawn(program, args, { env: { ...process.env, ...env }, timeout, stdio: ['ignore', 'pipe', 'pipe'] });
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (chunk) => (output[name] += chunk));
  const exit = new Promise((resolve, reject) => {
    child.on('error', reject);
    child.on('close', (code, signal) => resolve({ result: lastJson(output.stdout), code, signal, ...output }));
  });
  const printed = (text: string) =>
    new Promise((resolve, reject) => {
      const look = () => (output.stdout + output.stderr).includes(text) && resolve(output);
      for (const stream of [child.stdout, child.stderr]) stream.on('data', look);
      look();
      exit.then(() => reject(new Error(`it ended without printing "${text}": ${output.stderr}`)));
    });
  return { child, exit, printed };
}

/** A dynamic cluster whose processes the test starts one by one: `start('MS_WORKER', 0)`. */
export async function planCluster(script, { ranks, servers = 0, args = [], env = {}, timeout = undefined }) {
  const command = [...commandOf(script), ...args];
  const port = await freePort();
  const shared = { MS_SCHED_HOST: '127.0.0.1', MS_SCHED_PORT: port, MS_WORKER_NUM: ranks, MS_SERVER_NUM: servers };
  const patience = { MS_NODE_TIMEOUT: 120, MS_HEARTBEAT_RETRY_TIMEOUT: 120, MS_TOPO_TIMEOUT: 120 };
  const start = (role: string, id?: number | string, own = {}, prefix = []) =>
    startProcess(
      [...prefix, ...command],
      { ...shared, ...patience, ...env, MS_ROLE: role, MS_NODE_ID: id, ...own },
      timeout,
    );
  return { port, start };
}

const count = (length: number) => Array.from({ length }, (_, i) => i);

async function runRing(script, options) {
  const { start } = await planCluster(script, options);
  const exits = (role, length) => Promise.all(count(length).map((id) => start(role, id).exit));
  const [[scheduler], servers, workers] = await Promise.all([
    exits('MS_SCHED', 1),
    exits('MS_PSERVER', options.servers ?? 0),
    exits('MS_WORKER', options.ranks),
  ]);
  return Object.assign(workers, { scheduler, servers });
}

/** Every rank has the exit code of mpirun, and its messages after the rank's own. */
async function runMpi(script, { ranks, args = [], env = {}, timeout = undefined }) {
  const folder = newFolder();
  const flags = '--oversubscribe --allow-run-as-root --bind-to none --mca pml ob1 --mca btl self,vader';
  const local = '--mca oob_tcp_if_include lo --mca plm isolated';
  const command = ['mpirun', ...`${flags} ${local} -n ${ranks}`.split(' '), '--output-filename', `${folder}:nocopy`];
  const job = await startProcess([...command, ...commandOf(script), ...args], env, timeout).exit;
  const files = readdirSync(folder, { recursive: true });
  return count(ranks).map((rank) => {
    const read = (name) => {
      const file = files.find((path) => new RegExp(`rank\\.0*${rank}/${name}$`).test(path));
      return file ? readFileSync(join(folder, file), 'utf8') : '';
    };
    return { ...job, result: lastJson(read('stdout')), stdout: read('stdout'), stderr: read('stderr') + job.stderr };
  });
}

/**
 * Options: ranks, backend ('ring' or 'mpi'), servers, args, env, timeout. Gives each rank's
 * { result, code, signal, stdout, stderr }; for the ring, the list also has `scheduler` and `servers`.
 */
export const runRanks = (script: string | URL, { backend = 'ring', ...options }) =>
  (backend === 'mpi' ? runMpi : runRing)(script, options);

/** Each rank's result, from a job that must succeed. */
export async function resultsOfRanks(script: string | URL, options) {
  const exits = await runRanks(script, options);
  const all = [...exits, ...(exits.servers ?? []), exits.scheduler ?? { code: 0, stderr: '' }];
  if (all.some(({ code }) => code !== 0))
    throw new Error(`the job failed:\n${all.map(({ stderr }) => stderr).join('\n')}`);
  return exits.map(({ result }) => result);
}
