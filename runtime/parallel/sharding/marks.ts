/** From the strategies that a user gave to the cuts that they stand for. */
import { OptionError } from '../../core/errors.ts';
import { formatShape, product } from '../../core/shape.ts';
import type { Node } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import { countsIn, type Mark, type Strategy, TensorLayout } from '../../tensor/strategy.ts';
import { cutsOf, type Sharding } from './cuts.ts';
import { type Label, ruleOf } from './rules.ts';

export const markOf = (node: Node | undefined): Mark | undefined =>
  node?.op === 'withGradient' ? (node.attrs.mark as Mark | undefined) : undefined;

/**
 * The cuts of a strategy among `size` ranks. Counts that leave ranks over take the innermost axes of the device
 * matrix, except for that of a batch, which takes the outermost. So the strategies of neighbouring layers agree.
 */
export function shardingOf(strategy: Strategy, size: number, hasBatch: boolean): Sharding {
  if (strategy instanceof TensorLayout) {
    const { deviceMatrix, aliasName, tensorMap } = strategy;
    if (product(deviceMatrix) !== size)
      throw new OptionError(`the device matrix ${formatShape(deviceMatrix)} is not one of ${size} ranks`);
    const axes = shardingOf(deviceMatrix, size, false);
    return tensorMap.map((names) => names.flatMap((name) => axes[aliasName.indexOf(name)]));
  }
  if (size % product(strategy))
    throw new OptionError(
      `the ${product(strategy)} slices of the strategy ${formatShape(strategy)} do not go into ${size} ranks`,
    );
  return strategy.map((count, axis) =>
    cutsOf(hasBatch && !axis ? size / count : product(strategy.slice(axis + 1)), count),
  );
}

/** An axis of a marked operand. */
interface Axis {
  readonly count: number;
  /** Another axis that it has met under one label, and so shares its cuts with. */
  same?: Axis;
}

const rootOf = (axis: Axis): Axis => (axis.same ? rootOf(axis.same) : axis);

/** Follows the axes of marked operands through the nodes after them, until one depends on them all. */
function link(axes: ReadonlyMap<Value, readonly Axis[]>, nodes: readonly Node[]): void {
  const reached = new Map<Value, { axes: readonly (Axis | undefined)[]; sources: Set<Value> }>();
  for (const [x, own] of axes) reached.set(x, { axes: own, sources: new Set([x]) });
  for (const node of nodes) {
    const sources = new Set(node.inputs.flatMap((x) => [...(reached.get(x)?.sources ?? [])]));
    if (!sources.size || axes.has(node.outputs[0])) continue;
    const [{ operands, results }, met] = [ruleOf(node), new Map<Label | undefined, Axis>()];
    for (const [i, labels] of operands.entries()) {
      for (const [j, label] of labels.entries()) {
        const arriving = reached.get(node.inputs[i])?.axes[j];
        if (!arriving || label === undefined) continue;
        const first = met.get(label) ?? arriving;
        met.set(label, first);
        const [axis, other] = [arriving, first].map(rootOf);
        if (other !== axis && other.count === axis.count) axis.same = other;
      }
    }
    if (sources.size === axes.size) return;
    for (const [i, y] of node.outputs.entries())
      reached.set(y, { axes: results[i]?.map((label) => met.get(label)) ?? [], sources });
  }
}

/** Counts for several operands describe one device matrix: [[a, b], [b, c]] of a product means [a, b, c]. */
function jointly(
  marks: readonly Mark[],
  values: readonly Value[],
  nodes: readonly Node[],
  size: number,
): Sharding[] | undefined {
  const axes = marks.map(({ strategy }) => countsIn(strategy).map((count): Axis => ({ count })));
  link(new Map(values.map((x, i) => [x, axes[i]])), nodes);
  const roots = axes.map((own) => own.map(rootOf));
  const matrix = [...new Set(roots.flat())];
  const counts = matrix.map(({ count }) => count);
  if (size % product(counts) || roots.some((own) => new Set(own).size < own.length)) return undefined;
  const cuts = shardingOf(counts, size, !marks[0].isParameter);
  return roots.map((own) => own.map((axis) => cuts[matrix.indexOf(axis)]));
}

export function resolveMarks(nodes: readonly Node[], size: number): Map<Mark, Sharding> {
  // A mark comes again in the backward pass, and in work that is recomputed.
  const firsts = new Map(nodes.toReversed().map((node) => [markOf(node), node]));
  const resolved = new Map<Mark, Sharding>();
  for (const [position, node] of nodes.entries()) {
    const mark = markOf(node);
    if (!mark || resolved.has(mark)) continue;
    for (const each of mark.siblings) resolved.set(each, shardingOf(each.strategy, size, !each.isParameter));
    const counted = mark.siblings
      .filter((each) => firsts.has(each) && Array.isArray(each.strategy))
      .sort((a, b) => Number(a.isParameter) - Number(b.isParameter));
    if (counted.length < 2) continue;
    const values = counted.map((each) => (firsts.get(each) as Node).outputs[0]);
    const joint = jointly(counted, values, nodes.slice(position), size) ?? [];
    for (const [i, sharding] of joint.entries()) resolved.set(counted[i], sharding);
  }
  return resolved;
}
