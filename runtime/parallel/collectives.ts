/**
 * Collectives on values, with their gradients. A gradient is that of the sum of all ranks' losses.
 * Every rank that is named here is a rank of the world.
 */
import { OptionError, ShapeError } from '../core/errors.ts';
import { byteLength, formatType, type TensorType } from '../core/ndarray.ts';
import { checkCount } from '../core/options.ts';
import { heap } from '../device/wasm/heap.ts';
import { applyAll } from '../ops/builder.ts';
import { detached, withGradient } from '../ops/composites/gradient.ts';
import { concat, fullLike, moveAxis } from '../ops/composites/shape.ts';
import type { HeapTensor } from '../ops/primitives/external.ts';
import { scalar, Value } from '../ops/value.ts';
import { inOrder, TOKEN } from '../tensor/effects.ts';
import { type Collective, type Group, type ReduceOp, TAGS } from './communication/backend.ts';
import { agree, receiveLabelled, runCollective, sendLabelled } from './communication/exchange.ts';
import { backend, world } from './communication/world.ts';

const bytesAt = (tensor: HeapTensor) => heap.bytes.subarray(tensor.address, tensor.address + byteLength(tensor));

export const typeOf = (x: Value): TensorType => ({ dtype: x.dtype, shape: x.sizes() });

/** A step with effects. `run` gets the bytes of the operands and then those of the results. */
export function effect(
  key: string,
  operands: Value[],
  results: TensorType[],
  run: (...bytes: Uint8Array[]) => void,
): Value[] {
  return inOrder((token) =>
    applyAll('external', [...operands.map(detached), token], {
      key,
      results: [...results, TOKEN],
      run(given, made) {
        if (backend().isSimulated) for (const result of made) bytesAt(result).fill(0);
        else run(...[...given.slice(0, -1), ...made].map(bytesAt));
      },
    }),
  );
}

function placeIn(group: Group): number {
  const { rank } = world();
  if (!group.includes(rank)) throw new OptionError(`rank ${rank} is not in the group [${group}]`);
  return group.indexOf(rank);
}

function collect(collective: Collective, label: string, x: Value, shape = x.sizes()): Value {
  placeIn(collective.group);
  const run = (input: Uint8Array, output: Uint8Array) => runCollective(collective, label, input, output);
  return effect(`${label} among [${collective.group}]`, [x], [{ dtype: x.dtype, shape }], run)[0];
}

const differentiable = (y: Value, x: Value, backward: (dy: Value, x: Value, y: Value) => Value | undefined): Value =>
  withGradient([y], [x], ([dy], [operand], [result]) => [backward(dy, operand, result)])[0];

/** Cuts an axis into blocks, which lie along a new first axis. */
function toBlocks(x: Value, axis: number, count: number): Value {
  const [at, size] = [x.axis(axis), x.size(axis)];
  if (size % count) throw new ShapeError(`axis ${at} of ${formatType(x)} cannot be split among ${count} ranks`);
  return moveAxis(x.reshape(x.sizes().toSpliced(at, 1, count, size / count)), at, 0);
}

function fromBlocks(blocks: Value, axis: number): Value {
  const [count, ...sizes] = blocks.sizes();
  return moveAxis(blocks, 0, axis).reshape(sizes.with(axis, count * sizes[axis]));
}

function productOfOthers(x: Value, group: Group): Value {
  const [all, place] = [allGather(x.reshape([1, ...x.sizes()]), group), placeIn(group)];
  return concat([all.slice(0, 0, place), all.slice(0, place + 1)], 0).reduce('prod', 0);
}

export function allReduce(x: Value, group: Group, op: ReduceOp = 'sum'): Value {
  if (group.length === 1) return x;
  const label = `allReduce (${op}) of ${formatType(x)}`;
  const reduced = collect({ kind: 'allReduce', group, reduction: { op, dtype: x.dtype } }, label, x);
  return differentiable(reduced, x, (dy, own, y) => {
    const total = allReduce(dy, group);
    if (op === 'sum') return total;
    return op === 'prod' ? total.mul(productOfOthers(own, group)) : own.equal(y).where(total, 0);
  });
}

