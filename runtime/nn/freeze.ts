/** From a cell to a network that a writer takes. */

import { isFloat } from '../core/dtype.ts';
import { InputError, UnsupportedError } from '../core/errors.ts';
import { type NDArray, type TensorType, toNumbers } from '../core/ndarray.ts';
import { isStatic, sameShape } from '../core/shape.ts';
import { cpuEvaluate } from '../device/cpu.ts';
import { Session } from '../device/session.ts';
import type { Graph, OpenNetwork, Port } from '../graph/graph.ts';
import { rewrite } from '../graph/rewrite.ts';
import { trace } from '../graph/trace.ts';
import { constant, type Value } from '../ops/value.ts';
import { type Closure, close } from '../tensor/closure.ts';
import { currentDevice } from '../tensor/context.ts';
import { skipObservers, unobserved } from '../tensor/effects.ts';
import { replayForward } from '../tensor/jit.ts';
import type { Slot } from '../tensor/slot.ts';
import { Tensor } from '../tensor/tensor.ts';
import { operandsIn, tensorsIn, withTensors } from '../tensor/tree.ts';
import { checkInputs, typeOfSpec } from './cell/inputs.ts';
import { cellsOf } from './cell/members.ts';
import { STATE } from './cell/state.ts';
import type { Cell } from './cell.ts';

const OPEN_SIZE_HINT = 'While a size is open, `shape` gives -1 for it, so the cell must not compute with that number';

/** Runs code for an export, which neither prints nor checks. */
export function inMode<T>(net: Cell, isTraining: boolean, code: () => T): T {
  const modes = cellsOf(net).map(([, cell]) => [cell[STATE], cell[STATE].isTraining] as const);
  net.setTrain(isTraining);
  try {
    return unobserved(code);
  } finally {
    for (const [state, isTraining] of modes) state.isTraining = isTraining;
  }
}

function traceCell(net: Cell, args: readonly unknown[], types: readonly TensorType[]): Closure {
  const closure = close((inputs) => {
    const standIns = inputs.map(Tensor.holding);
    return operandsIn(net(...(args.length ? withTensors(args, standIns) : standIns)));
  }, types);
  if (closure.writes.length)
    throw new UnsupportedError('a cell that assigns to a tensor, or draws random numbers, cannot be exported');
  if (!closure.graph.outputs.length) throw new InputError('a cell that gives no tensor cannot be exported');
  return closure;
}

/** The closure's graph, with the `open` slots as further inputs, and the elements of all others as constants. */
export function bind({ graph, reads }: Closure, types: readonly TensorType[], open: readonly Slot[]): Graph {
  const arrays = new Map(reads.filter((slot) => !open.includes(slot)).map((slot) => [slot, slot.array()]));
  const body = (inputs: readonly Value[]) => {
    const standIn = (slot: Slot) =>
      open.includes(slot) ? inputs[types.length + open.indexOf(slot)] : constant(arrays.get(slot) as NDArray);
    return replayForward(rewrite(graph, skipObservers), [...inputs.slice(0, types.length), ...reads.map(standIn)]);
  };
  return trace([...types, ...open.map(({ type }) => type)], body, cpuEvaluate);
}

function agree(a: NDArray, b: NDArray): boolean {
  const [ours, theirs] = [a, b].map(toNumbers);
  const scale = theirs.reduce((most, x) => (Number.isFinite(x) ? Math.max(most, Math.abs(x)) : most), 0);
  return sameShape(a.shape, b.shape) && ours.every((x, i) => !(Math.abs(x - theirs[i]) > 0.01 * scale));
}

/** JavaScript cannot tell -1 from a size, so a graph with open sizes is tried on the example. */
function checkAgainstExample(graph: Graph, net: Cell, args: readonly unknown[]): void {
  const session = new Session(graph, currentDevice(), cpuEvaluate);
  try {
    const results = session.run(tensorsIn(args).map((tensor) => tensor.array()));
    if (tensorsIn(net(...args)).every((expected, i) => agree(results[i], expected.array()))) return;
    throw new UnsupportedError(`with open sizes, the graph does not give the cell's results. ${OPEN_SIZE_HINT}`);
  } finally {
    session.dispose();
  }
}

export const portsOf = (values: readonly Value[], stem: string, weights: OpenNetwork['weights']): Port[] =>
  values.map(({ type }, i) => {
    const name = values.length > 1 ? `${stem}_${i}` : stem;
    return { name: weights.has(name) ? `${name}_` : name, dtype: type?.dtype, shape: type?.shape };
  });

/** The cell in inference mode. With `keepsNames` its float parameters stay named weights; otherwise they are constants. */
export function freeze(net: Cell, args: readonly unknown[], keepsNames: boolean): OpenNetwork {
  const declared = net[STATE].inputs;
  const types = declared ?? tensorsIn(args).map(typeOfSpec);
  if (!types.length && net.construct.length)
    throw new InputError(`${net.constructor.name} needs example tensors, or setInputs, to be exported`);
  if (declared && args.length) checkInputs(net, declared, args);
  return inMode(net, false, () => {
    const closure = traceCell(net, args, types);
    if (args.length && !types.every(({ shape }) => isStatic(shape)))
      checkAgainstExample(bind(closure, types, []), net, args);
    const named = Object.entries(keepsNames ? net.parametersDict() : {}).filter(
      ([, { dtype, slot }]) => isFloat(dtype) && closure.reads.includes(slot),
    );
    const graph = bind(
      closure,
      types,
      named.map(([, { slot }]) => slot),
    );
    const weights = new Map(named.map(([name, parameter]) => [name, parameter.array()]));
    const inputs = portsOf(graph.inputs.slice(0, types.length), 'input', weights);
    return { graph, inputs, outputs: portsOf(graph.outputs, 'output', weights), weights };
  });
}
