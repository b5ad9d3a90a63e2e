import type { DType } from '../../core/dtype.ts';
import type { TensorType } from '../../core/ndarray.ts';
import type { Compiled } from '../../tensor/jit.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import type { Cell } from '../cell.ts';
import type { Hooks } from './hooks.ts';

/** A symbol, so that every name is left free for the fields of subclasses. */
export const STATE = Symbol('state');

export const isCell = (item: unknown): item is Cell => typeof item === 'function' && STATE in item;

/** Something that wraps a call. */
export type Around = (args: unknown[], forward: (args: unknown[]) => unknown) => unknown;

/** What a cell keeps besides its fields. */
export class CellState {
  readonly autoPrefix: boolean;
  /** What comes before the names of its members: its path in the cell that took it in last. */
  prefix = '';
  /** The fields that hold a cell, a parameter, a buffer or a list, in the order of their first assignment. */
  readonly members = new Map<string, unknown>();
  /** The parameters in its lists, each with the name that it goes by within this cell. */
  readonly listed = new WeakMap<Parameter, string>();
  /** The cells in its lists that it has named. A list can grow without the cell's noticing. */
  readonly adopted = new WeakSet<Cell>();
  /** The fields that are buffers, and whether `stateDict` holds each. */
  readonly buffers = new Map<string, boolean>();

  /** Rises with each change that makes its traces stale. The mode is guarded apart, as it goes back and forth. */
  revision = 0;
  isTraining = false;
  requiresGrad = false;
  flags: Record<string, unknown> = {};
  dtype: DType | undefined;
  recomputes = false;
  offloads = false;
  hooks: Hooks | undefined;
  /** What spreads its work over ranks. */
  around: Around | undefined;
  /** Whether its arguments are data, of which a rank may be given only a slice. */
  takesBatch = true;
  inputs: readonly TensorType[] | undefined;
  compiled: Compiled<(...args: unknown[]) => unknown> | undefined;

  constructor(autoPrefix: boolean) {
    this.autoPrefix = autoPrefix;
  }
}

/** Changes how a cell computes. */
export function revise<C extends Cell>(cell: C, changes: Partial<CellState> = {}): C {
  Object.assign(cell[STATE], changes).revision++;
  return cell;
}
