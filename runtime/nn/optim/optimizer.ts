import { InputError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber } from '../../core/options.ts';
import { sameShape } from '../../core/shape.ts';
import { withOrigin } from '../../graph/trace.ts';
import { detached } from '../../ops/composites/gradient.ts';
import type { Value } from '../../ops/value.ts';
import { stopsAtNaN } from '../../tensor/context.ts';
import { scoped } from '../../tensor/eager.ts';
import { initializer } from '../../tensor/initializer.ts';
import { Compiled } from '../../tensor/jit.ts';
import { checkNaN } from '../../tensor/nan.ts';
import { nameOfState, Parameter, ParameterTuple } from '../../tensor/parameter.ts';
import { partitioner } from '../../tensor/partitioner.ts';
import { RowTensor } from '../../tensor/row-tensor.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import { STATE } from '../cell/state.ts';
import { Cell } from '../cell.ts';
import { type Groups, type LearningRate, type Member, membersOf } from './groups.ts';

export interface OptimizerOptions {
  /** Without groups, it spares the parameters whose names contain `beta` or `gamma`. */
  readonly weightDecay?: number | undefined;
  /** The gradients are divided by it. */
  readonly lossScale?: number | undefined;
}

export type Gradients = readonly (Tensor | RowTensor)[];

/** @internal State that is saved with the optimiser and not trained. */
export const stateOf = (name: string, data: Tensor): Parameter => new Parameter(data, { name, requiresGrad: false });

/** The base of your own optimisers. `construct` takes a gradient for each of `parameters`, and assigns to those. */
export abstract class Optimizer extends Cell {
  readonly parameters: ParameterTuple;
  /** How many steps have been taken. */
  readonly globalStep = stateOf('global_step', new Tensor([0], { dtype: 'int32' }));
  /** A fixed rate may be changed with `setData`. Groups with a rate of their own are not affected. */
  readonly learningRate: Parameter | Cell;
  readonly groupLearningRates: ParameterTuple;
  readonly lossScale: number;
  /** @internal */
  protected readonly members: readonly Member[];
  readonly #rates: (Parameter | Cell)[];

  constructor(learningRate: LearningRate, parameters: Groups, options: OptimizerOptions = {}) {
    super({ autoPrefix: false });
    const { members, rates } = membersOf(parameters, learningRate, options.weightDecay ?? 0);
    this.members = members;
    this.parameters = new ParameterTuple(members.map(({ parameter }) => parameter));
    this.lossScale = checkNumber('lossScale', options.lossScale ?? 1, Number.MIN_VALUE);
    this.#rates = rates;
    this[STATE].takesBatch = false;
    this[STATE].around = (args, step) => (partitioner ? partitioner.update(this, args, step) : step(args));
    this.learningRate = rates[0];
    this.groupLearningRates = new ParameterTuple(rates.slice(1).filter((rate) => rate instanceof Parameter));
  }

  /** The learning rate of the coming step: that of a parameter's group, or else the common one. */
  getLr(parameter?: Parameter): Tensor {
    const member = this.members.find((each) => each.parameter === parameter);
    if (parameter && !member) throw new InputError(`the optimiser does not hold "${parameter.name}"`);
    return compute(() => this.rateOf(member?.rate ?? 0));
  }

  /** @internal */
  protected rateOf(group: number): Value {
    const rate = this.#rates[group];
    const step = this.globalStep.operand.reshape([]);
    if (!(rate instanceof Parameter)) return (rate(Tensor.holding(step)) as Tensor).operand.reshape([]);
    const origin = { operator: `the list of ${rate.size} learning rates, one for each step`, name: '' };
    return rate.ndim ? withOrigin(origin, () => rate.operand.gather(step)) : rate.operand;
  }
}

/** @internal One parameter's part in a step. Everything is in float32, or in float64 for such a parameter. */
export interface Update {
  readonly weight: Value;
  readonly gradient: Value;
  readonly rate: Value;
  readonly decay: number;
  /** This parameter's entry of a list of state. */
  read(state: ParameterTuple): Value;
  /** Replaces that entry by a function of it, and gives the new value. */
  advance(state: ParameterTuple, next: (old: Value) => Value): Value;
}

/** @internal A direction, by default the gradient, with the weight decay added. */
export const decayed = ({ weight, gradient, decay }: Update, direction = gradient): Value =>
  decay ? direction.add(weight.mul(decay)) : direction;

/** @internal The step of a running mean that keeps this share of its old value. */
export const blend =
  (x: Value, kept: number) =>
  (old: Value): Value =>
    old.mul(kept).add(x.mul(1 - kept));

function assign(parameter: Parameter, value: Value): Value {
  parameter.slot.write(detached(value.cast(parameter.dtype)));
  return value;
}

/** An optimiser that is a rule for one parameter. In either mode, a whole step runs as one plan of fused updates. */
export abstract class FusedOptimizer extends Optimizer {
  readonly #step = new Compiled((gradients: Gradients) => scoped(() => this.#updateAll(gradients)));

  /** @internal Advances the state that all parameters share, and gives the rule for their new values. */
  protected abstract begin(): (update: Update) => Value;

  construct(gradients: Gradients): void {
    if (!Array.isArray(gradients) || gradients.length !== this.members.length) {
      throw new InputError(`the optimiser needs a list of ${this.members.length} gradients, one for each parameter`);
    }
    this.#step.call([gradients]);
  }

  /** @internal State for each parameter, named `<prefix>.<name>`. It is float32 for the 16-bit floats, which would lose it. */
  protected slots(prefix: string, initial = 0): ParameterTuple {
    const like = (parameter: Parameter, i: number) => {
      const name = nameOfState(prefix, parameter, i);
      const state = stateOf(name, initializer(initial, parameter.shape, workingDType(parameter)));
      return Object.assign(state, { follows: parameter });
    };
    return new ParameterTuple(this.parameters.map(like));
  }

  /** @internal Multiplies a shared power by its base, and gives the result. */
  protected raise(power: Parameter, base: number): Value {
    return assign(power, power.operand.mul(base)).reshape([]);
  }

  #updateAll(gradients: Gradients): void {
    const rule = this.begin();
    const rates = new Map(
      [...new Set(this.members.map(({ rate }) => rate))].map((group) => [group, this.rateOf(group)]),
    );
    this.members.forEach(({ parameter, rate, decay }, i) => {
      if (parameter.isUpdatedElsewhere) return;
      const given = gradients[i] instanceof RowTensor ? gradients[i].toDense() : gradients[i];
      if (!(given instanceof Tensor) || !sameShape(given.shape, parameter.shape)) {
        const type = given instanceof Tensor ? formatType(given) : 'no tensor';
        throw new InputError(`gradient ${i} is ${type}, but "${parameter.name}" is ${formatType(parameter)}`);
      }
      const dtype = workingDType(parameter);
      const gradient = given.operand.cast(dtype).div(this.lossScale);
      const read: Update['read'] = (state) => state[i].operand;
      const advance: Update['advance'] = (state, next) => assign(state[i], next(read(state)));
      const updated = assign(
        parameter,
        rule({
          weight: parameter.operand.cast(dtype),
          gradient,
          rate: (rates.get(rate) as Value).cast(dtype),
          decay,
          read,
          advance,
        }),
      );
      if (stopsAtNaN()) checkNaN(`${this.constructor.name}'s update of "${parameter.name}"`, [updated], [gradient]);
    });
    assign(this.globalStep, this.globalStep.operand.add(1));
  }
}

/** @internal */
export const workingDType = ({ dtype }: Parameter): 'float32' | 'float64' => (dtype === 'float64' ? dtype : 'float32');
