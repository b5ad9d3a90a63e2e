import { formatType, type TensorType } from '../../core/ndarray.ts';
import { DYNAMIC, repeat } from '../../core/shape.ts';
import { applyAll } from '../builder.ts';
import { attempt, type Body } from '../primitives/control.ts';
import { check } from '../primitives/primitive.ts';
import { Value } from '../value.ts';

export type Types = readonly (TensorType | undefined)[];

export const spellTypes = (types: Types | undefined): string | undefined =>
  types?.map((type) => type && formatType(type)).join();

/**
 * Applies `body` now if it can be, and otherwise once the sizes or elements that it asks for are known.
 * Importers wrap each foreign node in this, so that their composites may ask for anything.
 */
export const defer = (inputs: readonly Value[], count: number, body: Body): Value[] =>
  applyAll('deferred', inputs, { body, count });

/** The most exact type that covers both. */
export function joinTypes(a: TensorType | undefined, b: TensorType | undefined): TensorType | undefined {
  if (!a || !b || a.dtype !== b.dtype || a.shape.length !== b.shape.length) return undefined;
  return { dtype: a.dtype, shape: a.shape.map((size, axis) => (size === b.shape[axis] ? size : DYNAMIC)) };
}

/** A loop traces its body a few times, so nested ones multiply. Past both bounds, types are left for the run to find. */
const MOST_DEPTH = 5;
const MOST_TRIALS = 500;

let [depth, trials] = [0, 0];

function trial(body: Body, types: Types): ReturnType<typeof attempt> {
  trials = depth ? trials + 1 : 0;
  if (depth >= MOST_DEPTH && trials > MOST_TRIALS) return { waitsFor: [] };
  const standIns = types.map((type) => new Value(type));
  depth++;
  try {
    return attempt(body, standIns);
  } finally {
    depth--;
  }
}

/** What a body gives for arguments of these types, as far as tracing it can tell. */
export function resultTypes(body: Body, types: Types, count: number): Types {
  const outcome = trial(body, types);
  if (!('results' in outcome)) return repeat(undefined, count);
  check(outcome.results.length === count, `a branch gives ${outcome.results.length} results, not ${count}`);
  return outcome.results.map(({ type }) => type);
}

/** Runs one of two bodies on `args`. Each has `count` results. */
export function cond(predicate: Value, yes: Body, no: Body, args: readonly Value[], count: number): Value[] {
  if (predicate.constant) return (predicate.numbers()[0] ? yes : no)(args);
  const types = args.map(({ type }) => type);
  const [ifYes, ifNo] = [yes, no].map((branch) => resultTypes(branch, types, count));
  const results = ifYes.map((type, i) => joinTypes(type, ifNo[i]));
  return applyAll('call', [predicate, ...args], { branches: [no, yes], results, recursive: false });
}

/** Replaces the state by `step(state)` for as long as `test(state)` holds. The state may change its shapes. */
export function whileLoop(test: (state: readonly Value[]) => Value, step: Body, initial: readonly Value[]): Value[] {
  let results: Types = initial.map(({ type }) => type);
  for (let before: string | undefined; before !== spellTypes(results); ) {
    before = spellTypes(results);
    const next = resultTypes(step, results, initial.length);
    results = results.map((type, i) => joinTypes(type, next[i]));
  }
  const branches: Body[] = [(state) => [...state], (state) => enter(step(state))];
  const enter: Body = (state) => {
    const [again] = defer(state, 1, (current) => [test(current)]);
    return applyAll('call', [again, ...state], { branches, results, recursive: true });
  };
  return enter(initial);
}
