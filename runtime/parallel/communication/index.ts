/** The namespace `communication`. Each name here is promised for good. */
import { InputError, OptionError } from '../../core/errors.ts';
import { checkCount, checkOneOf, withDefaults } from '../../core/options.ts';
import type { Value } from '../../ops/value.ts';
import { scoped } from '../../tensor/eager.ts';
import { setPartitioner } from '../../tensor/partitioner.ts';
import { compute, Tensor } from '../../tensor/tensor.ts';
import * as collectives from '../collectives.ts';
import { REDUCE_OPS, type ReduceOp, TAGS } from './backend.ts';
import { groups, ranksOf, WORLD_GROUP } from './groups.ts';
import { getPsContext } from './ps-context.ts';
import { backend, isInitialized, setBackend, world } from './world.ts';

export type { ReduceOp };
export { WORLD_GROUP };

export interface GroupOptions {
  /** A name given to `createGroup`; by default, all workers. */
  readonly group?: string;
}

let joining: Promise<void> | undefined;

/** After a failure it says nothing, so that the others take this rank for lost. */
function leaveAtExit(code: number): void {
  if (!code && !process.exitCode) backend().leave();
}

/** Joins the job that this process was started in. As a scheduler or a server, it serves the job and then exits. */
export function init(): Promise<void> {
  joining ??= Promise.all([import('./join.ts'), import('../sharding/partitioner.ts')])
    .then(async ([{ join }, { spmd }]) => {
      setBackend(await join(getPsContext()));
      setPartitioner(spmd);
      globalThis.process?.on?.('exit', leaveAtExit);
    })
    .catch((error) => {
      joining = undefined;
      throw error;
    });
  return joining;
}

/** Leaves the job. A process that ends well does so by itself. */
export async function release(): Promise<void> {
  if (!isInitialized()) return;
  globalThis.process?.off?.('exit', leaveAtExit);
  backend().leave();
  setBackend(undefined);
  groups.clear();
  joining = undefined;
}

export const getRank = (group?: string): number => ranksOf(group).indexOf(world().rank);

export const getGroupSize = (group?: string): number => ranksOf(group).length;

/** The rank among those members of the group that run on this machine. */
export const getLocalRank = (group?: string): number =>
  ranksOf(group)
    .filter((rank) => world().neighbours.includes(rank))
    .indexOf(world().rank);

/** Names some ranks of the world. It sends nothing, and only the members need to call it. */
export function createGroup(name: string, ranks: readonly number[]): void {
  const { size } = backend().membership;
  if (name === WORLD_GROUP || groups.has(name)) throw new OptionError(`the group "${name}" exists already`);
  if (!Array.isArray(ranks) || !ranks.length || new Set(ranks).size < ranks.length)
    throw new OptionError(`the group "${name}" needs a list of distinct ranks, not [${ranks}]`);
  groups.set(
    name,
    ranks.map((rank) => checkCount(`a rank of the group "${name}"`, rank, 0, size - 1)),
  );
}

export function destroyGroup(name: string): void {
  if (!groups.delete(name)) throw new OptionError(`no group "${name}" has been created`);
}

/** The options over their defaults, with the group as its ranks. */
function settle<T extends object>(owner: string, options: GroupOptions & Partial<T>, defaults: T) {
  const settled = withDefaults<T & GroupOptions>(owner, options, { ...defaults, group: WORLD_GROUP });
  return { ...settled, ranks: ranksOf(settled.group) };
}

function applyTo(x: Tensor, collective: (value: Value) => Value): Tensor {
  if (!(x instanceof Tensor)) throw new InputError(`ranks can only exchange Tensors, and this is of type ${typeof x}`);
  return compute(() => collective(x.operand));
}

const member = (ranks: readonly number[], name: string, rank: number): number =>
  ranks[checkCount(name, rank, 0, ranks.length - 1)];

const checkTag = (tag: number): number => checkCount('tag', tag, 0, TAGS.gradient - 1);

export function allReduce(x: Tensor, options: GroupOptions & { readonly op?: ReduceOp } = {}): Tensor {
  const { ranks, op } = settle('allReduce', options, { op: 'sum' as ReduceOp });
  return applyTo(x, (value) => collectives.allReduce(value, ranks, checkOneOf('op', op, REDUCE_OPS)));
}

/** The tensors of all ranks, joined along an axis. */
export function allGather(x: Tensor, options: GroupOptions & { readonly axis?: number } = {}): Tensor {
  const { ranks, axis } = settle('allGather', options, { axis: 0 });
  return applyTo(x, (value) => collectives.allGather(value, ranks, axis));
}

/** This rank's part of what `allReduce` gives. */
export function reduceScatter(
  x: Tensor,
  options: GroupOptions & { readonly op?: ReduceOp; readonly axis?: number } = {},
): Tensor {
  const { ranks, op, axis } = settle('reduceScatter', options, { op: 'sum' as ReduceOp, axis: 0 });
  return applyTo(x, (value) => collectives.reduceScatter(value, ranks, axis, checkOneOf('op', op, REDUCE_OPS)));
}

/** The tensor of `rootRank`. Like every rank that is passed with a group, it counts within that group. */
export function broadcast(x: Tensor, rootRank: number, options: GroupOptions = {}): Tensor {
  const { ranks } = settle('broadcast', options, {});
  return applyTo(x, (value) => collectives.broadcast(value, ranks, member(ranks, 'rootRank', rootRank)));
}

/** Cuts `splitDim` into a part for each rank, and joins the parts that arrive along `concatDim`. */
export function allToAll(
  x: Tensor,
  options: GroupOptions & { readonly splitDim?: number; readonly concatDim?: number } = {},
): Tensor {
  const { ranks, splitDim, concatDim } = settle('allToAll', options, { splitDim: 0, concatDim: 0 });
  return applyTo(x, (value) => collectives.allToAll(value, ranks, splitDim, concatDim));
}

/** Never waits for the receiver. Gives a zero; add that to a loss, and `x` gets its gradient from the receiver. */
export function send(x: Tensor, destRank: number, options: GroupOptions & { readonly tag?: number } = {}): Tensor {
  const { ranks, tag } = settle('send', options, { tag: 0 });
  return applyTo(x, (value) => collectives.send(value, member(ranks, 'destRank', destRank), checkTag(tag)));
}

/** A tensor of the shape and dtype of `like`. Differentiating by `like` sends the result's gradient back. */
export function receive(like: Tensor, srcRank: number, options: GroupOptions & { readonly tag?: number } = {}): Tensor {
  const { ranks, tag } = settle('receive', options, { tag: 0 });
  return applyTo(like, (value) => collectives.receive(value, member(ranks, 'srcRank', srcRank), checkTag(tag)));
}

export function barrier(options: GroupOptions = {}): void {
  const { ranks } = settle('barrier', options, {});
  scoped(() => collectives.barrier(ranks));
}
