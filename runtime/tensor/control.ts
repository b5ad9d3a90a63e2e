/** Conditionals and loops that a trace can hold. Outside of one they are JavaScript's own. */

import { InputError } from '../core/errors.ts';
import { formatType } from '../core/ndarray.ts';
import { product, repeat } from '../core/shape.ts';
import { replay } from '../graph/rewrite.ts';
import { cond as condPrimitive, whileLoop as loopPrimitive } from '../ops/composites/control.ts';
import { detached, withGradient } from '../ops/composites/gradient.ts';
import { iota, unsqueeze } from '../ops/composites/shape.ts';
import type { Body } from '../ops/primitives/control.ts';
import { scalar, type Value } from '../ops/value.ts';
import { type Closure, type Code, closeAll, invoke } from './closure.ts';
import { skipObservers } from './effects.ts';
import { checkFunctions, replayForward } from './jit.ts';
import { isTracing, type Slot } from './slot.ts';
import { pullback } from './tape.ts';
import { computeAll, Tensor } from './tensor.ts';
import { formOf, operandsIn, withTensors, withValues } from './tree.ts';

const typesOf = (values: readonly Value[]) => values.map(({ type }) => type);
const typedFormOf = (tree: unknown): string => formOf(tree, formatType);

const forward =
  ({ graph }: Closure): Body =>
  (args) =>
    replayForward(graph, args);
const differentiable =
  ({ graph }: Closure): Body =>
  (args) =>
    replay(graph, args, skipObservers);

function truthOf(predicate: Tensor | boolean): Value {
  if (!(predicate instanceof Tensor)) return scalar(Number(predicate), 'bool');
  if (product(predicate.shape) !== 1)
    throw new InputError(`a condition must be one element, not ${formatType(predicate)}`);
  return predicate.operand.cast('bool').reshape([]);
}

const holds = (predicate: Tensor | boolean): boolean =>
  predicate instanceof Tensor ? predicate.item() !== 0 : predicate;

/** The gradient of a conditional is a conditional of its branches' gradients. */
function branch(truth: Value, alternatives: readonly Code[], args: readonly Value[]): Value[] {
  const closures = closeAll(alternatives, typesOf(args));
  const [yes, no] = closures.map(forward);
  return invoke(closures[0], args, (inputs) => {
    const results = condPrimitive(truth, yes, no, inputs.map(detached), closures[0].graph.outputs.length);
    return withGradient(results, [truth, ...inputs], (cotangents, [taken, ...operands]) => {
      const backwards = closures.map(
        (closure): Code =>
          (both) =>
            pullback(differentiable(closure), both.slice(0, operands.length), both.slice(operands.length)),
      );
      return [undefined, ...branch(taken, backwards, [...operands, ...cotangents])];
    });
  });
}

/** Gives what one of two functions gives. In a trace both are traced, and must give tensors of the same types. */
export function cond<T>(predicate: Tensor | boolean, ifTrue: () => T, ifFalse: () => T): T {
  checkFunctions('cond', { ifTrue, ifFalse });
  if (!isTracing() || !(predicate instanceof Tensor)) return holds(predicate) ? ifTrue() : ifFalse();
  const results: T[] = [];
  const alternatives = [ifTrue, ifFalse].map(
    (code): Code =>
      () => {
        results.push(code());
        const [first, last] = [results[0], results.at(-1)].map(typedFormOf);
        if (first !== last) throw new InputError(`the branches of cond give ${first} and ${last}, which must be alike`);
        return operandsIn(results.at(-1));
      },
  );
  const outputs = computeAll(() => branch(truthOf(predicate), alternatives, []));
  return withTensors(results[0], outputs);
}

