import { InputError, locate } from '../core/errors.ts';
import { checkLimit } from '../core/limits.ts';
import { formatType, type NDArray, type TensorType } from '../core/ndarray.ts';
import { isStatic } from '../core/shape.ts';
import { describeNode, type Graph, nodesOf } from '../graph/graph.ts';
import { optimize } from '../graph/passes/index.ts';
import { replay, rewrite } from '../graph/rewrite.ts';
import { type Evaluate, trace } from '../graph/trace.ts';
import type { Body } from '../ops/primitives/control.ts';
import { definitionOf, type Node, type NodeOf } from '../ops/primitives/index.ts';
import { constant, type Value } from '../ops/value.ts';
import type { Device, Placed, Plan, Profiler } from './device.ts';
import { type Operand, planStage, type Remainder, type Sequel, type Stage } from './stage.ts';

/** The plan cache drops its least recently used entries beyond either bound. */
const MAX_PLANS = 64;
const MAX_PLAN_BYTES = 256 * 2 ** 20;
/** A graph that is split in many places needs more plans for a single run: one for each branch, and for what follows. */
const PLANS_PER_SPLIT = 4;

/** Something to run: a branch of a call, or a graph. */
type Target = Body | Remainder;

/** A stage that waits for its call to return. */
interface Frame {
  readonly rest: NonNullable<Sequel['rest']>;
  readonly known: readonly NDArray[];
  readonly awaited: number;
}

interface Cached extends Stage {
  readonly key: string;
  /** A stage always hands the same types to a branch, so a loop need not spell out its key on every trip. */
  readonly branchKeys: string[];
}

const ids = new WeakMap<Target, number>();
let nextId = 0;

function isPinned(target: Target, position: number): boolean {
  return typeof target !== 'function' && target.pinned.has(target.graph.inputs[position]);
}

function cacheKey(target: Target, args: readonly NDArray[]): string {
  if (!ids.has(target)) ids.set(target, nextId++);
  return `${ids.get(target)} ${args.map((arg, i) => formatType(arg) + (isPinned(target, i) ? arg.data.join() : ''))}`;
}

const lookUp = (operand: Operand, known: readonly NDArray[]): NDArray =>
  typeof operand === 'number' ? known[operand] : operand;

const lookUpAll = (operands: readonly Operand[], known: readonly NDArray[]): NDArray[] =>
  operands.map((operand) => lookUp(operand, known));

function chooseBranch(call: NodeOf<'call'>, selector: NDArray): number {
  const choice = selector.data.length === 1 ? Number(selector.data[0]) : -1;
  if (call.attrs.branches[choice]) return choice;
  const given = selector.data.length === 1 ? selector.data[0] : formatType(selector);
  throw new InputError(`${describeNode(call)}: ${given} selects none of its ${call.attrs.branches.length} branches`);
}

function checkCall(call: Node, trips: number, depth: number): void {
  try {
    checkLimit('loopTrips', trips, 'the run has taken too many turns, and may never end');
    checkLimit('callDepth', depth, 'calls are nested too deeply');
  } catch (error) {
    throw locate(error, describeNode(call));
  }
}

/** Runs a graph on a device, with a plan for each set of input shapes. */
export class Session {
  readonly #device: Device;
  readonly #evaluate: Evaluate;
  readonly #stages = new Map<string, Cached>();
  readonly #splits = new Set<string>();
  #bytes = 0;
  /** A graph with static inputs has its stage from the start and is let go, and its copy of the weights with it. */
  readonly #entry: Cached | Remainder;
  /** The placements of the stages that the latest run went through. */
  readonly #visited = new Set<readonly Placed[]>();
  /** The type of each output, as far as the graph tells it. */
  readonly outputTypes: readonly (TensorType | undefined)[];

