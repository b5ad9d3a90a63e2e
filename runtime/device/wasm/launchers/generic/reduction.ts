import { rangeOf } from '../../../../core/dtype.ts';
import { fromNumbers } from '../../../../core/ndarray.ts';
import { invertPermutation, permute, product } from '../../../../core/shape.ts';
import type { Value } from '../../../../ops/value.ts';
import { broadcastView, narrow, orderWithLast, transposeView, type View, withAxesLast } from '../../../view.ts';
import type { Lowering, Table, Workload } from '../../lowering.ts';
import type { Launchers } from '../index.ts';
import { packed } from './copy.ts';
import { gatherElements } from './indexing.ts';
import { CHUNK_BYTES, CYCLES_PER_ELEMENT, opCode, operand } from './operand.ts';

const COMBINERS = { sum: 'add', mean: 'add', prod: 'mul', max: 'maximum', min: 'minimum' } as const;

/** A view as rows that run over the given axes, with one task for each row. */
function rowsOf(x: View, axes: readonly number[]): [rows: { x: Table; length: number }, workload: Workload] {
  const length = product(permute(x.shape, axes));
  const tasks = product(x.shape.filter((_, axis) => !axes.includes(axis)));
  const cycles = CYCLES_PER_ELEMENT * tasks * (length + 4);
  return [
    { x: operand(withAxesLast(x, axes)), length },
    { tasks, cycles, scratch: CHUNK_BYTES },
  ];
}

/** Memory for a result that a kernel writes row by row, so that `axis` is its innermost. */
function tensorOfRows(lowering: Lowering, { dtype, shape }: Value, axis: number): View {
  const order = orderWithLast(shape.length, [axis]);
  return transposeView(lowering.tensor({ dtype, shape: permute(shape, order) }), invertPermutation(order));
}

export const REDUCTIONS: Launchers<'reduce' | 'argReduce' | 'cumsum' | 'topK' | 'suppress' | 'matmul'> = {
  reduce(lowering, { inputs: [x], outputs: [output], attrs: { kind, axes } }) {
    const [rows, workload] = rowsOf(lowering.view(x), axes);
    const [least, greatest] = rangeOf(x.dtype);
    const identity = fromNumbers([{ sum: 0, mean: 0, prod: 1, max: least, min: greatest }[kind]], x.dtype).data;
    const [result, op] = [lowering.result(output), opCode(COMBINERS[kind])];
    lowering.launch('reduceAny', { ...rows, result, op, identity, averages: Number(kind === 'mean') }, workload);
  },

  argReduce(lowering, { inputs: [x], outputs: [output], attrs: { kind, axis, last } }) {
    const [rows, workload] = rowsOf(lowering.view(x), [axis]);
    const result = lowering.result(output);
    lowering.launch('argReduceAny', { ...rows, result, largest: Number(kind === 'max'), last: Number(last) }, workload);
  },

  cumsum(lowering, { inputs: [x], outputs: [output], attrs: { axis, exclusive, reverse } }) {
    const directed = (view: View) => (reverse ? narrow(view, axis, x.shape[axis] - 1, x.shape[axis], -1) : view);
    const [rows, workload] = rowsOf(directed(lowering.view(x)), [axis]);
    const result = tensorOfRows(lowering, output, axis);
    lowering.launch('cumsumAny', { ...rows, result, exclusive: Number(exclusive) }, workload);
    lowering.bind(output, directed(result));
  },

  topK(lowering, { inputs: [input], outputs: [values, indices], attrs: { axis, largest } }) {
    const [x, k] = [lowering.view(input), indices.shape[axis]];
    const [rows, workload] = rowsOf(x, [axis]);
    const result = lowering.bind(indices, tensorOfRows(lowering, indices, axis));
    const scratch = CHUNK_BYTES + 16 * k;
    lowering.launch('topK', { ...rows, result, k, largest: Number(largest) }, { ...workload, scratch });
    gatherElements(lowering, x, result, axis, lowering.result(values));
  },

  suppress(lowering, { inputs, outputs: [output], attrs }) {
    const [boxes, candidates] = inputs.map((x) => lowering.dense(x));
    const [tasks, length] = output.shape;
    const limit = Math.max(0, Math.min(attrs.limit, length));
    lowering.launch(
      'suppress',
      { boxes, candidates, result: lowering.result(output), length, limit, threshold: attrs.threshold },
      { tasks, cycles: tasks * length * (limit + CYCLES_PER_ELEMENT), scratch: 16 * limit },
    );
  },

  matmul(lowering, { inputs, outputs: [output], attrs: { transposeA, transposeB } }) {
    const [a, b] = [transposeA, !transposeB].map((swaps, i) =>
      packed(lowering, withAxesLast(lowering.view(inputs[i]), swaps ? [inputs[i].rank - 2] : [])),
    );
    const [columns, depth] = b.shape.slice(-2);
    const eachRow = output.shape.with(-1, 1);
    const startsOf = (x: View) => operand(broadcastView(narrow(x, x.shape.length - 1, 0, 1), eachRow));
    const tasks = product(eachRow);
    lowering.launch(
      'matmulAny',
      {
        a: startsOf(a),
        b: startsOf(narrow(b, b.shape.length - 2, 0, 1)),
        result: lowering.result(output),
        columns,
        depth,
      },
      { tasks, cycles: tasks * columns * (4 * depth + CYCLES_PER_ELEMENT), scratch: 16 * depth + 8 },
    );
  },
};