/** Runs the loop again to note each state, and then pulls back through the steps from the last to the first. */
function pullLoop(
  step: Body,
  trips: Value,
  initial: readonly Value[],
  cotangents: readonly Value[],
  varies: readonly boolean[],
): Value[] {
  const count = initial.length;
  const isEarly = ([trip, limit]: readonly Value[]) => trip.less(limit);
  const empty = initial.map((x, i) => (varies[i] ? unsqueeze(x, 0).broadcast([trips, ...repeat(1, x.rank)]) : x));
  const noting: Code = ([trip, limit, ...rest]) => {
    const [state, history] = [rest.slice(0, count), rest.slice(count)];
    const isNow = (x: Value) =>
      iota(limit)
        .equal(trip)
        .reshape([-1, ...repeat(1, x.rank)]);
    return [
      trip.add(1),
      limit,
      ...step(state),
      ...history.map((past, i) => (varies[i] ? isNow(state[i]).where(state[i], past) : past)),
    ];
  };
  const history = loop(isEarly, noting, [trips.like(0), trips, ...initial, ...empty]).slice(2 + count);
  const pulling: Code = ([first, left, ...rest]) => {
    const [later, past] = [rest.slice(0, count), rest.slice(count)];
    const state = past.map((each, i) => (varies[i] ? each.gather(left.sub(1)) : each));
    return [first, left.sub(1), ...pullback(step, state, later), ...past];
  };
  return loop(isEarly, pulling, [trips.like(0), trips, ...cotangents, ...history]).slice(2, 2 + count);
}

/** Whatever the code reads from outside becomes a part of the loop's state. */
function loop(test: (state: readonly Value[]) => Value, step: Code, initial: readonly Value[]): Value[] {
  const closures = closeAll([(state) => [test(state)], step], typesOf(initial));
  const [{ graph: testing, reads, writes }, stepping] = closures;
  const keeps = (slot: Slot, i: number) =>
    testing.outputs[1 + i] === testing.inputs[initial.length + reads.indexOf(slot)];
  if (!writes.every(keeps)) {
    // Only a step can print or assign, so it takes the test over, and leaves the answer in the state.
    const tested: Code = (state) => [test(state), ...state];
    return loop(
      ([goesOn]) => goesOn,
      (state) => tested(step(state.slice(1))),
      tested(initial),
    ).slice(1);
  }
  const advance =
    (body: Body): Body =>
    (state) => {
      const outputs = body(state);
      const outer = reads.map((slot, i) =>
        writes.includes(slot) ? outputs[initial.length + writes.indexOf(slot)] : state[initial.length + i],
      );
      return [...outputs.slice(0, initial.length), ...outer];
    };
  const { inputs: before, outputs: after } = stepping.graph;
  const varies = before.map((x, i) =>
    i < initial.length ? after[i] !== x : writes.includes(reads[i - initial.length]),
  );
  return invoke(stepping, initial, (inputs) => {
    const counting: Body = ([trips, ...state]) => [trips.add(1), ...advance(forward(stepping))(state)];
    const [trips, ...last] = loopPrimitive((state) => forward(closures[0])(state.slice(1))[0], counting, [
      scalar(0, 'int32'),
      ...inputs.map(detached),
    ]);
    const final = withGradient(last, [trips, ...inputs], (cotangents, [count, ...operands]) => [
      undefined,
      ...pullLoop(advance(differentiable(stepping)), count, operands, cotangents, varies),
    ]);
    return [...final.slice(0, initial.length), ...writes.map((slot) => final[initial.length + reads.indexOf(slot)])];
  });
}

/** Replaces the state by `step(state)` for as long as `test(state)` holds. In a trace its types must stay the same. */
export function whileLoop<T>(test: (state: T) => Tensor | boolean, step: (state: T) => T, initial: T): T {
  checkFunctions('whileLoop', { test, step });
  if (!isTracing()) {
    let state = initial;
    while (holds(test(state))) state = step(state);
    return state;
  }
  const stepping: Code = (values) => {
    const next = step(withValues(initial, values));
    const [before, after] = [initial, next].map(typedFormOf);
    if (before !== after)
      throw new InputError(
        `a step of whileLoop turns ${before} into ${after}; in a trace only the elements of its tensors may change`,
      );
    return operandsIn(next);
  };
  return withTensors(
    initial,
    computeAll(() => loop((values) => truthOf(test(withValues(initial, values))), stepping, operandsIn(initial))),
  );
}
