import { lacks } from '../../../../kernels/wgsl/arithmetic.ts';
import { locate } from '../../../core/errors.ts';
import { byteLength } from '../../../core/ndarray.ts';
import { product } from '../../../core/shape.ts';
import { describeNode } from '../../../graph/graph.ts';
import type { Node, Op } from '../../../ops/primitives/index.ts';
import { MOVEMENT } from '../../movement.ts';
import type { GpuLowering } from '../lowering.ts';
import { ELEMENTWISE } from './elementwise.ts';
import { INDEXING } from './indexing.ts';
import { PRODUCTS } from './products.ts';
import { ROWS } from './rows.ts';

type Table = Partial<Record<Op, (lowering: GpuLowering, node: Node) => void>>;

/** WGSL has no float64, but these only carry its bits about, or refuse the dtype where they would compute. */
const FOR_ANY_DTYPE = { ...MOVEMENT, ...ELEMENTWISE, ...INDEXING } as Table;
const LAUNCHERS = { ...FOR_ANY_DTYPE, ...ROWS, ...PRODUCTS } as Table;

/** Throws an UnsupportedError if the GPU cannot run the node. */
export function lowerNode(lowering: GpuLowering, node: Node): void {
  const values = [...node.inputs, ...node.outputs];
  const launcher = (values.some(({ dtype }) => dtype === 'float64') ? FOR_ANY_DTYPE : LAUNCHERS)[node.op];
  lowering.node = node;
  try {
    if (!launcher) lacks(node.op, values[0]?.dtype);
    for (const value of values) lowering.checkSize(byteLength(value));
    if (node.outputs.some(({ shape }) => product(shape))) launcher(lowering, node);
    else for (const output of node.outputs) lowering.result(output);
  } catch (error) {
    throw locate(error, describeNode(node));
  }
}
