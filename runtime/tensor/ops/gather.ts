/** Operators that read or write chosen elements. Negative indices count from the end; others out of range are errors. */
import { rangeOf } from '../../core/dtype.ts';
import { formatShape, mayMatch } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import * as indexing from '../../ops/composites/indexing.ts';
import { full, moveAxis, unsqueeze } from '../../ops/composites/shape.ts';
import type { Combine } from '../../ops/primitives/indexing.ts';
import { check, checkIndices } from '../../ops/primitives/primitive.ts';
import type { Value } from '../../ops/value.ts';
import type { Tensor } from '../tensor.ts';
import { dimsOf, maskOf, type Operand, read, type Size, stretched, unary, valueAs } from './operands.ts';
import { choose, type Optional, optionsOf } from './options.ts';

/** Integers in a dtype that holds any position. */
function positions(indices: Tensor): Value {
  checkIndices(read(indices));
  return indices.dtype === 'int32' ? indices.operand : indices.operand.cast('int64');
}

/** NumPy's take: the axes of the indices replace `axis`. */
export function gather(
  x: Tensor,
  indices: Tensor,
  axis: number,
  ...given: Optional<{ batchDims: number }, 'batchDims'>
): Tensor {
  const { batchDims = 0 } = optionsOf('gather', given, ['batchDims']);
  return unary(x, (v) =>
    indexing.gatherBatched(v, read(indices), axis, batchDims < 0 ? batchDims + indices.ndim : batchDims),
  );
}

export const indexSelect = (x: Tensor, axis: number, indices: Tensor): Tensor =>
  unary(x, (v) => v.gather(read(indices).reshape([-1]), axis));

/** PyTorch's gather: each index replaces its own position along `axis`. */
export const gatherElements = (x: Tensor, axis: number, indices: Tensor): Tensor =>
  unary(x, (v) => apply('gatherElements', [v, read(indices)], { axis: v.axis(axis) }));

export { gatherElements as gatherD };

/** The last axis of the indices holds coordinates. */
export const gatherNd = (x: Tensor, indices: Tensor): Tensor =>
  unary(x, (v) => indexing.gatherND(v, positions(indices)));

export const maskedSelect = (x: Tensor, mask: Tensor): Tensor =>
  unary(x, (v) => indexing.maskedSelect(v, maskOf(mask)));

/** The coordinates of the elements that are not zero, as int64 [count, rank]. */
export const nonzero = (x: Tensor): Tensor => unary(x, (v) => apply('nonZero', [v], {}).cast('int64'));

/** A copy of x with `source` written where `gatherElements` would read. */
export const scatter = (x: Tensor, axis: number, indices: Tensor, source: Operand): Tensor =>
  unary(x, (v) => indexing.scatterAlong(v, axis, read(indices), valueAs(source, v.dtype), 'replace'));

const REDUCTIONS = { none: 'replace', add: 'add', mul: 'mul', max: 'maximum', min: 'minimum' } as const;

export function tensorScatterElements(
  x: Tensor,
  indices: Tensor,
  updates: Tensor,
  ...given: Optional<{ axis: number; reduction: keyof typeof REDUCTIONS }, 'axis'>
): Tensor {
  const { axis = 0, reduction = 'none' } = optionsOf('tensorScatterElements', given, ['axis', 'reduction']);
  const combine = choose('tensorScatterElements', 'reduction', reduction, REDUCTIONS);
  return unary(x, (v) => indexing.scatterAlong(v, axis, read(indices), read(updates), combine));
}

function scatterAt(x: Value, coordinates: Value, updates: Value, combine: Combine): Value {
  const dims = [...coordinates.dims().slice(0, -1), ...x.dims().slice(coordinates.size(-1))];
  return indexing.scatterND(x, coordinates, stretched(updates, dims), combine);
}

