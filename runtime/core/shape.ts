import { ShapeError } from './errors.ts';

/** Sizes, outermost first. Inside a graph a size may be DYNAMIC. */
export type Shape = readonly number[];

/** A size that is known only once the inputs are. It is NaN so that arithmetic on it stays unknown. */
export const DYNAMIC = Number.NaN;

export const isDynamic = (size: number): boolean => Number.isNaN(size);
export const isStatic = (shape: Shape): boolean => !shape.some(isDynamic);

/** Files and the public API write a dynamic size as -1. */
export const fromStoredShape = (shape: Shape): number[] => shape.map((size) => (size < 0 ? DYNAMIC : size));
export const toStoredShape = (shape: Shape): number[] => shape.map((size) => (isDynamic(size) ? -1 : size));

export const formatShape = (shape: Shape): string => `[${toStoredShape(shape).join(', ')}]`;

export const sum = (numbers: readonly number[]): number => numbers.reduce((total, term) => total + term, 0);

export const product = (sizes: Shape): number => sizes.reduce((total, size) => total * size, 1);

/** Whether two lists are equal, and so free of dynamic sizes. */
export const sameShape = (a: Shape, b: Shape): boolean => a.length === b.length && a.every((size, i) => size === b[i]);

/** Whether two sizes are equal or may turn out to be. */
export const mayEqual = (a: number, b: number): boolean => a === b || isDynamic(a) || isDynamic(b);

export const mayMatch = (a: Shape, b: Shape): boolean =>
  a.length === b.length && a.every((size, i) => mayEqual(size, b[i]));

/** The whole numbers from `start` up to, but without, `end`. */
export function span(start: number, end: number): number[] {
  const numbers: number[] = [];
  for (let i = start; i < end; i++) numbers.push(i);
  return numbers;
}

export const repeat = <T>(item: T, count: number): T[] => new Array<T>(count).fill(item);

export const roundUp = (size: number, unit: number): number => Math.ceil(size / unit) * unit;

/** Row-major strides, in elements. */
export function stridesOf(shape: Shape): number[] {
  const strides = repeat(1, shape.length);
  for (let axis = shape.length - 2; axis >= 0; axis--) strides[axis] = strides[axis + 1] * shape[axis + 1];
  return strides;
}

/** An axis counted from the front. Negative ones count from the end. */
export function normalizeAxis(axis: number, rank: number): number {
  if (!Number.isInteger(axis) || axis < -rank || axis >= rank) {
    throw new ShapeError(`axis ${axis} is out of range for ${rank} dimensions`);
  }
  return axis < 0 ? axis + rank : axis;
}

export const TO_NHWC: readonly number[] = [0, 2, 3, 1];
export const TO_NCHW: readonly number[] = [0, 3, 1, 2];

export const permute = <T>(items: readonly T[], order: readonly number[]): T[] => order.map((axis) => items[axis]);

export const invertPermutation = (order: readonly number[]): number[] => order.map((_, axis) => order.indexOf(axis));

/** NumPy's broadcasting. A dynamic size against a size other than 1 is taken to fit it. */
export function broadcastShapes(...shapes: Shape[]): number[] {
  const result = repeat(1, Math.max(0, ...shapes.map((shape) => shape.length)));
  for (const shape of shapes) {
    shape.forEach((size, i) => {
      const axis = result.length - shape.length + i;
      if (size === 1) return;
      if (result[axis] === 1 || isDynamic(result[axis])) result[axis] = size;
      else if (!mayEqual(result[axis], size)) {
        throw new ShapeError(`shapes ${shapes.map(formatShape).join(' and ')} do not broadcast`);
      }
    });
  }
  return result;
}
