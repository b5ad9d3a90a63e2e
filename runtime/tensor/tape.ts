/** Reverse-mode differentiation. A tape is a builder around another, so it serves both modes, and itself. */

import { isFloat } from '../core/dtype.ts';
import { ShapeError } from '../core/errors.ts';
import { formatType, type NDArray } from '../core/ndarray.ts';
import { mayMatch } from '../core/shape.ts';
import { apply, applyAll, type Builder, building, currentBuilder } from '../ops/builder.ts';
import { renamed } from '../ops/composites/gradient.ts';
import { concat, fullLike } from '../ops/composites/shape.ts';
import { derivativeOf } from '../ops/gradients/index.ts';
import { ungather } from '../ops/gradients/movement.ts';
import { type Rule, unbroadcast, zerosLike } from '../ops/gradients/rule.ts';
import type { Body } from '../ops/primitives/control.ts';
import { type Attrs, definitionOf, type Op } from '../ops/primitives/index.ts';
import type { Epilogue } from '../ops/primitives/linear.ts';
import type { RowSparse } from '../ops/primitives/training.ts';
import { Value } from '../ops/value.ts';
import { stopsAtNaN } from './context.ts';
import { isPlainlyEager, release, retain, runFused, scoped, spell } from './eager.ts';
import { checkNaN, currentPlace } from './nan.ts';

export type Gradient = Value | RowSparse;

interface Entry {
  readonly op: Op;
  readonly attrs: Attrs<Op>;
  readonly inputs: readonly Value[];
  readonly outputs: readonly Value[];
  readonly place: string;
}

const valuesOf = (gradient: Gradient | undefined): Value[] =>
  gradient instanceof Value ? [gradient] : gradient ? [gradient.indices, gradient.rows] : [];

/** The gradient of `x` as an ordinary value. */
export function densify(gradient: Gradient | undefined, x: Value): Value {
  if (!gradient) return fullLike(x, 0);
  return gradient instanceof Value ? gradient : ungather(gradient.rows, gradient.indices, 0, x.size(0));
}

/** The sum of two gradients of `x`. */
export function addGradients(a: Gradient | undefined, b: Gradient, x: Value): Gradient {
  if (!a) return b;
  if (a instanceof Value || b instanceof Value) return densify(a, x).add(densify(b, x));
  return {
    indices: concat(
      [a.indices, b.indices].map((list) => list.cast('int32')),
      0,
    ),
    rows: concat([a.rows, b.rows], 0),
  };
}

function pullCustom(
  { inputs, outputs, attrs }: Entry,
  cotangents: readonly (Gradient | undefined)[],
): (Gradient | undefined)[] {
  const { count, backward } = attrs as Attrs<'withGradient'>;
  const operands = inputs.slice(count);
  if (!backward) return [...outputs.map(() => undefined), ...cotangents];
  const gradients = backward(
    outputs.map((output, i) => densify(cotangents[i], output)),
    operands,
    outputs,
  );
  const checked = operands.map((operand, i) => {
    const gradient = gradients[i];
    if (!(gradient instanceof Value) || !isFloat(operand.dtype)) return gradient;
    if (mayMatch(gradient.shape, operand.shape)) return gradient.cast(operand.dtype);
    throw new ShapeError(
      `a custom gradient is ${formatType(gradient)}, but its operand ${i} is ${formatType(operand)}`,
    );
  });
  return [...outputs.map(() => undefined), ...checked];
}

/** Applies a primitive's rule. Run eagerly, all of it is one plan; in a trace, it waits for any size that it needs. */
function pullByRule(
  entry: Entry,
  cotangents: readonly (Gradient | undefined)[],
  wanted: readonly number[],
): (Gradient | undefined)[] {
  const { op, attrs } = entry;
  const [inputCount, used] = [entry.inputs.length, cotangents.map(Boolean)];
  const body: Body = (values) => {
    const [inputs, outputs] = [values.slice(0, inputCount), values.slice(inputCount, inputCount + used.length)];
    const given = values.slice(inputCount + used.length);
    const dense = outputs.map((output, i) => (used[i] ? (given.shift() as Value) : zerosLike(output)));
    const ways = (derivativeOf(op) as Rule<Op>)({
      inputs,
      attrs,
      outputs,
      cotangents: dense,
      y: outputs[0],
      dy: dense[0],
      used,
    });
    return wanted.map((i) => unbroadcast(ways[i]?.() ?? zerosLike(inputs[i]), inputs[i]));
  };
  const values = [
    ...entry.inputs,
    ...entry.outputs,
    ...entry.outputs.flatMap((y, i) => (used[i] ? densify(cotangents[i], y) : [])),
  ];
  const gradients = isPlainlyEager()
    ? runFused(`gradient ${op}${spell(attrs)}${wanted} ${used}`, values, body, definitionOf(op).shapeInputs)
    : applyAll('deferred', values, { body, count: wanted.length, results: wanted.map((i) => entry.inputs[i].type) });
  return entry.inputs.map((_, i) => gradients[wanted.indexOf(i)]);
}

