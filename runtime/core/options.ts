import { OptionError } from './errors.ts';

/** Any value as text. `String` throws on an object with a key "toString", which a file may well hold. */
export function spell(value: unknown): string {
  if (typeof value !== 'object') return String(value);
  try {
    return JSON.stringify(value);
  } catch {
    return 'a value that cannot be shown';
  }
}

/** Refuses a misspelt option, which would otherwise leave a default in force without a word. */
export function checkOptions(owner: string, options: object, known: readonly string[]): void {
  if (typeof options !== 'object' || !options || Object.getPrototypeOf(options)?.constructor.name !== 'Object') {
    throw new OptionError(`${owner} takes its optional arguments in one object, with any of ${known.join(', ')}`);
  }
  for (const key in options) {
    if (!known.includes(key)) throw new OptionError(`${owner} has no option "${key}"; it has ${known.join(', ')}`);
  }
}

/** The options over their defaults. A bare number stands for the first of them. */
export function withDefaults<T extends object>(owner: string, given: Partial<T> | number, defaults: T): T {
  const known = Object.keys(defaults);
  const options: Record<string, unknown> = typeof given === 'number' ? { [known[0]]: given } : given;
  checkOptions(owner, options, known);
  const stray = known.find((key) => Number.isNaN(options[key]));
  if (stray) throw new OptionError(`${owner}: ${stray} is NaN`);
  return Object.fromEntries(Object.entries(defaults).map(([key, usual]) => [key, options[key] ?? usual])) as T;
}

export function checkNumber(name: string, value: number, least = -Infinity, most = Infinity): number {
  if (Number.isFinite(value) && value >= least && value <= most) return value;
  const range = most < Infinity ? ` from ${least} to ${most}` : least > -Infinity ? ` of at least ${least}` : '';
  throw new OptionError(`${name} must be a number${range}, not ${value}`);
}

export function checkCount(name: string, value: number, least = 1, most = Infinity): number {
  if (Number.isInteger(value) && value >= least && value <= most) return value;
  const range = most === Infinity ? `of at least ${least}` : `from ${least} to ${most}`;
  throw new OptionError(`${name} must be a whole number ${range}, not ${value}`);
}

export function checkOneOf<T extends string>(name: string, value: T, choices: readonly T[]): T {
  if (choices.includes(value)) return value;
  throw new OptionError(`${name} must be one of ${choices.join(', ')}, not ${spell(value)}`);
}
