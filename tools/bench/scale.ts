/** `spore bench scale`: whether cost grows in proportion to a model, and what a refusal costs. */

import { execFile } from 'node:child_process';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { SporeError } from '../../runtime/core/errors.ts';
import type { Network } from '../../runtime/graph/graph.ts';
import { commandFor } from '../cli/processes.ts';
import { print, printJson, table, warn } from '../cli/terminal.ts';
import { EXCESSES } from './excesses.ts';
import { SHAPES, WRITERS, withNodes, withWeights } from './growth.ts';
import type { Costs } from './scale-trial.ts';
import { cpuTimed, inScratchFolder, peakMib, programPath } from './support.ts';

export interface ScaleFlags {
  readonly nodes: number;
  readonly megabytes: number;
  readonly json?: boolean;
}

const FACTOR = 10;
const STEPS = ['load', 'plan', 'convert'] as const;

/** A kind of model, at three sizes. */
interface Family {
  readonly name: string;
  readonly networkOf: (size: number) => Network;
  readonly warmUp: number;
  readonly size: number;
}

async function growthOf({ name, networkOf, warmUp, size }: Family, folder: string) {
  const [first, second] = [join(folder, 'warm-up'), join(folder, 'measured')];
  const [program, ...args] = await commandFor(programPath('scale-trial'), [first, second]);
  const rows = [];
  for (const [format, write] of Object.entries(WRITERS)) {
    warn(`${name}, ${format}`);
    await writeFile(first, await write(networkOf(warmUp)));
    async function costsAt(measured: number): Promise<Costs> {
      await writeFile(second, await write(networkOf(measured)));
      return JSON.parse((await promisify(execFile)(program, args)).stdout);
    }
    rows.push({ name, format, small: await costsAt(size / FACTOR), large: await costsAt(size) });
  }
  return rows;
}

async function refusals(folder: string) {
  const rows = [];
  for (const [name, prepare] of Object.entries(EXCESSES)) {
    warn(name);
    const attempt = await prepare(join(folder, 'file'));
    const [error, seconds] = await cpuTimed(() => (async () => attempt())().catch((thrown) => thrown));
    if (!(error instanceof SporeError && error.message.includes(`the limit ${name.split(',')[0]} `))) {
      throw new Error(`the limit ${name} was not what refused the file`, { cause: error });
    }
    rows.push({ name, seconds, peakMib: peakMib() });
  }
  return rows;
}

export async function benchScale(parts: readonly string[], { nodes, megabytes, json }: ScaleFlags): Promise<void> {
  const isAsked = (part: string) => !parts.length || parts.includes(part);
  const families = (Object.keys(SHAPES).filter(isAsked) as (keyof typeof SHAPES)[]).map(
    (shape): Family => ({
      name: `${shape} of ${nodes} nodes`,
      networkOf: (size) => withNodes(shape, size),
      warmUp: nodes / FACTOR,
      size: nodes,
    }),
  );
  if (isAsked('weights'))
    families.push({ name: `${megabytes} MB of weights`, networkOf: withWeights, warmUp: 4, size: megabytes });
  // These come first, as the peak memory of a process never falls.
  const refused = isAsked('refusals') ? await inScratchFolder(refusals) : [];
  const growth = [];
  for (const family of families) growth.push(...(await inScratchFolder((folder) => growthOf(family, folder))));
  if (json) return printJson({ refusals: refused, growth });

  const costs = refused.map(({ name, seconds, peakMib }) => [name, seconds.toFixed(3), peakMib.toFixed(0)]);
  const ratios = growth.map(({ name, format, small, large }) => [
    name,
    format,
    ...STEPS.map((step) => `${large[step].toFixed(2)} (${(large[step] / small[step]).toFixed(1)})`),
    large.peakMib.toFixed(0),
  ]);
  if (costs.length)
    print(...table([['past the limit', 'CPU seconds', 'peak MiB of the process so far'], ...costs], ''));
  if (ratios.length)
    print(...table([['CPU seconds (over those of a tenth the size)', '', ...STEPS, 'peak MiB'], ...ratios], ''));
}
