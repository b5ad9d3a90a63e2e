/** The way from one sharding of a tensor to another. */
import { product, type Shape } from '../../core/shape.ts';
import type { Value } from '../../ops/value.ts';
import { type Cut, countOf, indexOf, isFreeOf, keyOf, leading, peersOf, type Sharding } from './cuts.ts';

/** How the ranks hold a tensor. Along the `partial` cuts they hold terms that are yet to be added up. */
export interface Spread {
  readonly sharding: Sharding;
  readonly partial: readonly Cut[];
}

export const settled = (sharding: Sharding): Spread => ({ sharding, partial: [] });

/** It moves cuts: away from the axis `from` or out of the partial sum, and onto the axis `to`. */
interface Move {
  readonly kind: 'slice' | 'reduceScatter' | 'allReduce' | 'allToAll' | 'allGather';
  readonly cuts: readonly Cut[];
  readonly from: number;
  readonly to: number;
}

type Group = readonly number[];

/** One rank's place among those that share the work, and how it reaches them. Groups are lists of positions. */
export interface Member {
  readonly position: number;
  allReduce(x: Value, group: Group): Value;
  allGather(x: Value, group: Group, axis: number): Value;
  reduceScatter(x: Value, group: Group, axis: number): Value;
  allToAll(x: Value, group: Group, splitAxis: number, concatAxis: number): Value;
}

/** Whatever makes the tensor smaller goes first. */
function nextMove({ sharding, partial }: Spread, goal: Sharding): Move | undefined {
  const agreed = sharding.map((cuts, axis) => leading(cuts, (cut, i) => cut === goal[axis]?.[i]).length);
  const surplus = sharding.map((cuts, axis) => cuts.slice(agreed[axis]));
  const wanted = sharding.map((_, axis) => (surplus[axis].length ? [] : (goal[axis]?.slice(agreed[axis]) ?? [])));
  const onto = (kind: Move['kind'], from: number, take: (cuts: readonly Cut[]) => readonly Cut[]) =>
    wanted.map((cuts, to): Move => ({ kind, cuts: take(cuts), from, to }));
  const overlap = (tail: readonly Cut[], head: readonly Cut[]) => {
    const start = tail.indexOf(head[0]);
    return start >= 0 && tail.slice(start).every((cut, i) => cut === head[i]) ? tail.slice(start) : [];
  };
  const inUse = [...sharding.flat(), ...partial];
  const moves: Move[] = [
    ...onto('slice', -1, (cuts) => leading(cuts, (cut) => isFreeOf(cut, inUse))),
    ...onto('reduceScatter', -1, (cuts) => leading(cuts, (cut) => partial.includes(cut))),
    { kind: 'allReduce', cuts: partial, from: -1, to: -1 },
    ...surplus.flatMap((tail, from) => onto('allToAll', from, (head) => overlap(tail, head))),
    ...surplus.map((cuts, from): Move => ({ kind: 'allGather', cuts, from, to: -1 })),
  ];
  return moves.find(({ cuts }) => cuts.length);
}

function movesBetween(start: Spread, goal: Sharding): Move[] {
  if (!start.partial.length && keyOf(start.sharding) === keyOf(goal)) return [];
  const length = Math.max(start.sharding.length, goal.length);
  const sharding = Array.from({ length }, (_, axis) => start.sharding[axis] ?? []);
  const move = nextMove({ ...start, sharding }, goal);
  if (!move) return [];
  const without = (cuts: readonly Cut[]) => cuts.filter((cut) => !move.cuts.includes(cut));
  const moved = sharding.map((cuts, axis) => (axis === move.to ? [...cuts, ...move.cuts] : without(cuts)));
  return [move, ...movesBetween({ sharding: moved, partial: without(start.partial) }, goal)];
}

/** How many elements each rank receives on the way. */
export function costOf(whole: Shape, start: Spread, goal: Sharding): number {
  let [held, cost] = [product(whole) / countOf(start.sharding.flat()), 0];
  for (const { kind, cuts, from, to } of movesBetween(start, goal)) {
    const count = countOf(cuts);
    const shares = { slice: 0, reduceScatter: 1, allToAll: 1, allReduce: 2, allGather: count }[kind];
    cost += (held * shares * (count - 1)) / count;
    held *= count ** (Number(from >= 0) - Number(to >= 0));
  }
  return cost;
}

export function redistribute(value: Value, start: Spread, goal: Sharding, member: Member): Value {
  return movesBetween(start, goal).reduce((x, { kind, cuts, from, to }) => {
    const group = peersOf(cuts, member.position);
    if (kind === 'allReduce') return member.allReduce(x, group);
    if (kind === 'allGather') return member.allGather(x, group, from);
    if (kind === 'allToAll') return member.allToAll(x, group, to, from);
    if (kind === 'reduceScatter') return member.reduceScatter(x, group, to);
    const [index, length] = [indexOf(cuts, member.position), x.size(to) / group.length];
    return x.slice(to, index * length, (index + 1) * length);
  }, value);
}
