/** Sparse matrices. Their products never make a dense copy, and are differentiable by the values and the dense operand. */
import { type DType, isInteger } from '../core/dtype.ts';
import { InputError, ShapeError } from '../core/errors.ts';
import { formatType, toNumbers } from '../core/ndarray.ts';
import { formatShape, fromStoredShape, mayEqual, mayMatch, normalizeAxis, sameShape } from '../core/shape.ts';
import { gatherND, scatterND, segmentReduce } from '../ops/composites/indexing.ts';
import { runsEndingAt } from '../ops/composites/search.ts';
import { concat, full, stack, unsqueeze, unstack } from '../ops/composites/shape.ts';
import { compressed, type Entries, entriesOf, merged } from '../ops/composites/sparse.ts';
import { check } from '../ops/primitives/primitive.ts';
import type { Value } from '../ops/value.ts';
import { type Composite, PARTS } from './composite.ts';
import { checkShape } from './data.ts';
import { binary, checkTensor, type Operand, promoted, read, realBinary } from './ops/operands.ts';
import { isTracing } from './slot.ts';
import { compute, computeAll, Tensor } from './tensor.ts';

/** Marks a matrix that was derived from a valid one, so that its indices need not be read again. */
const DERIVED = Symbol('derived');

/** @internal */
export function checkIndices(name: string, indices: Tensor, shape: readonly number[]): void {
  if (!(indices instanceof Tensor)) throw new InputError(`${name} must be a Tensor`);
  if (isInteger(indices.dtype) && mayMatch(fromStoredShape(indices.shape), fromStoredShape(shape))) return;
  throw new ShapeError(`${name} must be integers of shape ${formatShape(shape)}, not ${formatType(indices)}`);
}

function checkRange(indices: Tensor, limits: readonly number[]): void {
  const stray = toNumbers(indices.array()).find((index, i) => index < 0 || index >= limits[i % limits.length]);
  if (stray !== undefined) throw new InputError(`a sparse tensor has the index ${stray}, which is outside its shape`);
}

/** Entries at one position add up. */
abstract class SparseMatrix {
  readonly values: Tensor;
  readonly shape: readonly number[];

  constructor(values: Tensor, shape: readonly number[]) {
    if (!(values instanceof Tensor)) throw new InputError('the values must be a Tensor');
    this.values = values;
    this.shape = checkShape(shape);
    if (shape.length === 2 && values.ndim === 1) return;
    throw new ShapeError(
      `a sparse tensor is a matrix with a vector of values, not ${formatShape(shape)} with ${formatType(values)}`,
    );
  }

  /** @internal Inside `compute`. */
  abstract entries(): Entries;

  /** The same positions with other values. */
  protected abstract withValues(values: Tensor): this;

  get dtype(): DType {
    return this.values.dtype;
  }

  get ndim(): number {
    return 2;
  }

  /** The number of stored values. */
  get size(): number {
    return this.values.size;
  }

  get itemsize(): number {
    return this.values.itemsize;
  }

  astype(dtype: DType): this {
    return this.withValues(this.values.astype(dtype));
  }

  abs(): this {
    return this.withValues(this.values.abs());
  }

  neg(): this {
    return this.withValues(this.values.neg());
  }