  constructor(graph: Graph, device: Device, evaluate: Evaluate = evaluateOn(device)) {
    this.#device = device;
    this.#evaluate = evaluate;
    const optimized = optimize(graph, evaluate);
    this.outputTypes = optimized.outputs.map(({ type }) => type && { dtype: type.dtype, shape: type.shape });
    const isFixed = graph.inputs.every(({ type }) => type && isStatic(type.shape));
    this.#entry = isFixed ? this.#plan(optimized) : { graph: optimized, pinned: new Set(), splits: 0 };
    if ('plan' in this.#entry) this.#visited.add(this.#entry.placement);
  }

  /** Of the latest run, or before that of the plan that static inputs have from the start. */
  get placement(): Placed[] {
    return [...this.#visited].flat().map((placed) => ({ ...placed }));
  }

  get firstPlan(): Plan | undefined {
    return 'plan' in this.#entry ? this.#entry.plan : undefined;
  }

  /** The inputs must fit the graph's types; the caller checks that. */
  run(inputs: readonly NDArray[], profiler?: Profiler): NDArray[] {
    if ('plan' in this.#entry && !this.#entry.sequel) return this.#entry.plan.run(inputs, profiler);
    const steps = this.steps(inputs);
    let step = steps.next();
    while (!step.done) step = steps.next(step.value.plan.run(step.value.args, profiler));
    return step.value;
  }

  /** A run, for a caller that runs each plan in its own way and hands the results back. */
  *steps(inputs: readonly NDArray[]): Generator<{ plan: Plan; args: readonly NDArray[] }, NDArray[], NDArray[]> {
    this.#visited.clear();
    const frames: Frame[] = [];
    let args = inputs;
    let stage = 'plan' in this.#entry ? this.#entry : this.#stageFor(this.#entry, args);
    for (let trips = 0; ; ) {
      this.#visited.add(stage.placement);
      const results = yield { plan: stage.plan, args };
      const { sequel, branchKeys } = stage;
      const known = [...args, ...results];
      if (sequel?.call) {
        const { node, selector, operands } = sequel.call;
        checkCall(node, ++trips, frames.length);
        if (sequel.rest) frames.push({ rest: sequel.rest, known, awaited: node.outputs.length });
        const choice = chooseBranch(node, lookUp(selector, known));
        const branch = node.attrs.branches[choice];
        args = lookUpAll(operands, known);
        branchKeys[choice] ??= cacheKey(branch, args);
        // A loop's stage is the most recently used already.
        if (branchKeys[choice] !== stage.key) stage = this.#stageFor(branch, args, branchKeys[choice]);
      } else if (sequel?.rest) {
        args = lookUpAll(sequel.rest.operands, known);
        stage = this.#stageFor(sequel.rest, args);
      } else {
        const frame = frames.pop();
        if (!frame) return results;
        if (results.length < frame.awaited) throw new InputError('a branch gives too few results');
        args = lookUpAll(frame.rest.operands, [...frame.known, ...results]);
        stage = this.#stageFor(frame.rest, args);
      }
    }
  }

  dispose(): void {
    if ('plan' in this.#entry) this.#entry.plan.dispose();
    for (const { plan } of this.#stages.values()) plan.dispose();
    this.#stages.clear();
    this.#bytes = 0;
  }

  #plan(graph: Graph, splits = 0, key = ''): Cached {
    return { ...planStage(graph, this.#device, this.#evaluate, splits), key, branchKeys: [] };
  }

  #stageFor(target: Target, args: readonly NDArray[], key = cacheKey(target, args)): Cached {
    const cached = this.#stages.get(key);
    const stage = cached ?? this.#plan(this.#specialize(target, args), 'splits' in target ? target.splits : 0, key);
    this.#stages.delete(key);
    this.#stages.set(key, stage);
    if (cached) return stage;
    if (stage.sequel) this.#splits.add(stage.sequel.place);
    this.#bytes += stage.plan.bytes;
    this.#evict();
    return stage;
  }

  #specialize(target: Target, args: readonly NDArray[]): Graph {
    const types = args.map(({ dtype, shape }) => ({ dtype, shape: [...shape] }));
    if (typeof target === 'function') return trace(types, target, this.#evaluate);
    const pin = (input: Value, i: number) =>
      isPinned(target, i) ? constant({ ...types[i], data: args[i].data.slice() }) : input;
    return trace(types, (inputs) => replay(target.graph, inputs.map(pin)), this.#evaluate);
  }

  #evict(): void {
    const most = Math.max(MAX_PLANS, PLANS_PER_SPLIT * this.#splits.size);
    for (const [key, { plan }] of this.#stages) {
      if (this.#stages.size === 1 || (this.#stages.size <= most && this.#bytes <= MAX_PLAN_BYTES)) return;
      this.#bytes -= plan.bytes;
      plan.dispose();
      this.#stages.delete(key);
    }
  }
}

/** Folds constants by running them on a device. */
export function evaluateOn(device: Device): Evaluate {
  return (outputs) => {
    const graph = { inputs: [], outputs };
    const direct = outputs.every(
      ({ node, shape }) => node?.inputs.every((input) => input.constant) && isStatic(shape) && device.accepts(node),
    );
    // Anything else is decomposed and staged first. Its constants become inputs, or folding would never end.
    if (!direct) return evaluateStaged(graph, device);
    const plan = device.prepare(graph);
    try {
      return plan.run([]);
    } finally {
      plan.dispose();
    }
  };
}

function evaluateStaged(graph: Graph, device: Device): NDArray[] {
  const isData = (node: Node, position: number) => !definitionOf(node.op).shapeInputs?.includes(position);
  const operands = nodesOf(graph).flatMap((node) => node.inputs.filter((x, i) => x.constant && isData(node, i)));
  const inputs = [...new Set(operands)];
  const session = new Session(rewrite({ inputs, outputs: graph.outputs }), device);
  try {
    return session.run(inputs.map((input) => input.read()));
  } finally {
    session.dispose();
  }
}
