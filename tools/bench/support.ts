/** What several benchmarks need. The engines' processes load it before their clocks start, so it brings none of Spore. */
import { existsSync, readFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const median = (values: readonly number[]): number => Float64Array.from(values).sort()[values.length >> 1];

/** In bytes. Linux's getrusage counts the parent's memory from before the exec, so its own record is asked first. */
export function peakMemory(): number {
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  return 1024 * Number(/VmHWM:\s*(\d+)/.exec(status)?.[1] ?? process.resourceUsage().maxRSS);
}

export const peakMib = (): number => peakMemory() / 2 ** 20;

/** Seconds of CPU time, which other processes disturb less than the time on the clock. */
export async function cpuTimed<T>(work: () => T | Promise<T>): Promise<[result: T, seconds: number]> {
  const start = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(start);
  return [result, (user + system) / 1e6];
}

export async function inScratchFolder<T>(work: (folder: string) => Promise<T>): Promise<T> {
  const folder = await mkdtemp(join(tmpdir(), 'spore-bench-'));
  try {
    return await work(folder);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** The path of a program of this folder, which the package has as bench-<name>.js. */
export const programPath = (name: string): string =>
  fileURLToPath(new URL(import.meta.url.endsWith('.ts') ? `${name}.ts` : `bench-${name}.js`, import.meta.url));