  /** By a number, or by a dense tensor that broadcasts to this shape. */
  mul(other: Operand): this {
    return this.withValues(binary(this.values, other, (values, dense) => values.mul(this.#atEntries(dense))));
  }

  div(other: Operand): this {
    return this.withValues(realBinary(this.values, other, (values, dense) => values.div(this.#atEntries(dense))));
  }

  /** The elements of a dense operand at the positions of the values. */
  #atEntries(dense: Value): Value {
    if (!dense.rank) return dense;
    const matrix = dense.rank === 1 ? unsqueeze(dense, 0) : dense;
    const fits = matrix.rank === 2 && matrix.shape.every((size, axis) => size === 1 || size === this.shape[axis]);
    check(fits, `${formatShape(dense.shape)} does not broadcast to ${formatShape(this.shape)}`);
    const { rows, columns } = this.entries();
    const coordinates = [rows, columns].map((indices, axis) => indices.minimum(matrix.size(axis) - 1));
    return gatherND(matrix, stack(coordinates, 1));
  }

  /** The product with a dense matrix or vector. */
  mm(dense: Tensor): Tensor {
    return binary(this.values, dense, (values, other) => {
      const fits = (other.rank === 1 || other.rank === 2) && mayEqual(other.shape[0], this.shape[1]);
      check(fits, `a sparse ${formatShape(this.shape)} cannot multiply ${formatShape(other.shape)}`);
      const { rows, columns } = this.entries();
      const terms = other.gather(columns).mul(other.rank === 1 ? values : unsqueeze(values, 1));
      return segmentReduce(terms, rows, this.shape[0], 'add', 0);
    });
  }

  mv(vector: Tensor): Tensor {
    return this.mm(vector);
  }

  /** A dense result, which keeps the summed axis. */
  sum(axis: number): Tensor {
    const summed = normalizeAxis(axis, 2);
    return compute(() => {
      const { rows, columns, values } = this.entries();
      return unsqueeze(segmentReduce(values, summed ? rows : columns, this.shape[1 - summed], 'add', 0), summed);
    });
  }

  toDense(): Tensor {
    return compute(() => {
      const { rows, columns, values } = this.entries();
      return scatterND(
        full(this.shape, 0, values.dtype),
        stack([rows, columns], 1),
        values,
        values.dtype === 'bool' ? 'maximum' : 'add',
      );
    });
  }

  toCoo(): COOTensor {
    return cooOf(() => this.entries(), this.shape);
  }

  toCsr(): CSRTensor {
    return csrOf(() => this.entries(), this.shape);
  }

  /** @internal The entries of the sum, in order and with one for each position. */
  protected entriesWith(other: SparseMatrix): Entries {
    check(
      other instanceof SparseMatrix && sameShape(other.shape, this.shape),
      'a sparse tensor can be added only to another of its shape',
    );
    const [own, theirs] = [this.entries(), other.entries()];
    const [rows, columns] = [concat([own.rows, theirs.rows], 0), concat([own.columns, theirs.columns], 0)];
    return merged({ rows, columns, values: concat(promoted(this.values, other.values), 0) }, this.shape[1]);
  }

  toString(): string {
    return `${this.constructor.name}(shape=${formatShape(this.shape)}, dtype=${this.dtype}, size=${this.size})`;
  }
}

/** A matrix as the coordinates [count, 2] of its values. */
export class COOTensor extends SparseMatrix {
  readonly indices: Tensor;

  constructor(indices: Tensor, values: Tensor, shape: readonly number[]);
  /** @internal */
  constructor(indices: Tensor, values: Tensor, shape: readonly number[], origin: symbol);
  constructor(indices: Tensor, values: Tensor, shape: readonly number[], origin?: symbol) {
    super(values, shape);
    this.indices = indices;
    if (origin === DERIVED) return;
    checkIndices('the indices', indices, [values.size, 2]);
    if (!isTracing()) checkRange(indices, shape);
  }

  /** @internal */
  entries(): Entries {
    const [rows, columns] = unstack(this.indices.operand.cast('int32'), 1);
    return { rows, columns, values: this.values.operand };
  }

  protected withValues(values: Tensor): this {
    return new COOTensor(this.indices, values, this.shape, DERIVED) as this;
  }

  /** In row-major order, with one entry for each position. */
  coalesce(): COOTensor {
    return cooOf(() => merged(this.entries(), this.shape[1]), this.shape);
  }

  add(other: COOTensor | CSRTensor): COOTensor {
    return cooOf(() => this.entriesWith(other), this.shape);
  }

  toTuple(): [indices: Tensor, values: Tensor, shape: readonly number[]] {
    return [this.indices, this.values, this.shape];
  }

  /** @internal */
  [PARTS](): ReturnType<Composite[typeof PARTS]> {
    const parts = this.toTuple();
    return { parts, rebuild: (others) => new COOTensor(...(others as typeof parts), DERIVED) };
  }
}

/** A matrix by rows: row i has the entries from `indptr[i]` up to `indptr[i + 1]`, and `indices` holds their columns. */
export class CSRTensor extends SparseMatrix {
  readonly indptr: Tensor;
  readonly indices: Tensor;

  constructor(indptr: Tensor, indices: Tensor, values: Tensor, shape: readonly number[]);
  /** @internal */
  constructor(indptr: Tensor, indices: Tensor, values: Tensor, shape: readonly number[], origin: symbol);
  constructor(indptr: Tensor, indices: Tensor, values: Tensor, shape: readonly number[], origin?: symbol) {
    super(values, shape);
    this.indptr = indptr;
    this.indices = indices;
    if (origin === DERIVED) return;
    checkIndices('indptr', indptr, [shape[0] + 1]);
    checkIndices('the indices', indices, [values.size]);
    if (isTracing()) return;
    checkRange(indices, [shape[1]]);
    const starts = toNumbers(indptr.array());
    if (starts[0] !== 0 || starts.at(-1) !== values.size || starts.some((start, i) => start < starts[i - 1])) {
      throw new InputError(`indptr must rise from 0 to ${values.size}, the number of values`);
    }
  }

  /** @internal */
  entries(): Entries {
    const values = this.values.operand;
    const rows = runsEndingAt(this.indptr.operand.cast('int32').slice(0, 1), values.dim(0));
    return { rows, columns: this.indices.operand.cast('int32'), values };
  }

  protected withValues(values: Tensor): this {
    return new CSRTensor(this.indptr, this.indices, values, this.shape, DERIVED) as this;
  }

  add(other: COOTensor | CSRTensor): CSRTensor {
    return csrOf(() => this.entriesWith(other), this.shape);
  }

  toTuple(): [indptr: Tensor, indices: Tensor, values: Tensor, shape: readonly number[]] {
    return [this.indptr, this.indices, this.values, this.shape];
  }

  /** @internal */
  [PARTS](): ReturnType<Composite[typeof PARTS]> {
    const parts = this.toTuple();
    return { parts, rebuild: (others) => new CSRTensor(...(others as typeof parts), DERIVED) };
  }
}

function cooOf(entries: () => Entries, shape: readonly number[]): COOTensor {
  const [indices, values] = computeAll(() => {
    const { rows, columns, values } = entries();
    return [stack([rows, columns], 1), values];
  });
  return new COOTensor(indices, values, shape, DERIVED);
}

function csrOf(entries: () => Entries, shape: readonly number[]): CSRTensor {
  const [indptr, indices, values] = computeAll(() => compressed(entries(), shape));
  return new CSRTensor(indptr, indices, values, shape, DERIVED);
}

/** The elements of a matrix that are not zero. */
export const denseToSparseCoo = (x: Tensor): COOTensor => cooOf(() => entriesOf(read(x)), checkTensor(x).shape);
export const denseToSparseCsr = (x: Tensor): CSRTensor => csrOf(() => entriesOf(read(x)), checkTensor(x).shape);
