import { DTYPES, type DType, isFloat, itemSize } from '../../../../core/dtype.ts';
import { product } from '../../../../core/shape.ts';
import type { Node } from '../../../../ops/primitives/index.ts';
import { mergeAxes, type View } from '../../../view.ts';
import type { Table } from '../../lowering.ts';

/** The scratch memory that a chunk of widened elements takes (kernels/wasm/generic/wide.ts). */
export const CHUNK_BYTES = 2048;

/** About what it costs to widen an element, compute with it and narrow it again. */
export const CYCLES_PER_ELEMENT = 12;

/** In the order of Op in kernels/wasm/generic/scalar.ts. */
const SCALAR_OPS = [
  ...(['neg', 'abs', 'sign', 'floor', 'ceil', 'round', 'sqrt', 'exp', 'expm1', 'log', 'log1p'] as const),
  ...(['sin', 'cos', 'tanh', 'erf', 'not', 'add', 'sub', 'mul', 'div', 'rem', 'pow', 'maximum', 'minimum'] as const),
  ...(['atan2', 'and', 'or', 'xor', 'shiftLeft', 'shiftRight', 'equal', 'notEqual', 'less', 'lessEqual'] as const),
  'replace',
] as const;

export const opCode = (op: (typeof SCALAR_OPS)[number]): number => SCALAR_OPS.indexOf(op);

export const dtypeCode = (dtype: DType): number => DTYPES.indexOf(dtype);

/** Whether the float32 kernels can hold a dtype: the 16-bit floats are stored as float32. */
export const isSingle = (dtype: DType): boolean => isFloat(dtype) && dtype !== 'float64';

/** The float32 kernels' loops run at least once, so empty operands do not suit them. */
export const hasSingleOperands = ({ inputs }: Node): boolean =>
  inputs.every(({ dtype, shape }) => isSingle(dtype) && product(shape) > 0);

/** A view as the table through which kernels read any dtype with any strides. */
export function operand(view: View): Table {
  const { sizes, strides } = mergeAxes(view.shape, [view.strides]);
  const axes = sizes.map((size, i) => [size, strides[0][i] * itemSize(view.dtype)]);
  return [view, dtypeCode(view.dtype), ...axes.reverse().flat()];
}
