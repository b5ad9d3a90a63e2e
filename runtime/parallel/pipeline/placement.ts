/** Which stage runs each cell, and which holds each parameter. */
import { InputError } from '../../core/errors.ts';
import { checkCount } from '../../core/options.ts';
import type { Cell } from '../../nn/cell.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import type { Remote } from '../../tensor/slot.ts';

export interface Placement {
  /** A cell that is not here runs in the stage of the one that was called before it. */
  readonly cells: ReadonlyMap<Cell, number>;
  readonly parameters: ReadonlyMap<Parameter, number>;
}

/** Each cell with the stages of its parents, or with its own. */
function stagesOfCells(root: Cell, check: (stage: number) => number): Map<Cell, Set<number>> {
  const found = new Map<Cell, Set<number>>();
  const visit = (cell: Cell, above: number | undefined) => {
    const stage = cell.pipelineStage ?? above;
    if (stage !== undefined) found.set(cell, (found.get(cell) ?? new Set<number>()).add(check(stage)));
    for (const child of cell.cells()) visit(child, stage);
  };
  visit(root, undefined);
  return found;
}

/** A parameter that several stages share belongs to the first of them. */
export function place(network: Cell, stages: number): Placement {
  const check = (stage: number) => checkCount(`with ${stages} stages, a pipelineStage`, stage, 0, stages - 1);
  const [cells, inherited] = [new Map<Cell, number>(), new Map<Parameter, number>()];
  for (const [cell, all] of stagesOfCells(network, check)) {
    if (all.size === 1) cells.set(cell, Math.min(...all));
    for (const parameter of cell.getParameters({ recurse: false }))
      inherited.set(parameter, Math.min(inherited.get(parameter) ?? Infinity, ...all));
  }
  const stageOf = (parameter: Parameter): [Parameter, number] => {
    const stage = parameter.pipelineStage ?? inherited.get(parameter);
    if (stage !== undefined) return [parameter, check(stage)];
    throw new InputError(`"${parameter.name}" is in no stage: set pipelineStage on it, or on a cell that holds it`);
  };
  return { cells, parameters: new Map(network.getParameters().map(stageOf)) };
}

function outOfReach({ name }: Parameter, stage: number): Remote {
  const absence = `pipeline stage ${stage}`;
  return {
    absence,
    read() {
      throw new InputError(`"${name}" and its optimiser state are held by ${absence}; only a PipelineCell reaches it`);
    },
    write() {},
  };
}

/** Lets go of the parameters of the other stages, most of which have not been made yet. */
export function keepOnly(own: number, { parameters }: Placement): void {
  for (const [parameter, stage] of parameters) {
    if (stage === own) continue;
    if (!parameter.hasInit) parameter.dispose();
    parameter.slot.remote = outOfReach(parameter, stage);
  }
}

/** Runs code that traces the whole network, and so reads no elements. */
export function withAllInReach<T>({ parameters }: Placement, code: () => T): T {
  const remotes = Array.from(parameters.keys(), ({ slot }) => [slot, slot.remote] as const);
  for (const [slot] of remotes) if (slot.absence) slot.remote = undefined;
  try {
    return code();
  } finally {
    for (const [slot, remote] of remotes) slot.remote = remote;
  }
}
