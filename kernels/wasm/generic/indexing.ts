import { fault, INDEX_OUT_OF_RANGE } from '../fault';
import { copyBytes } from './bytes';
import { compute } from './scalar';
import { addressAt, CHUNK, CHUNK_BYTES, DType, dtypeOf, itemSize, narrow, read, widen } from './wide';

@unmanaged
class IndexArgs {
  indices!: usize;
  /** The length of the indexed axis, and its stride in bytes. */
  size!: i32;
  stride!: i32;
}

/** Reads a chunk of indices as 32-bit positions, eight bytes apart. Those out of range become -1. */
function readPositions(args: IndexArgs, first: i32, count: i32, into: usize): void {
  const size = <i64>args.size;
  const wrap = dtypeOf(args.indices) === DType.Uint64 ? 0 : size;
  read(args.indices, first, count, into);
  for (let at = into; at < into + 8 * count; at += 8) {
    const index = load<i64>(at);
    const position = index < 0 ? index + wrap : index;
    store<i32>(at, <u64>position < <u64>size ? <i32>position : -1);
  }
}

/** From dense [outer, size, row] to [outer, count, row], where a row has `stride` bytes. A task is one row. */
@unmanaged
class GatherRowsArgs extends IndexArgs {
  x!: usize;
  result!: usize;
  count!: i32;
  /** Whether an index out of range gives zeros, rather than a fault. */
  forgives!: i32;
}

export function gatherRows(args: GatherRowsArgs, begin: i32, end: i32, scratch: usize): void {
  const bytes = args.stride;
  let cachedFirst = -1;
  let cachedCount = 0;
  for (let task = begin, count = 0; task < end; task += count) {
    const first = task % args.count;
    count = min(min(CHUNK, end - task), args.count - first);
    if (first !== cachedFirst || count > cachedCount) readPositions(args, first, count, scratch);
    cachedFirst = first;
    cachedCount = count;
    const rows = args.x + (task / args.count) * args.size * bytes;
    for (let i = 0, to = args.result + task * bytes; i < count; i++, to += bytes) {
      const position = load<i32>(scratch + 8 * i);
      if (position < 0) {
        if (args.forgives) memory.fill(to, 0, bytes);
        else fault(INDEX_OUT_OF_RANGE);
      } else if (bytes === 4) store<u32>(to, load<u32>(rows + 4 * position));
      else copyBytes(to, rows + position * bytes, bytes);
    }
  }
}

/** `x` has the shape of the indices, and stands still along the indexed axis. */
@unmanaged
class GatherElementsArgs extends IndexArgs {
  x!: usize;
  result!: usize;
}

/** A task is one index. */
export function gatherElements(args: GatherElementsArgs, begin: i32, end: i32, scratch: usize): void {
  const bytes = itemSize(dtypeOf(args.x));
  for (let first = begin, count = 0; first < end; first += count) {
    count = min(CHUNK, end - first);
    readPositions(args, first, count, scratch);
    for (let i = 0; i < count; i++) {
      const position = load<i32>(scratch + 8 * i);
      if (position < 0) fault(INDEX_OUT_OF_RANGE);
      else copyBytes(args.result + (first + i) * bytes, addressAt(args.x, first + i) + position * args.stride, bytes);
    }
  }
}

/** `target` is changed in place, and is described like the `x` above. */
@unmanaged
class ScatterElementsArgs extends IndexArgs {
  target!: usize;
  updates!: usize;
  count!: i32;
  op!: i32;
}

/** Updates may meet in one element, so all are one task. */
export function scatterElements(args: ScatterElementsArgs, _begin: i32, _end: i32, scratch: usize): void {
  const dtype = dtypeOf(args.target);
  const updates = scratch + CHUNK_BYTES;
  const element = updates + CHUNK_BYTES;
  for (let first = 0, count = 0; first < args.count; first += count) {
    count = min(CHUNK, args.count - first);
    readPositions(args, first, count, scratch);
    read(args.updates, first, count, updates);
    for (let i = 0; i < count; i++) {
      const position = load<i32>(scratch + 8 * i);
      if (position < 0) {
        fault(INDEX_OUT_OF_RANGE);
        return;
      }
      const address = addressAt(args.target, first + i) + position * args.stride;
      widen(dtype, address, 0, 1, element);
      store<i64>(element, compute(args.op, dtype, load<i64>(element), load<i64>(updates + 8 * i)));
      narrow(dtype, element, 1, address, 0);
    }
  }
}

/** Like the above for float32 sums, where each index stands for a row of `bytes`. `updates` is dense. */
@unmanaged
class AddRowsArgs extends IndexArgs {
  target!: usize;
  updates!: usize;
  count!: i32;
  bytes!: i32;
}

export function addRows(args: AddRowsArgs, _begin: i32, _end: i32, scratch: usize): void {
  const bytes = args.bytes;
  for (let row = 0; row < args.count; row++) {
    if (row % CHUNK === 0) readPositions(args, row, min(CHUNK, args.count - row), scratch);
    const position = load<i32>(scratch + 8 * (row % CHUNK));
    if (position < 0) {
      fault(INDEX_OUT_OF_RANGE);
      return;
    }
    const to = addressAt(args.target, row) + position * args.stride;
    const from = args.updates + row * bytes;
    let at = 0;
    for (; at + 16 <= bytes; at += 16) v128.store(to + at, f32x4.add(v128.load(to + at), v128.load(from + at)));
    for (; at < bytes; at += 4) store<f32>(to + at, load<f32>(to + at) + load<f32>(from + at));
  }
}
