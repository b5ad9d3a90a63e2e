/**
 * Lite's control flow. PartialFusion binds arguments to a sub-graph, Switch and SwitchLayer choose among partials, and
 * Call runs one. A loop is a sub-graph that ends in a call. All of it is resolved here, before any tracing.
 */
import { FormatError, located, UnsupportedError } from '../../runtime/core/errors.ts';
import { permute, sameShape } from '../../runtime/core/shape.ts';
import { describeOrigin } from '../../runtime/graph/graph.ts';
import type { CNode, MetaGraph, PrimitiveName } from './schema.ts';

export const CONTROL_FLOW: readonly PrimitiveName[] = ['PartialFusion', 'Switch', 'SwitchLayer', 'Call'];

/** A sub-graph with the tensors that it is given. */
export interface Target {
  readonly callee: Routine;
  readonly args: readonly number[];
}

export interface CallSite {
  /** The tensor whose value is the position of the target to run. A plain call has none. */
  readonly selector: number | undefined;
  readonly targets: readonly Target[];
}

/** A sub-graph. Inputs and outputs are tensor indices. */
export interface Routine {
  readonly inputs: readonly number[];
  readonly outputs: readonly number[];
  readonly nodes: readonly CNode[];
  readonly calls: Map<CNode, CallSite>;
  /** The call whose results are the routine's own. The file gives it one placeholder output, however many they are. */
  readonly tail: CNode | undefined;
  resultCount: number | undefined;
  /** Whether it leads to no loop, and is small with all that it calls. */
  isInlinable: boolean;
}

const MAX_INLINED_DEPTH = 32;
const MAX_INLINED_NODES = 20_000;

function routineOf(inputs: readonly number[], outputs: readonly number[], nodes: readonly CNode[]): Routine {
  const last = nodes.findLast(({ primitive }) => primitive.type === 'Call');
  const tail = last && (!outputs.length || sameShape(last.outputIndex, outputs)) ? last : undefined;
  return {
    inputs,
    outputs,
    nodes,
    calls: new Map(),
    tail,
    resultCount: tail ? undefined : outputs.length,
    isInlinable: false,
  };
}

function resolveCall(call: CNode, producers: ReadonlyMap<number, CNode>, routines: readonly Routine[]): CallSite {
  const [called, ...extra] = call.inputIndex;
  const targetOf = (tensor: number): Target => {
    const partial = producers.get(tensor);
    if (partial?.primitive.type !== 'PartialFusion') {
      throw new UnsupportedError('only a PartialFusion of the same sub-graph, or one choice among them, can be called');
    }
    const index = partial.primitive.value.sub_graph_index;
    const [callee, args] = [routines[index], [...partial.inputIndex, ...extra]];
    if (!callee) throw new FormatError(`sub-graph ${index} does not exist`);
    if (callee.inputs.length === args.length) return { callee, args };
    throw new FormatError(`sub-graph ${index} takes ${callee.inputs.length} inputs, not ${args.length}`);
  };
  const choice = producers.get(called);
  const type = choice?.primitive.type;
  if (!choice || (type !== 'Switch' && type !== 'SwitchLayer'))
    return { selector: undefined, targets: [targetOf(called)] };
  const [selector, ...partials] = choice.inputIndex;
  if (type === 'Switch' ? partials.length !== 2 : !partials.length) throw new FormatError(`its ${type} lacks a branch`);
  // A Switch lists the branch for true first.
  return { selector, targets: (type === 'Switch' ? partials.reverse() : partials).map(targetOf) };
}

const calleesOf = (site: CallSite | undefined): Routine[] => site?.targets.map(({ callee }) => callee) ?? [];

/** Hands each result count back along the tail calls, from the routines that return by themselves. */
function countResults(routines: readonly Routine[]): void {
  const callers = new Map(routines.map((routine) => [routine, [] as Routine[]]));
  for (const caller of routines) {
    for (const callee of calleesOf(caller.tail && caller.calls.get(caller.tail))) callers.get(callee)?.push(caller);
  }
  const counted = new Set(routines.filter(({ tail }) => !tail));
  for (const routine of counted) {
    for (const caller of callers.get(routine) ?? []) {
      caller.resultCount ??= routine.resultCount;
      if (caller.resultCount !== routine.resultCount)
        throw new FormatError('branches differ in their number of results');
      counted.add(caller);
    }
  }
  if (counted.size < routines.length) throw new FormatError('its sub-graphs call each other without end');
}

function markInlinable(routines: readonly Routine[]): void {
  const sizes = new Map<Routine, number>();
  for (let depth = 0; depth < MAX_INLINED_DEPTH; depth++) {
    const measured = routines.map((routine) => {
      const callees = [...routine.calls.values()].flatMap(calleesOf);
      return callees.reduce((size, callee) => size + (sizes.get(callee) ?? Infinity), routine.nodes.length);
    });
    for (const [i, routine] of routines.entries()) sizes.set(routine, measured[i]);
  }
  for (const [routine, size] of sizes) routine.isInlinable = size <= MAX_INLINED_NODES;
}

/** The entry of a model, linked to all that it calls. */
export function linkRoutines({ inputIndex, outputIndex, nodes, subGraph }: MetaGraph): Routine {
  const routines = subGraph.map(({ inputIndices, outputIndices, nodeIndices }) =>
    routineOf(inputIndices, outputIndices, permute(nodes, nodeIndices)),
  );
  // After a tail call, the model's outputs are tensors of the sub-graph that runs last.
  const [first] = routines;
  const entry = routineOf(inputIndex, first?.tail ? first.outputs : outputIndex, first?.nodes ?? nodes);
  const reached = new Set([entry]);
  for (const routine of reached) {
    const producers = new Map(routine.nodes.map((node) => [node.outputIndex[0], node]));
    for (const node of routine.nodes.filter(({ primitive }) => primitive.type === 'Call')) {
      located(describeOrigin({ name: node.name, operator: 'Call' }), () =>
        routine.calls.set(node, resolveCall(node, producers, routines)),
      );
      for (const callee of calleesOf(routine.calls.get(node))) reached.add(callee);
    }
  }
  countResults([...reached]);
  markInlinable([...reached]);
  return entry;
}
