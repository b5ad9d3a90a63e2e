/** `spore bench parallel`: a step on one batch, in one process and shared among ranks that have one thread each. */
import { OptionError } from '../../runtime/core/errors.ts';
import { plural, print, printJson, table } from '../cli/terminal.ts';
import { TRAINEES } from './engines/spore-training.ts';
import type { TrainingJob } from './job.ts';
import { type BackendName, backendsToTime, runAsRanks } from './ranks.ts';

export interface ParallelFlags {
  readonly ranks: number;
  readonly batch?: number;
  readonly seconds: number;
  readonly simd: string;
  readonly peers: boolean;
  readonly json?: boolean;
}

export async function benchParallel(name: TrainingJob['name'], flags: ParallelFlags): Promise<void> {
  const { ranks, batch = ranks * TRAINEES[name].batch, seconds, simd } = flags;
  if (batch % ranks) throw new OptionError(`a batch of ${batch} cannot be shared among ${ranks} ranks`);
  const time = (count: number, backend: BackendName) =>
    runAsRanks<number>('parallel-rank', [name, batch, seconds, simd].map(String), count, backend);
  const alone = await time(1, 'ring');
  const results = [{ ranks: 1, backend: 'none', milliseconds: alone, speedUp: 1 }];
  for (const backend of await backendsToTime(flags.peers)) {
    const milliseconds = await time(ranks, backend);
    results.push({ ranks, backend, milliseconds, speedUp: alone / milliseconds });
  }
  if (flags.json) return printJson({ name, batch, results });
  const lines = results.map(({ ranks, backend, milliseconds, speedUp }) => [
    plural(ranks, 'rank') + (ranks > 1 ? `, ${backend}` : ''),
    milliseconds.toFixed(1),
    `${speedUp.toFixed(2)}x`,
  ]);
  print(...table([[`${name}, batch ${batch}`, 'ms a step', 'speed'], ...lines], ''));
}
