/** Steps that matter for what they do: collectives, printing, checks. */
import { fromNumbers, type TensorType } from '../core/ndarray.ts';
import type { Rule } from '../graph/rewrite.ts';
import { type Observer, observed } from '../ops/composites/observe.ts';
import type { Value } from '../ops/value.ts';
import { eager } from './eager.ts';
import { isTracing, Slot } from './slot.ts';

export const TOKEN: TensorType = { dtype: 'int32', shape: [] };

/** Each effect takes the token and gives the next. As state, it keeps them in order and alive in any trace. */
export const tokenSlot: Slot = Slot.lasting(TOKEN, () => fromNumbers([0], 'int32', []));

let chain: Pick<Slot, 'read' | 'write'> = tokenSlot;
let isObserving = true;

/** For a graph pass: the effects in `code` follow `token` instead of the slot. Gives the result and the last token. */
export function withToken<T>(token: Value, code: () => T): [result: T, token: Value] {
  const outer = chain;
  let last = token;
  chain = {
    read: () => last,
    write(next) {
      last = next;
    },
  };
  try {
    return [code(), last];
  } finally {
    chain = outer;
  }
}

/** Applies a step after all earlier effects. Its last result is the next token. */
export function inOrder(step: (token: Value) => Value[]): Value[] {
  const results = step(chain.read());
  chain.write(results[results.length - 1]);
  return results;
}

/** Shows values to an observer: at once, or on every run of the trace. */
export function observe(values: readonly Value[], observer: Observer): void {
  if (!isObserving) return;
  if (isTracing()) inOrder((token) => [observed(token, values, observer)]);
  else observer.look(values.map(eager.read));
}

/** For an export, which has no place for observers. */
export function unobserved<T>(code: () => T): T {
  const outer = isObserving;
  isObserving = false;
  try {
    return code();
  } finally {
    isObserving = outer;
  }
}

/** For a graph that a backward pass computes again, or that is exported. */
export const skipObservers: Rule = (node, [carrier]) =>
  node.op === 'external' && node.attrs.isEffect ? [carrier] : undefined;
