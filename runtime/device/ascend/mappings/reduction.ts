import type { TensorType } from '../../../core/ndarray.ts';
import type { ReduceKind } from '../../../ops/primitives/reduction.ts';
import type { View } from '../../view.ts';
import type { AscendLowering } from '../lowering.ts';
import { DATA_TYPES } from '../signatures.ts';
import { FLOAT, type Mappings } from './mapping.ts';

/** Reduced axes are always kept, so that no result is without axes. */
const KEEP = true;

const reduced = ({ dtype, shape }: TensorType, axes: readonly number[]): TensorType => ({
  dtype,
  shape: shape.map((size, axis) => (axes.includes(axis) ? 1 : size)),
});

function reduce(lowering: AscendLowering, x: View, kind: ReduceKind, axes: readonly number[]): View {
  const dtype = DATA_TYPES[x.dtype];
  switch (kind) {
    case 'sum':
    case 'mean':
      return lowering.call(kind === 'sum' ? 'ReduceSum' : 'Mean', reduced(x, axes), x, axes, KEEP, dtype);
    case 'max':
    case 'min':
      return lowering.call(kind === 'max' ? 'Amax' : 'Amin', reduced(x, axes), x, axes, KEEP);
    case 'prod':
      return axes.reduce((y, axis) => lowering.call('ProdDim', reduced(y, [axis]), y, axis, KEEP, dtype), x);
  }
}

export const REDUCTIONS: Mappings = {
  reduce: {
    dtypes: FLOAT,
    lower: (lowering, [x], { outputs, attrs: { kind, axes } }) =>
      lowering.reshape(reduce(lowering, x, kind, axes), outputs[0].shape),
  },
  argReduce: {
    dtypes: FLOAT,
    accepts: ({ attrs }) => !attrs.last,
    lower(lowering, [x], { outputs: [{ dtype, shape }], attrs: { kind, axis } }) {
      const result = reduced({ dtype, shape: x.shape }, [axis]);
      return lowering.reshape(lowering.call(kind === 'max' ? 'ArgMax' : 'ArgMin', result, x, axis, KEEP), shape);
    },
  },
  cumsum: {
    dtypes: FLOAT,
    lower: (lowering, [x], { attrs }) => lowering.call('CumsumV2', x, x, attrs.axis, attrs.exclusive, attrs.reverse),
  },
  softmax: {
    dtypes: FLOAT,
    lower: (lowering, [x], { attrs }) => lowering.call(attrs.log ? 'LogSoftmax' : 'Softmax', x, x, attrs.axis),
  },
  layerNorm: {
    dtypes: FLOAT,
    lower: (lowering, [x, scale, offset], { attrs }) =>
      lowering.call('LayerNorm', x, x, scale.shape, scale, offset, attrs.epsilon, null, null),
  },
};
