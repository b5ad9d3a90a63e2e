/** What the tables of operators are written with. An importer declares its attributes, and any other is refused. */
import { FormatError, UnsupportedError } from '../../core/errors.ts';
import type { NDArray } from '../../core/ndarray.ts';
import { span } from '../../core/shape.ts';
import type { Value } from '../../ops/value.ts';
import { inSteps } from '../rehearsal.ts';
import { ATTRIBUTE_TYPES, type AttributeProto, type GraphProto, type ValueInfoProto } from './schema.ts';
import { dtypeNamed, readSparseTensor, readTensor, typeName } from './tensors.ts';

export type Scope = ReadonlyMap<string, Value>;

/** A graph of the file, ready to be applied under any builder. */
export interface Subgraph {
  readonly inputCount: number;
  readonly outputs: readonly ValueInfoProto[];
  /** The names that it reads from the graphs around it. */
  readonly captures: readonly string[];
  apply(args: readonly (Value | undefined)[], outer: Scope): Value[];
}

/** What an importer knows of its node, beside inputs and attributes. */
export interface Context {
  readonly opset: number;
  readonly outputCount: number;
  /** What the node's subgraphs capture. */
  readonly scope: Scope;
  /** For each input that is a widened constant, its type in the file. */
  readonly narrowTypes: readonly (string | undefined)[];
}

type Compile = (graph: GraphProto) => Subgraph;

/** Reads one attribute, or gives its default. */
type Attribute<T> = (given: AttributeProto | undefined, compile: Compile) => T;

export type Attributes<Declared> = { [K in keyof Declared]: Declared[K] extends Attribute<infer T> ? T : never };

/** Inputs past the required ones may be undefined. */
type Import<Parsed> = (inputs: readonly Value[], attributes: Parsed, context: Context) => Value | Value[];

export interface Importer {
  /** The least and the greatest number of inputs. */
  readonly arity: readonly [number, number];
  /** Reads the attributes of a node, and gives the node as a function. */
  bind(given: readonly AttributeProto[], compile: Compile): (inputs: readonly Value[], context: Context) => Value[];
}

export type Importers = Readonly<Record<string, Importer>>;

export function importer<Declared extends Record<string, Attribute<unknown>>>(
  arity: number | readonly [number, number],
  declared: Declared,
  body: Import<Attributes<Declared>>,
): Importer {
  return {
    arity: typeof arity === 'number' ? [arity, arity] : arity,
    bind(given, compile) {
      const unknown = given.find(({ name = '' }) => !Object.hasOwn(declared, name));
      if (unknown) throw new UnsupportedError(`the attribute "${unknown.name}" is not supported`);
      const parsed: Record<string, unknown> = {};
      for (const [name, read] of Object.entries(declared)) {
        const found = given.find((attribute) => attribute.name === name);
        parsed[name] = read(found, compile);
        if (parsed[name] === MISSING) throw new FormatError(`the attribute "${name}" is missing`);
      }
      return (inputs, context) => [body(inputs, parsed as Attributes<Declared>, context)].flat();
    },
  };
}

const MISSING = Symbol('missing');

/** Attributes of one kind: `kind(fallback)` has a default, `kind.optional` may be undefined, `kind.required` not. */
function kind<T>(field: keyof typeof ATTRIBUTE_TYPES, read: (given: AttributeProto, compile: Compile) => T) {
  const withDefault =
    <Fallback>(fallback: Fallback): Attribute<T | Fallback> =>
    (given, compile) => {
      if (!given) return fallback;
      if (given.type && given.type !== ATTRIBUTE_TYPES[field]) {
        throw new FormatError(`the attribute "${given.name}" has the wrong type`);
      }
      return read(given, compile);
    };
  return Object.assign((fallback: T) => withDefault(fallback), {
    optional: withDefault(undefined),
    required: withDefault(MISSING) as Attribute<T>,
  });
}

function present<T>(content: T | undefined, { name }: AttributeProto): T {
  if (content === undefined) throw new FormatError(`the attribute "${name}" is empty`);
  return content;
}

/** Each call of a function reads its attributes anew, and must not get a copy of a large tensor. */
function once<Message extends object>(read: (message: Message) => NDArray): (message: Message) => NDArray {
  const arrays = new WeakMap<Message, NDArray>();
  return (message) => {
    const array = arrays.get(message) ?? read(message);
    arrays.set(message, array);
    return array;
  };
}

const [denseOf, sparseOf] = [once(readTensor), once(readSparseTensor)];

export const float = kind('f', ({ f = 0 }) => f);
export const floats = kind('floats', (given) => given.floats);
export const int = kind('i', ({ i = 0n }) => Number(i));
export const intList = kind('ints', (given) => given.ints.map(Number));
export const bigInt = kind('i', ({ i = 0n }) => i);
export const bigInts = kind('ints', (given) => given.ints);
export const flag = kind('i', ({ i = 0n }) => i !== 0n);
export const text = kind('s', ({ s = '' }) => s);
export const texts = kind('strings', (given) => given.strings);
export const elementType = kind('i', ({ i = 0n }) => dtypeNamed(typeName(Number(i))));
export const tensor = kind('t', (given) => denseOf(present(given.t, given)));
export const sparseTensor = kind('sparseTensor', (given) => sparseOf(present(given.sparseTensor, given)));
export const subgraph = kind('g', (given, compile) => compile(present(given.g, given)));

/** An attribute that has no bearing on the results. */
export const irrelevant: Attribute<undefined> = () => undefined;

/** A string or integer attribute whose values have the given meanings. Any other value is refused. */
export function choice<const Meanings extends Record<string, unknown>>(
  meanings: Meanings,
  fallback: keyof Meanings,
): Attribute<Meanings[keyof Meanings]> {
  return (given) => {
    const key = given ? String(given.s ?? given.i ?? 0) : fallback;
    if (!Object.hasOwn(meanings, key)) throw new UnsupportedError(`${given?.name} "${String(key)}" is not supported`);
    return meanings[key];
  };
}

export function need<T>(thing: T | undefined, name: string): T {
  if (thing === undefined) throw new FormatError(`its ${name} is missing`);
  return thing;
}

/** An optional input that is present and not empty: exporters also omit one by passing an empty tensor. */
export const nonEmpty = (input: Value | undefined): Value | undefined => (input?.shape.includes(0) ? undefined : input);

/** The one element of an input, once it is known. */
export const numberIn = (input: Value): number => need(input.numbers()[0], 'scalar input');

const MAX_UNROLLED = 2 ** 14;

/** For operators that are spelled out step by step: a size in a file must not ask for endless work. */
export function checkUnrolled(count: number, what: string): void {
  if (count > MAX_UNROLLED) throw new UnsupportedError(`${count} ${what} are more than the supported ${MAX_UNROLLED}`);
}

/** Spells an operator out, given the numbers of its steps. */
export function unrolled<T>(count: number, what: string, build: (steps: number[]) => T): T {
  checkUnrolled(count, what);
  return inSteps(count, (steps) => build(span(0, steps)));
}
