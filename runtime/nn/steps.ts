/** Cells that join a network to its loss and its optimiser. They add nothing to the names of its parameters. */
import { OptionError } from '../core/errors.ts';
import { checkNumber, checkOptions } from '../core/options.ts';
import { fullLike } from '../ops/composites/shape.ts';
import { scalar, type Value } from '../ops/value.ts';
import { differentiate } from '../tensor/grad.ts';
import { type AnyFunction, checkFunctions } from '../tensor/jit.ts';
import type { Parameter, ParameterTuple } from '../tensor/parameter.ts';
import { guard } from '../tensor/slot.ts';
import { compute, type Tensor } from '../tensor/tensor.ts';
import { mapTensors, tensorsIn } from '../tensor/tree.ts';
import { Cell } from './cell.ts';
import { distribution } from './distribution.ts';
import type { Gradients, Optimizer } from './optim/optimizer.ts';

/** Its last argument is the label, and the others go to the network. */
export class WithLossCell extends Cell {
  readonly backbone: Cell;
  readonly lossFn: AnyFunction;

  constructor(backbone: Cell, lossFn: AnyFunction) {
    super({ autoPrefix: false });
    checkFunctions('WithLossCell', { backbone, lossFn });
    this.backbone = backbone;
    this.lossFn = lossFn;
  }

  construct(...columns: Tensor[]): Tensor {
    return this.lossFn(this.backbone(...columns.slice(0, -1)), columns.at(-1)) as Tensor;
  }
}

/** Like WithLossCell, but it gives `[loss, output, label]`. */
export class WithEvalCell extends Cell {
  readonly network: Cell;
  readonly lossFn: AnyFunction;

  constructor(network: Cell, lossFn: AnyFunction) {
    super({ autoPrefix: false });
    checkFunctions('WithEvalCell', { network, lossFn });
    this.network = network;
    this.lossFn = lossFn;
  }

  construct(...columns: Tensor[]): [Tensor, Tensor, Tensor] {
    const [output, label] = [this.network(...columns.slice(0, -1)) as Tensor, columns[columns.length - 1]];
    return [this.lossFn(output, label) as Tensor, output, label];
  }
}

type Watcher = (weights: readonly Parameter[], gradients: Gradients, scale: Tensor) => void;

let watcher: Watcher | undefined;

/** @internal Shows the gradients of the steps that code takes, and what they were scaled by. It is traced with them. */
export function watchingGradients<T>(watch: Watcher, code: () => T): T {
  if (watcher) throw new OptionError('a run takes only one SummaryCollector');
  watcher = watch;
  try {
    return code();
  } finally {
    watcher = undefined;
  }
}

/** @internal */
export const unchanged = (gradients: Gradients): Gradients => gradients;

/** What the steps have in common: a network whose result is the loss, and the optimiser of its weights. */
export abstract class StepCell extends Cell {
  readonly network: Cell;
  readonly optimizer: Optimizer;
  /** Applied to the gradients before the optimiser has them: the place for clipping. */
  gradReducer: (gradients: Gradients) => Gradients = unchanged;

  constructor(network: Cell, optimizer: Optimizer) {
    super({ autoPrefix: false });
    checkFunctions(new.target.name, { network, optimizer });
    this.network = network;
    this.optimizer = optimizer;
  }

  get weights(): ParameterTuple {
    return this.optimizer.parameters;
  }

  /** @internal Hands `use` the gradients of the loss times `scale`, frees them, and gives the loss. */
  protected withGradients(
    inputs: readonly unknown[],
    scale: (loss: Value) => Value,
    use: (gradients: Gradients) => void,
  ): Tensor {
    const seed = (result: unknown) => mapTensors(result, (loss) => compute(() => scale(loss.operand)));
    const [loss, gradients] = distribution().differentiate(this, (weights) =>
      differentiate(this.network, inputs, { gradPosition: null, weights }, seed),
    );
    guard(() => watcher)?.(
      this.weights,
      gradients as Gradients,
      compute(() => scale(scalar(1, 'float32'))),
    );
    use(gradients as Gradients);
    for (const gradient of tensorsIn(gradients)) gradient.dispose();
    return loss as Tensor;
  }
}

/** One step of training, which gives the loss. In graph mode, forward, backward and the update are one plan. */
export class TrainOneStepCell extends StepCell {
  /** What the loss is multiplied by. */
  readonly sens: number;

  constructor(network: Cell, optimizer: Optimizer, options: { readonly sens?: number } = {}) {
    checkOptions('TrainOneStepCell', options, ['sens']);
    super(network, optimizer);
    this.sens = checkNumber('sens', options.sens ?? 1, 0);
  }

  construct(...inputs: unknown[]): Tensor {
    const update = (gradients: Gradients) =>
      distribution().reduce(this, gradients, (reduced) => distribution().update(this, reduced));
    return this.withGradients(inputs, (loss) => fullLike(loss, this.sens), update);
  }
}
