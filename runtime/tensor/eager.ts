/** Pynative mode: each primitive is compiled once for its operands' types, and then runs at once. */
import { Cache } from '../core/cache.ts';
import { InputError } from '../core/errors.ts';
import type { NDArray } from '../core/ndarray.ts';
import type { Profiler } from '../device/device.ts';
import { compile, type Executable } from '../device/executable.ts';
import { Stored } from '../device/stored.ts';
import type { Storage } from '../device/wasm/storage.ts';
import { inferChecked } from '../graph/trace.ts';
import { applyAll, type Builder, builderIfAny, building } from '../ops/builder.ts';
import type { Body, CallAttrs } from '../ops/primitives/control.ts';
import { type Attrs, definitionOf, type Op } from '../ops/primitives/index.ts';
import { constant, type Value } from '../ops/value.ts';
import { currentDevice } from './context.ts';

/** A training step of a large network uses a few hundred. */
const executables = new Cache<Executable>(2048);

/** What the open scopes hold, innermost last. */
const temporaries: Storage[] = [];

export function retain<V extends Value>(value: V): V {
  if (value instanceof Stored) value.storage.retain();
  return value;
}

export function release(value: Value | undefined): void {
  if (value instanceof Stored) value.storage.release();
}

/** Runs code that applies primitives. What they compute is freed afterwards, unless something has retained it. */
export function scoped<T>(code: () => T): T {
  const mark = temporaries.length;
  try {
    return builderIfAny() ? code() : building(eager, code);
  } finally {
    while (temporaries.length > mark) temporaries.pop()?.release();
  }
}

function temporary(value: Stored): Stored {
  temporaries.push(value.storage);
  return value;
}

/** Whether primitives run at once, with no gradient being taken. */
export const isPlainlyEager = (): boolean => (builderIfAny() ?? eager) === eager;

/** A value as one with storage, for the length of the scope. */
export function stored(value: Value): Stored {
  if (value instanceof Stored) return value;
  if (value.constant) return temporary(Stored.of(value.constant));
  throw new InputError(
    'a tensor from a traced function was used after the tracing; return it from the function instead',
  );
}

/** Attributes as text. JSON would confuse NaN and the infinities. */
export function spell(item: unknown): string {
  if (typeof item === 'function') return '';
  if (typeof item !== 'object') return Object.is(item, -0) ? '-0' : String(item);
  let text = '(';
  if (Array.isArray(item)) for (const part of item) text += `${spell(part)},`;
  else for (const key in item) text += `${key}:${spell((item as Record<string, unknown>)[key])},`;
  return `${text})`;
}

/** What an executable depends on, besides its body. */
export function signatureOf(inputs: readonly Stored[]): string {
  const { build, threads } = currentDevice();
  let text = build + threads;
  for (const { type, order } of inputs)
    text += order ? ` ${type.dtype}:${type.shape}/${order}` : ` ${type.dtype}:${type.shape}`;
  return text;
}

let profiler: Profiler | undefined;

/** Runs code, and reports the time of each node that it runs. */
export function profiling<T>(listener: Profiler, code: () => T): T {
  const outer = profiler;
  profiler = listener;
  try {
    return code();
  } finally {
    profiler = outer;
  }
}

export const execute = (executable: Executable, inputs: readonly Stored[]): Stored[] =>
  executable.run(inputs, profiler).map(temporary);

/**
 * Runs a body as one plan, which is kept under its name. It is specialised for the elements of the `pinned` inputs,
 * so it may ask for those.
 */
export function runFused(name: string, inputs: readonly Value[], body: Body, pinned: readonly number[] = []): Stored[] {
  const known = inputs.map((input, i) => (pinned.includes(i) ? (input.constant ?? eager.read(input)) : undefined));
  const operands = inputs.filter((_, i) => !known[i]).map(stored);
  let key = name + signatureOf(operands);
  for (const array of known) if (array) key += ` ${array.dtype}:${array.shape}=${array.data}`;
  const specialised: Body = (args) => {
    const rest = [...args];
    return body(known.map((array) => (array ? constant(array) : (rest.shift() as Value))));
  };
  return execute(
    executables.obtain(key, () => compile(specialised, operands, currentDevice(), true)),
    operands,
  );
}

/** The same elements under a new identity. */
function alias(value: Value): Value {
  const { type, storage, order } = stored(value);
  return temporary(new Stored(type, storage.retain(), order));
}

function inRowMajorOrder(value: Stored): Stored {
  if (!value.order) return value;
  const make = () => compile((args) => [...args], [value], currentDevice(), false);
  return execute(executables.obtain(`row-major${signatureOf([value])}`, make), [value])[0];
}

export const eager: Builder = {
  apply<O extends Op>(op: O, inputs: readonly Value[], attrs: Attrs<O>): Value[] {
    const { shapeInputs, simplify } = definitionOf(op);
    if (op === 'withGradient' || op === 'barrier')
      return inferChecked(op, inputs, attrs).map((_, i) => alias(inputs[i]));
    if (op === 'deferred') return simplify?.(inputs, attrs, []) as Value[];
    if (op === 'call') return (attrs as CallAttrs).branches[inputs[0].numbers()[0]](inputs.slice(1));
    if (op === 'cast' && inputs[0].dtype === (attrs as Attrs<'cast'>).dtype) return [inputs[0]];
    return runFused(op + spell(attrs), inputs, (args) => applyAll(op, args, attrs), shapeInputs);
  },

  read: (value: Value): NDArray => scoped(() => inRowMajorOrder(stored(value)).storedArray()),
};
