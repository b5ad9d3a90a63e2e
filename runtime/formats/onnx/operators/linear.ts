import { apply } from '../../../ops/builder.ts';
import { einsum } from '../../../ops/composites/einsum.ts';
import { argReduce } from '../../../ops/composites/indexing.ts';
import { matmul } from '../../../ops/composites/math.ts';
import { full, iota, unsqueeze } from '../../../ops/composites/shape.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import type { Value } from '../../../ops/value.ts';
import { flag, float, type Importers, importer, irrelevant, nonEmpty, text, unrolled } from '../importer.ts';
import { inFloats } from './elementwise.ts';

const scaled = (x: Value, factor: number): Value => (factor === 1 ? x : inFloats(x, (real) => real.mul(factor)));

/** A step of Gaussian elimination with partial pivoting, on all the matrices at once. */
function eliminate([result, rest]: readonly Value[]): Value[] {
  const best = argReduce(rest.slice(-1, 0, 1).abs(), 'max', -2, true);
  const picks = best.broadcast(rest.dims().with(-2, 1));
  const pivotRow = apply('gatherElements', [rest, picks], { axis: rest.rank - 2 });
  const pivot = pivotRow.slice(-1, 0, 1);
  const swapped = unsqueeze(iota(rest.size(-2)), 1)
    .equal(best)
    .where(rest.slice(-2, 0, 1), rest);
  const others = swapped.slice(-2, 1);
  const factors = others.slice(-1, 0, 1).div(pivot.notEqual(0).where(pivot, 1));
  return [result.mul(best.equal(0).where(pivot, pivot.neg())), others.sub(factors.mul(pivotRow)).slice(-1, 1)];
}

function determinant(matrices: Value): Value {
  const size = matrices.size(-1);
  check(matrices.size(-2) === size, 'it needs square matrices');
  const batch = matrices.dims().slice(0, -2);
  const start = [full([...batch, 1, 1], 1, matrices.dtype), matrices];
  const [result] = unrolled(size, 'rows', (rows) => rows.reduce(eliminate, start));
  return result.reshape(batch);
}

const GEMM = { alpha: float(1), beta: float(1), transA: flag(false), transB: flag(false), broadcast: irrelevant };

export const LINEAR: Importers = {
  MatMul: importer(2, {}, ([a, b]) => matmul(a, b)),
  Gemm: importer([2, 3], GEMM, ([a, b, c], { alpha, beta, transA, transB }) => {
    check(a.rank === 2 && b.rank === 2, 'it needs two matrices');
    const result = scaled(matmul(a, b, transA, transB), alpha);
    return nonEmpty(c) && beta !== 0 ? result.add(scaled(c, beta)) : result;
  }),
  Einsum: importer([1, Infinity], { equation: text.required }, (inputs, { equation }) => einsum(equation, inputs)),
  Det: importer(1, {}, ([x]) => determinant(x)),
};
