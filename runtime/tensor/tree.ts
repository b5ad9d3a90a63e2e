/** Arguments and results are trees: tensors in arrays, plain objects and composite tensors, among other values. */
import type { Value } from '../ops/value.ts';
import { type Composite, PARTS } from './composite.ts';
import { Tensor } from './tensor.ts';

const isRecord = (item: unknown): item is Record<string, unknown> =>
  typeof item === 'object' && item !== null && Object.getPrototypeOf(item) === Object.prototype;

const isComposite = (item: unknown): item is Composite => typeof item === 'object' && item !== null && PARTS in item;

/** A tree of the same form, with each tensor replaced. `isPart` tells that it belongs to a composite. */
export function mapTensors<T>(tree: T, replace: (tensor: Tensor, isPart: boolean) => unknown): T {
  const visit = (item: unknown): unknown => {
    if (item instanceof Tensor) return replace(item, false);
    if (Array.isArray(item)) return Array.from(item, visit);
    if (isRecord(item)) return Object.fromEntries(Object.entries(item).map(([key, part]) => [key, visit(part)]));
    if (!isComposite(item)) return item;
    const { parts, rebuild } = item[PARTS]();
    return rebuild(parts.map((part) => (part instanceof Tensor ? replace(part, true) : visit(part))));
  };
  return visit(tree) as T;
}

export function tensorsIn(tree: unknown): Tensor[] {
  const tensors: Tensor[] = [];
  mapTensors(tree, (tensor) => {
    tensors.push(tensor);
    return tensor;
  });
  return tensors;
}

/** A tree of the same form, with these tensors in order. */
export function withTensors<T>(tree: T, tensors: readonly Tensor[]): T {
  let next = 0;
  return mapTensors(tree, () => tensors[next++]);
}

/** What primitives take of a tree, inside `compute`. */
export const operandsIn = (tree: unknown): Value[] => tensorsIn(tree).map((tensor) => tensor.operand);

/** A tree of the same form, with tensors that hold these values in order. */
export const withValues = <T>(tree: T, values: readonly Value[]): T => withTensors(tree, values.map(Tensor.holding));

const identities = new WeakMap<object, number>();
let nextIdentity = 0;

export function identityOf(item: object): string {
  if (!identities.has(item)) identities.set(item, nextIdentity++);
  return `#${identities.get(item)}`;
}

/** Text that two trees share only if they differ in nothing but their tensors. Other objects count by identity. */
export function formOf(item: unknown, nameOf: (tensor: Tensor) => string): string {
  const list = (parts: readonly unknown[]) => parts.map((part) => formOf(part, nameOf)).join();
  if (item instanceof Tensor) return nameOf(item);
  if (Array.isArray(item)) return `[${list(item)}]`;
  if (isRecord(item)) return `{${list(Object.entries(item))}}`;
  if (isComposite(item)) return `${identityOf(item.constructor)}(${list(item[PARTS]().parts)})`;
  if (Object(item) === item) return identityOf(item as object);
  return typeof item === 'string' ? JSON.stringify(item) : `${typeof item} ${String(item)}`;
}
