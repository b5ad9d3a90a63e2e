import { itemSize } from '../../../../core/dtype.ts';
import { UnsupportedError } from '../../../../core/errors.ts';
import { byteLength, toNumbers } from '../../../../core/ndarray.ts';
import { product, type Shape } from '../../../../core/shape.ts';
import { constant } from '../../../../ops/value.ts';
import { denseView, narrow, type View } from '../../../view.ts';
import type { Lowering, Table } from '../../lowering.ts';
import type { Launchers } from '../index.ts';
import { copy, packed } from './copy.ts';
import { CHUNK_BYTES, CYCLES_PER_ELEMENT, opCode, operand } from './operand.ts';

const MAX_TABLE_LENGTH = 2 ** 24;

function gatherRows(lowering: Lowering, x: View, indices: View, axis: number, forgives = false): View {
  const count = product(indices.shape);
  const result = lowering.tensor({ dtype: x.dtype, shape: x.shape.with(axis, count) });
  const stride = product(x.shape.slice(axis + 1)) * itemSize(x.dtype);
  const tasks = product(x.shape.slice(0, axis)) * count;
  lowering.launch(
    'gatherRows',
    {
      ...{ x: packed(lowering, x), indices: operand(indices), result },
      ...{ size: x.shape[axis], stride, count, forgives: Number(forgives) },
    },
    { tasks, cycles: 4 * tasks + byteLength(result) / 8, scratch: CHUNK_BYTES },
  );
  return result;
}

/** Tables with an entry for each position of an axis are made in JavaScript, which bounds their length. */
export function checkTableLength(length: number): void {
  if (length > MAX_TABLE_LENGTH) {
    throw new UnsupportedError(`an axis of ${length} positions is longer than the ${MAX_TABLE_LENGTH} that it handles`);
  }
}

export function take(lowering: Lowering, x: View, axis: number, count: number, sourceOf: (i: number) => number): View {
  checkTableLength(count);
  const positions = new Int32Array(count).map((_, i) => sourceOf(i));
  return gatherRows(lowering, x, lowering.view(constant({ dtype: 'int32', shape: [count], data: positions })), axis);
}

/** For each element of `shape`, where its line along `axis` of x begins; and how to move along that line. */
function linesOf(x: View, shape: Shape, axis: number): [starts: Table, line: { size: number; stride: number }] {
  const starts = operand({ ...x, shape, strides: x.strides.with(axis, 0) });
  return [starts, { size: x.shape[axis], stride: x.strides[axis] * itemSize(x.dtype) }];
}

export function gatherElements(lowering: Lowering, x: View, indices: View, axis: number, result: View): void {
  const [starts, line] = linesOf(x, indices.shape, axis);
  const tasks = product(indices.shape);
  lowering.launch(
    'gatherElements',
    { x: starts, ...line, indices: operand(indices), result },
    { tasks, cycles: 2 * CYCLES_PER_ELEMENT * tasks, scratch: CHUNK_BYTES },
  );
}

/** The gradient of an embedding: one index serves a whole row, which is added in vectors. */
function addRows(lowering: Lowering, result: View, indices: View, updates: View, axis: number): void {
  const [target, line] = linesOf(result, indices.shape, axis);
  const [count, bytes] = [product(indices.shape), 4 * (updates.shape.at(-1) as number)];
  lowering.launch(
    'addRows',
    { target, ...line, indices: operand(indices), updates: packed(lowering, updates), count, bytes },
    { tasks: 1, cycles: count * (CYCLES_PER_ELEMENT + bytes / 8), scratch: CHUNK_BYTES },
  );
}

export const INDEXING: Launchers<'gather' | 'gatherElements' | 'scatterElements'> = {
  gather(lowering, { inputs: [input, indices], outputs: [output], attrs: { axis, outOfRange } }) {
    const x = lowering.view(input);
    const size = x.shape[axis];
    const [only] = indices.constant?.data.length === 1 ? toNumbers(indices.constant) : [Number.NaN];
    if (only >= -size && only < size) {
      const picked = narrow(x, axis, only < 0 ? only + size : only, 1);
      const strides = picked.strides.toSpliced(axis, 1, ...indices.shape.map(() => 0));
      lowering.bind(output, { ...picked, shape: output.shape, strides });
    } else {
      const rows = gatherRows(lowering, x, lowering.view(indices), axis, outOfRange === 'zero');
      lowering.bind(output, denseView(rows, output));
    }
  },

  gatherElements(lowering, { inputs: [x, indices], outputs: [output], attrs: { axis } }) {
    gatherElements(lowering, lowering.view(x), lowering.view(indices), axis, lowering.result(output));
  },

  scatterElements(lowering, { inputs, outputs: [output], attrs: { axis, combine } }) {
    const [x, indices, updates] = inputs.map((input) => lowering.view(input));
    const result = lowering.result(output);
    copy(lowering, x, result);
    const last = indices.shape.length - 1;
    const isByRows = axis < last && indices.shape[last] > 1 && indices.strides[last] === 0;
    if (isByRows && combine === 'add' && result.dtype === 'float32') {
      return addRows(lowering, result, narrow(indices, last, 0, 1), updates, axis);
    }
    const [target, line] = linesOf(result, indices.shape, axis);
    const count = product(indices.shape);
    lowering.launch(
      'scatterElements',
      { target, ...line, indices: operand(indices), updates: operand(updates), count, op: opCode(combine) },
      { tasks: 1, cycles: 4 * CYCLES_PER_ELEMENT * count, scratch: 2 * CHUNK_BYTES + 8 },
    );
  },
};
