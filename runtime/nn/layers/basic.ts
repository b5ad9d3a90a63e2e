import type { DType } from '../../core/dtype.ts';
import { OptionError, ShapeError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, checkOptions, withDefaults } from '../../core/options.ts';
import { repeat } from '../../core/shape.ts';
import { pad } from '../../ops/composites/shape.ts';
import type { Padding } from '../../ops/primitives/movement.ts';
import type { Init } from '../../tensor/initializer.ts';
import * as ops from '../../tensor/ops/index.ts';
import { unary } from '../../tensor/ops/operands.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { activationOf } from './activation-names.ts';
import { checkChoice, checkCounts, parameterOf, type Typed, uniformByFanIn } from './setup.ts';

export class Identity extends Cell {
  construct(x: Tensor): Tensor {
    return x;
  }
}

export interface DenseOptions extends Typed {
  readonly weightInit?: Init | undefined;
  readonly biasInit?: Init | undefined;
  readonly hasBias?: boolean | undefined;
  /** A name such as 'relu', a cell or a function. */
  readonly activation?: string | Cell | ((x: Tensor) => Tensor) | undefined;
}

/** x · weightᵀ + bias, along the last axis. */
export class Dense extends Cell {
  readonly inChannels: number;
  readonly outChannels: number;
  readonly hasBias: boolean;
  weight: Parameter;
  bias: Parameter | undefined;
  activation: ((x: Tensor) => Tensor) | undefined;

  constructor(inChannels: number, outChannels: number, options: DenseOptions = {}) {
    super();
    checkOptions('Dense', options, ['weightInit', 'biasInit', 'hasBias', 'activation', 'dtype']);
    checkCounts('Dense', { inChannels, outChannels });
    const usual = uniformByFanIn(inChannels);
    const { weightInit = usual, biasInit = usual, hasBias = true, activation, dtype } = options;
    [this.inChannels, this.outChannels, this.hasBias] = [inChannels, outChannels, hasBias];
    this.weight = parameterOf(weightInit, [outChannels, inChannels], dtype);
    this.bias = hasBias ? parameterOf(biasInit, [outChannels], dtype) : undefined;
    this.activation = activation ? activationOf('Dense', activation) : undefined;
  }

  construct(x: Tensor): Tensor {
    const y = ops.dense(x, this.weight, this.bias);
    return this.activation ? this.activation(y) : y;
  }
}

/** Joins the axes from `startDim` to `endDim`: by default, all but the batch. */
export class Flatten extends Cell {
  readonly startDim: number;
  readonly endDim: number;

  constructor(options: { readonly startDim?: number; readonly endDim?: number } | number = {}) {
    super();
    ({ startDim: this.startDim, endDim: this.endDim } = withDefaults('Flatten', options, { startDim: 1, endDim: -1 }));
  }

  construct(x: Tensor): Tensor {
    return ops.flatten(x, { startDim: this.startDim, endDim: this.endDim });
  }
}

type Rates = { readonly keepProb: number | undefined; readonly p: number | undefined };

/** In training, zeroes each element with the probability `p`. As in MindSpore, a bare number is `keepProb`: 1 - p. */
export class Dropout extends Cell {
  readonly p: number;

  constructor(options: Partial<Rates> | number = {}) {
    super();
    const { keepProb, p } = withDefaults<Rates>('Dropout', options, { keepProb: undefined, p: undefined });
    if (keepProb !== undefined && p !== undefined) throw new OptionError('Dropout takes keepProb or p, not both');
    if (keepProb === 0) throw new OptionError('Dropout: a keepProb of 0 would drop everything; is { p: 0 } meant?');
    this.p = checkNumber('Dropout: p', p ?? 1 - checkNumber('Dropout: keepProb', keepProb ?? 0.5, 0, 1), 0, 1);
  }

  construct(x: Tensor): Tensor {
    return this.p && this.training ? ops.dropout(x, this.p) : x;
  }
}

interface OneHotSettings {
  readonly axis: number;
  readonly depth: number;
  readonly onValue: number;
  readonly offValue: number;
  readonly dtype: DType;
}

export class OneHot extends Cell {
  readonly settings: OneHotSettings;

  constructor(options: Partial<OneHotSettings> = {}) {
    super();
    this.settings = withDefaults<OneHotSettings>('OneHot', options, {
      axis: -1,
      depth: 1,
      onValue: 1,
      offValue: 0,
      dtype: 'float32',
    });
    checkCounts('OneHot', { depth: this.settings.depth });
  }

  construct(indices: Tensor): Tensor {
    const { depth, ...options } = this.settings;
    return ops.oneHot(indices, depth, options);
  }
}

const PAD_MODES = { CONSTANT: 'constant', REFLECT: 'reflect', SYMMETRIC: 'symmetric' } as const;

/** Adds `[before, after]` elements to each axis. Fewer pairs than axes apply to the last ones. */
export class Pad extends Cell {
  readonly paddings: readonly Padding[];
  readonly mode: keyof typeof PAD_MODES;

  constructor(paddings: readonly (readonly number[])[], options: { readonly mode?: keyof typeof PAD_MODES } = {}) {
    super();
    checkOptions('Pad', options, ['mode']);
    const isPair = (pair: readonly number[]) => pair?.length === 2 && pair.every(Number.isInteger);
    if (!Array.isArray(paddings) || !paddings.every(isPair))
      throw new OptionError(`Pad takes a pair of whole numbers for each axis, not ${JSON.stringify(paddings)}`);
    this.paddings = paddings.map(([before, after]) => [before, after]);
    this.mode = checkChoice('Pad', 'mode', options.mode ?? 'CONSTANT', ['CONSTANT', 'REFLECT', 'SYMMETRIC']);
  }

  construct(x: Tensor): Tensor {
    return unary(x, (v) => {
      if (v.rank < this.paddings.length)
        throw new ShapeError(`${formatType(v)} has no ${this.paddings.length} axes to pad`);
      return pad(
        v,
        [...repeat<Padding>([0, 0], v.rank - this.paddings.length), ...this.paddings],
        PAD_MODES[this.mode],
      );
    });
  }
}
