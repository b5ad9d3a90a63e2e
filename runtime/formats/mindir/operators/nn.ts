/** Activations, normalisations and losses. */
import { UnsupportedError } from '../../../core/errors.ts';
import { span } from '../../../core/shape.ts';
import { negativeLogLikelihood, pickClasses } from '../../../ops/composites/cross-entropy.ts';
import { asFloat, logSumExp } from '../../../ops/composites/math.ts';
import * as nn from '../../../ops/composites/nn.ts';
import { alongAxis } from '../../../ops/composites/shape.ts';
import type { Activation } from '../../../ops/primitives/elementwise.ts';
import type { Value } from '../../../ops/value.ts';
import type { Operation } from '../operation.ts';
import { type Build, givesEach, isChannelsLast, named, type Operators } from './operator.ts';

const activation =
  (kind: Activation): Build =>
  ({ x }) =>
    x.activate(kind);

function celu(op: Operation): Value {
  const alpha = op.arg(1, 'alpha').optional();
  return nn.celu(op.x, alpha?.cast(op.x.dtype) ?? 1);
}

/** A function of the two halves of an axis. */
const gated =
  (combine: (first: Value, second: Value) => Value): Build =>
  (op) =>
    combine(...nn.halves(op.x, op.arg(1, 'axis', 'dim').int(-1)));

function softmax(op: Operation): Value {
  const axes = op.arg(1, 'axis').ints([-1]);
  return axes.length === 1 ? nn.softmax(op.x, axes[0]) : op.x.sub(logSumExp(op.x, axes, true)).exp();
}

const channelAxis = (op: Operation, position: number): number => (isChannelsLast(op, position) ? -1 : 1);

function refuseTraining(isTraining: boolean): void {
  if (isTraining) throw new UnsupportedError('it is in training mode; export the network after set_train(False)');
}

function batchNorm(op: Operation, axis: number, epsilon: number): Value {
  return nn.batchNorm(op.x, axis, op.tensor(3), op.tensor(4), epsilon, affineAt(op, 1));
}

const affineAt = (op: Operation, position: number): nn.Affine => ({
  scale: op.arg(position).optional(),
  offset: op.arg(position + 1).optional(),
});

const normAxis = (op: Operation): number => op.arg(3, 'begin_norm_axis').int(1);
const normMoments = (op: Operation): Value[] => nn.moments(op.x, span(op.x.axis(normAxis(op)), op.x.rank));

/** The inverse of the root mean square over the axes that the scale covers. */
function inverseRms(op: Operation): Value {
  const x = op.x.dtype === 'float64' ? op.x : op.x.cast('float32');
  const axes = span(x.rank - op.tensor(1).rank, x.rank);
  return nn.inverseRms(x, axes, op.arg(2, 'epsilon').number(1e-6));
}

function rmsNorm(op: Operation): Value {
  const inverse = inverseRms(op);
  return op.x.cast(inverse.dtype).mul(inverse).mul(op.tensor(1).cast(inverse.dtype)).cast(op.x.dtype);
}

function responseNorm(op: Operation): Value {
  op.attr('norm_region').choice(['ACROSS_CHANNELS'], 'ACROSS_CHANNELS');
  const [bias, alpha, beta] = [op.attr('bias').number(1), op.attr('alpha').number(1), op.attr('beta').number(0.5)];
  return nn.localResponseNorm(op.x, 1, 2 * op.attr('depth_radius').int(5) + 1, bias, alpha, beta);
}

const labelLoss = (op: Operation): Value[] =>
  negativeLogLikelihood(
    [op.x, op.tensor(1), op.tensor(2)],
    op.arg(4, 'ignore_index').int(-100),
    op.arg(3, 'reduction').choice(['sum', 'mean', 'none'], 'mean'),
  );

