import type { Node } from '../../../../ops/primitives/index.ts';
import { hasSingleOperands } from '../generic/operand.ts';
import type { Launchers, NodeLauncher } from '../index.ts';
import { attention } from './attention.ts';
import { convTranspose, hasShortTables, pool } from './combine.ts';
import { conv } from './conv.ts';
import { isMappable, map } from './map.ts';
import { matmul } from './matmul.ts';
import { layerNorm, reduce, softmax } from './rows.ts';

const launchers = { matmul, attention, conv, convTranspose, pool, softmax, layerNorm, reduce };

type FloatOp = keyof typeof launchers;

export function floatLauncherFor(node: Node): NodeLauncher | undefined {
  if (isMappable(node)) return map;
  if (!hasSingleOperands(node)) return undefined;
  if (node.op === 'pool' && !hasShortTables(node.inputs[0], node.attrs)) return undefined;
  if (node.op === 'convTranspose' && node.attrs.groups > 1) return undefined;
  return (launchers satisfies Launchers<FloatOp>)[node.op as FloatOp] as NodeLauncher | undefined;
}
