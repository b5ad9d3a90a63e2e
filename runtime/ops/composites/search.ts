import { apply } from '../builder.ts';
import type { Dim, Value } from '../value.ts';
import { scatterAlong, segmentReduce, topK } from './indexing.ts';
import { cumsum } from './math.ts';
import { full, iota, plusOne } from './shape.ts';

/**
 * For each target, how many elements of an ascending last axis lie below it, or with `orEqual` not above it, as int32.
 * `sorted` is one vector, or has the leading axes of the targets.
 */
export function countBelow(sorted: Value, targets: Value, orEqual: boolean): Value {
  const size = sorted.size(-1);
  const at = (places: Value) =>
    sorted.rank === 1 ? sorted.gather(places) : apply('gatherElements', [sorted, places], { axis: sorted.rank - 1 });
  let count = full(targets.dims(), 0, 'int32');
  // A binary search for all targets at once, which settles one bit of each count in a round.
  for (let bit = size ? 2 ** Math.floor(Math.log2(size)) : 0; bit >= 1; bit /= 2) {
    const more = count.add(bit).minimum(size);
    const last = at(more.sub(1));
    count = (orEqual ? targets.less(last) : targets.lessEqual(last)).where(count, more);
  }
  return count;
}

/** For each element of a vector, the int32 position of the first that equals it. */
export function firstOccurrences(x: Value): Value {
  const [ascending, order] = topK(x, x.dim(0), 0, false);
  const starts = countBelow(ascending, x, false).minimum(x.size(0) - 1);
  return x.equal(x).where(order.gather(starts), iota(x.dim(0)));
}

/** The rows that share a key add up in the first of them, and the others become zeros. */
export const addRepeats = (keys: Value, rows: Value): Value =>
  segmentReduce(rows, firstOccurrences(keys), keys.dim(0), 'add', 0);

/** For each of `total` positions, which run it lies in, given where the runs end. Runs may be empty. */
export function runsEndingAt(ends: Value, total: Dim): Value {
  const marks = full([plusOne(total)], 0, 'int32');
  return cumsum(scatterAlong(marks, 0, ends, marks.like(1), 'add'), 0).slice(0, 0, -1);
}
