import { chain, random } from '../../../../kernels/wgsl/elementwise.ts';
import { isBigInt } from '../../../core/dtype.ts';
import { span } from '../../../core/shape.ts';
import { binary, type Step, unary } from '../../../ops/primitives/elementwise.ts';
import type { Node } from '../../../ops/primitives/index.ts';
import type { Launchers } from '../../lowering.ts';
import type { GpuLowering } from '../lowering.ts';

const STEPS = [...Object.keys({ ...unary, ...binary }), 'where', 'cast', 'activation'];

function map(lowering: GpuLowering, { op, attrs, inputs, outputs: [output] }: Node): void {
  const steps = op === 'chain' ? attrs.steps : [{ op, attrs, operands: span(0, inputs.length) } as Step];
  lowering.launch(chain(lowering.views(inputs), steps, lowering.result(output), lowering.fail));
}

export const ELEMENTWISE: Launchers<GpuLowering, Step['op'] | 'chain' | 'range' | 'random'> = {
  ...(Object.fromEntries(STEPS.map((op) => [op, map])) as Record<Step['op'], typeof map>),
  chain: map,

  range(lowering, { inputs, outputs: [output] }) {
    const [start, , step] = inputs.map((bound) => bound.read().data[0]);
    const entryAt = (i: number) =>
      isBigInt(output.dtype) ? BigInt(start) + BigInt(step) * BigInt(i) : Number(start) + Number(step) * i;
    lowering.bind(output, lowering.table(output.shape[0], output.dtype, entryAt));
  },

  random(lowering, { inputs: [key], outputs: [output] }) {
    lowering.launch(random(lowering.view(key), lowering.result(output)));
  },
};
