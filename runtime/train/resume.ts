/** What a checkpoint holds so that a run goes on from it exactly as if it had never stopped. */
import { FormatError, InputError, locate } from '../core/errors.ts';
import { formatType } from '../core/ndarray.ts';
import type { Cell } from '../nn/cell.ts';
import { randomState, restoreRandomState } from '../tensor/generator.ts';
import { Tensor } from '../tensor/tensor.ts';
import type { Callback } from './callbacks/callback.ts';
import type { ModelCheckpoint } from './callbacks/model-checkpoint.ts';
import { loadCheckpoint } from './checkpoint.ts';

/** The entry that holds a Bookmark as JSON. Tensors that callbacks keep are named `<this>.<position>.<name>`. */
const ENTRY = 'spore_resume';
const VERSION = 1;

/** Where a run stands in its data. */
export interface Position {
  /** Counted from 1, with the steps of it that are done. */
  epoch: number;
  step: number;
  /** Whether the callbacks have heard of that epoch's end. */
  isEpochOver: boolean;
  totalSteps: number;
  /** Epoch e is pass `passesBefore + e - 1` over the data, which with the seed decides its order. */
  passesBefore: number;
  seed: number;
}

/** Where a run begins, with a function that restores what the callbacks and the random numbers held there. */
export interface Outset {
  readonly position: Position;
  restore(callbacks: readonly Callback[]): void;
}

export interface Training {
  readonly cell: Cell;
  readonly saver: ModelCheckpoint | undefined;
  readonly batchNum: number;
  readonly outset: Outset;
}

/** Sees a run through. In a job that recovers from the loss of a worker, that can take several attempts. */
export type Supervisor = (training: Training, attempt: (outset: Outset) => Promise<void>) => Promise<void>;

export let supervisor: Supervisor = ({ outset }, attempt) => attempt(outset);

export function setSupervisor(next: Supervisor): void {
  supervisor = next;
}

interface Bookmark {
  readonly version: number;
  readonly position: Position;
  readonly batchNum: number;
  readonly random: number[];
  readonly callbacks: unknown[];
}

/** The parameters within this process's reach, and the buffers by their paths. */
export const stateOfCell = (cell: Cell): Map<string, Tensor> =>
  new Map([
    ...Object.entries<Tensor>(cell.parametersDict()).filter(([, { slot }]) => !slot.absence),
    ...cell.namedBuffers(),
  ]);

const stateful = (callbacks: readonly Callback[]): Callback[] => callbacks.filter((callback) => callback.getState);

export function writeBookmark(
  position: Position,
  batchNum: number,
  callbacks: readonly Callback[],
): Record<string, string | Tensor> {
  const states = stateful(callbacks).map((callback) => callback.getState?.());
  const bookmark: Bookmark = { version: VERSION, position, batchNum, random: randomState(), callbacks: states };
  const kept = stateful(callbacks).flatMap(({ keptTensors = [] }, i) =>
    [...keptTensors].map(([name, tensor]) => [`${ENTRY}.${i}.${name}`, tensor]),
  );
  return { [ENTRY]: JSON.stringify(bookmark), ...Object.fromEntries(kept) };
}

function parseBookmark(text: unknown, batchNum: number): Bookmark {
  if (typeof text !== 'string')
    throw new InputError(
      'it holds no position to resume from, as ModelCheckpoint writes one; loadCheckpoint reads its weights',
    );
  let bookmark: Bookmark | undefined;
  try {
    bookmark = JSON.parse(text);
  } catch {}
  if (bookmark?.version !== VERSION) throw new FormatError(`its entry "${ENTRY}" is damaged, or from a later release`);
  if (bookmark.batchNum !== batchNum)
    throw new InputError(`its run had ${bookmark.batchNum} steps in an epoch, and this one has ${batchNum}`);
  return bookmark;
}

/** Restores a cell, and gives the position with a function that restores the rest. It changes nothing if it fails. */
export async function resumeFrom(
  file: string,
  decKey: Uint8Array | string | undefined,
  cell: Cell,
  batchNum: number,
): Promise<Outset> {
  const entries = await loadCheckpoint(file, { decKey });
  try {
    const bookmark = parseBookmark(entries[ENTRY], batchNum);
    const state = [...stateOfCell(cell)];
    for (const [name, tensor] of state) {
      const saved = entries[name];
      if (saved instanceof Tensor && formatType(saved) === formatType(tensor)) continue;
      throw new InputError(
        `it has no ${formatType(tensor)} named "${name}", so it is from another network or optimiser`,
      );
    }
    for (const [name, tensor] of state) tensor.assignValue(entries[name] as Tensor);
    const restore = (callbacks: readonly Callback[]) => {
      restoreRandomState(bookmark.random);
      for (const [i, callback] of stateful(callbacks).slice(0, bookmark.callbacks.length).entries()) {
        const prefix = `${ENTRY}.${i}.`;
        callback.setState?.(bookmark.callbacks[i]);
        for (const name in entries)
          if (name.startsWith(prefix)) callback.keptTensors?.set(name.slice(prefix.length), entries[name] as Tensor);
      }
    };
    return { position: bookmark.position, restore };
  } catch (error) {
    throw locate(error, file);
  }
}
