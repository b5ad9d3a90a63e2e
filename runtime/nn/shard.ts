/** `shard` only leaves marks in a trace. The pass that reads them comes with `communication.init`. */
import { InputError, located, OptionError } from '../core/errors.ts';
import { checkOptions } from '../core/options.ts';
import { fromStoredShape } from '../core/shape.ts';
import { apply } from '../ops/builder.ts';
import type { Value } from '../ops/value.ts';
import type { AnyFunction } from '../tensor/jit.ts';
import { Parameter } from '../tensor/parameter.ts';
import { isTracingWholes } from '../tensor/slot.ts';
import { checkDivides, countsIn, type Mark, type Strategy } from '../tensor/strategy.ts';
import { compute, type Tensor } from '../tensor/tensor.ts';
import { tensorsIn, withTensors } from '../tensor/tree.ts';
import { lookUp } from './cell/members.ts';
import { type Around, isCell, revise } from './cell/state.ts';
import type { Cell } from './cell.ts';

/** One for each tensor, in order. Null leaves a tensor to the propagation. */
export type Strategies = readonly (Strategy | null)[];

export interface ShardOptions {
  readonly outStrategy?: Strategies | undefined;
  /** How parameters are stored, by their paths in the cell or as a Map from the parameters themselves. */
  readonly parameterPlan?: Readonly<Record<string, Strategy>> | ReadonlyMap<Parameter, Strategy> | undefined;
}

/** An activation's gradient is cut as it is. A parameter's is left to suit the optimiser. */
const withMark = (x: Value, mark: Mark): Value =>
  apply('withGradient', [x, x], { count: 1, mark, backward: ([dy]) => [mark.isParameter ? dy : withMark(dy, mark)] });

function marked(place: string, tensors: readonly Tensor[], strategies: Strategies): Tensor[] {
  if (strategies.length !== tensors.length)
    throw new InputError(`${place} has ${strategies.length} entries for ${tensors.length} tensors`);
  const siblings: Mark[] = [];
  return tensors.map((tensor, i) => {
    const strategy = strategies[i];
    if (strategy) located(`${place}[${i}]`, () => checkDivides(strategy, fromStoredShape(tensor.shape)));
    if (!strategy || !isTracingWholes()) return tensor;
    const mark = { strategy, isParameter: tensor instanceof Parameter, siblings };
    siblings.push(mark);
    return compute(() => withMark(tensor.operand, mark));
  });
}

function marking(owner: string, inStrategy: Strategies, outStrategy: Strategies | undefined): Around {
  for (const strategies of [inStrategy, outStrategy ?? []]) {
    if (!Array.isArray(strategies)) throw new OptionError('shard takes a list with a strategy for each tensor');
    for (const strategy of strategies) if (strategy) countsIn(strategy);
  }
  return (args, forward) => {
    const given = tensorsIn(args);
    const inputs = marked(`${owner}: inStrategy`, given, inStrategy);
    const before = inputs.map((input, i) => input !== given[i] && input.operand);
    const result = forward(withTensors(args, inputs));
    // What the function assigns to an argument, such as a moving mean, must get past the mark.
    for (const [i, { slot }] of inputs.entries())
      if (before[i] && slot.read() !== before[i]) given[i].slot.write(slot.read());
    return outStrategy ? withTensors(result, marked(`${owner}: outStrategy`, tensorsIn(result), outStrategy)) : result;
  };
}

function plan(target: unknown, parameterPlan: NonNullable<ShardOptions['parameterPlan']>): void {
  const find = (key: unknown): Parameter => {
    if (key instanceof Parameter) return key;
    if (isCell(target)) return lookUp(target.parametersAndNames(), String(key).replace(/^self\./, ''), 'parameter');
    throw new OptionError("a function's parameterPlan is a Map from parameters to strategies");
  };
  for (const [key, strategy] of parameterPlan instanceof Map ? parameterPlan : Object.entries(parameterPlan)) {
    const parameter = find(key);
    if (parameter.layout) throw new InputError(`"${parameter.name}" is sliced already; plan it before its first use`);
    located(`the parameter "${parameter.name}"`, () => checkDivides(strategy, parameter.shape));
    parameter.plan = strategy;
  }
}

/**
 * Says how the tensors that an operator, a function or a cell takes are cut across ranks in the automatic parallel
 * modes. It gives a new function, or the cell itself, changed.
 */
export function shard<F extends AnyFunction | Cell>(target: F, inStrategy: Strategies, options: ShardOptions = {}): F {
  checkOptions('shard', options, ['outStrategy', 'parameterPlan']);
  if (typeof target !== 'function') throw new InputError('shard takes an operator, a function or a cell');
  const owner = isCell(target) ? target.constructor.name : target.name || 'shard';
  const around = marking(owner, inStrategy, options.outStrategy);
  plan(target, options.parameterPlan ?? {});
  if (isCell(target)) return revise(target, { around });
  return ((...args: unknown[]) => around(args, (inputs) => (target as AnyFunction)(...inputs))) as F;
}
