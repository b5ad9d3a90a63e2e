/** `spore report`: training runs as one HTML page. */
import type { Command } from 'commander';
import { replaceFile } from '../../runtime/core/files.ts';
import { examples, jsonOption } from './flags.ts';
import { plural, print, printJson } from './terminal.ts';

async function report(folders: string[], { output, json }: { output: string; json?: boolean }): Promise<void> {
  const [{ findRuns }, { scalarsOf, trainingPage }] = await Promise.all([
    import('../report/runs.ts'),
    import('../report/training.ts'),
  ]);
  const runs = await findRuns(folders);
  await replaceFile(output, trainingPage(runs));
  if (json)
    printJson({ output, runs: runs.map((run) => ({ name: run.name, scalars: Object.fromEntries(scalarsOf(run)) })) });
  else print(`${output}: ${plural(runs.length, 'run')}`);
}

export function defineReport(command: Command): void {
  command
    .description('write the curves, histograms and profile of training runs as one offline HTML page')
    .argument('<folder...>', 'a folder of SummaryCollector, or one that holds several')
    .option('-o, --output <file>', 'the page to write', 'report.html')
    .addOption(jsonOption())
    .addHelpText('after', examples('spore report summary', 'spore report runs/adam runs/momentum -o optimisers.html'))
    .action(report);
}
