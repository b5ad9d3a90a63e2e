/** Steps that show tensors to JavaScript in the middle of a plan. */
import { isFloat } from '../../core/dtype.ts';
import { NaNError } from '../../core/errors.ts';
import { formatType, type NDArray } from '../../core/ndarray.ts';
import { formatElements, formatLabelled } from '../../core/print.ts';
import { formatShape, stridesOf } from '../../core/shape.ts';
import { applyAll } from '../builder.ts';
import type { Body } from '../primitives/control.ts';
import type { ExternalAttrs } from '../primitives/external.ts';
import type { Value } from '../value.ts';

export interface Observer {
  /** Tells it from those that do something else. */
  readonly key: string;
  /** The arrays last as long as the call. */
  look(arrays: readonly NDArray[]): void;
}

/** Gives `carrier` again, once the observer has seen the values. Unless it `isEffect`, constants are seen only once. */
export function observed(carrier: Value, values: readonly Value[], { key, look }: Observer, isEffect = true): Value {
  const attrs: ExternalAttrs = {
    key,
    isEffect,
    results: ([{ dtype, shape }]) => [{ dtype, shape }],
    run([given, ...shown], [result], arrayAt) {
      look(shown.map(arrayAt));
      arrayAt(result).data.set(arrayAt(given).data as never);
    },
  };
  const body: Body = (args) => applyAll('external', args, attrs);
  return applyAll('deferred', [carrier, ...values], { body, count: 1, results: [carrier.type] })[0];
}

function firstNaN({ dtype, data }: NDArray): number {
  if (isFloat(dtype)) for (let i = 0; i < data.length; i++) if (Number.isNaN(data[i])) return i;
  return -1;
}

function describeOperands(operands: readonly NDArray[]): string {
  const tainted = operands.find((operand) => firstNaN(operand) >= 0);
  if (tainted) return `an operand, ${formatType(tainted)}, holds NaN already`;
  const isInfinite = ({ data }: NDArray) => data.includes(Infinity as never) || data.includes(-Infinity as never);
  const infinite = operands.find(isInfinite);
  return infinite ? `an operand, ${formatType(infinite)}, holds an infinity` : 'its operands are finite';
}

/** Looks at a result, followed by the operands that it was computed from. */
export const nanObserver = (culprit: string): Observer => ({
  key: `the NaN check of ${culprit}`,
  look([result, ...operands]) {
    const index = firstNaN(result);
    if (index < 0) return;
    const position = stridesOf(result.shape).map((stride, axis) => Math.floor(index / stride) % result.shape[axis]);
    const place = `${position.length ? `at ${formatShape(position)} of` : 'as'} ${formatType(result)}`;
    throw new NaNError(`${culprit} gives NaN ${place}; ${describeOperands(operands)}`);
  },
});

/** Prints a line. Each `undefined` piece stands for the next tensor. */
export const printer = (pieces: readonly (string | undefined)[]): Observer => ({
  key: `print ${JSON.stringify(pieces)}`,
  look(arrays) {
    const texts = arrays.map((array) => formatLabelled('Tensor', array, formatElements(array)));
    console.log(pieces.map((piece) => piece ?? texts.shift()).join(' '));
  },
});
