import { itemSize } from '../../core/dtype.ts';
import {
  invertPermutation,
  isDynamic,
  permute,
  product,
  repeat,
  type Shape,
  sameShape,
  span,
  toStoredShape,
} from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import type { Node, NodeOf } from '../../ops/primitives/index.ts';
import { ints, type Value } from '../../ops/value.ts';
import { ELEMENTWISE_OPS, isSpellable } from './patterns.ts';

/** Says that a value is `stored.transpose(layout)`: its axis i is axis `layout[i]` of the tensor that is really held. */
export type Layout = readonly number[];

export const plainLayout = (rank: number): Layout => span(0, rank);

export const isPlain = (layout: Layout): boolean => layout.every((position, axis) => position === axis);

/** Whether going from one layout to another leaves each element where it is, so that at most a reshape is needed. */
export function isFreeChange(shape: Shape, from: Layout, to: Layout): boolean {
  if (sameShape(from, to)) return true;
  const longAxes = (layout: Layout) => invertPermutation(layout).filter((axis) => shape[axis] !== 1);
  return isSpellable(shape) && sameShape(longAxes(from), longAxes(to));
}

export const isFreeTranspose = ({ outputs: [{ shape }], attrs }: NodeOf<'transpose'>): boolean =>
  isFreeChange(shape, attrs.order, plainLayout(shape.length));

/** What a dynamic size is taken to be when costs are compared. */
const TYPICAL_SIZE = 32;

const elementsOf = ({ shape }: Value): number =>
  product(shape.map((size) => (isDynamic(size) ? TYPICAL_SIZE : size || 1)));

export const bytesOf = (x: Value): number => elementsOf(x) * itemSize(x.dtype);

/** How a node can work on stored tensors in place of the values that they stand for. */
export interface Move {
  /** The layout in which it takes each of its leading inputs. The others, and those without one, stay as they are. */
  readonly takes: readonly (Layout | undefined)[];
  readonly gives: Layout;
  readonly apply: (stored: readonly Value[]) => Value;
}

/** The layout that stores axes by rising key, with equal keys in their own order. */
const layoutByKeys = (keys: readonly number[]): Layout =>
  invertPermutation(span(0, keys.length).sort((a, b) => keys[a] - keys[b]));

/** Stands for the one dynamic size on both sides of a reshape. It is prime, so it can only pair with itself. */
const STAND_IN = 1_000_003;

/** Pairs the runs of axes that a reshape turns into each other. Unit axes belong to none. */
function pairAxes(before: Shape, after: Shape): [from: number[], to: number[]][] | undefined {
  if (!isSpellable(before) || !isSpellable(after)) return undefined;
  const [from, to] = [before, after].map((shape) => shape.map((size) => (isDynamic(size) ? STAND_IN : size)));
  if (product(from) !== product(to)) return undefined;
  const [sources, targets] = [from, to].map((sizes) => span(0, sizes.length).filter((axis) => sizes[axis] !== 1));
  const pairs: [number[], number[]][] = [];
  while (sources.length) {
    const [taken, given] = [sources.splice(0, 1), targets.splice(0, 1)];
    const excess = () => product(permute(from, taken)) - product(permute(to, given));
    while (excess() !== 0) {
      if (excess() < 0) taken.push(...sources.splice(0, 1));
      else given.push(...targets.splice(0, 1));
    }
    pairs.push([taken, given]);
  }
  return pairs;
}

/** The layout in which each run of axes stays together at its position. Unit axes cling to a neighbour. */
function layoutOfRuns(rank: number, runs: readonly number[][], positions: readonly number[]): Layout {
  const keys = span(0, rank).map((axis) => {
    const next = runs.findIndex((run) => axis <= run[run.length - 1]);
    return runs.length && axis >= runs[0][0] ? (positions.at(next) as number) : -1;
  });
  return layoutByKeys(keys);
}

