import { cumsum, gather, gatherElements, scatterElements, topK } from '../../../../kernels/wgsl/indexing.ts';
import type { Launchers } from '../../lowering.ts';
import { narrow, type View, withAxesLast } from '../../view.ts';
import { demand, type GpuLowering } from '../lowering.ts';

const OUT_OF_RANGE = 'an index is out of range';

/** Ranking takes time in the square of the length. */
const MAX_RANKED = 4096;

export const INDEXING: Launchers<GpuLowering, 'gather' | 'gatherElements' | 'scatterElements' | 'cumsum' | 'topK'> = {
  gather(lowering, { inputs, outputs: [output], attrs: { axis, outOfRange } }) {
    const [x, indices] = lowering.views(inputs);
    const failure = outOfRange === 'error' ? lowering.fail(OUT_OF_RANGE) : undefined;
    lowering.launch(gather(x, indices, axis, lowering.result(output), failure));
  },

  gatherElements(lowering, { inputs, outputs: [output], attrs: { axis } }) {
    const [x, indices] = lowering.views(inputs);
    lowering.launch(gatherElements(x, indices, axis, lowering.result(output), lowering.fail(OUT_OF_RANGE)));
  },

  scatterElements(lowering, { inputs, outputs: [output], attrs: { axis, combine } }) {
    const [x, ...changes] = lowering.views(inputs);
    const result = lowering.result(output);
    lowering.copy(x, result);
    lowering.launch(scatterElements([result, ...changes], axis, combine, lowering.fail(OUT_OF_RANGE)));
  },

  cumsum(lowering, { inputs: [x], outputs: [output], attrs: { axis, exclusive, reverse } }) {
    const size = x.shape[axis];
    const lines = (view: View) => withAxesLast(reverse ? narrow(view, axis, size - 1, size, -1) : view, [axis]);
    lowering.launch(cumsum(lines(lowering.view(x)), lines(lowering.result(output)), exclusive));
  },

  topK(lowering, { inputs: [input], outputs, attrs: { axis, largest } }) {
    demand(input.shape[axis] <= MAX_RANKED, 'a longer ranking');
    const views = [lowering.view(input), ...outputs.map((output) => lowering.result(output))];
    const [x, values, indices] = views.map((view) => withAxesLast(view, [axis]));
    lowering.launch(topK(x, values, indices, largest));
  },
};
