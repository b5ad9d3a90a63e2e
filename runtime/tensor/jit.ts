import { Cache } from '../core/cache.ts';
import { InputError } from '../core/errors.ts';
import { formatType, type TensorType } from '../core/ndarray.ts';
import { compile, type Executable } from '../device/executable.ts';
import type { Stored } from '../device/stored.ts';
import { type Graph, producer } from '../graph/graph.ts';
import { replay } from '../graph/rewrite.ts';
import type { Value } from '../ops/value.ts';
import { type Closure, close, invoke } from './closure.ts';
import { currentAccelerated, currentDevice, isGraphMode, notePlacement, stopsAtNaN } from './context.ts';
import { execute, isPlainlyEager, scoped, signatureOf, stored } from './eager.ts';
import { Parameter } from './parameter.ts';
import { isPartitioning, partitioner } from './partitioner.ts';
import { guard, type Slot } from './slot.ts';
import { Tensor } from './tensor.ts';
import { formOf, identityOf, mapTensors, operandsIn, tensorsIn, withTensors } from './tree.ts';

/** How many forms of arguments a function stays compiled for, and how many settings of its guards for each. */
const MAX_FORMS = 16;
const MAX_VARIANTS = 4;

// biome-ignore lint/suspicious/noExplicitAny: only `any` lets a function with any parameters match
export type AnyFunction = (...args: any[]) => unknown;

/** @internal */
export function checkFunctions(owner: string, given: Readonly<Record<string, unknown>>): void {
  for (const [name, fn] of Object.entries(given))
    if (typeof fn !== 'function') throw new InputError(`${owner}: ${name} must be a function, not ${typeof fn}`);
}

/** A parameter is state, even as an argument: a trace is for that very one. */
const isArgument = (tensor: Tensor): boolean => !(tensor instanceof Parameter);

/** The results of partitioned functions. Every rank has all of these, so they are no slices of a batch. */
const wholes = new WeakSet<Tensor>();

const beforeGradientRules = (value: Value): Value => {
  const node = producer(value, 'withGradient');
  return node ? beforeGradientRules(node.inputs[node.outputs.indexOf(value)]) : value;
};

/** @internal Applies a graph without the marks that only gradients need, which would stand in the way of passes. */
export const replayForward = (graph: Graph, args: readonly Value[]): Value[] =>
  replay(graph, args, (node, inputs) => (node.op === 'withGradient' ? inputs.slice(0, node.attrs.count) : undefined));

/** A function traced for one form of arguments. */
class Trace {
  readonly #closure: Closure;
  readonly #isPartitioned = isPartitioning();
  /** The result, with tensors of the trace where those of a run go. */
  #result: unknown;
  /** The positions of the arguments that the function assigns to. Their last values follow its results. */
  #assigned: number[] = [];
  /** The stored orders of the inputs, and the device, may differ from call to call. */
  readonly #executables = new Cache<Executable>(2);

