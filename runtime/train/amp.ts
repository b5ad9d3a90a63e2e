import { OptionError } from '../core/errors.ts';
import { checkOneOf, checkOptions } from '../core/options.ts';
import type { Cell } from '../nn/cell.ts';
import { BatchNorm } from '../nn/layers/normalization.ts';
import {
  DynamicLossScaleUpdateCell,
  FixedLossScaleUpdateCell,
  TrainOneStepWithLossScaleCell,
} from '../nn/loss-scale.ts';
import type { Optimizer } from '../nn/optim/optimizer.ts';
import { TrainOneStepCell, WithLossCell } from '../nn/steps.ts';
import type { AnyFunction } from '../tensor/jit.ts';

export interface LossScaleManager {
  getLossScale(): number;
  /** Nothing where steps that overflow are not skipped. */
  getUpdateCell(): FixedLossScaleUpdateCell | undefined;
}

export class FixedLossScaleManager implements LossScaleManager {
  readonly #cell: FixedLossScaleUpdateCell;
  readonly #dropsOverflow: boolean;

  /** Without `dropOverflowUpdate`, the optimiser must be given the same `lossScale`. */
  constructor(options: { readonly lossScale?: number; readonly dropOverflowUpdate?: boolean } = {}) {
    checkOptions('FixedLossScaleManager', options, ['lossScale', 'dropOverflowUpdate']);
    this.#cell = new FixedLossScaleUpdateCell(options.lossScale ?? 128);
    this.#dropsOverflow = options.dropOverflowUpdate ?? true;
  }

  getLossScale(): number {
    return this.#cell.lossScaleValue;
  }

  getUpdateCell(): FixedLossScaleUpdateCell | undefined {
    return this.#dropsOverflow ? this.#cell : undefined;
  }
}

export class DynamicLossScaleManager implements LossScaleManager {
  readonly #cell: DynamicLossScaleUpdateCell;

  constructor(
    options: { readonly initLossScale?: number; readonly scaleFactor?: number; readonly scaleWindow?: number } = {},
  ) {
    checkOptions('DynamicLossScaleManager', options, ['initLossScale', 'scaleFactor', 'scaleWindow']);
    const { initLossScale = 2 ** 24, scaleFactor = 2, scaleWindow = 2000 } = options;
    this.#cell = new DynamicLossScaleUpdateCell(initLossScale, scaleFactor, scaleWindow);
  }

  /** The first scale. Each step gives the current one. */
  getLossScale(): number {
    return this.#cell.lossScaleValue;
  }

  getUpdateCell(): DynamicLossScaleUpdateCell {
    return this.#cell;
  }
}

export interface PrecisionOptions {
  /** O2 computes in float16 but for batch norm, with a dynamic loss scale. O3 computes all in float16, with none. */
  readonly ampLevel?: 'O0' | 'O2' | 'O3' | undefined;
  readonly keepBatchnormFp32?: boolean | undefined;
  /** null turns the scaling of O2 off. */
  readonly lossScaleManager?: LossScaleManager | null | undefined;
}

/** @internal */
export function setPrecision(
  network: Cell,
  { ampLevel = 'O0', keepBatchnormFp32 = ampLevel === 'O2' }: PrecisionOptions,
): void {
  checkOneOf('ampLevel', ampLevel, ['O0', 'O2', 'O3']);
  if (ampLevel === 'O0') return;
  network.toFloat('float16');
  network.apply((cell) => {
    if (keepBatchnormFp32 && cell instanceof BatchNorm) cell.toFloat('float32');
  });
}

/** @internal */
export function buildStep(
  network: Cell,
  lossFn: AnyFunction | undefined,
  optimizer: Optimizer,
  options: PrecisionOptions,
): Cell {
  const { lossScaleManager = options.ampLevel === 'O2' ? new DynamicLossScaleManager() : null } = options;
  const withLoss = lossFn ? new WithLossCell(network, lossFn) : network;
  const update = lossScaleManager?.getUpdateCell();
  const sens = update ? 1 : (lossScaleManager?.getLossScale() ?? 1);
  if (lossScaleManager && optimizer.lossScale !== sens) {
    throw new OptionError(
      `with this loss scale manager, the optimiser's lossScale must be ${sens}, not ${optimizer.lossScale}`,
    );
  }
  return update
    ? new TrainOneStepWithLossScaleCell(withLoss, optimizer, update)
    : new TrainOneStepCell(withLoss, optimizer, { sens });
}
