/** `spore bench scale`: whether cost grows in proportion to a model, and what a refusal costs. */

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { loadModel } from '../../index.ts';
import { convert } from '../../lite/converter/index.ts';
import { SporeError } from '../../runtime/core/errors.ts';
import { heap } from '../../runtime/device/wasm/heap.ts';
import type { Network } from '../../runtime/graph/graph.ts';
import { print, printJson, table, warn } from '../cli/terminal.ts';
import { EXCESSES } from './excesses.ts';
import { SHAPES, WRITERS, withNodes, withWeights } from './growth.ts';

export interface ScaleFlags {
  readonly nodes: number;
  readonly megabytes: number;
  readonly json?: boolean;
}

const FACTOR = 10;
const STEPS = ['load', 'plan', 'convert'] as const;

/** Seconds of CPU time, which other processes disturb less than the time on the clock. */
async function timed<T>(work: () => T | Promise<T>): Promise<[result: T, seconds: number]> {
  const start = process.cpuUsage();
  const result = await work();
  const { user, system } = process.cpuUsage(start);
  return [result, (user + system) / 1e6];
}

/** Planning is the first prediction. */
async function costsOf(bytes: Uint8Array): Promise<Record<(typeof STEPS)[number], number>> {
  const [model, load] = await timed(() => loadModel(bytes, { threads: 1 }));
  const width = model.inputs[0].shape?.[1] as number;
  const [, plan] = await timed(() => model.predict({ shape: [1, width], data: new Float32Array(width) }));
  model.dispose();
  return { load, plan, convert: (await timed(() => convert(bytes)))[1] };
}

async function growthOf(name: string, networkOf: (size: number) => Network, size: number) {
  const rows = [];
  for (const [format, write] of Object.entries(WRITERS)) {
    warn(`${name}, ${format}`);
    const file = await write(networkOf(size / FACTOR));
    // Compiling our own code would otherwise count against the small model, and flatter the ratio.
    await costsOf(file);
    rows.push({ name, format, small: await costsOf(file), large: await costsOf(await write(networkOf(size))) });
  }
  return rows;
}

/** The small model finds the pages that its warm-up has touched, and the large one would pay the system for new ones. */
function touchHeap(bytes: number): void {
  const address = heap.allocate(bytes);
  heap.bytes.fill(0, address, address + bytes);
  heap.free(address);
}

async function refusals() {
  const folder = mkdtempSync(join(tmpdir(), 'spore-scale-'));
  const rows = [];
  try {
    for (const [name, prepare] of Object.entries(EXCESSES)) {
      warn(name);
      const attempt = await prepare(join(folder, 'file'));
      const [error, seconds] = await timed(() => (async () => attempt())().catch((thrown) => thrown));
      if (!(error instanceof SporeError && error.message.includes(`the limit ${name.split(',')[0]} `))) {
        throw new Error(`the limit ${name} was not what refused the file`, { cause: error });
      }
      rows.push({ name, seconds, peakMib: process.resourceUsage().maxRSS / 1024 });
    }
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
  return rows;
}

export async function benchScale(parts: readonly string[], { nodes, megabytes, json }: ScaleFlags): Promise<void> {
  const isAsked = (part: string) => !parts.length || parts.includes(part);
  // These come first, as the peak memory of a process never falls.
  const refused = isAsked('refusals') ? await refusals() : [];
  const growth = [];
  for (const shape of Object.keys(SHAPES).filter(isAsked) as (keyof typeof SHAPES)[]) {
    growth.push(...(await growthOf(`${shape} of ${nodes} nodes`, (size) => withNodes(shape, size), nodes)));
  }
  if (isAsked('weights')) {
    touchHeap(1.1e6 * megabytes);
    growth.push(...(await growthOf(`${megabytes} MB of weights`, withWeights, megabytes)));
  }
  if (json) return printJson({ refusals: refused, growth });

  const costs = refused.map(({ name, seconds, peakMib }) => [name, seconds.toFixed(3), peakMib.toFixed(0)]);
  const ratios = growth.map(({ name, format, small, large }) => [
    name,
    format,
    ...STEPS.map((step) => `${large[step].toFixed(2)} (${(large[step] / small[step]).toFixed(1)})`),
  ]);
  if (costs.length)
    print(...table([['past the limit', 'CPU seconds', 'peak MiB of the process so far'], ...costs], ''));
  if (ratios.length) print(...table([['CPU seconds (over those of a tenth the size)', '', ...STEPS], ...ratios], ''));
}
