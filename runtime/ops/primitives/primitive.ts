import { isFloat, isInteger } from '../../core/dtype.ts';
import { ShapeError } from '../../core/errors.ts';
import type { TensorType } from '../../core/ndarray.ts';
import { broadcastShapes, mayMatch } from '../../core/shape.ts';
import type { Value } from '../value.ts';

export type NoAttrs = Record<string, never>;

/** The definition of a primitive: all that is true of it on every device. */
export interface Primitive<A = NoAttrs> {
  /** The least and the greatest number of inputs. Only trailing inputs are optional. */
  readonly arity: readonly [number, number];
  /** Inputs whose elements decide the result's shape. They are constants by the time a device sees the node. */
  readonly shapeInputs?: readonly number[];
  /** The types of the results. It refuses whatever would take a kernel outside its tensors. */
  infer(inputs: readonly Value[], attrs: A): (TensorType | undefined)[];
  /** Results that need no node, such as the input of a cast to its own dtype. */
  simplify?(inputs: readonly Value[], attrs: A, types: readonly (TensorType | undefined)[]): Value[] | undefined;
  /** Shape arithmetic: the elements of a short integer result as far as they are known, with NaN for the rest. */
  track?(inputs: readonly Value[], attrs: A): readonly number[] | undefined;
  /** The same computation in simpler primitives, for devices and formats that lack this one. */
  decompose?(inputs: readonly Value[], attrs: A): Value[];
}

export function check(condition: boolean, problem: string): asserts condition {
  if (!condition) throw new ShapeError(problem);
}

export function checkSameDType(values: readonly Value[]): void {
  check(
    values.every(({ dtype }) => dtype === values[0].dtype),
    'the operands differ in dtype',
  );
}

export const checkFloat = (x: Value): void => check(isFloat(x.dtype), 'it needs a floating-point input');

export const checkIndices = (x: Value): void => check(isInteger(x.dtype), 'indices and sizes must be integers');

export const checkAxis = (x: Value, axis: number): void =>
  check(Number.isInteger(axis) && axis >= 0 && axis < x.rank, `axis ${axis} is out of range`);

export function checkAxes(x: Value, axes: readonly number[]): void {
  for (const axis of axes) checkAxis(x, axis);
  check(new Set(axes).size === axes.length, `axes [${axes}] repeat`);
}

/** For a tensor that is followed by its scale or zero point. */
export function checkScales(inputs: readonly Value[]): void {
  const shapes = inputs.map(({ shape }) => shape);
  check(mayMatch(broadcastShapes(...shapes), shapes[0]), 'its scales or zero points do not fit the tensor');
}

/** What is known of a vector of sizes or positions. */
export function peekInts(list: Value): readonly number[] {
  checkIndices(list);
  check(list.rank <= 1 && !(list.shape[0] > 64), 'sizes and positions must come as a short vector');
  return list.peek();
}
