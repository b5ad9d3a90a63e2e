import { InputError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { sameShape } from '../../core/shape.ts';
import { Tensor } from '../../tensor/tensor.ts';
import type { Cell } from '../cell.ts';
import { hooksOf } from './hooks.ts';
import { buffersOf, cellsOf, join, type Named, parametersOf } from './members.ts';

/** Tensors by their paths. An entry `_extra_state` holds whatever its cell's `getExtraState` gave. */
export type StateDict = Record<string, Tensor>;

export interface LoadResult {
  readonly missingKeys: string[];
  readonly unexpectedKeys: string[];
}

const EXTRA = '_extra_state';

const tensorsOf = (cells: readonly Named<Cell>[]): Named<Tensor>[] => [
  ...parametersOf(cells),
  ...buffersOf(cells, true),
];

export function saveState(root: Cell, prefix: string): StateDict {
  const cells = cellsOf(root);
  const prefixOf = (path: string) => prefix + join(path, '');
  for (const [path, cell] of cells) for (const hook of hooksOf(cell, 'stateDictPre')) hook(cell, prefixOf(path));
  // Values never change, so a snapshot copies nothing.
  const state = Object.fromEntries(
    tensorsOf(cells).map(([name, { slot }]) => [prefix + name, new Tensor(slot.lastingCopy())]),
  );
  for (const [path, cell] of cells.toReversed()) {
    if (cell.getExtraState) state[prefixOf(path) + EXTRA] = cell.getExtraState() as Tensor;
    for (const hook of hooksOf(cell, 'stateDictPost')) hook(cell, state, prefixOf(path));
  }
  return state;
}

/** Checks everything first, so that a refusal changes nothing. */
export function loadState(root: Cell, given: StateDict | ReadonlyMap<string, Tensor>, isStrict: boolean): LoadResult {
  if (given instanceof Promise) throw new InputError('loadStateDict was given a promise; await it first');
  const state: StateDict = given instanceof Map ? Object.fromEntries(given) : { ...given };
  const cells = cellsOf(root);
  for (const [path, cell] of cells)
    for (const hook of hooksOf(cell, 'loadStateDictPre')) hook(cell, state, join(path, ''));

  const tensors = tensorsOf(cells);
  const extras = cells.flatMap(([path, cell]): Named<Cell>[] =>
    cell.setExtraState ? [[join(path, EXTRA), cell]] : [],
  );
  const wanted = new Set([...tensors, ...extras].map(([name]) => name));
  const isGiven = ([name]: Named<unknown>) => Object.hasOwn(state, name);
  const result = {
    missingKeys: [...wanted].filter((name) => !Object.hasOwn(state, name)),
    unexpectedKeys: Object.keys(state).filter((name) => !wanted.has(name)),
  };
  const faults = tensors.filter(isGiven).flatMap(([name, target]) => {
    const source = state[name];
    if (source instanceof Tensor && sameShape(source.shape, target.shape)) return [];
    return `${name} is ${source instanceof Tensor ? formatType(source) : 'no tensor'}, not ${formatType(target)}`;
  });
  if (isStrict && result.missingKeys.length) faults.push(`it lacks ${result.missingKeys.join(', ')}`);
  if (isStrict && result.unexpectedKeys.length) faults.push(`nothing takes ${result.unexpectedKeys.join(', ')}`);
  if (faults.length) throw new InputError(`the state does not fit ${root.constructor.name}: ${faults.join('; ')}`);

  for (const [name, target] of tensors.filter(isGiven)) target.assignValue(state[name]);
  for (const [name, cell] of extras.filter(isGiven)) cell.setExtraState?.(state[name]);
  for (const [, cell] of cells.toReversed()) for (const hook of hooksOf(cell, 'loadStateDictPost')) hook(cell, result);
  return result;
}
