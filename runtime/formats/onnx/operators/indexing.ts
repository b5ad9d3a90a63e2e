import { isFloat } from '../../../core/dtype.ts';
import { apply } from '../../../ops/builder.ts';
import { gatherND, oneHot, reverseSequence, scatterND, topK } from '../../../ops/composites/indexing.ts';
import { cumsum } from '../../../ops/composites/math.ts';
import { concat, flatten, full, iota, moveAxis, productOfDims } from '../../../ops/composites/shape.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { type Dim, ints, type Value } from '../../../ops/value.ts';
import { choice, flag, type Importers, importer, int, nonEmpty, numberIn, unrolled } from '../importer.ts';
import { COMBINATIONS } from '../vocabulary.ts';

const ravel = (x: Value): Value => x.reshape([productOfDims(x.dims())]);

/** The positions at which a vector is not zero. */
const positionsOf = (mask: Value): Value => ravel(apply('nonZero', [mask], {}));

/** The vector in which `values[i]` stands at `places[i]`. */
const placed = (values: Value, places: Value): Value =>
  apply('scatterElements', [values, places, values], { axis: 0, combine: 'replace' });

const ascending = (vector: Value, count: Dim): Value[] => topK(vector, count, 0, false);

/** The stable lexicographic order of the rows of a matrix: one stable sort for each column, from the last. */
function orderOfRows(rows: Value): Value {
  const count = rows.dim(0);
  const sortBy = (order: Value, column: number) => {
    const keys = ravel(rows.slice(1, column, column + 1)).gather(order);
    return order.gather(ascending(keys, count)[1]);
  };
  const given = iota(count);
  return unrolled(rows.size(1), 'elements in a slice', (columns) => columns.reduceRight(sortBy, given));
}

/** The distinct slices along an axis, where each first occurs, which of them each slice is, and how often. */
function unique(x: Value, axis: number, sorted: boolean): Value[] {
  const rows = flatten(moveAxis(x, axis, 0), 1);
  const order = orderOfRows(rows);
  const ranked = rows.gather(order);
  const changes = ranked
    .slice(0, 1)
    .notEqual(ranked.slice(0, 0, -1))
    .reduce('max', 1);
  const opensRun = concat([full([1], 1, 'bool'), changes], 0).slice(0, 0, rows.dim(0));
  const starts = positionsOf(opensRun);
  let first = order.gather(starts);
  let inverse = placed(cumsum(opensRun.cast('int32'), 0).sub(1), order);
  let counts = concat([starts, ints([rows.dim(0)])], 0)
    .slice(0, 1)
    .sub(starts);
  if (!sorted) {
    const [earliest, runs] = ascending(first, first.dim(0));
    inverse = placed(iota(first.dim(0)), runs).gather(inverse);
    counts = counts.gather(runs);
    first = earliest;
  }
  return [x.gather(first, axis), ...[first, inverse, counts].map((list) => list.cast('int64'))];
}

const reduction = choice(COMBINATIONS, 'none');

const scatterElements = importer(3, { axis: int(0), reduction }, (inputs, { axis, reduction: combine }) =>
  apply('scatterElements', inputs, { axis: inputs[0].axis(axis), combine }),
);

export const INDEXING: Importers = {
  Gather: importer(2, { axis: int(0) }, ([x, indices], { axis }) => x.gather(indices, axis)),
  GatherElements: importer(2, { axis: int(0) }, ([x, indices], { axis }) =>
    apply('gatherElements', [x, indices], { axis: x.axis(axis) }),
  ),
  GatherND: importer(2, { batch_dims: int(0) }, ([x, indices], { batch_dims }) => gatherND(x, indices, batch_dims)),
  Scatter: scatterElements,
  ScatterElements: scatterElements,
  ScatterND: importer(3, { reduction }, ([x, indices, updates], { reduction: combine }) =>
    scatterND(x, indices, updates, combine),
  ),
  OneHot: importer(3, { axis: int(-1) }, ([given, depth, values], { axis }) => {
    const count = Math.trunc(numberIn(depth));
    check(count > 0, `${count} is no valid depth`);
    const indices = isFloat(given.dtype) ? given.cast('int32') : given.cast('int64');
    const [off, on] = [0, 1].map((i) => values.slice(0, i, i + 1).reshape([]));
    return oneHot(indices.less(0).where(indices.add(count), indices), count, on, off, axis);
  }),
  ReverseSequence: importer(2, { batch_axis: int(1), time_axis: int(0) }, ([x, lengths], { batch_axis, time_axis }) =>
    reverseSequence(x, lengths, time_axis, batch_axis),
  ),

  NonZero: importer(1, {}, ([x]) => apply('nonZero', [x], {}).transpose([1, 0]).cast('int64')),
  Compress: importer(2, { axis: int.optional }, ([x, condition], { axis }) =>
    (axis === undefined ? ravel(x) : x).gather(positionsOf(ravel(condition)), axis),
  ),
  Unique: importer(1, { axis: int.optional, sorted: flag(true) }, ([x], { axis, sorted }) =>
    unique(axis === undefined ? ravel(x) : x, axis ?? 0, sorted),
  ),
  NonMaxSuppression: importer([2, 5], { center_point_box: flag(false) }, (inputs, { center_point_box }) => {
    const [boxes, scores, limit, overlap, least] = inputs;
    const or = (input: Value, fallback: number) => (nonEmpty(input) ? numberIn(input) : fallback);
    return apply('nonMaxSuppression', [boxes, scores], {
      centered: center_point_box,
      maxPerClass: Math.max(0, Math.min(or(limit, 0), 2 ** 31 - 1)),
      iouThreshold: or(overlap, 0),
      scoreThreshold: or(least, -Infinity),
    }).cast('int64');
  }),
};
