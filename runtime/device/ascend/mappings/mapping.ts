import type { DType } from '../../../core/dtype.ts';
import type { NodeOf, Op } from '../../../ops/primitives/index.ts';
import type { View } from '../../view.ts';
import type { AscendLowering } from '../lowering.ts';

/** How a primitive runs on aclnn. */
export interface Mapping<O extends Op> {
  /** Those that its first operand may have. */
  readonly dtypes: readonly DType[];
  accepts?(node: NodeOf<O>): boolean;
  lower(lowering: AscendLowering, operands: View[], node: NodeOf<O>): View;
}

export type Mappings = { readonly [O in Op]?: Mapping<O> };

export const FLOAT: readonly DType[] = ['float32'];
export const NUMBERS: readonly DType[] = [...FLOAT, 'int32'];
export const ANY: readonly DType[] = [...NUMBERS, 'int8', 'uint8', 'bool'];
