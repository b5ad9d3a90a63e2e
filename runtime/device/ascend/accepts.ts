import { definitionOf, type Node } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';
import { mappingOf } from './mappings/index.ts';
import { ANY } from './mappings/mapping.ts';

const MAX_RANK = 8;

/** aclnn's operators disagree about empty tensors. */
const fits = ({ shape }: Value): boolean => shape.length <= MAX_RANK && !shape.includes(0);

/** The same for every chip. */
export function accepts(node: Node): boolean {
  const mapping = mappingOf(node);
  const { inputs, outputs } = node;
  if (!mapping?.dtypes.includes(inputs[0].dtype) || !ANY.includes(outputs[0].dtype)) return false;
  const operands = inputs.filter((_, i) => !definitionOf(node.op).shapeInputs?.includes(i));
  return [...operands, ...outputs].every(fits) && (mapping.accepts?.(node) ?? true);
}
