/** How much a file may ask of this process. A few bytes can describe any amount of work, so each reader checks first. */
import { OptionError, type SporeError, UnsupportedError } from './errors.ts';
import { environmentVariable } from './host.ts';
import { checkCount, checkOptions } from './options.ts';

export interface Limits {
  /** Of a model's file, and of each file of weights beside it. */
  fileBytes: number;
  /** What the compressed parts of one file unpack to. */
  decompressedBytes: number;
  /** Of the WebAssembly memory, which all models and tensors share. */
  memoryBytes: number;
  tensorElements: number;
  imagePixels: number;
  rank: number;
  /** Of a graph, with its functions spelt out. */
  nodes: number;
  /** Of graphs, functions, tuples and messages inside each other, in a file. */
  nesting: number;
  /** The branches and turns of loops that one run takes. */
  loopTrips: number;
  /** The calls that wait for their results during a run. */
  callDepth: number;
}

/** Each default, and the most that it can be raised to: kernels count with 32 bits, and readers recurse. */
const RANGES: Record<keyof Limits, readonly [usual: number, most: number]> = {
  fileBytes: [2 ** 32, Infinity],
  decompressedBytes: [2 ** 32, Infinity],
  memoryBytes: [2 ** 32, 2 ** 32],
  tensorElements: [2 ** 31 - 1, 2 ** 31 - 1],
  imagePixels: [100e6, 500e6],
  rank: [16, 32],
  nodes: [2 ** 20, Infinity],
  nesting: [100, 200],
  loopTrips: [1e6, Infinity],
  callDepth: [100_000, Infinity],
};

let current: Limits | undefined;

function changed(limits: Limits, changes: Partial<Limits>, owner: string): Limits {
  checkOptions(owner, changes, Object.keys(RANGES));
  const result = { ...limits };
  for (const [name, value] of Object.entries(changes) as [keyof Limits, number | undefined][]) {
    const [, most] = RANGES[name];
    if (value !== undefined) result[name] = value === most ? most : checkCount(`${owner}: ${name}`, value, 1, most);
  }
  return result;
}

function initialLimits(): Limits {
  const usual = Object.entries(RANGES).map(([name, [value]]) => [name, value]);
  const entries = environmentVariable('SPORE_LIMITS')?.match(/[^,]*[^,\s][^,]*/g) ?? [];
  const given = entries.map((entry) => {
    const [, name, value] = /^\s*(\w+)\s*=\s*(\S+)\s*$/.exec(entry) ?? [];
    if (!Number(value)) throw new OptionError(`SPORE_LIMITS: "${entry}" is not of the form nodes=2000000`);
    return [name, Number(value)];
  });
  return changed(Object.fromEntries(usual), Object.fromEntries(given), 'SPORE_LIMITS');
}

function inForce(): Limits {
  current ??= initialLimits();
  return current;
}

export const getLimits = (): Limits => ({ ...inForce() });

/** Changes some limits, for all that this thread does from now on. */
export function setLimits(changes: Partial<Limits>): void {
  current = changed(inForce(), changes, 'setLimits');
}

export const limitOf = (name: keyof Limits): number => inForce()[name];

/** Names a limit, and how to raise it. */
export function describeLimit(name: keyof Limits): string {
  const remedy =
    limitOf(name) < RANGES[name][1]
      ? `raise it with setLimits({ ${name}: N }) or the environment variable SPORE_LIMITS=${name}=N`
      : 'it cannot be raised';
  return `the limit ${name} is ${limitOf(name)}; ${remedy}`;
}

/** `excess` says what there is too much of. */
export function checkLimit(
  name: keyof Limits,
  amount: number,
  excess: string,
  Refusal: new (message: string) => SporeError = UnsupportedError,
): void {
  if (amount > limitOf(name)) throw new Refusal(`${excess} (${amount}): ${describeLimit(name)}`);
}

/** An empty tensor counts with its other sizes, as kernels still loop over them. Unknown sizes count as 1. */
export function checkShapeLimits(shape: readonly number[], Refusal: new (message: string) => SporeError): void {
  checkLimit('rank', shape.length, 'a tensor has too many dimensions', Refusal);
  const elements = shape.reduce((total, size) => (size > 0 ? total * size : total), 1);
  if (elements > limitOf('tensorElements')) {
    throw new Refusal(`the shape [${shape.join(', ')}] is too large: ${describeLimit('tensorElements')}`);
  }
}
