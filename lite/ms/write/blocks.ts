/**
 * Control flow in the form that the official converter writes. A call in Lite gives no results: each sub-graph ends by
 * jumping to another, and what follows a call becomes a sub-graph of its own, to which the branches jump when they are
 * done. Values that are needed later travel along as extra arguments, and the model's outputs are the last one's.
 */

import { UnsupportedError } from '../../../runtime/core/errors.ts';
import { formatType } from '../../../runtime/core/ndarray.ts';
import { describeNode, type Graph, nodesOf } from '../../../runtime/graph/graph.ts';
import { groupCalls } from '../../../runtime/graph/group-calls.ts';
import { replay } from '../../../runtime/graph/rewrite.ts';
import { type Evaluate, tracing } from '../../../runtime/graph/trace.ts';
import { joinTypes } from '../../../runtime/ops/composites/control.ts';
import type { Body } from '../../../runtime/ops/primitives/control.ts';
import type { NodeOf } from '../../../runtime/ops/primitives/index.ts';
import { Value } from '../../../runtime/ops/value.ts';

/** Ends the search in recursion that makes new bodies for ever. */
const MAX_TRACES = 20_000;

/** Work without calls, and where it goes on. */
export interface Block {
  /** A constant where every jump here passes that same one, and otherwise a value of the type that covers them all. */
  parameters: readonly Value[];
  /** Its inputs are the parameters that are not constant. Its outputs are the arguments for the target. */
  graph: Graph;
  /** Which of the targets runs, where there are several. The last block has none. */
  selector: Value | undefined;
  targets: readonly Block[];
}

interface Task extends Block {
  readonly body: Body;
  readonly sequel: Sequel | undefined;
}

/** What follows a call. */
interface Sequel {
  readonly call: NodeOf<'call'>;
  readonly body: Body;
  /** How many trailing arguments the branches merely pass on. */
  readonly carried: number;
  readonly outer: Sequel | undefined;
  /** Its own block, and one for each body that ends up in it. */
  readonly tasks: Map<Body, Task>;
}

function unsupported(call: NodeOf<'call'>, reason: string): UnsupportedError {
  return new UnsupportedError(`${describeNode(call)}: ${reason}, which a .ms file cannot express`);
}

/** A parameter that also covers `arg`: the same one, if it already does. */
function widen(parameter: Value | undefined, arg: Value, call: NodeOf<'call'>): Value {
  if (!parameter) return arg.constant ? arg : new Value(arg.type);
  if (!parameter.type || (arg.constant && arg.constant === parameter.constant)) return parameter;
  if (!arg.type) return new Value(undefined);
  const type = joinTypes(parameter.type, arg.type);
  if (!type)
    throw unsupported(call, `a value is ${formatType(parameter)} on one path and ${formatType(arg)} on another`);
  return !parameter.constant && formatType(type) === formatType(parameter) ? parameter : new Value(type);
}

/** The work after `call` as a body, and the earlier values that it takes besides the call's results. */
function workAfter(call: NodeOf<'call'>, graph: Graph): { body: Body; live: Value[] } {
  const later = nodesOf(graph).filter(({ id }) => id > call.id);
  const used = new Set([...later.flatMap(({ inputs }) => inputs), ...graph.outputs]);
  const live = [...used].filter((value) => !value.constant && (value.node?.id ?? -1) < call.id);
  const rest = { inputs: [...call.outputs, ...live], outputs: graph.outputs };
  return { body: (args) => replay(rest, args), live };
}

/** The blocks of a graph, the entry first. `simplify` has its turn at each of them. */
export function splitIntoBlocks(graph: Graph, evaluate: Evaluate, simplify: (graph: Graph) => Graph): Block[] {
  const blank = { parameters: [], graph, selector: undefined, targets: [] };
  const entry: Task = { ...blank, parameters: graph.inputs, body: (args) => replay(graph, args), sequel: undefined };
  const due = new Set([entry]);

  /** The block of `body`, which is traced again whenever its parameters had to widen. */
  function enter(owner: Sequel, body: Body, args: readonly Value[]): Task {
    const known = owner.tasks.get(body);
    const task = known ?? { ...blank, body, sequel: body === owner.body ? owner.outer : owner };
    const parameters = args.map((arg, i) => widen(known?.parameters[i], arg, owner.call));
    if (!known || parameters.some((parameter, i) => parameter !== known.parameters[i])) due.add(task);
    owner.tasks.set(body, task);
    return Object.assign(task, { parameters });
  }

  function traceTask(task: Task): void {
    const { parameters, sequel, body } = task;
    const own = parameters.length - (sequel?.carried ?? 0);
    const results = tracing(() => body(parameters.slice(0, own)), evaluate).slice(0, sequel?.call.outputs.length);
    const variables = parameters.filter((parameter) => !parameter.constant);
    const { inputs, outputs } = simplify({ inputs: variables, outputs: [...results, ...parameters.slice(own)] });
    const whole = groupCalls({ inputs, outputs: outputs.slice(0, results.length) });
    const carried = outputs.slice(results.length);
    const call = nodesOf(whole).find((node) => node.op === 'call');
    if (!call) {
      const targets = sequel ? [enter(sequel, sequel.body, outputs)] : [];
      Object.assign(task, { graph: { inputs, outputs }, selector: undefined, targets });
      return;
    }

    const [selector, ...args] = call.inputs;
    let next = sequel;
    if (!next || whole.outputs.some((output, i) => output !== call.outputs[i])) {
      for (let outer = sequel; outer; outer = outer.outer) {
        if (outer.call.attrs.branches[0] === call.attrs.branches[0])
          throw unsupported(call, 'it recurses and then goes on');
      }
      const after = workAfter(call, whole);
      carried.unshift(...after.live);
      next = { call, body: after.body, carried: carried.length, outer: sequel, tasks: new Map() };
    }
    const owner = next;
    const passed = [...args, ...carried];
    const targets = call.attrs.branches.map((branch) => enter(owner, branch, passed));
    Object.assign(task, {
      graph: { inputs, outputs: passed },
      selector: targets.length > 1 ? selector : undefined,
      targets,
    });
  }

  let traces = 0;
  // A set visits what is added while it is walked, also where that was visited before.
  for (const task of due) {
    if (++traces > MAX_TRACES) throw new UnsupportedError('the control flow is too intricate for a .ms file');
    due.delete(task);
    traceTask(task);
  }
  const reached = new Set<Block>([entry]);
  for (const block of reached) for (const target of block.targets) reached.add(target);
  return [...reached];
}
