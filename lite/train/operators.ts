/** The primitives that only training graphs have. Images are NHWC, but the shapes that operands spell are NCHW. */
import { permute, span, TO_NHWC } from '../../runtime/core/shape.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { crossEntropy, sparseCrossEntropy } from '../../runtime/ops/composites/cross-entropy.ts';
import { adam, applyMomentum, assign, assignAdd, sgd } from '../../runtime/ops/composites/updates.ts';
import { convInputGradient } from '../../runtime/ops/gradients/linear.ts';
import { check } from '../../runtime/ops/primitives/primitive.ts';
import { Value } from '../../runtime/ops/value.ts';
import { type Importer, type Importers, refuse } from '../ms/operators/importer.ts';
import { IMPORTERS } from '../ms/operators/index.ts';
import { paddingOf } from '../ms/operators/spatial.ts';
import type { Fields } from '../ms/schema.ts';

/** Strides and dilations may have entries for batch and channels in front. */
function windowOf(fields: Fields<'Conv2DBackpropFilterFusion'>) {
  if (fields.activation_type !== 'NO_ACTIVATION') refuse(`the activation ${fields.activation_type}`);
  return {
    strides: fields.stride.slice(-2),
    dilations: fields.dilation.length ? fields.dilation.slice(-2) : [1, 1],
    groups: fields.group || 1,
    padding: fields.pad_mode === 'SAME' ? ('same' as const) : paddingOf(fields.pad_list),
  };
}

function inputGradient([dy, weights, sizes]: readonly Value[], fields: Fields<'Conv2DBackpropInputFusion'>): Value {
  check(sizes.numbers().length === 4, 'its shape must have four sizes');
  const x = new Value({ dtype: dy.dtype, shape: permute(sizes.numbers(), TO_NHWC) });
  return convInputGradient(x, weights, dy, windowOf(fields));
}

/** (x, y, dy) */
const poolGradient = (kind: 'max' | 'mean'): Importer<Fields<'MaxPoolGrad'>> => [
  3,
  3,
  ([x, , dy], { kernel_size, strides, pad_mode }) => {
    const window = { kernel: kernel_size.slice(-2), strides: strides.slice(-2), dilations: [1, 1] };
    const padding = pad_mode === 'SAME' ? 'same' : paddingOf([]);
    return apply('poolGrad', [x, dy], { ...window, padding, kind, ceil: false, countPadding: false });
  },
];

/** The rectifiers take (dy, y), and the others (y, dy). */
function activationGradient([a, b]: readonly Value[], { activation_type: type }: Fields<'ActivationGrad'>): Value {
  if (type === 'RELU') return b.greater(0).where(a, 0);
  if (type === 'RELU6') return b.greater(0).where(b.less(6).where(a, 0), 0);
  if (type === 'SIGMOID') return b.mul(a).mul(a.like(1).sub(a));
  if (type === 'TANH') return b.mul(a.like(1).sub(a.mul(a)));
  return refuse(`the gradient of the activation ${type}`);
}

// Dropout's importer is that of inference, which would be wrong in a step.
const { Dropout: _, ...FORWARD } = IMPORTERS;

export const TRAINING_IMPORTERS: Importers = {
  ...FORWARD,
  SoftmaxCrossEntropyWithLogits: [2, 2, ([logits, targets]) => crossEntropy(logits, targets)],
  SparseSoftmaxCrossEntropyWithLogits: [
    2,
    2,
    ([logits, labels], { is_grad }) => sparseCrossEntropy(logits, labels, is_grad),
  ],

  Conv2DBackpropInputFusion: [3, 3, inputGradient],
  Conv2DBackpropFilterFusion: [
    2,
    3,
    ([dy, x], fields) => apply('convFilterGrad', [x, dy], { ...windowOf(fields), kernel: fields.kernel_size }),
  ],
  MaxPoolGrad: poolGradient('max'),
  AvgPoolGrad: poolGradient('mean'),
  ActivationGrad: [2, 3, activationGradient],
  BiasAddGrad: [1, 1, ([dy]) => dy.sum(span(0, dy.rank - 1))],
  FlattenGrad: [2, 2, ([dy, shape]) => dy.reshape(shape)],
  AbsGrad: [2, 2, ([x, dy]) => dy.mul(x.unary('sign'))],

  // These give the new values of what they change, and write nothing.
  Adam: [10, 10, (inputs, { use_nesterov }) => adam(inputs, use_nesterov)],
  ApplyMomentum: [5, 5, (inputs, { use_nesterov }) => applyMomentum(inputs, use_nesterov)],
  SGD: [6, 6, (inputs, fields) => sgd(inputs, fields.nesterov, fields.dampening, fields.weight_decay)],
  Assign: [2, 2, assign],
  AssignAdd: [2, 2, assignAdd],
};
