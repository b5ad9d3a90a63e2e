/** The optional arguments of operators. */
import { OptionError } from '../../core/errors.ts';
import { checkOptions } from '../../core/options.ts';

/** MindSpore spells these two options in several ways, and each operator here takes them all. */
const SPELLINGS: Partial<Record<string, string>> = { dim: 'axis', keepdim: 'keepDims', keepdims: 'keepDims' };

type Spelt<O> = { readonly [K in keyof O]?: O[K] | undefined } & {
  readonly [K in keyof O & ('axis' | 'keepDims') as K extends 'axis' ? 'dim' : 'keepdim' | 'keepdims']?:
    | O[K]
    | undefined;
};

/** One trailing object. The first optional argument may also come by itself before it, as in `x.sum(1)`. */
export type Optional<O, First extends keyof O> =
  [options?: Spelt<O>] | [first: O[First] | undefined, options?: Spelt<O>];

const isRecord = (item: unknown): boolean => typeof item === 'object' && item?.constructor?.name === 'Object';

/** @internal The first of the `known` names is the one that may come by itself. Null counts as absent, like None. */
export function optionsOf<O, First extends keyof O>(
  owner: string,
  given: Optional<O, First>,
  known: readonly [First & string, ...(keyof O & string)[]],
): Partial<O> {
  if (!given.length) return {};
  const [first, named = {}, surplus] = (isRecord(given[0]) ? [undefined, ...given] : given) as unknown[];
  if (!isRecord(named) || surplus !== undefined) {
    throw new OptionError(`${owner} takes its optional arguments in one object, with any of ${known.join(', ')}`);
  }
  const options: Record<string, unknown> = { [known[0]]: first ?? undefined };
  for (const [spelling, value] of Object.entries(named as object)) {
    const name = known.find((each) => each === SPELLINGS[spelling]) ?? spelling;
    if (value !== undefined && options[name] !== undefined) throw new OptionError(`${owner} was given ${name} twice`);
    options[name] ??= value ?? undefined;
  }
  checkOptions(owner, options, known);
  return options as Partial<O>;
}

/** @internal */
export function checkPositive(owner: string, numbers: Readonly<Record<string, number>>): void {
  for (const [name, value] of Object.entries(numbers))
    if (!(value > 0)) throw new OptionError(`${owner}: ${name} must be above 0, not ${value}`);
}

/** @internal What a table holds for the value of an option. */
export function choose<T>(owner: string, option: string, value: string, table: Readonly<Record<string, T>>): T {
  if (Object.hasOwn(table, value)) return table[value];
  throw new OptionError(`${owner} has no ${option} "${value}"; it has ${Object.keys(table).join(', ')}`);
}