function checkPulled(
  { op, place, inputs }: Entry,
  cotangents: readonly (Gradient | undefined)[],
  gradients: readonly (Gradient | undefined)[],
): void {
  const culprit = `${op === 'withGradient' ? 'a custom gradient' : `the gradient of ${op}`}${place}`;
  checkNaN(culprit, gradients.flatMap(valuesOf), [...cotangents.flatMap(valuesOf), ...inputs]);
}

export class Tape implements Builder {
  readonly #inner = currentBuilder();
  readonly #entries: Entry[] = [];
  /** The values that depend on a source. */
  readonly #tracked = new Set<Value>();

  /** A stand-in for `x`, with respect to which gradients can be asked for. */
  watch(x: Value): Value {
    const source = renamed(x);
    if (isFloat(x.dtype)) this.#tracked.add(source);
    return source;
  }

  record<T>(code: () => T): T {
    return building(this, code);
  }

  apply<O extends Op>(op: O, inputs: readonly Value[], attrs: Attrs<O>): Value[] {
    const derivative = derivativeOf(op);
    const operands = op === 'withGradient' ? inputs.slice((attrs as Attrs<'withGradient'>).count) : inputs;
    if (derivative === 'flat' || !operands.some((x) => this.#tracked.has(x)))
      return this.#inner.apply(op, inputs, attrs);
    if (derivative === 'decomposed') return definitionOf(op).decompose?.(inputs, attrs) as Value[];
    const { activation } = attrs as Epilogue;
    if (activation) return [apply(op, inputs, { ...attrs, activation: undefined }).activate(activation)];

    const outputs = this.#inner.apply(op, inputs, attrs);
    // Control flow that could run at once has passed through this tape already, primitive by primitive.
    const isInlined = (op === 'call' || op === 'deferred') && outputs[0]?.node?.attrs !== attrs;
    const fresh = outputs.filter((y) => (!y.type || isFloat(y.dtype)) && !inputs.includes(y));
    if (isInlined || !fresh.length) return outputs;
    for (const output of fresh) this.#tracked.add(output);
    this.#entries.push({ op, attrs, inputs: inputs.map(retain), outputs: outputs.map(retain), place: currentPlace() });
    return outputs;
  }

  read(value: Value): NDArray {
    return this.#inner.read(value);
  }

  /** Hands `use` the gradients of the sources, given those of some results. They last as long as that call. */
  pull<T>(
    results: readonly Value[],
    seeds: readonly Value[],
    sources: readonly Value[],
    use: (gradients: (Gradient | undefined)[]) => T,
  ): T {
    const sums = new Map<Value, Gradient>();
    const forget = (x: Value) => {
      valuesOf(sums.get(x)).forEach(release);
      sums.delete(x);
    };
    const accumulate = (x: Value, gradient: Gradient | undefined) => {
      if (!gradient || !this.#tracked.has(x)) return;
      const sum = addGradients(sums.get(x), gradient, x);
      valuesOf(sum).forEach(retain);
      forget(x);
      sums.set(x, sum);
    };
    try {
      for (const [i, result] of results.entries()) accumulate(result, seeds[i]);
      for (const entry of this.#entries.toReversed()) {
        const cotangents = entry.outputs.map((output) => sums.get(output));
        if (!cotangents.some(Boolean)) continue;
        scoped(() => {
          const wanted = entry.inputs.flatMap((input, i) => (this.#tracked.has(input) ? i : []));
          const gradients =
            entry.op === 'withGradient' ? pullCustom(entry, cotangents) : pullByRule(entry, cotangents, wanted);
          for (const i of wanted) accumulate(entry.inputs[i], gradients[i]);
          if (stopsAtNaN())
            checkPulled(
              entry,
              cotangents,
              wanted.map((i) => sums.get(entry.inputs[i])),
            );
        });
        entry.outputs.forEach(forget);
      }
      return use(sources.map((source) => sums.get(source)));
    } finally {
      for (const x of sums.keys()) forget(x);
    }
  }

  /** Lets go of what was computed under it. */
  dispose(): void {
    for (const { inputs, outputs } of this.#entries.splice(0)) [...inputs, ...outputs].forEach(release);
  }
}

/** The gradients of a body's arguments, given those of its results. */
export function pullback(body: Body, args: readonly Value[], cotangents: readonly Value[]): Value[] {
  const tape = new Tape();
  try {
    const sources = args.map((arg) => tape.watch(arg));
    const results = tape.record(() => body(sources));
    // Renaming ties each gradient to the caller's scope.
    return tape.pull(results, cotangents, sources, (gradients) =>
      sources.map((x, i) => renamed(densify(gradients[i], x))),
    );
  } finally {
    tape.dispose();
  }
}
