/** Configuration files. A rule checks the value of one key and gives it, or its default; an error names the key. */
import { FormatError, OptionError } from '../core/errors.ts';
import { readWith } from '../core/files.ts';
import { checkCount, checkNumber, checkOneOf, spell } from '../core/options.ts';
import { decodeText } from '../core/text.ts';

export type Rule<T> = (value: unknown, key: string) => T;

/** What a rule gives. */
export type Checked<R> = R extends Rule<infer T> ? T : never;

/** What a user may write for a checked section: any of its keys. */
export type Given<T> = T extends readonly unknown[] ? T : T extends object ? { [K in keyof T]?: Given<T[K]> } : T;

function refuse(key: string, wanted: string, value: unknown): never {
  throw new OptionError(
    `${key} must be ${wanted}, not ${typeof value === 'string' ? JSON.stringify(value) : spell(value)}`,
  );
}

/** Without a default, the key is required. */
function rule<T>(usual: T | undefined, check: Rule<T>): Rule<T> {
  return (given, key) => {
    const value = given ?? usual;
    if (value === undefined) throw new OptionError(`${key} is missing`);
    return check(value, key);
  };
}

const numeric = (value: unknown, key: string): number =>
  typeof value === 'number' ? value : refuse(key, 'a number', value);

export const count = (usual?: number, least = 1, most = Infinity): Rule<number> =>
  rule(usual, (value, key) => checkCount(key, numeric(value, key), least, most));

export const real = (usual?: number, least = 0, most = Infinity): Rule<number> =>
  rule(usual, (value, key) => checkNumber(key, numeric(value, key), least, most));

export const positive = (usual?: number, most = Infinity): Rule<number> =>
  rule(usual, (value, key) => real(usual, 0, most)(value, key) || refuse(key, 'more than 0', value));

/** A share from 0 up to, but without, 1. */
export const fraction = (usual?: number): Rule<number> =>
  rule(usual, (value, key) => (value === 1 ? refuse(key, 'less than 1', value) : real(usual, 0, 1)(value, key)));

export const flag = (usual?: boolean): Rule<boolean> =>
  rule(usual, (value, key) => (typeof value === 'boolean' ? value : refuse(key, 'true or false', value)));

export const string = (usual?: string): Rule<string> =>
  rule(usual, (value, key) => (typeof value === 'string' ? value : refuse(key, 'text', value)));

/** The first choice is the default. */
export const oneOf = <const T extends string>(...choices: T[]): Rule<T> =>
  rule(choices[0], (value, key) => checkOneOf(key, value as T, choices));

export const listOf = <T>(item: Rule<T>, usual?: T[], length?: number): Rule<T[]> =>
  rule(usual, (value, key) =>
    Array.isArray(value) && value.length === (length ?? value.length)
      ? value.map((each, i) => item(each, `${key}[${i}]`))
      : refuse(key, length ? `a list of ${length}` : 'a list', value),
  );

/** A key that may be absent or null, which both give null. */
export const optional =
  <T>(inner: Rule<T>): Rule<T | null> =>
  (value, key) =>
    value === undefined || value === null ? null : inner(value, key);

/** A mapping with these keys and no others. The key of a whole file is ''. */
export function section<R extends Record<string, Rule<unknown>>>(rules: R): Rule<{ [K in keyof R]: Checked<R[K]> }> {
  return (given, key) => {
    const [value, owner, known] = [given ?? {}, key || 'the configuration', Object.keys(rules)];
    if (typeof value !== 'object' || Array.isArray(value)) refuse(owner, 'a mapping of keys to values', value);
    const stray = Object.keys(value).find((name) => !known.includes(name));
    if (stray !== undefined) throw new OptionError(`${owner} has no key "${stray}"; it has ${known.join(', ')}`);
    const checked = (name: string) =>
      rules[name]((value as Record<string, unknown>)[name], key ? `${key}.${name}` : name);
    return Object.fromEntries(known.map((name) => [name, checked(name)])) as never;
  };
}

/** Reads a YAML or JSON file (which is YAML too), and checks it. Every error names the file. */
export function readConfig<T>(path: string, check: (content: unknown) => T): Promise<T> {
  return readWith(path, async (bytes) => {
    const { parseDocument } = await import('yaml');
    const document = parseDocument(decodeText(bytes).replace(/\r\n?/g, '\n'), { merge: true });
    const [problem] = [...document.errors, ...document.warnings];
    if (problem) throw new FormatError(problem.message.split(':\n')[0]);
    if (!document.contents) throw new FormatError('the file is empty');
    let content: unknown;
    try {
      content = document.toJS();
    } catch (cause) {
      // Aliases and merges are resolved only here.
      throw new FormatError((cause as Error).message, { cause });
    }
    return check(content);
  });
}
