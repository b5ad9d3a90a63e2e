/** The options of quantisation, whether they come as JavaScript values, as flags or from a configuration file. */
import { OptionError } from '../../runtime/core/errors.ts';
import { log } from '../../runtime/core/log.ts';
import { oneOf, type Parsed, type Parser, toNumber } from '../converter/parsers.ts';
import type { QuantizeOptions } from './types.ts';

const named = <const Name extends string>(names: readonly Name[], unbuilt?: readonly string[]) =>
  oneOf(Object.fromEntries(names.map((name) => [name, name])), unbuilt);

function boolean(value: unknown, flag: string): boolean {
  return oneOf({ true: true, false: false })(typeof value === 'string' ? value.toLowerCase() : value, flag);
}

const whole =
  (least: number, greatest = 65535): Parser<number> =>
  (value, flag) => {
    const number = toNumber(value);
    if (Number.isInteger(number) && number >= least && number <= greatest) return number;
    throw new OptionError(`${flag} must be a whole number from ${least} to ${greatest}, not "${value}"`);
  };

function fraction(value: unknown, flag: string): number {
  if (toNumber(value) > 0 && toNumber(value) < 1) return toNumber(value);
  throw new OptionError(`${flag} must be a number between 0 and 1, not "${value}"`);
}

function numbers(value: unknown, flag: string): number[] {
  const items = Array.isArray(value)
    ? value
    : String(value)
        .replace(/^\s*\[(.*)]\s*$/, '$1')
        .split(',');
  const parsed = items.map(toNumber);
  if ((parsed.length === 1 || parsed.length === 3) && parsed.every(Number.isFinite)) return parsed;
  throw new OptionError(`${flag} must be one number or three, as in [127.5, 127.5, 127.5], not "${value}"`);
}

function divisors(value: unknown, flag: string): number[] {
  if (numbers(value, flag).includes(0)) throw new OptionError(`${flag} must not be zero`);
  return numbers(value, flag);
}

function text(value: unknown, flag: string): string {
  if (typeof value === 'string') return value;
  throw new OptionError(`${flag} must be text`);
}

function names(value: unknown, flag: string): string[] {
  const items = Array.isArray(value) ? value : text(value, flag).split(',');
  return items.map((item) => text(item, flag).trim()).filter(Boolean);
}

/** Entries of the form `input:folder`. Both halves may hold colons, so only the model's inputs can tell them apart. */
function folders(value: unknown, flag: string): string[] {
  if (typeof value !== 'object' || Array.isArray(value)) return names(value, flag);
  return Object.entries(value ?? {}).map(([input, folder]) => `${input}:${text(folder, flag)}`);
}

function iterable(value: unknown, flag: string): NonNullable<QuantizeOptions['calibrationData']> {
  const isList = typeof value === 'object' && value && (Symbol.iterator in value || Symbol.asyncIterator in value);
  if (isList && !ArrayBuffer.isView(value)) return value as Iterable<never>;
  throw new OptionError(`${flag} must be a list of samples, each of them what predict takes`);
}

function callback(value: unknown, flag: string): NonNullable<QuantizeOptions['onReport']> {
  if (typeof value === 'function') return value as () => void;
  throw new OptionError(`${flag} must be a function`);
}

/** How the files of `calibratePath` become tensors. */
const PREPROCESSING_FLAGS = {
  inputType: named(['BIN', 'IMAGE']),
  imageToFormat: named(['RGB', 'BGR', 'GRAY']),
  normalizeMean: numbers,
  normalizeStd: divisors,
  resizeWidth: whole(1),
  resizeHeight: whole(1),
  resizeMethod: named(['LINEAR', 'NEAREST', 'CUBIC']),
  centerCropWidth: whole(1),
  centerCropHeight: whole(1),
};

export const QUANTIZE_FLAGS = {
  quantType: named(['WEIGHT_QUANT', 'FULL_QUANT', 'DYNAMIC_QUANT']),
  bitNum: whole(0, 16),
  initScale: fraction,
  perChannel: boolean,
  biasCorrection: boolean,
  minQuantWeightSize: whole(0),
  minQuantWeightChannel: whole(0),
  skipQuantNode: names,
  enableEncode: boolean,
  activationQuantMethod: named(['MAX_MIN', 'KL', 'REMOVAL_OUTLIER']),
  quantStrategy: named(['ALWC', 'ACWL']),
  calibrationData: iterable,
  calibratePath: folders,
  calibrateSize: whole(1),
  ...PREPROCESSING_FLAGS,
  debugInfoSavePath: text,
  onReport: callback,
};

export type Given = Parsed<typeof QUANTIZE_FLAGS>;

const DEFAULTS = {
  bitNum: 8,
  initScale: 0.02,
  perChannel: true,
  biasCorrection: true,
  minQuantWeightSize: 0,
  minQuantWeightChannel: 16,
  skipQuantNode: [],
  enableEncode: true,
  activationQuantMethod: 'MAX_MIN',
  quantStrategy: 'ALWC',
} satisfies Given;

export type Quantization = Given & Required<Pick<Given, keyof typeof DEFAULTS>> & { signal?: AbortSignal | undefined };

/** The options that mean something for one `quantType` alone. */
const SPECIAL = { initScale: 'WEIGHT_QUANT', activationQuantMethod: 'FULL_QUANT', quantStrategy: 'DYNAMIC_QUANT' };
/** These also serve where the source brings its own ranges, or with float16. */
const GENERAL = ['skipQuantNode', 'enableEncode', 'debugInfoSavePath', 'onReport'];

/** An option of another type of quantisation is a mistake. A file, though, may keep sections for other types. */
function checkApplies(flags: Given, { quantType, bitNum, calibratePath, calibrationData }: Quantization): void {
  for (const flag of Object.keys(flags).filter((key) => key in QUANTIZE_FLAGS && !GENERAL.includes(key))) {
    const needed = SPECIAL[flag as keyof typeof SPECIAL] ?? quantType;
    if (!quantType || needed !== quantType)
      throw new OptionError(`${flag} needs quantType${needed ? `=${needed}` : ''}`);
    if (flag === 'initScale' && bitNum) log.warning('initScale has no effect without bitNum=0');
    if (flag in PREPROCESSING_FLAGS && (calibrationData || !calibratePath))
      log.warning(`${flag} has no effect: it applies only to the files of calibratePath`);
  }
}

export function settle(flags: Given, file: Given = {}): Quantization {
  const settings: Quantization = { ...DEFAULTS, ...file, ...flags };
  const { quantType, bitNum, enableEncode } = settings;
  checkApplies(flags, settings);
  if (quantType !== 'WEIGHT_QUANT' && bitNum !== 8) {
    throw new OptionError(`bitNum (bit_num) is ${bitNum}, but only WEIGHT_QUANT has other widths than 8 bits`);
  }
  if (!enableEncode && bitNum !== 8 && bitNum !== 16) {
    throw new OptionError('enableEncode (enable_encode) can be false only with 8 or 16 bits');
  }
  if (flags.calibrationData && flags.calibratePath)
    throw new OptionError('give calibrationData or calibratePath, not both');
  for (const step of ['resize', 'centerCrop'] as const) {
    if (!settings[`${step}Width`] === !settings[`${step}Height`]) continue;
    throw new OptionError(`${step}Width and ${step}Height must be given together`);
  }
  return settings;
}
