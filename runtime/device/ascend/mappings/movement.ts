import { toNumbers } from '../../../core/ndarray.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import type { Lowering } from '../../lowering.ts';
import { MOVEMENT as SHARED } from '../../movement.ts';
import { ANY, type Mapping, type Mappings } from './mapping.ts';

const moving = <O extends keyof typeof SHARED>(launch: (lowering: Lowering, node: NodeOf<O>) => void): Mapping<O> => ({
  dtypes: ANY,
  lower(lowering, _, node) {
    launch(lowering, node);
    return lowering.view(node.outputs[0]);
  },
});

export const MOVEMENT: Mappings = {
  barrier: moving(SHARED.barrier),
  reshape: moving(SHARED.reshape),
  broadcast: moving(SHARED.broadcast),
  transpose: moving(SHARED.transpose),
  slice: moving(SHARED.slice),
  concat: moving(SHARED.concat),
  pad: moving(SHARED.pad),
  resize: moving(SHARED.resize),
  gather: {
    dtypes: ANY,
    // aclnnIndexSelect does not promise to report a bad index, so it is only given those that can be checked here.
    accepts: ({ inputs: [x, { constant }], attrs: { axis } }) =>
      !!constant && toNumbers(constant).every((i) => i >= -x.shape[axis] && i < x.shape[axis]),
    lower(lowering, [x], { inputs: [, indices], outputs, attrs: { axis } }) {
      const positions = toNumbers(indices.read()).map((i) => (i < 0 ? i + x.shape[axis] : i));
      const taken = lowering.take(x, axis, positions.length, (i) => positions[i]);
      return lowering.reshape(taken, outputs[0].shape);
    },
  },
};
