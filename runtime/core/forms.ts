/** Checks of what another process has sent. Each also gives the type of the values that pass it. */

export type Check<T> = (value: unknown) => value is T;

export type Checked<Test> = Test extends Check<infer T> ? T : never;

export const isFlag = (value: unknown): value is boolean => typeof value === 'boolean';

export const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && !!value;

export const textUpTo =
  (most: number) =>
  (value: unknown): value is string =>
    typeof value === 'string' && value.length <= most;

export const wholeUpTo =
  (most: number) =>
  (value: unknown): value is number =>
    Number.isInteger(value) && (value as number) >= 0 && (value as number) <= most;

export const isCount = wholeUpTo(Number.MAX_SAFE_INTEGER);

export const oneOf =
  <const T>(...choices: readonly T[]) =>
  (value: unknown): value is T =>
    choices.includes(value as T);

export const anyOf =
  <Tests extends Check<unknown>[]>(...tests: Tests) =>
  (value: unknown): value is Checked<Tests[number]> =>
    tests.some((test) => test(value));

/** Unlike `every`, `findIndex` stops at a hole. */
export const listOf =
  <T>(test: Check<T>, most = Infinity) =>
  (value: unknown): value is readonly T[] =>
    Array.isArray(value) && value.length <= most && value.findIndex((item) => !test(item)) < 0;

export const having =
  <Tests extends Record<string, Check<unknown>>>(tests: Tests) =>
  (value: unknown): value is { readonly [Key in keyof Tests]: Checked<Tests[Key]> } =>
    isObject(value) && Object.entries(tests).every(([key, test]) => test(value[key]));
