/** `spore gpt`: trains a GPT as a YAML file says, or tells what that would take. */
import type { Command } from 'commander';
import { OptionError } from '../../runtime/core/errors.ts';
import type { gpt } from '../../runtime/zoo/language.ts';
import { examples, jsonOption, number, simdOption, wholeFrom } from './flags.ts';
import { plural, print, printJson, table, warn } from './terminal.ts';

interface Flags extends gpt.DryRunOptions {
  readonly dryRun?: boolean;
  readonly threads?: number;
  readonly simd: 'auto' | 'baseline' | 'fma' | 'wide';
  readonly json?: boolean;
}

function formatBytes(bytes: number): string {
  const power = Math.min(Math.max(Math.floor(Math.log2(bytes) / 10), 0), 4);
  return `${(bytes / 1024 ** power).toFixed(power && 1)} ${['B', 'KiB', 'MiB', 'GiB', 'TiB'][power]}`;
}

function describe({ parameters, ranks, deviceGib, stages }: gpt.DryRun): string[] {
  const rowsOf = (part: 'memory' | 'traffic', label: (key: string) => string) =>
    Object.keys(stages[0][part]).map((key, i) => [
      label(key),
      ...stages.map((stage) => formatBytes(Object.values(stage[part])[i])),
    ]);
  const rows = [
    ['Each rank of', ...stages.map((_, i) => `stage ${i}`)],
    ['parameters', ...stages.map((stage) => stage.parameters.toLocaleString('en-US'))],
    ...rowsOf('memory', (key) => (key === 'activations' || key === 'peak' ? `${key} (estimate)` : key)),
    ...rowsOf('traffic', (key) => `sent in a step: ${key}`),
    [`fits ${deviceGib} GiB`, ...stages.map(({ fits }) => (fits ? 'yes' : 'no'))],
  ];
  return [`${plural(parameters, 'parameter')} on ${plural(ranks, 'rank')}`, ...table(rows, '')];
}

async function run(path: string, { dryRun, ranks, deviceGib, threads, simd, json }: Flags): Promise<void> {
  if (!dryRun && (ranks ?? deviceGib) !== undefined)
    throw new OptionError('--ranks and --device-gib go with --dry-run; to train on several ranks, use spore launch');
  const { gpt } = await import('../../runtime/zoo/language.ts');
  const config = await gpt.readConfig(path);
  if (dryRun) {
    const needs = gpt.dryRun(config, { ranks, deviceGib });
    return json ? printJson(needs) : print(...describe(needs));
  }
  const { communication, setContext } = await import('../../index.ts');
  setContext({ threads, simd });
  await communication.init();
  const training = await gpt.train(config, { onLog: warn });
  return json ? printJson(training) : print(training.checkpoint);
}

export function defineGpt(command: Command): void {
  command
    .description('train a GPT, and print the folder of its last checkpoint')
    .argument('<config>', 'a YAML file')
    .option('--dry-run', 'allocate nothing, and print the parameters, memory and traffic of each rank')
    .option('--ranks <count>', 'for the dry run; by default the fewest that parallel_config allows', wholeFrom(1))
    .option('--device-gib <size>', 'for the dry run: the memory of a rank; by default 4', number)
    .option('--threads <count>', 'threads for each rank', wholeFrom(1))
    .addOption(simdOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('spore gpt gpt.yaml', 'spore gpt 70B.yaml --dry-run --ranks 256 --device-gib 64'))
    .action(run);
}
