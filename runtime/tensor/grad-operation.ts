import { checkOptions } from '../core/options.ts';
import { differentiate } from './grad.ts';
import { type AnyFunction, checkFunctions, jitInGraphMode } from './jit.ts';
import type { Parameter } from './parameter.ts';
import type { Tensor } from './tensor.ts';
import { tensorsIn } from './tree.ts';

export interface GradOperationOptions {
  /** The gradients of all tensor arguments, as a list. */
  readonly getAll?: boolean;
  /** The gradients of the weights, as a list. With `getAll`, the pair of both lists. */
  readonly getByList?: boolean;
  /** The last argument is the gradient of the result. */
  readonly sensParam?: boolean;
}

type Outcome<O> = O extends { getAll: true; getByList: true }
  ? [Tensor[], Tensor[]]
  : O extends { getAll: true } | { getByList: true }
    ? Tensor[]
    : Tensor;

export type GradOperation<O extends GradOperationOptions> = (
  fn: AnyFunction,
  weights?: readonly Parameter[],
) => (...args: unknown[]) => Outcome<O>;

function gradOperation(options: GradOperationOptions = {}): GradOperation<GradOperationOptions> {
  checkOptions('GradOperation', options, ['getAll', 'getByList', 'sensParam']);
  const { getAll, getByList, sensParam } = options;
  const operation = (fn: AnyFunction, weights: readonly Parameter[] = []) =>
    jitInGraphMode((...given: unknown[]) => {
      const args = sensParam ? given.slice(0, -1) : given;
      const positions = args.flatMap((arg, i) => (tensorsIn(arg).length ? i : []));
      const gradPosition = getAll ? positions : getByList ? null : (positions[0] ?? 0);
      return differentiate(
        fn,
        args,
        { gradPosition, ...(getByList && { weights }) },
        sensParam ? () => given.at(-1) : undefined,
      )[1] as Tensor;
    });
  // Scripts write `gradOp(net)(x)` inside their loops, which must not trace anew each time.
  const made = new WeakMap<AnyFunction, { weights: readonly Parameter[]; gradient: ReturnType<typeof operation> }>();
  return (fn, weights = []) => {
    checkFunctions('GradOperation', { fn });
    let known = made.get(fn);
    if (known?.weights.length !== weights.length || known.weights.some((weight, i) => weight !== weights[i])) {
      known = { weights: [...weights], gradient: operation(fn, [...weights]) };
      made.set(fn, known);
    }
    return known.gradient;
  };
}

/** `new GradOperation(options)(fn, weights)` is a function that gives gradients: by default that of its first argument. */
export const GradOperation = gradOperation as unknown as new <O extends GradOperationOptions = { getAll: false }>(
  options?: O,
) => GradOperation<O>;