  constructor(fn: AnyFunction, args: unknown[], given: readonly Tensor[], takesBatch: boolean) {
    const code = (inputs: readonly Value[]) => {
      guard(stopsAtNaN);
      const standIns = inputs.map(Tensor.holding);
      this.#result = fn(...mapTensors(args, (tensor) => standIns[given.indexOf(tensor)] ?? tensor));
      this.#assigned = inputs.flatMap((input, i) => (beforeGradientRules(standIns[i].operand) === input ? [] : i));
      return operandsIn([this.#result, this.#assigned.map((i) => standIns[i])]);
    };
    const types = given.map(({ slot }) => slot.type as TensorType);
    const areBatch = given.map((tensor) => takesBatch && !wholes.has(tensor));
    this.#closure = partitioner && this.#isPartitioned ? partitioner.close(code, types, areBatch) : close(code, types);
  }

  get isValid(): boolean {
    const { guards, reads, graph } = this.#closure;
    const first = graph.inputs.length - reads.length;
    const keepsType = ({ type }: Slot, i: number) => {
      const traced = graph.inputs[first + i];
      return type?.dtype === traced.dtype && `${type.shape}` === `${traced.shape}`;
    };
    return this.#isPartitioned === isPartitioning() && guards.every((holds) => holds()) && reads.every(keepsType);
  }

  prepare(given: readonly Tensor[]): void {
    this.#executableFor([...given.map(({ slot }) => slot), ...this.#closure.reads].map((slot) => stored(slot.read())));
  }

  run(given: readonly Tensor[]): unknown {
    const args = given.map((tensor) => tensor.operand);
    const outputs = invoke(this.#closure, args, (values) => {
      const inputs = values.map(stored);
      const executable = this.#executableFor(inputs);
      const results = execute(executable, inputs);
      notePlacement(executable.placement);
      return results;
    });
    const results = outputs.splice(0, outputs.length - this.#assigned.length);
    for (const [i, position] of this.#assigned.entries()) given[position].slot.write(outputs[i]);
    const tensors = results.map(Tensor.holding);
    if (this.#isPartitioned) for (const tensor of tensors) wholes.add(tensor);
    return withTensors(this.#result, tensors);
  }

  dispose(): void {
    this.#executables.clear();
  }

  #executableFor(inputs: readonly Stored[]): Executable {
    const body = (args: readonly Value[]) => replayForward(this.#closure.graph, args);
    const accelerated = currentAccelerated();
    const state = { reads: this.#closure.reads.length, writes: this.#closure.writes.length };
    return this.#executables.obtain(`${accelerated?.accelerator.kind} ${signatureOf(inputs)}`, () =>
      compile(body, inputs, accelerated ?? currentDevice(), false, state),
    );
  }
}

class Variants {
  readonly traces: Trace[] = [];

  dispose(): void {
    for (const trace of this.traces) trace.dispose();
  }
}

/** @internal A function with the plans that it has been traced to. */
export class Compiled<F extends AnyFunction> {
  readonly #fn: F;
  readonly #takesBatch: boolean;
  readonly #forms = new Cache<Variants>(MAX_FORMS);

  /** Unless it `takesBatch`, its arguments are whole even where ranks are fed with slices. */
  constructor(fn: F, takesBatch = true) {
    this.#fn = fn;
    this.#takesBatch = takesBatch;
  }

  /** Inside a trace or a gradient the function simply runs, as a part of that. */
  call(args: Parameters<F>): ReturnType<F> {
    if (!isPlainlyEager()) return this.#fn(...args) as ReturnType<F>;
    return this.#withTrace(args, (trace, given) => trace.run(given) as ReturnType<F>);
  }

  /** Traces and plans without running. */
  prepare(args: Parameters<F>): void {
    this.#withTrace(args, (trace, given) => trace.prepare(given));
  }

  #withTrace<T>(args: unknown[], use: (trace: Trace, given: readonly Tensor[]) => T): T {
    const given = [...new Set(tensorsIn(args).filter(isArgument))];
    const nameOf = (tensor: Tensor) =>
      isArgument(tensor)
        ? given.indexOf(tensor) + formatType(tensor) + (wholes.has(tensor) ? ' whole' : '')
        : identityOf(tensor);
    const { traces } = this.#forms.obtain(formOf(args, nameOf), () => new Variants());
    let trace = traces.find((each) => each.isValid);
    if (!trace) {
      trace = new Trace(this.#fn, args, given, this.#takesBatch);
      if (traces.unshift(trace) > MAX_VARIANTS) traces.pop()?.dispose();
    }
    return scoped(() => use(trace, given));
  }
}

/**
 * Traces a function into one plan, once for each form of its arguments: the types of the tensors, and the values of
 * all else. Later calls run no JavaScript of the function, but they do read and assign the tensors that it does.
 */
export function jit<F extends AnyFunction>(fn: F): (...args: Parameters<F>) => ReturnType<F> {
  checkFunctions('jit', { fn });
  const compiled = new Compiled(fn);
  return (...args) => compiled.call(args);
}

/** @internal `jit` in graph mode, and the function itself in pynative mode, whichever is in force at each call. */
export function jitInGraphMode<F extends AnyFunction>(fn: F): (...args: Parameters<F>) => ReturnType<F> {
  const compiled = new Compiled(fn);
  return (...args) => (isGraphMode() ? compiled.call(args) : (fn(...args) as ReturnType<F>));
}
