/** Flags that several commands share, and the manners of MindSpore Lite's tools. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { toNumber } from '../../lite/converter/parsers.ts';
import { OptionError } from '../../runtime/core/errors.ts';

export const keyOption = () => new Option('--key <text>', 'the key of an encrypted model');
export const jsonOption = () => new Option('--json', 'print the result as JSON');
export const traceOption = () => new Option('--trace <file>', "write each node's time as a Chrome trace, for Perfetto");
export const threadsOption = () =>
  new Option('--threads <count>', 'how many threads work (default: one for each core, up to 4)').argParser(
    wholeFrom(1),
  );

/** A command owns its process, so it may set the V8 flag that the library leaves alone. */
export const simdOption = () =>
  new Option('--simd <build>', 'the kernels; wide falls back where it is not faster')
    .choices(['auto', 'baseline', 'fma', 'wide'])
    .default('wide');

const DEVICES = ['cpu', 'gpu', 'ascend', 'auto'];

/** In any case, as Lite's tools write GPU. */
export const deviceOption = () =>
  new Option('--device <name>', `one of ${DEVICES.join(', ')} (default: cpu)`).argParser((name) => {
    if (DEVICES.includes(name.toLowerCase())) return name.toLowerCase();
    throw new InvalidArgumentError(`It is not supported; there are ${DEVICES.join(', ')}.`);
  });

export const examples = (...lines: string[]): string =>
  `\nExample${lines.length > 1 ? 's' : ''}:\n${lines.map((line) => `  ${line}`).join('\n')}`;

export function number(text: string): number {
  if (Number.isFinite(toNumber(text))) return toNumber(text);
  throw new InvalidArgumentError('It must be a number.');
}

export const wholeFrom =
  (least: number) =>
  (text: string): number => {
    if (Number.isSafeInteger(toNumber(text)) && toNumber(text) >= least) return toNumber(text);
    throw new InvalidArgumentError(`It must be a whole number, ${least} or more.`);
  };

export function boolean(text: string): boolean {
  if (/^(true|false|1|0)$/i.test(text)) return /^[t1]/i.test(text);
  throw new InvalidArgumentError('It must be true or false.');
}

/** Lite's booleans are `--name`, `--name=true`, `--name=false` or `--no-name`. Without a description one is hidden. */
export function addSwitch(command: Command, name: string, description?: string): void {
  command.addOption(new Option(`--${name} [true|false]`, description).argParser(boolean).hideHelp(!description));
  command.addOption(new Option(`--no-${name}`).hideHelp());
}

/** Lite's tools take each flag once. Call this after the last option has been added. */
export function refuseRepeats(command: Command): void {
  const seen = new Set<string>();
  for (const option of command.options) {
    command.on(`option:${option.name()}`, () => {
      if (seen.has(option.attributeName())) command.error(`error: --${option.attributeName()} is given twice`);
      seen.add(option.attributeName());
    });
  }
}

/** The model of a command that takes it as an argument or as --modelFile. */
export function oneModel(argument: string | undefined, modelFile: string | undefined): string {
  if (argument && modelFile) throw new OptionError(`two models are given: ${argument} and ${modelFile}`);
  const path = argument || modelFile;
  if (!path) throw new OptionError('no model is given; name it, or use --modelFile');
  return path;
}
