/** `spore devices`: what there is to run on, and whether it computes correctly. */
import { type Command, Option } from 'commander';
import { DeviceError } from '../../runtime/core/errors.ts';
import { openCpu } from '../../runtime/device/cpu.ts';
import type { AcceleratorKind } from '../../runtime/device/driver.ts';
import type { Accelerator } from '../../runtime/device/offload/accelerator.ts';
import type { GroupOutcome } from '../devices/check.ts';
import { examples, jsonOption, wholeFrom } from './flags.ts';
import { describeAdapter, plural, print, printJson, table } from './terminal.ts';

interface Flags {
  readonly check?: boolean;
  readonly device?: AcceleratorKind;
  readonly sample?: number;
  readonly json?: boolean;
}

const FAILURES_SHOWN = 5;

async function look(kind: AcceleratorKind): Promise<{ kind: AcceleratorKind; found?: Accelerator; reason?: string }> {
  const { openAccelerator } = await import('../../runtime/device/offload/accelerated.ts');
  return openAccelerator(kind).then(
    (found) => ({ kind, found }),
    ({ message }) => ({ kind, reason: message }),
  );
}

function showGroup({ group, passed, declined, failures }: GroupOutcome): void {
  const counts = `${passed} passed, ${failures.length} failed, ${declined} left to WebAssembly`;
  print(`  ${group}: ${counts}`, ...failures.slice(0, FAILURES_SHOWN).map((failure) => `    ${failure}`));
}

async function check(accelerator: Accelerator, { sample, json }: Flags): Promise<GroupOutcome[]> {
  const { checkOperators } = await import('../devices/check.ts');
  const outcomes: GroupOutcome[] = [];
  if (!json) print('', `Checking ${accelerator.kind} against WebAssembly`);
  for await (const outcome of checkOperators(accelerator, sample)) {
    outcomes.push(outcome);
    if (!json) showGroup(outcome);
  }
  return outcomes;
}

async function listDevices(flags: Flags): Promise<void> {
  const { device: cpu } = await openCpu();
  const name = `WebAssembly, ${cpu.build} kernels, ${plural(cpu.threads, 'thread')}`;
  const sought = await Promise.all((flags.device ? [flags.device] : (['gpu', 'ascend'] as const)).map(look));
  if (!flags.json) {
    const rows = sought.map(({ kind, found, reason = '' }) => [kind, found ? describeAdapter(found.adapter) : reason]);
    print(...table([['cpu', name], ...rows], ''));
  }
  const entries = [];
  for (const { kind, found, reason } of sought) {
    const checks = found && flags.check ? await check(found, flags) : undefined;
    entries.push({ kind, isAvailable: Boolean(found), ...found?.adapter, reason, checks });
  }
  if (flags.json) printJson({ devices: [{ kind: 'cpu', isAvailable: true, name }, ...entries] });
  if (!flags.check) return;
  if (!entries.some(({ checks }) => checks)) throw new DeviceError('there is no accelerator to check');
  const failures = entries.flatMap(({ checks = [] }) => checks.flatMap((outcome) => outcome.failures));
  if (failures.length) throw new DeviceError(`${plural(failures.length, 'case')} failed`);
}

export function defineDevices(command: Command): Command {
  return command
    .description('list the accelerators that were found, and why others were not')
    .option('--check', 'run the operator tests on each, against WebAssembly')
    .addOption(new Option('--device <name>', 'look only for this one').choices(['gpu', 'ascend']))
    .option('--sample <count>', 'check at most so many cases of each group', wholeFrom(1))
    .addOption(jsonOption())
    .addHelpText('after', examples('spore devices', 'spore devices --check --device gpu --sample 10'))
    .action(listDevices);
}
