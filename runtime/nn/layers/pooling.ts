import { OptionError } from '../../core/errors.ts';
import { withDefaults } from '../../core/options.ts';
import * as ops from '../../tensor/ops/index.ts';
import { type PadMode, type PerAxis, paddingOf } from '../../tensor/ops/window.ts';
import type { Tensor } from '../../tensor/tensor.ts';
import { settingsOf } from '../cell/print.ts';
import { Cell } from '../cell.ts';
import { asFormat, channelsFirst, checkChoice, checkCounts, checkFormat, type DataFormat } from './setup.ts';

interface Window {
  readonly kernelSize: PerAxis;
  /** 1 by default, whatever the kernel's size. */
  readonly stride: PerAxis;
  readonly padMode: PadMode;
  readonly padding: PerAxis;
  readonly ceilMode: boolean;
  readonly dataFormat: DataFormat;
}

interface MaxWindow<Indexed extends boolean> extends Window {
  readonly dilation: PerAxis;
  readonly returnIndices: Indexed;
}

interface MeanWindow extends Window {
  readonly countIncludePad: boolean;
  readonly divisorOverride: number | undefined;
}

const WINDOW: Window = { kernelSize: 1, stride: 1, padMode: 'valid', padding: 0, ceilMode: false, dataFormat: 'NCHW' };

abstract class Pool<Settings extends Window> extends Cell {
  readonly settings: Settings;
  protected readonly axes: 1 | 2;

  constructor(axes: 1 | 2, given: [options?: Partial<Settings>], defaults: Settings) {
    super();
    const owner = new.target.name;
    // Python's MaxPool2d(2, 2) would otherwise run with a stride of 1.
    if (given.length > 1)
      throw new OptionError(`${owner} takes its optional arguments in one object: { kernelSize, stride }`);
    const settings = withDefaults(owner, given[0] ?? {}, defaults);
    const padMode = checkChoice(owner, 'padMode', settings.padMode, ['valid', 'same', 'pad']);
    checkCounts(owner, { kernelSize: settings.kernelSize, stride: settings.stride });
    paddingOf(owner, padMode, settings.padding, axes);
    this.axes = axes;
    this.settings = { ...settings, padMode, dataFormat: checkFormat(owner, settings.dataFormat) };
  }

  override extendRepr(): string {
    const { kernelSize, stride, padMode } = this.settings;
    return settingsOf({ kernelSize, stride, padMode });
  }
}

abstract class MaxPool<Indexed extends boolean> extends Pool<MaxWindow<Indexed>> {
  constructor(axes: 1 | 2, given: [options?: Partial<MaxWindow<Indexed>>]) {
    super(axes, given, { ...WINDOW, dilation: 1, returnIndices: false as Indexed });
  }

  construct(x: Tensor): Indexed extends true ? [values: Tensor, indices: Tensor] : Tensor {
    const { kernelSize, dataFormat, ...options } = this.settings;
    const pool = this.axes === 1 ? ops.maxPool1d : ops.maxPool2d;
    const result = pool(channelsFirst(dataFormat, x), kernelSize, options) as Tensor | Tensor[];
    return (Array.isArray(result) ? result.map((y) => asFormat(dataFormat, y)) : asFormat(dataFormat, result)) as never;
  }
}

export class MaxPool1d<Indexed extends boolean = false> extends MaxPool<Indexed> {
  constructor(...given: [options?: Partial<MaxWindow<Indexed>>]) {
    super(1, given);
  }
}

export class MaxPool2d<Indexed extends boolean = false> extends MaxPool<Indexed> {
  constructor(...given: [options?: Partial<MaxWindow<Indexed>>]) {
    super(2, given);
  }
}

abstract class AvgPool extends Pool<MeanWindow> {
  constructor(axes: 1 | 2, given: [options?: Partial<MeanWindow>]) {
    super(axes, given, { ...WINDOW, countIncludePad: true, divisorOverride: undefined });
  }

  construct(x: Tensor): Tensor {
    const { dataFormat, ...options } = this.settings;
    const pool = this.axes === 1 ? ops.avgPool1d : ops.avgPool2d;
    return asFormat(dataFormat, pool(channelsFirst(dataFormat, x), options));
  }
}

export class AvgPool1d extends AvgPool {
  constructor(...given: [options?: Partial<MeanWindow>]) {
    super(1, given);
  }
}

export class AvgPool2d extends AvgPool {
  constructor(...given: [options?: Partial<MeanWindow>]) {
    super(2, given);
  }
}

/** Pools to a given size. Null keeps the size of an axis. */
abstract class AdaptivePool extends Cell {
  readonly outputSize: number | readonly (number | null)[];

  constructor(outputSize: AdaptivePool['outputSize']) {
    super();
    checkCounts(new.target.name, { outputSize: [outputSize].flat().filter((size) => size !== null) });
    this.outputSize = outputSize;
  }
}

export class AdaptiveAvgPool1d extends AdaptivePool {
  construct(x: Tensor): Tensor {
    return ops.adaptiveAvgPool1d(x, this.outputSize);
  }
}

export class AdaptiveAvgPool2d extends AdaptivePool {
  construct(x: Tensor): Tensor {
    return ops.adaptiveAvgPool2d(x, this.outputSize);
  }
}

export class AdaptiveMaxPool1d extends AdaptivePool {
  construct(x: Tensor): Tensor {
    return ops.adaptiveMaxPool1d(x, this.outputSize);
  }
}

export class AdaptiveMaxPool2d extends AdaptivePool {
  construct(x: Tensor): Tensor {
    return ops.adaptiveMaxPool2d(x, this.outputSize);
  }
}
