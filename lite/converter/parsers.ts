/** What the tables of options are made of. */
import { OptionError, UnsupportedError } from '../../runtime/core/errors.ts';

/** Takes an option's text, or its natural JavaScript value. `flag` is how messages name it. */
export type Parser<T> = (value: unknown, flag: string) => T;

export type Parsed<Table extends Record<string, Parser<unknown>>> = {
  readonly [Flag in keyof Table]?: ReturnType<Table[Flag]>;
};

/** For each text that a flag takes, what it means. Those of `unbuilt` are converter_lite's, but not ours. */
export function oneOf<const T>(meanings: Record<string, T>, unbuilt: readonly string[] = []): Parser<T> {
  return (value, flag) => {
    const text = typeof value === 'object' ? '' : String(value);
    if (Object.hasOwn(meanings, text)) return meanings[text];
    if (unbuilt.includes(text.split(':')[0])) throw new UnsupportedError(`${flag}=${text} is not supported`);
    throw new OptionError(`${flag} must be one of ${Object.keys(meanings).join(', ')}, not "${text}"`);
  };
}

/** A switch of converter_lite for something that is not built. */
export const onlyFalse = oneOf({ false: false }, ['true']);

/** NaN for anything but a number or its decimal text: `Number` alone takes empty text for 0. */
export const toNumber = (value: unknown): number =>
  typeof value === 'number' || /^\s*[-+]?[\d.]+(e[-+]?\d+)?\s*$/i.test(String(value)) ? Number(value) : NaN;

/** A flag of converter_lite that is not built. Only an empty value passes. */
export function unbuilt(value: unknown, flag: string): undefined {
  if (value !== '') throw new UnsupportedError(`${flag} is not supported`);
}