export const LAYERS: Operators = {
  ReLU: activation(nn.RELU),
  ReLUV2: givesEach(activation(nn.RELU)),
  ReLU6: activation(nn.RELU6),
  Sigmoid: ({ x }) => nn.sigmoid(asFloat(x)),
  HSigmoid: activation(nn.HARD_SIGMOID),
  HSwish: activation({ kind: 'hardSwish' }),
  SiLU: activation({ kind: 'silu' }),
  ...named('GeLU Gelu', activation({ kind: 'geluTanh' })),
  GeluExt: (op) =>
    op.x.activate({ kind: op.arg(1, 'approximate').choice(['none', 'tanh'], 'none') === 'tanh' ? 'geluTanh' : 'gelu' }),
  ...named('FastGeLU FastGelu', ({ x }) => nn.fastGelu(x)),
  ...named('Elu EluExt', (op) => op.x.activate({ kind: 'elu', alpha: op.arg(1, 'alpha').number(1) })),
  CeLU: celu,
  ...named('SeLU SeLUExt', ({ x }) => nn.selu(x)),
  LeakyReLUExt: (op) => op.x.activate({ kind: 'leakyRelu', alpha: op.arg(1, 'negative_slope').number(0.01) }),
  PReLU: (op) => nn.prelu(op.x, op.x.rank > 1 ? alongAxis(op.tensor(1), op.x, 1) : op.tensor(1).reshape([])),
  Hardtanh: (op) => op.x.activate({ kind: 'clip', min: op.arg(1).number(-1), max: op.arg(2).number(1) }),
  Threshold: (op) => op.x.lessEqual(op.arg(1).number()).where(op.x.like(op.arg(2).number()), op.x),
  Softplus: ({ x }) => nn.softplus(x),
  SoftplusExt: (op) => nn.softplusUpTo(op.x, op.arg(1, 'beta').number(1), op.arg(2, 'threshold').number(20)),
  Softsign: ({ x }) => nn.softsign(x),
  ...named('Mish MishExt', ({ x }) => nn.mish(x)),
  LogSigmoid: givesEach(({ x }) => nn.logSigmoid(x)),
  HShrink: (op) => nn.hardShrink(op.x, op.arg(1, 'lambd').number(0.5)),
  SoftShrink: (op) => nn.softShrink(op.x, op.arg(1, 'lambd').number(0.5)),
  GLU: gated((first, second) => first.mul(nn.sigmoid(second))),
  Swiglu: gated((first, second) => first.activate({ kind: 'silu' }).mul(second)),
  Softmax: softmax,
  LogSoftmax: (op) => nn.softmax(op.x, op.arg(1, 'axis').int(-1), true),

  BiasAdd: (op) => op.x.add(alongAxis(op.tensor(1).cast(op.x.dtype), op.x, channelAxis(op, 2))),
  Dense: (op) => nn.dense(op.x, op.tensor(1), op.arg(2).optional()),
  Dropout: givesEach((op) => {
    refuseTraining(op.arg(1, 'keep_prob').number(0.5) !== 1);
    return op.x;
  }),

  BatchNorm: givesEach((op) => {
    refuseTraining(op.arg(5, 'is_training').flag());
    return batchNorm(op, channelAxis(op, 8), op.arg(6, 'epsilon').number(1e-5));
  }),
  BatchNormExt: givesEach((op) => {
    refuseTraining(op.arg(5, 'training').flag());
    return batchNorm(op, 1, op.arg(7, 'epsilon').number(1e-5));
  }),
  LayerNorm: givesEach(
    (op) => nn.layerNorm(op.x, normAxis(op), op.arg(5, 'epsilon').number(1e-7), affineAt(op, 1)),
    (op) => normMoments(op)[0],
    (op) => normMoments(op)[1],
  ),
  LayerNormExt: givesEach((op) =>
    nn.layerNorm(op.x, -op.arg(1).dims().length, op.arg(4, 'eps').number(1e-5), affineAt(op, 2)),
  ),
  GroupNorm: givesEach((op) => nn.groupNorm(op.x, op.arg(1).int(), op.arg(4, 'eps').number(1e-5), affineAt(op, 2))),
  RmsNorm: givesEach(rmsNorm, inverseRms),
  L2Normalize: (op) => nn.l2Normalize(op.x, op.attr('axis').ints([0]), op.attr('epsilon').number(1e-4)),
  LRN: responseNorm,

  NLLLoss: givesEach(
    (op) => labelLoss(op)[0],
    (op) => labelLoss(op)[1],
  ),
  SoftmaxCrossEntropyWithLogits: givesEach(
    (op) => nn.softmax(op.x, 1, true).mul(op.tensor(1)).sum(1).neg(),
    (op) => nn.softmax(op.x, 1).sub(op.tensor(1)),
  ),
  SparseSoftmaxCrossEntropyWithLogits: (op) => {
    op.attr('is_grad').require(false);
    return pickClasses(nn.softmax(op.x, 1, true), op.tensor(1))
      .mean()
      .neg();
  },
};