function moveReshape({ inputs: [x], outputs: [{ shape }] }: NodeOf<'reshape'>, layout: Layout): Move | undefined {
  const pairs = pairAxes(x.shape, shape);
  if (!pairs) return undefined;
  const [sources, targets] = [0, 1].map((side) => pairs.map((pair) => pair[side]));
  const positions = sources.map((run) => Math.min(...permute(layout, run)));
  const gathered = layoutOfRuns(x.rank, sources, positions);
  const isGathered = isFreeChange(x.shape, layout, gathered);
  const spread = layoutOfRuns(shape.length, targets, positions);
  const gives = isFreeChange(shape, spread, plainLayout(shape.length)) ? plainLayout(shape.length) : spread;
  // As before a flatten: gathering the runs would be the very transpose that is there already.
  if (!isGathered && isPlain(gives)) return undefined;
  const sizes = toStoredShape(permute(shape, invertPermutation(gives)));
  return { takes: [isGathered ? layout : gathered], gives, apply: ([stored]) => stored.reshape(sizes) };
}

function moveLayerNorm({ attrs }: NodeOf<'layerNorm'>, layout: Layout): Move | undefined {
  const inner = layout.slice(attrs.axis).map((position) => position - attrs.axis);
  if (inner.some((position) => position < 0)) return undefined;
  return { takes: [layout, inner, inner], gives: layout, apply: (stored) => apply('layerNorm', stored, attrs) };
}

/** The layout that a node would best work in, given those of its inputs: that of the largest one. */
export function leadingLayout(node: Node, layoutOf: (input: Value) => Layout | undefined): Layout | undefined {
  const isElementwise = ELEMENTWISE_OPS.includes(node.op);
  if (!isElementwise && node.op !== 'concat') return layoutOf(node.inputs[0]);
  const least = isElementwise ? Math.max(...node.inputs.map(elementsOf)) : 0;
  let best: Layout | undefined;
  let bestScore = -1;
  for (const input of node.inputs) {
    const layout = layoutOf(input);
    if (layout?.length !== node.outputs[0].rank || elementsOf(input) < least) continue;
    const score = isFreeChange(input.shape, layout, plainLayout(input.rank)) ? 0 : elementsOf(input);
    if (score > bestScore) [best, bestScore] = [layout, score];
  }
  return best;
}

/** How a node works with its leading input in `layout`, if it can. */
export function moveOf(node: Node, layout: Layout): Move | undefined {
  const using = (attrs: Node['attrs'], gives = layout, takes: Move['takes'] = [layout]): Move => ({
    takes,
    gives,
    apply: (stored) => apply(node.op, stored, attrs),
  });
  const without = (axes: readonly number[], keepDims: boolean) =>
    keepDims ? layout : layoutByKeys(layout.filter((_, axis) => !axes.includes(axis)));

  switch (node.op) {
    case 'transpose':
      return { takes: [layout], gives: permute(layout, node.attrs.order), apply: ([stored]) => stored };
    case 'shape':
      return { takes: [layout], gives: [0], apply: (stored) => apply('shape', stored, {}).gather(ints(layout)) };
    case 'reshape':
      return moveReshape(node, layout);
    case 'layerNorm':
      return moveLayerNorm(node, layout);
    case 'concat':
      return using({ axis: layout[node.attrs.axis] }, layout, repeat(layout, node.inputs.length));
    case 'pad':
      return using({ ...node.attrs, pads: permute(node.attrs.pads, invertPermutation(layout)) });
    case 'slice':
    case 'resize':
      return using({ ...node.attrs, axes: permute(layout, node.attrs.axes) });
    case 'softmax':
    case 'cumsum':
      return using({ ...node.attrs, axis: layout[node.attrs.axis] });
    case 'reduce': {
      const { axes, keepDims } = node.attrs;
      return using({ ...node.attrs, axes: permute(layout, axes).sort((a, b) => a - b) }, without(axes, keepDims));
    }
    case 'argReduce': {
      const { axis, keepDims } = node.attrs;
      return using({ ...node.attrs, axis: layout[axis] }, without([axis], keepDims));
    }
    case 'gather': {
      const { axis } = node.attrs;
      const keys = layout.toSpliced(axis, 1, ...repeat(layout[axis], node.inputs[1].rank));
      return using({ ...node.attrs, axis: layout[axis] }, layoutByKeys(keys));
    }
    default: {
      if (!ELEMENTWISE_OPS.includes(node.op)) return undefined;
      const takes = node.inputs.map((input) => (input.constant && product(input.shape) === 1 ? undefined : layout));
      return using(node.attrs, layout, takes);
    }
  }
}