export function allGather(x: Value, group: Group, axis = 0): Value {
  if (group.length === 1) return x;
  const at = x.axis(axis);
  const label = `allGather along axis ${at} of ${formatType(x)}`;
  const blocks = collect({ kind: 'allGather', group }, label, x, [group.length, ...x.sizes()]);
  return differentiable(fromBlocks(blocks, at), x, (dy) => reduceScatter(dy, group, at));
}

export function reduceScatter(x: Value, group: Group, axis = 0, op: ReduceOp = 'sum'): Value {
  if (group.length === 1) return x;
  const blocks = toBlocks(x, axis, group.length);
  const shape = blocks.sizes().slice(1);
  // The gradients of the other reductions need the whole result.
  if (op !== 'sum') return allReduce(blocks, group, op).gather(scalar(placeIn(group), 'int32'));
  const label = `reduceScatter along axis ${x.axis(axis)} of ${formatType(x)}`;
  const own = collect({ kind: 'reduceScatter', group, reduction: { op, dtype: x.dtype } }, label, blocks, shape);
  return differentiable(own, x, (dy) => allGather(dy, group, axis));
}

export function broadcast(x: Value, group: Group, root: number): Value {
  if (!group.includes(root)) throw new OptionError(`the root of a broadcast, rank ${root}, is not in [${group}]`);
  if (group.length === 1) return x;
  const copy = collect({ kind: 'broadcast', group, root }, `broadcast from rank ${root} of ${formatType(x)}`, x);
  return differentiable(copy, x, (dy) => {
    const total = allReduce(dy, group);
    // Zeros keep the backward pass going, so that all ranks meet in the collectives that come before this one.
    return world().rank === root ? total : fullLike(total, 0);
  });
}

export function allToAll(x: Value, group: Group, splitAxis = 0, concatAxis = 0): Value {
  if (group.length === 1) return x;
  const [split, joined] = [x.axis(splitAxis), x.axis(concatAxis)];
  const label = `allToAll from axis ${split} to axis ${joined} of ${formatType(x)}`;
  const blocks = collect({ kind: 'allToAll', group }, label, toBlocks(x, split, group.length));
  return differentiable(fromBlocks(blocks, joined), x, (dy) => allToAll(dy, group, joined, split));
}

function checkPeer(peer: number): void {
  const { rank, size } = world();
  if (checkCount('a rank', peer, 0, size - 1) === rank) throw new OptionError(`rank ${rank} cannot be its own peer`);
}

/** Never waits for the receiver. Gives a zero: if that is differentiated, the gradient of `x` comes from the receiver. */
export function send(x: Value, to: number, tag = 0): Value {
  checkPeer(to);
  const type = typeOf(x);
  const label = formatType(type);
  effect(`send ${label} to ${to} as ${tag}`, [x], [], (bytes) => sendLabelled(to, tag, label, bytes));
  return differentiable(x.like(0), x, () => receive(type, to, tag ^ TAGS.gradient));
}

/** If `like` is a value that is being differentiated, the result's gradient goes back to the sender, and zeros to `like`. */
export function receive(like: TensorType | Value, from: number, tag = 0): Value {
  checkPeer(from);
  const type = like instanceof Value ? typeOf(like) : { dtype: like.dtype, shape: like.shape };
  const label = formatType(type);
  const run = (bytes: Uint8Array) => receiveLabelled(from, tag, label, bytes);
  const [y] = effect(`receive ${label} from ${from} as ${tag}`, [], [type], run);
  if (!(like instanceof Value)) return y;
  return differentiable(y, like, (dy) => send(dy, from, tag ^ TAGS.gradient).broadcast(type.shape));
}

export function barrier(group: Group): void {
  if (group.length === 1) return;
  placeIn(group);
  effect(`barrier among [${group}]`, [], [], () => agree(group, 'barrier'));
}