const scatterWith = (combine: Combine, x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  unary(x, (v) => scatterAt(v, positions(indices), valueAs(updates, v.dtype), combine));

/** A copy of x with the updates combined in where `gatherNd` would read. */
export const tensorScatterUpdate = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  scatterWith('replace', x, indices, updates);
export const tensorScatterAdd = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  scatterWith('add', x, indices, updates);
export const tensorScatterMul = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  scatterWith('mul', x, indices, updates);
export const tensorScatterMax = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  scatterWith('maximum', x, indices, updates);
export const tensorScatterMin = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  scatterWith('minimum', x, indices, updates);
export const tensorScatterSub = (x: Tensor, indices: Tensor, updates: Operand): Tensor =>
  unary(x, (v) => scatterAt(v, positions(indices), valueAs(updates, v.dtype).neg(), 'add'));

/** Zeros of the given shape, with the updates added in. */
export const scatterNd = (indices: Tensor, updates: Tensor, shape: readonly Size[]): Tensor =>
  unary(updates, (v) => scatterAt(full(dimsOf(shape), 0, v.dtype), positions(indices), v, 'add'));

/** A copy of x with `value` at the given positions of an axis. */
export function indexFill(x: Tensor, axis: number, indices: Tensor, value: Operand): Tensor {
  return unary(x, (v) =>
    moveAxis(
      scatterAt(moveAxis(v, axis, 0), positions(indices).reshape([-1, 1]), valueAs(value, v.dtype), 'replace'),
      0,
      axis,
    ),
  );
}

function segments(combine: Combine, x: Tensor, ids: Tensor, count: Size, neutralOf: (x: Value) => number): Tensor {
  return unary(x, (v) => {
    const fits = mayMatch(v.shape.slice(0, read(ids).rank), ids.operand.shape);
    check(fits, `segment ids ${formatShape(ids.shape)} do not match the first axes of ${formatShape(v.shape)}`);
    return indexing.segmentReduce(v, positions(ids), dimsOf(count)[0], combine, neutralOf(v));
  });
}

/** Combines the rows that share an id. Rows with a negative id are left out. */
export const unsortedSegmentSum = (x: Tensor, ids: Tensor, count: Size): Tensor =>
  segments('add', x, ids, count, () => 0);
export const unsortedSegmentProd = (x: Tensor, ids: Tensor, count: Size): Tensor =>
  segments('mul', x, ids, count, () => 1);
export const unsortedSegmentMax = (x: Tensor, ids: Tensor, count: Size): Tensor =>
  segments('maximum', x, ids, count, (v) => rangeOf(v.dtype)[0]);
export const unsortedSegmentMin = (x: Tensor, ids: Tensor, count: Size): Tensor =>
  segments('minimum', x, ids, count, (v) => rangeOf(v.dtype)[1]);

/** Reverses the first `lengths[b]` steps of each sequence b. */
export function reverseSequence(
  x: Tensor,
  lengths: Tensor,
  seqDim: number,
  ...given: Optional<{ batchDim: number }, 'batchDim'>
): Tensor {
  const { batchDim = 0 } = optionsOf('reverseSequence', given, ['batchDim']);
  return unary(x, (v) => indexing.reverseSequence(v, positions(lengths), seqDim, batchDim));
}

function update(variable: Tensor, change: (old: Value) => Value): Tensor {
  const changed = unary(variable, (old) => stretched(change(old), old.dims()));
  return variable.assignValue(changed);
}

/** These change their first argument, and give it. No gradient flows through. */
export const assign = (variable: Tensor, value: Operand): Tensor =>
  update(variable, (old) => valueAs(value, old.dtype));
export const assignAdd = (variable: Tensor, value: Operand): Tensor =>
  update(variable, (old) => old.add(valueAs(value, old.dtype)));
export const assignSub = (variable: Tensor, value: Operand): Tensor =>
  update(variable, (old) => old.sub(valueAs(value, old.dtype)));

const updateRows = (combine: Combine, variable: Tensor, indices: Tensor, rows: Tensor): Tensor =>
  update(variable, (old) => scatterAt(old, unsqueeze(positions(indices), -1), valueAs(rows, old.dtype), combine));

/** The same, for the rows at the given indices. */
export const scatterUpdate = (variable: Tensor, indices: Tensor, rows: Tensor): Tensor =>
  updateRows('replace', variable, indices, rows);
export const scatterAdd = (variable: Tensor, indices: Tensor, rows: Tensor): Tensor =>
  updateRows('add', variable, indices, rows);
