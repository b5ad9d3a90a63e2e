import { withDefaults } from '../../core/options.ts';
import * as ops from '../../tensor/ops/index.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { Tensor } from '../../tensor/tensor.ts';
import { settingsOf } from '../cell/print.ts';
import { Cell } from '../cell.ts';
import { checkCounts, parameterOf } from './setup.ts';

/** A layer that is one operator, with these settings as its options. */
abstract class Activation<Settings extends object> extends Cell {
  readonly #operator: (x: Tensor, settings: Settings) => Tensor;
  readonly #settings: Settings;

  constructor(
    operator: (x: Tensor, settings: Settings) => Tensor,
    defaults: Settings,
    given: Partial<Settings> | number = {},
  ) {
    super();
    this.#operator = operator;
    this.#settings = withDefaults(new.target.name, given, defaults);
  }

  construct(x: Tensor): Tensor {
    return this.#operator(x, this.#settings);
  }

  override extendRepr(): string {
    return settingsOf(this.#settings);
  }
}

export class ReLU extends Cell {
  construct(x: Tensor): Tensor {
    return ops.relu(x);
  }
}

export class ReLU6 extends Cell {
  construct(x: Tensor): Tensor {
    return ops.relu6(x);
  }
}

export class Sigmoid extends Cell {
  construct(x: Tensor): Tensor {
    return ops.sigmoid(x);
  }
}

export class LogSigmoid extends Cell {
  construct(x: Tensor): Tensor {
    return ops.logsigmoid(x);
  }
}

export class HSigmoid extends Cell {
  construct(x: Tensor): Tensor {
    return ops.hardsigmoid(x);
  }
}

export class HSwish extends Cell {
  construct(x: Tensor): Tensor {
    return ops.hardswish(x);
  }
}

export class SiLU extends Cell {
  construct(x: Tensor): Tensor {
    return ops.silu(x);
  }
}

export class Mish extends Cell {
  construct(x: Tensor): Tensor {
    return ops.mish(x);
  }
}

export class SeLU extends Cell {
  construct(x: Tensor): Tensor {
    return ops.selu(x);
  }
}

export class FastGelu extends Cell {
  construct(x: Tensor): Tensor {
    return ops.fastGelu(x);
  }
}

export class Tanh extends Cell {
  construct(x: Tensor): Tensor {
    return ops.tanh(x);
  }
}

export class Tanhshrink extends Cell {
  construct(x: Tensor): Tensor {
    return ops.tanhshrink(x);
  }
}

export class Softsign extends Cell {
  construct(x: Tensor): Tensor {
    return ops.softsign(x);
  }
}

type Alpha = { readonly alpha: number };
type Lambda = { readonly lambd: number };
type Along = { readonly axis: number };
type Bounds = { readonly minVal: number; readonly maxVal: number };

export class LeakyReLU extends Activation<Alpha> {
  constructor(options?: Partial<Alpha> | number) {
    super(ops.leakyRelu, { alpha: 0.2 }, options);
  }
}

export class ELU extends Activation<Alpha> {
  constructor(options?: Partial<Alpha> | number) {
    super(ops.elu, { alpha: 1 }, options);
  }
}

export class CELU extends Activation<Alpha> {
  constructor(options?: Partial<Alpha> | number) {
    super(ops.celu, { alpha: 1 }, options);
  }
}

export class HShrink extends Activation<Lambda> {
  constructor(options?: Partial<Lambda> | number) {
    super(ops.hardshrink, { lambd: 0.5 }, options);
  }
}

export class SoftShrink extends Activation<Lambda> {
  constructor(options?: Partial<Lambda> | number) {
    super(ops.softshrink, { lambd: 0.5 }, options);
  }
}

export class Hardtanh extends Activation<Bounds> {
  constructor(options?: Partial<Bounds> | number) {
    super(ops.hardtanh, { minVal: -1, maxVal: 1 }, options);
  }
}

export class Softmax extends Activation<Along> {
  constructor(options?: Partial<Along> | number) {
    super(ops.softmax, { axis: -1 }, options);
  }
}

export class Softmin extends Activation<Along> {
  constructor(options?: Partial<Along> | number) {
    super(ops.softmin, { axis: -1 }, options);
  }
}

export class LogSoftmax extends Activation<Along> {
  constructor(options?: Partial<Along> | number) {
    super(ops.logSoftmax, { axis: -1 }, options);
  }
}

export class GLU extends Activation<Along> {
  constructor(options?: Partial<Along> | number) {
    super(ops.glu, { axis: -1 }, options);
  }
}

/** The tanh form by default, unlike `ops.gelu`. */
export class GELU extends Activation<{ readonly approximate: boolean }> {
  constructor(options?: { readonly approximate?: boolean }) {
    super((x, { approximate }) => ops.gelu(x, approximate ? 'tanh' : 'none'), { approximate: true }, options);
  }
}

/** `value` wherever x does not exceed the threshold. */
export class Threshold extends Activation<{ readonly threshold: number; readonly value: number }> {
  constructor(threshold: number, value: number) {
    super((x, settings) => ops.threshold(x, settings.threshold, settings.value), { threshold, value });
  }
}

type Slopes = { readonly channel: number; readonly w: number | readonly number[] | Tensor | undefined };

/** A leaky ReLU that learns one slope, or one for each channel. */
export class PReLU extends Cell {
  w: Parameter;

  constructor(options: Partial<Slopes> | number = {}) {
    super();
    const { channel, w } = withDefaults<Slopes>('PReLU', options, { channel: 1, w: undefined });
    checkCounts('PReLU', { channel });
    this.w = parameterOf(typeof w === 'object' ? new Tensor(w) : (w ?? 0.25), [channel]);
  }

  construct(x: Tensor): Tensor {
    return ops.prelu(x, this.w);
  }
}
