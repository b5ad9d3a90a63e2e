import { InputError, OptionError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { span } from '../core/shape.ts';
import { detached } from '../ops/composites/gradient.ts';
import { fullLike } from '../ops/composites/shape.ts';
import { Differentiation } from './differentiation.ts';
import { scoped } from './eager.ts';
import { type AnyFunction, checkFunctions, jitInGraphMode } from './jit.ts';
import { Parameter } from './parameter.ts';
import { compute, type Tensor } from './tensor.ts';
import { mapTensors } from './tree.ts';

export interface GradOptions {
  /** The arguments to differentiate by: 0 by default, and null for none. A list gives a list of gradients. */
  readonly gradPosition?: number | readonly number[] | null;
  readonly weights?: Parameter | readonly Parameter[];
  /** The function returns a list, of which only the first is differentiated. */
  readonly hasAux?: boolean;
}

type OneOrMany<Chosen> = Chosen extends readonly unknown[] ? Tensor[] : Tensor;

type ByPosition<O> = O extends { gradPosition: infer P } ? OneOrMany<P> : Tensor;

/** Those of the arguments, of the weights, or both as a pair. That of a sparse embedding is a RowTensor. */
export type Gradients<O extends GradOptions> = O extends { weights: infer W }
  ? O extends { gradPosition: null }
    ? OneOrMany<W>
    : [ByPosition<O>, OneOrMany<W>]
  : ByPosition<O>;

type Aux<F extends AnyFunction> = ReturnType<F> extends readonly [unknown, ...infer Rest] ? Rest : Tensor[];

/** The same tensors, as constants to every gradient. */
export function stopGradient<T>(tensors: T): T {
  return mapTensors(tensors, (tensor) => compute(() => detached(tensor.operand)));
}

/** @internal */
export function listOfWeights(weights: Parameter | readonly Parameter[] = []): readonly Parameter[] {
  const list = weights instanceof Parameter ? [weights] : weights;
  if (Array.isArray(list) && list.every((weight) => weight instanceof Parameter)) return list;
  throw new OptionError('weights must be a Parameter or a list of them');
}

/** @internal */
export function differentiated(result: unknown, hasAux: boolean | undefined): unknown {
  if (!hasAux) return result;
  if (Array.isArray(result) && result.length > 1) return result[0];
  throw new InputError('with hasAux, the function must return a list of two or more values');
}

/** @internal The key of a method by which a function takes its gradients in a way of its own, as a pipeline does. */
export const DIFFERENTIATE = Symbol('differentiate');

/** @internal Gives the result and the gradients, and frees what only the backward pass needed. */
export function differentiate(
  fn: AnyFunction,
  args: readonly unknown[],
  options: GradOptions,
  seedsFor?: (result: unknown) => unknown,
): [unknown, unknown] {
  if (DIFFERENTIATE in fn) return (fn[DIFFERENTIATE] as AnyFunction)(args, options, seedsFor) as [unknown, unknown];
  const { gradPosition = 0, weights, hasAux } = options;
  return scoped(() => {
    const run = new Differentiation(fn, args, [gradPosition ?? []].flat(), listOfWeights(weights));
    try {
      const part = differentiated(run.result, hasAux);
      const gradients = run.pull(part, seedsFor?.(part));
      const ofArgs = typeof gradPosition === 'number' ? gradients.args[0] : gradients.args;
      const ofWeights = weights instanceof Parameter ? gradients.weights[0] : gradients.weights;
      return [run.result, !weights ? ofArgs : gradPosition === null ? ofWeights : [ofArgs, ofWeights]];
    } finally {
      run.dispose();
    }
  });
}

function checkRequest(owner: string, fn: AnyFunction, options: GradOptions): void {
  checkFunctions(owner, { fn });
  checkOptions(owner, options, ['gradPosition', 'weights', 'hasAux']);
  const { gradPosition, weights } = options;
  if (gradPosition === null && !weights) throw new OptionError(`${owner} needs a gradPosition or weights`);
  if (Array.isArray(gradPosition) && new Set(gradPosition).size < gradPosition.length)
    throw new OptionError(`${owner}: gradPosition [${gradPosition}] names an argument twice`);
}

/** A function that gives `[result, gradients]`. Several results, or one of many elements, count as their sum. */
export function valueAndGrad<F extends AnyFunction, const O extends GradOptions = { gradPosition: 0 }>(
  fn: F,
  options?: O,
): (...args: Parameters<F>) => [ReturnType<F>, Gradients<O>] {
  checkRequest('valueAndGrad', fn, options ?? {});
  return jitInGraphMode(
    (...args: Parameters<F>) => differentiate(fn, args, options ?? {}) as [ReturnType<F>, Gradients<O>],
  );
}

/** A function that gives the gradients, or with `hasAux` the pair of them and the other results. */
export function grad<F extends AnyFunction, const O extends GradOptions = { gradPosition: 0 }>(
  fn: F,
  options?: O,
): (...args: Parameters<F>) => O extends { hasAux: true } ? [Gradients<O>, Aux<F>] : Gradients<O> {
  checkRequest('grad', fn, options ?? {});
  return jitInGraphMode((...args: Parameters<F>) => {
    const [result, gradients] = differentiate(fn, args, options ?? {});
    return (options?.hasAux ? [gradients, (result as unknown[]).slice(1)] : gradients) as never;
  });
}

/**
 * Runs a function, and gives `[result, pull, ...aux]`. `pull` takes a gradient for each result, and gives a list of
 * those of the inputs; with weights, the pair of that and a list of theirs.
 */
export function vjp<F extends AnyFunction, const O extends Omit<GradOptions, 'gradPosition'> = { hasAux: false }>(
  fn: F,
  inputs: readonly Tensor[],
  options?: O,
): [
  Tensor,
  (...cotangents: Tensor[]) => O extends { weights: unknown } ? [Tensor[], Tensor[]] : Tensor[],
  ...Tensor[],
] {
  checkFunctions('vjp', { fn });
  checkOptions('vjp', options ?? {}, ['weights', 'hasAux']);
  if (!Array.isArray(inputs)) throw new InputError('vjp takes the inputs as a list');
  const run = scoped(() => new Differentiation(fn, inputs, span(0, inputs.length), listOfWeights(options?.weights)));
  const result = differentiated(run.result, options?.hasAux);
  const pull = (...cotangents: Tensor[]) => {
    const { args, weights } = run.pull(result, cotangents);
    return (options?.weights ? [args, weights] : args) as never;
  };
  return [result as Tensor, pull, ...(options?.hasAux ? (run.result as Tensor[]).slice(1) : [])];
}

/** Gives `[result, derivative, ...aux]`: how the result changes as the inputs move along the tangents. */
export function jvp<F extends AnyFunction>(
  fn: F,
  inputs: Tensor | readonly Tensor[],
  tangents: Tensor | readonly Tensor[],
  options: { readonly hasAux?: boolean } = {},
): [ReturnType<F>, ReturnType<F>, ...Tensor[]] {
  checkFunctions('jvp', { fn });
  checkOptions('jvp', options, ['hasAux']);
  const args = [inputs].flat();
  return scoped(() => {
    const run = new Differentiation(fn, args, span(0, args.length), []);
    try {
      // Pulling back is linear in the cotangents, so its own gradient is the forward derivative.
      const result = differentiated(run.result, options.hasAux);
      const zeros = mapTensors(result, (tensor) => compute(() => fullLike(tensor.operand, 0)));
      const [, derivative] = differentiate(
        (cotangents) => run.pull(result, cotangents).args,
        [zeros],
        {},
        () => tangents,
      );
      return [result, derivative, ...(options.hasAux ? (run.result as Tensor[]).slice(1) : [])] as never;
    } finally {
      run.dispose();
    }
  });
}
