import { isFloat } from '../core/dtype.ts';
import { InputError, ShapeError, UnsupportedError } from '../core/errors.ts';
import { formatType } from '../core/ndarray.ts';
import { mayMatch } from '../core/shape.ts';
import { fullLike } from '../ops/composites/shape.ts';
import { Value } from '../ops/value.ts';
import { scoped } from './eager.ts';
import type { AnyFunction } from './jit.ts';
import type { Parameter } from './parameter.ts';
import { RowTensor } from './row-tensor.ts';
import { densify, type Gradient, Tape } from './tape.ts';
import { Tensor } from './tensor.ts';
import { mapTensors, tensorsIn } from './tree.ts';

export function toTensor(gradient: Gradient | undefined, source: Value): Tensor | RowTensor {
  if (!gradient || gradient instanceof Value) return Tensor.holding(densify(gradient, source));
  return new RowTensor(Tensor.holding(gradient.indices), Tensor.holding(gradient.rows), source.shape);
}

function seedFor(result: Value, given: Tensor | undefined): Value {
  if (!given) return fullLike(result, 1);
  const seed = given.operand;
  if (mayMatch(seed.shape, result.shape)) return seed.cast(result.dtype);
  throw new ShapeError(
    `the gradient given for a result is ${formatType(seed)}, but that result is ${formatType(result)}`,
  );
}

/** One run of a function under a tape, which can then be pulled back any number of times. */
export class Differentiation {
  readonly result: unknown;
  readonly #tape: Tape;
  /** The arguments at the chosen positions, with stand-ins for their tensors. */
  readonly #args: unknown[];
  readonly #sources: Value[] = [];

  /** It must be made inside a scope. */
  constructor(fn: AnyFunction, args: readonly unknown[], positions: readonly number[], weights: readonly Parameter[]) {
    const stray = positions.find((position) => !tensorsIn(args[position]).length);
    if (stray !== undefined) throw new InputError(`a gradient was asked for argument ${stray}, which is no tensor`);
    const sliced = weights.find(({ slot }) => slot.holder !== slot);
    if (sliced)
      throw new UnsupportedError(
        `"${sliced.name}" is sliced, so its gradient needs jit and an automatic parallel mode`,
      );
    const served = weights.find(({ slot }) => slot.remote?.lookUp);
    if (served) throw new UnsupportedError(`a server holds "${served.name}", so only a training step has its gradient`);
    this.#tape = new Tape();
    const watched = (tensor: Tensor) => {
      this.#sources.push(this.#tape.watch(tensor.operand));
      return Tensor.holding(this.#sources[this.#sources.length - 1]);
    };
    this.#args = positions.map((position) => mapTensors(args[position], watched));
    const standIns = new Map<Parameter, Value>();
    for (const weight of new Set(weights)) {
      // The parameter keeps its stand-in afterwards, which holds the same elements. A frozen one gets zeros.
      if (weight.requiresGrad) weight.slot.write(this.#tape.watch(weight.operand));
      standIns.set(weight, weight.operand);
    }
    this.#sources.push(...weights.map((weight) => standIns.get(weight) as Value));
    const given = args.map((arg, i) => (positions.includes(i) ? this.#args[positions.indexOf(i)] : arg));
    try {
      this.result = this.#tape.record(() => fn(...given));
    } catch (error) {
      this.dispose();
      throw error;
    }
  }

  /** The gradients of a part of the result, weighted by `cotangents` or else by ones. */
  pull(part: unknown, cotangents?: unknown): { args: unknown[]; weights: Tensor[] } {
    const [results, given] = [tensorsIn(part), cotangents === undefined ? undefined : tensorsIn(cotangents)];
    if (!results.length) throw new InputError('the function to differentiate must return a tensor');
    if (given && given.length !== results.length) {
      throw new InputError(`${given.length} gradients were given for ${results.length} results`);
    }
    return scoped(() => {
      const values = results.map((result) => result.operand);
      const seeds = values.map((value, i) => seedFor(value, given?.[i]));
      const all = this.#tape.pull(values, seeds, this.#sources, (gradients) =>
        gradients.map((gradient, i) => toTensor(gradient, this.#sources[i])),
      );
      const args = mapTensors(this.#args, (arg, isPart) => {
        const gradient = all.shift();
        // The gradient of a sparse tensor has that tensor's indices.
        return isPart && !isFloat(arg.dtype) ? arg : gradient;
      });
      return { args, weights: all as Tensor[] };
    });
  }

  dispose(): void {
    this.#tape.dispose();
  }
}
