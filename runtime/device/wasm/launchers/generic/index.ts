import type { Node, Op, TrainingOp } from '../../../../ops/primitives/index.ts';
import { MOVEMENT } from '../../../movement.ts';
import type { Launchers, NodeLauncher } from '../index.ts';
import { ELEMENTWISE } from './elementwise.ts';
import { external } from './external.ts';
import { INDEXING } from './indexing.ts';
import { REDUCTIONS } from './reduction.ts';

/** These run as their decompositions, unless a float32 or int8 kernel takes them. */
type Decomposed =
  | Exclude<TrainingOp, 'barrier'>
  | ('activation' | 'chain' | 'softmax' | 'layerNorm' | 'attention')
  | ('conv' | 'convTranspose' | 'pool' | 'lstm' | 'gru' | 'nonZero' | 'nonMaxSuppression')
  | ('quantize' | 'dequantize' | 'quantized' | 'integerProduct' | 'fakeQuantize');

/** These are settled before a plan is made, or between plans. */
type Staged = 'shape' | 'call' | 'deferred';

const LAUNCHERS: Launchers<Exclude<Op, Decomposed | Staged | 'cachedAttention'>> = {
  ...ELEMENTWISE,
  ...MOVEMENT,
  ...INDEXING,
  ...REDUCTIONS,
  external,
};

/** The launcher that serves a node in any dtype. */
export function genericLauncherFor(node: Node): NodeLauncher | undefined {
  if (node.op === 'matmul' && (node.inputs.length > 2 || node.attrs.activation)) return undefined;
  return (LAUNCHERS as Partial<Record<Op, NodeLauncher>>)[node.op];
}
