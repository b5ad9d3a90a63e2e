import { checkOptions } from '../core/options.ts';
import * as loss from '../tensor/ops/loss.ts';
import { unary } from '../tensor/ops/operands.ts';
import type { Tensor } from '../tensor/tensor.ts';
import { Cell } from './cell.ts';
import { checkIsObject } from './layers/setup.ts';

/** The base of your own losses. */
export abstract class LossBase extends Cell {
  readonly reduction: loss.Reduction;

  constructor(options: loss.ReductionOptions = {}) {
    super();
    checkIsObject(new.target.name, options);
    this.reduction = loss.checkReduction(options.reduction);
  }

  /** Reduces the losses of single elements. */
  getLoss(losses: Tensor): Tensor {
    return unary(losses, (x) => loss.reduced(x, this.reduction));
  }
}

/** A loss function of `ops`, with its options fixed. */
abstract class FunctionalLoss<Options extends loss.ReductionOptions> extends LossBase {
  protected readonly options: Options;

  constructor(options: Options, known: readonly string[], reduction: loss.Reduction = 'mean') {
    checkOptions(new.target.name, options, [...known, 'reduction']);
    super({ reduction: options.reduction ?? reduction });
    this.options = { ...options, reduction: this.reduction };
  }
}

type OptionsOf<F extends (...args: never[]) => Tensor> = NonNullable<
  Required<Parameters<F>> extends [...unknown[], infer Last] ? Last : never
>;

export class L1Loss extends FunctionalLoss<loss.ReductionOptions> {
  constructor(options: loss.ReductionOptions = {}) {
    super(options, []);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.l1Loss(logits, labels, this.options);
  }
}

export class MSELoss extends FunctionalLoss<loss.ReductionOptions> {
  constructor(options: loss.ReductionOptions = {}) {
    super(options, []);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.mseLoss(logits, labels, this.options);
  }
}

export class SmoothL1Loss extends FunctionalLoss<OptionsOf<typeof loss.smoothL1Loss>> {
  constructor(options: OptionsOf<typeof loss.smoothL1Loss> = {}) {
    super(options, ['beta'], 'none');
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.smoothL1Loss(logits, labels, this.options);
  }
}

interface SoftmaxOptions extends loss.ReductionOptions {
  /** The labels are class indices, and not probabilities. */
  readonly sparse?: boolean | undefined;
}

/** By default it reduces nothing. */
export class SoftmaxCrossEntropyWithLogits extends FunctionalLoss<SoftmaxOptions> {
  constructor(options: SoftmaxOptions = {}) {
    super(options, ['sparse'], 'none');
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.softmaxCrossEntropy(logits, labels, this.options.sparse ?? false, this.reduction);
  }
}

export class CrossEntropyLoss extends FunctionalLoss<loss.ClassOptions> {
  constructor(options: loss.ClassOptions = {}) {
    super(options, ['weight', 'ignoreIndex', 'labelSmoothing']);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.crossEntropy(logits, labels, this.options);
  }
}

export class NLLLoss extends FunctionalLoss<loss.ClassOptions> {
  constructor(options: Omit<loss.ClassOptions, 'labelSmoothing'> = {}) {
    super(options, ['weight', 'ignoreIndex']);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.nllLoss(logits, labels, this.options);
  }
}

export class BCELoss extends FunctionalLoss<OptionsOf<typeof loss.binaryCrossEntropy>> {
  constructor(options: OptionsOf<typeof loss.binaryCrossEntropy> = {}) {
    super(options, ['weight']);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.binaryCrossEntropy(logits, labels, this.options);
  }
}

export class BCEWithLogitsLoss extends FunctionalLoss<loss.LogitOptions> {
  constructor(options: loss.LogitOptions = {}) {
    super(options, ['weight', 'posWeight']);
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.binaryCrossEntropyWithLogits(logits, labels, this.options);
  }
}

export class KLDivLoss extends Cell {
  readonly reduction: loss.Reduction | 'batchmean';

  constructor(options: OptionsOf<typeof loss.klDiv> = {}) {
    checkOptions('KLDivLoss', options, ['reduction']);
    super();
    this.reduction = options.reduction ?? 'mean';
  }

  construct(logits: Tensor, labels: Tensor): Tensor {
    return loss.klDiv(logits, labels, { reduction: this.reduction });
  }
}

export class CosineEmbeddingLoss extends FunctionalLoss<OptionsOf<typeof loss.cosineEmbeddingLoss>> {
  constructor(options: OptionsOf<typeof loss.cosineEmbeddingLoss> = {}) {
    super(options, ['margin']);
  }

  construct(first: Tensor, second: Tensor, labels: Tensor): Tensor {
    return loss.cosineEmbeddingLoss(first, second, labels, this.options);
  }
}
