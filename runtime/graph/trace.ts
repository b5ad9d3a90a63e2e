import { isInteger, rangeOf } from '../core/dtype.ts';
import { locate, ShapeError } from '../core/errors.ts';
import { checkLimit, checkShapeLimits } from '../core/limits.ts';
import { byteLength, formatType, type NDArray, type TensorType } from '../core/ndarray.ts';
import { isStatic, product } from '../core/shape.ts';
import { type Builder, building, currentBuilder, Pending } from '../ops/builder.ts';
import type { Body } from '../ops/primitives/control.ts';
import { type Attrs, definitionOf, type Node, type Op, type Origin } from '../ops/primitives/index.ts';
import { check } from '../ops/primitives/primitive.ts';
import { isStoredWeights } from '../ops/primitives/quantized.ts';
import { constant, literal, Value } from '../ops/value.ts';
import { describeOrigin, type Graph } from './graph.ts';

/** Computes a value that depends on constants alone. A device supplies it. */
export type Evaluate = (outputs: readonly Value[]) => NDArray[];

/** Shape arithmetic follows lists up to this length. */
const MAX_TRACKED = 64;
/** A constant may grow to this many bytes by folding; a larger broadcast is cheaper to compute than to store. */
const FOLD_ALLOWANCE = 1 << 16;

let nextId = 0;

/** The nodes that are made from now on have this id or a higher one. */
export const nextNodeId = (): number => nextId;

const isShortList = (type: TensorType | undefined): boolean =>
  !!type && isInteger(type.dtype) && type.shape.length <= 1 && product(type.shape) <= MAX_TRACKED;

export function inferChecked<O extends Op>(
  op: O,
  inputs: readonly Value[],
  attrs: Attrs<O>,
): (TensorType | undefined)[] {
  const { arity, infer } = definitionOf(op);
  check(inputs.every(Boolean) && inputs.length >= arity[0], `an input of ${op} is missing`);
  check(inputs.length <= arity[1], `${op} takes at most ${arity[1]} inputs, not ${inputs.length}`);
  try {
    const types = infer(inputs, attrs);
    for (const type of types) if (type) checkShapeLimits(type.shape, ShapeError);
    return types;
  } catch (error) {
    throw locate(error, `${op} of ${inputs.map(({ type }) => (type ? formatType(type) : '?')).join(', ')}`);
  }
}

/** Records primitives as nodes, and folds what it can on the way. */
class Tracer implements Builder {
  origin: Origin | undefined;
  readonly evaluate: Evaluate | undefined;
  #count = 0;

  constructor(evaluate: Evaluate | undefined) {
    this.evaluate = evaluate;
  }

  apply<O extends Op>(op: O, inputs: readonly Value[], attrs: Attrs<O>): Value[] {
    const { simplify, track } = definitionOf(op);
    const types = inferChecked(op, inputs, attrs);
    const simpler = simplify?.(inputs, attrs, types);
    if (simpler) return simpler;

    const outputs = types.map((type) => new Value(type));
    const [first] = outputs;
    if (track && isShortList(first.type) && (op === 'shape' || inputs.every(({ type }) => isShortList(type)))) {
      const [least, greatest] = rangeOf(first.dtype);
      const isExact = (element: number) => Number.isSafeInteger(element) && element >= least && element <= greatest;
      first.tracked = track(inputs, attrs)?.map((element) => (isExact(element) ? element : Number.NaN));
      const exactInputs = op === 'shape' || inputs.every((x) => !x.peek().some((n) => Math.abs(n) >= 2 ** 53));
      if (!exactInputs) first.tracked = undefined;
      if (first.tracked && isStatic(first.tracked)) return [literal(first.tracked, first.dtype, first.shape)];
    }
    checkLimit('nodes', ++this.#count, 'the graph has too many nodes');
    const node = { id: nextId++, op, attrs, inputs, outputs, origin: this.origin } as Node;
    for (const output of outputs) output.node = node;
    return this.evaluate && isWorthFolding(node) ? this.evaluate(outputs).map(constant) : outputs;
  }

  read(value: Value): NDArray {
    if (!this.evaluate || !dependsOnConstantsAlone(value)) throw new Pending(value);
    return this.evaluate([value])[0];
  }
}

function isWorthFolding({ op, attrs, inputs, outputs }: Node): boolean {
  if (op === 'call' || op === 'deferred' || op === 'withGradient' || !inputs.every((input) => input.constant))
    return false;
  if (op === 'fakeQuantize' || (op === 'external' && attrs.isEffect) || isStoredWeights(outputs[0])) return false;
  const bytes = (values: readonly Value[]) => values.reduce((total, value) => total + byteLength(value), 0);
  // Widening int8 weights quadruples them. A result of unknown size is folded too, to learn that size.
  return !(bytes(outputs) > 8 * bytes(inputs) + FOLD_ALLOWANCE);
}

export function dependsOnConstantsAlone(value: Value): boolean {
  const reached = new Set([value]);
  for (const next of reached) {
    if (!next.constant && (!next.node || next.node.op === 'deferred')) return false;
    for (const input of next.node?.inputs ?? []) reached.add(input);
  }
  return true;
}

/** Runs code whose primitives become nodes. With `evaluate`, work on constants is done at once. */
export const tracing = <T>(code: () => T, evaluate?: Evaluate): T => building(new Tracer(evaluate), code);

/** The graph of a body, for inputs of the given types. */
export function trace(types: readonly (TensorType | undefined)[], body: Body, evaluate?: Evaluate): Graph {
  const inputs = types.map((type) => new Value(type));
  return { inputs, outputs: tracing(() => body(inputs), evaluate) };
}

/** Runs code on behalf of a node in a file: the nodes it makes carry that origin, and its errors name it. */
export function withOrigin<T>(origin: Origin | undefined, code: () => T): T {
  const tracer = currentBuilder();
  if (!(tracer instanceof Tracer) || !origin) return code();
  const outer = tracer.origin;
  tracer.origin = origin;
  try {
    return code();
  } catch (error) {
    throw locate(error, describeOrigin(origin));
  } finally {
    tracer.origin = outer;
  }
}
