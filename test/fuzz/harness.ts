/** Tries numbered inputs in a child process, and starts another after each input that ends one. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { buildSync } from 'esbuild';

const HANG_SECONDS = 3;
const MOST_BYTES = 2 ** 29;

/** Low, so that whatever a file may ask for is quickly done. */
const LIMITS = {
  decompressedBytes: 2 ** 20,
  memoryBytes: 2 ** 27,
  tensorElements: 2 ** 15,
  imagePixels: 2 ** 16,
  nodes: 2000,
  nesting: 20,
  loopTrips: 50,
};
const SPORE_LIMITS = Object.entries(LIMITS)
  .map((entry) => entry.join('='))
  .join();

let folder: string | undefined;

/** A bundle starts many times faster than the sources. */
function prepare() {
  folder = mkdtempSync(join(tmpdir(), 'spore-fuzz-'));
  process.on('exit', () => rmSync(folder, { recursive: true }));
  buildSync({
    entryPoints: [fileURLToPath(new URL('child.ts', import.meta.url))],
    outfile: join(folder, 'child.mjs'),
    bundle: true,
    format: 'esm',
    platform: 'node',
    external: ['koffi', 'webgpu'],
    banner: { js: "const require = (await import('node:module')).createRequire(import.meta.url);" },
  });
}

/** `loaded` inputs passed their parser, and `ran` ones were also used to the end. `keep` is a path for the last one. */
export function fuzz(format, { runs, seed = 1, from = 0, keep = undefined, hangSeconds = HANG_SECONDS }) {
  if (!folder) prepare();
  const [tally, end, progress] = [{ loaded: 0, ran: 0, failures: [] }, from + runs, join(folder, 'progress')];
  for (let next = from; next < end; ) {
    rmSync(progress, { force: true });
    const job = JSON.stringify({ format, seed, from: next, end, folder, keep, hangSeconds, mostBytes: MOST_BYTES });
    const options = { encoding: 'utf8', maxBuffer: 2 ** 28, env: { ...process.env, GLOG_v: '4', SPORE_LIMITS } };
    const { stdout, stderr } = spawnSync(process.execPath, [join(folder, 'child.mjs'), job], options);
    if (!existsSync(progress)) throw new Error(`the target ${format} did not start:\n${stderr}`);
    const [number, loaded, ran] = new Int32Array(Uint8Array.from(readFileSync(progress)).buffer);
    for (const line of stdout.match(/^\{"number".*/gm) ?? []) tally.failures.push(JSON.parse(line));
    if (number < end) tally.failures.push({ number, problem: stderr.trim() || 'it ended without an answer' });
    tally.loaded += loaded;
    tally.ran += ran;
    next = number + 1;
  }
  return tally;
}

/** One example of each kind of failure, with the command that repeats it. */
export function describeFailures(format, seed, failures) {
  const kinds = new Map();
  for (const { number, problem } of failures) {
    const lines = problem.replace(/ \(file:.*\)|file:.*child.mjs/g, '').split('\n');
    const kind = `${lines[0].replace(/\d+/g, '').slice(0, 40)}${lines.filter((line) => /^ +at /.test(line)).slice(0, 2)}`;
    const text = `npm run fuzz -- ${format} --seed ${seed} --from ${number} --runs 1\n${lines.join('\n')}`;
    kinds.set(kind, { text, ...kinds.get(kind), count: (kinds.get(kind)?.count ?? 0) + 1 });
  }
  return [...kinds.values()].map(({ text, count }) => `${count} like: ${text}\n`).join('');
}
