/**
 * `setContext({ stopAtNaN: true })`. An operator, or its gradient, is judged as a whole: inside, it may make a NaN and
 * choose another element. Each result is checked as it is, so no fusion can pass the blame on.
 */
import { isFloat } from '../core/dtype.ts';
import { type Builder, building, currentBuilder } from '../ops/builder.ts';
import { nanObserver } from '../ops/composites/observe.ts';
import type { Op } from '../ops/primitives/index.ts';
import type { Value } from '../ops/value.ts';
import { stopsAtNaN } from './context.ts';
import { release, retain } from './eager.ts';
import { observe } from './effects.ts';

/** They say nothing of what an operator does, unless it has no others. */
const PLUMBING: readonly Op[] = ['transpose', 'reshape', 'broadcast', 'cast', 'shape', 'withGradient', 'deferred'];
const MAX_NAMED = 4;

let place = '';

/** Where operators are being applied, as the end of a sentence. */
export const currentPlace = (): string => place;

export function inPlace<T>(name: string, code: () => T): T {
  const outer = place;
  place = ` in ${name}`;
  try {
    return code();
  } finally {
    place = outer;
  }
}

export function checkNaN(culprit: string, results: readonly Value[], operands: readonly Value[]): void {
  for (const result of results) {
    if (result.type && isFloat(result.dtype)) observe([result, ...operands], nanObserver(culprit));
  }
}

function nameOf(ops: readonly Op[]): string {
  const telling = ops.filter((op) => !PLUMBING.includes(op));
  const names = telling.length ? telling : ops;
  return names.slice(0, MAX_NAMED).join('+') + (names.length > MAX_NAMED ? '+...' : '');
}

/** Applies an operator, and checks its results if that is asked for. */
export function checked(composite: () => readonly Value[]): readonly Value[] {
  if (!stopsAtNaN()) return composite();
  const inner = currentBuilder();
  const [ops, made, operands] = [new Set<Op>(), new Set<Value>(), new Set<Value>()];
  const noting: Builder = {
    apply(op, inputs, attrs) {
      ops.add(op);
      for (const input of inputs) if (!made.has(input) && !operands.has(input)) operands.add(retain(input));
      const outputs = inner.apply(op, inputs, attrs);
      for (const output of outputs) made.add(output);
      return outputs;
    },
    read: (value) => inner.read(value),
  };
  try {
    const results = building(noting, composite);
    // The operators inside control flow have checks of their own.
    const isOpaque = ops.has('call') || [...ops].every((op) => op === 'withGradient');
    if (!isOpaque) checkNaN(nameOf([...ops]) + place, results, [...operands]);
    return results;
  } finally {
    operands.forEach(release);
  }
}
