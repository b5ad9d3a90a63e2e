/** `spore bench allreduce`: the dynamic cluster's ring beside Open MPI. */
import { plural, print, printJson, table } from '../cli/terminal.ts';
import { type BackendName, backendsToTime, runAsRanks } from './ranks.ts';

export interface AllReduceFlags {
  readonly ranks: number;
  readonly seconds: number;
  readonly peers: boolean;
  readonly json?: boolean;
}

const USUAL_KIB = [4, 1024, 16_384];

export async function benchAllReduce(given: readonly number[], flags: AllReduceFlags): Promise<void> {
  const { ranks, seconds } = flags;
  const sizes = given.length ? given : USUAL_KIB;
  const time = (backend: BackendName) =>
    runAsRanks<number[]>('allreduce-rank', [seconds, ...sizes.map((kib) => 1024 * kib)].map(String), ranks, backend);
  const withMpi = (await backendsToTime(flags.peers)).includes('mpi');
  const [ring, mpi] = [await time('ring'), withMpi ? await time('mpi') : []];
  const results = sizes.map((kib, i) => ({ kib, ranks, ringMilliseconds: ring[i], mpiMilliseconds: mpi[i] }));
  const lines = sizes.map((kib, i) => [`${kib} KiB`, ...[ring[i], mpi[i]].map((ms) => ms?.toFixed(2) ?? '-')]);
  if (flags.json) printJson(results);
  else print(...table([[`float32, ${plural(ranks, 'rank')}`, 'ring ms', 'MPI ms'], ...lines], ''));
}
