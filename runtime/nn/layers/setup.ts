/** What the constructors of layers share. */

import type { DType } from '../../core/dtype.ts';
import { OptionError } from '../../core/errors.ts';
import { checkCount, checkOneOf } from '../../core/options.ts';
import { toChannelsFirst, toChannelsLast } from '../../ops/composites/shape.ts';
import { type Init, initializer, Uniform } from '../../tensor/initializer.ts';
import { unary } from '../../tensor/ops/operands.ts';
import { Parameter } from '../../tensor/parameter.ts';
import type { Tensor } from '../../tensor/tensor.ts';

export interface Typed {
  /** That of the parameters: float32 by default. */
  readonly dtype?: DType | undefined;
}

/** Each must be a whole number from 1 up, or a list of such. */
export function checkCounts(owner: string, counts: Readonly<Record<string, number | readonly number[]>>): void {
  for (const [name, count] of Object.entries(counts)) {
    for (const each of [count].flat()) checkCount(`${owner}: ${name}`, each);
  }
}

/** For options that are taken apart before they are checked, where a number or a text would pass for none. */
export function checkIsObject<Options extends object>(owner: string, options: Options): Options {
  if (typeof options === 'object' && options && !Array.isArray(options)) return options;
  throw new OptionError(`${owner} takes its optional arguments in one object`);
}

/** Layers take their choices in either case, as in MindSpore. */
export function checkChoice<T extends string>(owner: string, name: string, given: T, choices: readonly T[]): T {
  const found = choices.find((choice) => choice.toLowerCase() === String(given).toLowerCase());
  return checkOneOf(`${owner}: ${name}`, found ?? given, choices);
}

export const parameterOf = (init: Init, shape: readonly number[], dtype?: DType, requiresGrad = true): Parameter =>
  new Parameter(initializer(init, shape, dtype), { requiresGrad });

/** How weights and biases begin by default, since MindSpore 2.1. */
export const uniformByFanIn = (fanIn: number): Init => new Uniform({ scale: 1 / Math.sqrt(fanIn) });

export type DataFormat = 'NCHW' | 'NHWC';

export const checkFormat = (owner: string, given: DataFormat = 'NCHW'): DataFormat =>
  checkChoice(owner, 'dataFormat', given, ['NCHW', 'NHWC']);

export const channelsFirst = (format: DataFormat, x: Tensor): Tensor =>
  format === 'NHWC' ? unary(x, toChannelsFirst) : x;

export const asFormat = (format: DataFormat, x: Tensor): Tensor => (format === 'NHWC' ? unary(x, toChannelsLast) : x);
