/** Linear algebra. */
import { mayEqual, span } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import * as contraction from '../../ops/composites/einsum.ts';
import { eye } from '../../ops/composites/indexing.ts';
import * as math from '../../ops/composites/math.ts';
import { l2Normalize } from '../../ops/composites/nn.ts';
import { iota, productOfDims, reshapeTo, squeeze, unsqueeze } from '../../ops/composites/shape.ts';
import { check } from '../../ops/primitives/primitive.ts';
import { type Axes, ints, type Value } from '../../ops/value.ts';
import { compute, type Tensor } from '../tensor.ts';
import { binary, listed, promoted, realBinary, unary } from './operands.ts';
import { type Optional, optionsOf } from './options.ts';

/** NumPy's matmul: leading axes broadcast, and a vector counts as a row on the left and as a column on the right. */
export const matmul = (a: Tensor, b: Tensor): Tensor => binary(a, b, math.matmul);

export { matmul as bmm, matmul as mm, matmul as mv };

export const outer = (a: Tensor, b: Tensor): Tensor =>
  binary(a, b, (x, y) => math.times(x.reshape([-1, 1]), y.reshape([-1])));

function contract(a: Value, b: Value, ofA: Axes, ofB: Axes): Value {
  const [inA, inB] = [[ofA].flat().map((axis) => a.axis(axis)), [ofB].flat().map((axis) => b.axis(axis))];
  const fits = inA.length === inB.length && inA.every((axis, i) => mayEqual(a.shape[axis], b.shape[inB[i]]));
  check(fits, `axes [${inA}] of [${a.shape}] do not match axes [${inB}] of [${b.shape}]`);
  const [left, right] = [asMatrix(a, inA), asMatrix(b, inB)];
  return reshapeTo(math.matmul(left.matrix, right.matrix, false, true), [...left.kept, ...right.kept]);
}

function asMatrix(x: Value, summed: readonly number[]) {
  const others = span(0, x.rank).filter((axis) => !summed.includes(axis));
  const [kept, inner] = [others, summed].map((axes) => axes.map((axis) => x.dim(axis)));
  return { kept, matrix: reshapeTo(x.transpose([...others, ...summed]), [productOfDims(kept), productOfDims(inner)]) };
}

/** Sums the products over the last `axes` axes of a and the first of b, or over two lists of axes. */
export const tensorDot = (a: Tensor, b: Tensor, axes: number | readonly [Axes, Axes]): Tensor =>
  binary(a, b, (x, y) => {
    if (typeof axes === 'number') return contract(x, y, span(-axes, 0), span(0, axes));
    check(Array.isArray(axes), 'tensorDot needs a number of axes, or a pair of lists of them');
    return contract(x, y, axes[0], axes[1]);
  });

/** NumPy's dot: over the last axis of a and the last but one of b. */
export const dot = (a: Tensor, b: Tensor): Tensor =>
  binary(a, b, (x, y) => contract(x, y, -1, Math.max(y.rank - 2, 0)));
export const inner = (a: Tensor, b: Tensor): Tensor => binary(a, b, (x, y) => contract(x, y, -1, -1));

export const einsum = (equation: string, ...operands: Tensor[]): Tensor =>
  compute(() => contraction.einsum(equation, promoted(...listed(operands))));

/** beta · x + alpha · a · b. A beta of zero also hides what is not a number. */
export function addmm(
  x: Tensor,
  a: Tensor,
  b: Tensor,
  ...given: Optional<{ beta: number; alpha: number }, 'beta'>
): Tensor {
  const { beta = 1, alpha = 1 } = optionsOf('addmm', given, ['beta', 'alpha']);
  return compute(() => {
    const [start, left, right, ofStart, ofProduct] = promoted(x, a, b, beta, alpha);
    const product = math.matmul(left, right).mul(ofProduct);
    return beta === 0 ? product : product.add(start.mul(ofStart));
  });
}

export { addmm as baddbmm };

export function kron(a: Tensor, b: Tensor): Tensor {
  return binary(a, b, (x, y) => {
    const rank = Math.max(x.rank, y.rank);
    const [outside, inside] = [x, y].map((v) => [...span(v.rank, rank).fill(1), ...v.dims()]);
    const blocks = math.times(
      reshapeTo(
        x,
        outside.flatMap((dim) => [dim, 1]),
      ),
      reshapeTo(
        y,
        inside.flatMap((dim) => [1, dim]),
      ),
    );
    return reshapeTo(
      blocks,
      outside.map((dim, axis) => productOfDims([dim, inside[axis]])),
    );
  });
}

/** By default, along the first axis of size 3. */
export function cross(a: Tensor, b: Tensor, ...given: Optional<{ axis: number }, 'axis'>): Tensor {
  return binary(a, b, (x, y) => {
    const { axis = x.shape.indexOf(3) } = optionsOf('cross', given, ['axis']);
    check(x.rank === y.rank && x.size(axis) === 3 && y.size(axis) === 3, 'cross needs an axis of size 3 in both');
    const [next, last] = [ints([1, 2, 0]), ints([2, 0, 1])];
    return x
      .gather(next, axis)
      .mul(y.gather(last, axis))
      .sub(x.gather(last, axis).mul(y.gather(next, axis)));
  });
}

function diagonalOf(x: Value, offset: number, first: number, second: number): Value {
  const others = span(0, x.rank).filter((axis) => axis !== x.axis(first) && axis !== x.axis(second));
  const corner = x
    .transpose([...others, first, second])
    .slice(-2, Math.max(-offset, 0))
    .slice(-1, Math.max(offset, 0));
  const length = Math.min(corner.size(-2), corner.size(-1));
  const picks = unsqueeze(iota(length), 1).broadcast([...corner.dims().slice(0, -2), length, 1]);
  return squeeze(apply('gatherElements', [corner, picks], { axis: x.rank - 1 }), -1);
}

/** The diagonal of two axes becomes the last axis. */
export function diagonal(
  x: Tensor,
  ...given: Optional<{ offset: number; dim1: number; dim2: number }, 'offset'>
): Tensor {
  const { offset = 0, dim1 = 0, dim2 = 1 } = optionsOf('diagonal', given, ['offset', 'dim1', 'dim2']);
  return unary(x, (v) => diagonalOf(v, offset, dim1, dim2));
}

export const trace = (x: Tensor): Tensor => unary(x, (v) => diagonalOf(v, 0, 0, 1).sum(-1));

/** A tensor with the shape of x twice over, and x on its diagonal. */
export function diag(x: Tensor): Tensor {
  return unary(x, (v) => {
    const count = productOfDims(v.dims());
    return eye(count, count, 'bool')
      .where(v.reshape([-1]), 0)
      .reshape([...v.dims(), ...v.dims()]);
  });
}

export function cosineSimilarity(
  a: Tensor,
  b: Tensor,
  ...given: Optional<{ axis: number; eps: number }, 'axis'>
): Tensor {
  const { axis = 1, eps = 1e-8 } = optionsOf('cosineSimilarity', given, ['axis', 'eps']);
  return realBinary(a, b, (x, y) => {
    const wide = x.dtype === 'float64' ? x.dtype : 'float32';
    const [p, q] = [x.broadcast(y.dims()), y.broadcast(x.dims())].map((v) => l2Normalize(v.cast(wide), axis, eps ** 2));
    return p.mul(q).sum(axis).cast(x.dtype);
  });
}
