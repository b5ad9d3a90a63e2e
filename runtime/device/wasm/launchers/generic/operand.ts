import { DTYPES, type DType, itemSize } from '../../../../core/dtype.ts';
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

/** A view as the table through which kernels read any dtype with any strides. */
export function operand(view: View): Table {
  const { sizes, strides } = mergeAxes(view.shape, [view.strides]);
  const axes = sizes.map((size, i) => [size, strides[0][i] * itemSize(view.dtype)]);
  return [view, dtypeCode(view.dtype), ...axes.reverse().flat()];
}
