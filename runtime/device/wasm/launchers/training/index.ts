import { product } from '../../../../core/shape.ts';
import type { Node, Op, TrainingOp } from '../../../../ops/primitives/index.ts';
import { training } from '../../binaries/training.ts';
import { addKernels } from '../../kernels.ts';
import type { Launcher } from '../../lowering.ts';
import { hasShortTables } from '../float/combine.ts';
import { hasSingleOperands } from '../generic/operand.ts';
import { addLaunchers, type Launchers, type NodeLauncher } from '../index.ts';
import { attentionGrad } from './attention.ts';
import { batchNorm, batchNormGrad, layerNormGrad } from './norms.ts';
import { convFilterGrad, poolGrad } from './windows.ts';

const random: Launcher<'random'> = (lowering, { inputs: [key], outputs: [output] }) => {
  const elements = product(output.shape);
  const args = { key: lowering.dense(key), result: lowering.result(output), elements };
  lowering.launch('random', args, { tasks: Math.ceil(elements / 4), cycles: 2 * elements });
};

const LAUNCHERS: Launchers<Exclude<TrainingOp, 'withGradient' | 'barrier'>> = {
  ...{ convFilterGrad, poolGrad, attentionGrad },
  ...{ batchNorm, batchNormGrad, layerNormGrad, random },
};

function trainingLauncherFor(node: Node): NodeLauncher | undefined {
  const launcher = (LAUNCHERS as Partial<Record<Op, NodeLauncher>>)[node.op];
  if (node.op !== 'random' && !hasSingleOperands(node)) return undefined;
  return node.op === 'poolGrad' && !hasShortTables(node.inputs[0], node.attrs) ? undefined : launcher;
}

/** Until this is called, the primitives of training run as their decompositions. */
export function addTrainingKernels(): void {
  addKernels(training);
  addLaunchers(trainingLauncherFor);
}
