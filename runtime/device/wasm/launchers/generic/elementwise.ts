import { type DType, isFloat, isHalf, isInteger, itemSize } from '../../../../core/dtype.ts';
import { product } from '../../../../core/shape.ts';
import { type BinaryOp, binary, type UnaryOp, unary } from '../../../../ops/primitives/elementwise.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import { broadcastView, type View } from '../../../view.ts';
import type { Lowering, Workload } from '../../lowering.ts';
import type { Launchers } from '../index.ts';
import { copy } from './copy.ts';
import { CHUNK_BYTES, CYCLES_PER_ELEMENT, dtypeCode, isSingle, opCode, operand } from './operand.ts';

type MapOp = UnaryOp | BinaryOp | 'where';

/** These have SIMD conversions to and from float32. */
const VECTOR_CASTS: readonly DType[] = ['bool', 'int8', 'uint8', 'int32'];

function eachElement({ shape }: View): Workload {
  return { tasks: product(shape), cycles: CYCLES_PER_ELEMENT * product(shape), scratch: 3 * CHUNK_BYTES };
}

function map(lowering: Lowering, { op, inputs, outputs }: NodeOf<MapOp>): void {
  const result = lowering.result(outputs[0]);
  const operands = inputs.map((x) => operand(broadcastView(lowering.view(x), result.shape)));
  const condition = op === 'where' ? operands.shift() : undefined;
  const [a, b] = operands;
  lowering.launch(
    'mapAny',
    {
      ...{ result, dtype: dtypeCode(result.dtype), op: op === 'where' ? 0 : opCode(op) },
      ...{ a, b: b ?? 0, condition: condition ?? 0 },
    },
    eachElement(result),
  );
}

function cast(lowering: Lowering, { inputs: [input], outputs: [output] }: NodeOf<'cast'>): void {
  const [from, to] = [input.dtype, output.dtype];
  const keepsBits = itemSize(from) === itemSize(to) && (isFloat(from) ? isFloat(to) : isInteger(to));
  const reinterpreted = { ...lowering.view(input), dtype: to };
  if (keepsBits && !isHalf(to)) {
    lowering.bind(output, reinterpreted);
    return;
  }
  const result = lowering.result(output);
  const tasks = product(result.shape);
  const vectorCast = (name: 'castToFloat' | 'castFromFloat', dtype: DType) =>
    lowering.launch(name, { x: lowering.dense(input), result, dtype: dtypeCode(dtype) }, { tasks, cycles: tasks });
  if (keepsBits) copy(lowering, reinterpreted, result);
  else if (isSingle(to) && VECTOR_CASTS.includes(from)) vectorCast('castToFloat', from);
  else if (isSingle(from) && VECTOR_CASTS.includes(to)) vectorCast('castFromFloat', to);
  else {
    const x = operand(lowering.view(input));
    lowering.launch('castAny', { x, result, dtype: dtypeCode(to) }, eachElement(result));
  }
}

function range(lowering: Lowering, { inputs, outputs }: NodeOf<'range'>): void {
  const [start, step] = [inputs[0], inputs[2]].map((x) => operand(lowering.view(x)));
  const result = lowering.result(outputs[0]);
  lowering.launch('rangeAny', { start, step, result, dtype: dtypeCode(result.dtype) }, eachElement(result));
}

const maps = Object.fromEntries(Object.keys({ ...unary, ...binary }).map((op) => [op, map]));

export const ELEMENTWISE: Launchers<MapOp | 'cast' | 'range'> = {
  ...(maps as Record<UnaryOp | BinaryOp, typeof map>),
  where: map,
  cast,
  range,
};
