/** What happens between calling a cell and its `construct`. */

import { type DType, isFloat } from '../../core/dtype.ts';
import { InputError } from '../../core/errors.ts';
import { isStatic } from '../../core/shape.ts';
import { describeOrigin } from '../../graph/graph.ts';
import { close } from '../../tensor/closure.ts';
import { isGraphMode, stopsAtNaN } from '../../tensor/context.ts';
import { attachGradient, recompute } from '../../tensor/custom.ts';
import { isPlainlyEager } from '../../tensor/eager.ts';
import { stopGradient } from '../../tensor/grad.ts';
import { initializer } from '../../tensor/initializer.ts';
import { Compiled } from '../../tensor/jit.ts';
import { inPlace } from '../../tensor/nan.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { guard, isTracing } from '../../tensor/slot.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { mapTensors, operandsIn, tensorsIn, withTensors } from '../../tensor/tree.ts';
import type { Cell } from '../cell.ts';
import { withHooks } from './hooks.ts';
import { checkInputs } from './inputs.ts';
import { cellsOf, guardLists, parametersInFields } from './members.ts';
import { offloading } from './memory.ts';
import { type CellState, STATE } from './state.ts';

/** The parameters stay as they are and are cast as they are read, so small updates are not rounded away. */
function constructIn(dtype: DType, cell: Cell, args: unknown[]): unknown {
  const cast = (x: Tensor) => (isFloat(x.dtype) && x.dtype !== dtype ? new Tensor(x, { dtype }) : x);
  const inputs = mapTensors(args, cast);
  const parameters = (cell.constructor as typeof Cell).castsParameters ? parametersInFields(cell) : [];
  const before = new Map(
    parameters.filter(({ dtype }) => isFloat(dtype)).map((parameter) => [parameter, parameter.readAs]),
  );
  for (const parameter of before.keys()) parameter.readAs = dtype;
  try {
    return cell.construct(...inputs);
  } finally {
    for (const [parameter, readAs] of before) parameter.readAs = readAs;
  }
}

/** `bprop` gives the gradients of the inputs. Parameters get their usual ones, unless it gives a Map of those too. */
function withBprop(cell: Cell, args: unknown[], forward: (args: unknown[]) => unknown): unknown {
  const output = forward(stopGradient(args));
  const [inputs, parameters] = [tensorsIn(args), cell.trainableParams()];
  return attachGradient(output, [...inputs, ...parameters, ...tensorsIn(output)], (dout, operands, out) => {
    const given = [cell.bprop?.(...withTensors(args, operands), out, dout)].flat(2);
    const ofParameters = given.at(-1) instanceof Map ? (given.pop() as Map<Parameter, Tensor>) : undefined;
    const ofInputs = given.length === inputs.length ? given : given.filter((_, i) => args[i] instanceof Tensor);
    if (ofInputs.length !== inputs.length || given.length > Math.max(inputs.length, args.length)) {
      throw new InputError(`${cell.constructor.name}.bprop gave ${given.length} gradients for ${inputs.length} inputs`);
    }
    return [
      ...(ofInputs as Tensor[]),
      ...parameters.map((parameter) => ofParameters?.get(parameter)),
      ...(ofParameters ? [] : tensorsIn(dout)),
    ];
  });
}

const construct = (cell: Cell, { dtype }: CellState, args: unknown[]): unknown =>
  dtype ? constructIn(dtype, cell, args) : cell.construct(...args);

function forward(cell: Cell, state: CellState, args: unknown[]): unknown {
  if (isPlainlyEager()) return construct(cell, state, args);
  if (cell.bprop) return withBprop(cell, args, (inputs) => construct(cell, state, inputs));
  // A plan has no place outside the heap, so all that it can do for `offload` is to keep nothing.
  const keepsNothing = state.recomputes || (state.offloads && isTracing());
  return keepsNothing ? recompute(() => construct(cell, state, args)) : construct(cell, state, args);
}

/** The paths of the cells below the outermost one that is running. */
let paths: ReadonlyMap<Cell, string> | undefined;

/** Runs code so that a NaN is blamed on the cell. */
function named(cell: Cell, code: () => unknown): unknown {
  const outer = paths;
  if (!paths?.has(cell)) paths = new Map(cellsOf(cell).map(([path, below]) => [below, path]));
  try {
    return inPlace(describeOrigin({ name: paths.get(cell) ?? '', operator: cell.constructor.name }), code);
  } finally {
    paths = outer;
  }
}

function run(cell: Cell, state: CellState, args: unknown[]): unknown {
  if (isTracing()) {
    guard(() => state.revision);
    guardLists(cell);
  }
  if (state.inputs) checkInputs(cell, state.inputs, args);
  const { around } = state;
  const plain = (inputs: unknown[]) =>
    stopsAtNaN() ? named(cell, () => forward(cell, state, inputs)) : forward(cell, state, inputs);
  const proceed = around ? (inputs: unknown[]) => around(inputs, plain) : plain;
  return state.hooks?.size ? withHooks(cell, args, proceed) : proceed(args);
}

export function compiledOf(cell: Cell): NonNullable<CellState['compiled']> {
  const state = cell[STATE];
  state.compiled ??= new Compiled((...args) => run(cell, state, args), state.takesBatch);
  return state.compiled;
}

/** Traces and plans for these arguments, or else for the declared ones. With an open size there is only a trace. */
export function compileCell(cell: Cell, args: unknown[]): void {
  const declared = args.length ? undefined : cell[STATE].inputs;
  if (declared?.some(({ shape }) => !isStatic(shape))) {
    close((inputs) => operandsIn(callCell(cell, cell[STATE], inputs.map(Tensor.holding))), declared);
  } else compiledOf(cell).prepare(declared?.map(({ dtype, shape }) => initializer(0, shape, dtype)) ?? args);
}

const runInMode = (cell: Cell, state: CellState, args: unknown[]): unknown =>
  isGraphMode() ? compiledOf(cell).call(args) : run(cell, state, args);

export function callCell(cell: Cell, state: CellState, args: unknown[]): unknown {
  return state.offloads && !isTracing() ? offloading(() => runInMode(cell, state, args)) : runInMode(cell, state, args);
}
