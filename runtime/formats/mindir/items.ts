/** MindIR computes with Python's values. Only tensors reach our graph; all else is worked out while importing. */

import { checkLimit } from '../../core/limits.ts';
import { Value } from '../../ops/value.ts';

export type Item = Value | Term;

/**
 * | kind | parts | label |
 * |---|---|---|
 * | scalar | a rank-0 value | |
 * | sequence | a vector, for a tuple of numbers whose length is not known yet | |
 * | tuple | the elements | |
 * | dict | a tuple of keys and one of values | |
 * | closure | what the graph uses of the graphs around it | the graph's name |
 * | partial | a function and its leading arguments | |
 * | choice | a selector and what it selects from | |
 * | text, dtype | | the text or the dtype |
 * | opaque | | what it is; only using it is an error |
 */
interface Term {
  readonly kind:
    | ('scalar' | 'sequence' | 'tuple' | 'dict')
    | ('closure' | 'partial' | 'choice')
    | ('text' | 'dtype' | 'none' | 'monad' | 'opaque');
  readonly parts: readonly Item[];
  readonly label: string;
}

export const term = (kind: Term['kind'], parts: readonly Item[] = [], label = ''): Term => ({ kind, parts, label });

export const NONE = term('none');
export const MONAD = term('monad');

export const kindOf = (item: Item): Term['kind'] | 'tensor' => (item instanceof Value ? 'tensor' : item.kind);

export const partsOf = (item: Item): readonly Item[] => (item instanceof Value ? [] : item.parts);

export function describeItem(item: Item): string {
  if (item instanceof Value) return 'a tensor';
  return item.kind === 'opaque' ? item.label : `a ${item.kind}`;
}

/** Combines an item's parts from the inside out. Parts may be shared, so a small file could describe a vast item. */
function foldItem<T>(item: Item, onValue: (value: Value) => T, onTerm: (term: Term, parts: T[]) => T): T {
  let count = 0;
  const visit = (part: Item, depth: number): T => {
    checkLimit('nesting', depth, 'tuples are nested too deeply');
    checkLimit('nodes', ++count, 'a tuple has too many parts');
    if (part instanceof Value) return onValue(part);
    const parts = part.parts.map((inner) => visit(inner, depth + 1));
    return onTerm(part, parts);
  };
  return visit(item, 0);
}

export const valuesIn = (item: Item): Value[] =>
  foldItem(
    item,
    (value) => [value],
    (_, parts) => parts.flat(),
  );

/** An item taken apart into the values that vary and a way to put others in their place. */
export interface Flattened {
  readonly values: Value[];
  readonly refill: (values: readonly Value[]) => Item;
}

export function flattenItem(item: Item, varies: (value: Value) => boolean = () => true): Flattened {
  const refill = (values: readonly Value[]) => {
    let next = 0;
    return foldItem<Item>(
      item,
      (value) => (varies(value) ? values[next++] : value),
      ({ kind, label }, parts) => term(kind, parts, label),
    );
  };
  return { values: valuesIn(item).filter(varies), refill };
}

/** Text that is equal for two items exactly if they are built alike and `spellValue` agrees on their values. */
export const spellItem = (item: Item, spellValue: (value: Value) => string): string =>
  foldItem(item, spellValue, ({ kind, label }, parts) => `${kind}${JSON.stringify(label)}(${parts})`);
