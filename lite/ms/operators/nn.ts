import { product, repeat, span } from '../../../runtime/core/shape.ts';
import { custom } from '../../../runtime/ops/composites/custom.ts';
import { matmul } from '../../../runtime/ops/composites/math.ts';
import {
  batchNorm,
  dense,
  groupNorm,
  l2Normalize,
  layerNorm,
  localResponseNorm,
  moments,
} from '../../../runtime/ops/composites/nn.ts';
import {
  fullLike,
  reshapeTo,
  squeeze,
  toChannelsFirst,
  toChannelsLast,
} from '../../../runtime/ops/composites/shape.ts';
import { check } from '../../../runtime/ops/primitives/primitive.ts';
import type { Value } from '../../../runtime/ops/value.ts';
import { attrsOf } from '../custom.ts';
import type { Fields } from '../schema.ts';
import { activated } from './activation.ts';
import { type Importers, refuse } from './importer.ts';

function matrixProduct([a, b, bias]: readonly Value[], fields: Fields<'MatMulFusion'>): Value {
  const result = matmul(a, b, fields.transpose_a, fields.transpose_b);
  return activated(bias ? result.add(bias) : result, fields);
}

function fullConnection([x, weights, bias]: readonly Value[], fields: Fields<'FullConnection'>): Value {
  const depth = weights.size(1);
  const rows = fields.use_axis ? reshapeTo(x, [...x.dims().slice(0, fields.axis), depth]) : x.reshape([-1, depth]);
  return activated(dense(rows, weights, bias), fields);
}

/** The sizes of scale and offset line up with those of x from `axis` on. */
function scaleAlong([x, scale, offset]: readonly Value[], fields: Fields<'ScaleFusion'>): Value {
  const aligned = (part: Value) => {
    if (product(part.shape) === 1) return part.reshape([]);
    const trailing = x.rank - x.axis(fields.axis) - part.rank;
    check(trailing >= 0, `scale and offset do not fit the input from axis ${fields.axis} on`);
    return reshapeTo(part, [...part.dims(), ...repeat(1, trailing)]);
  };
  const scaled = x.mul(aligned(scale));
  return activated(offset ? scaled.add(aligned(offset)) : scaled, fields);
}

/** The further outputs repeat the statistics, as they do in Lite outside of training. */
function fusedBatchNorm([x, ...parameters]: readonly Value[], { epsilon }: Fields<'FusedBatchNorm'>): Value[] {
  const [scale, offset, mean, variance] = parameters;
  return [batchNorm(x, -1, mean, variance, epsilon, { scale, offset }), ...parameters];
}

function normalizeLayer(
  [x, ...parameters]: readonly Value[],
  fields: Fields<'LayerNormFusion'>,
  count: number,
): Value[] {
  const first = x.axis(fields.begin_norm_axis);
  const sizes = x.shape.slice(first);
  // Lite reads gamma and beta as flat lists, whatever their own shapes.
  const [scale, offset] = parameters.map((part) =>
    product(part.shape) === product(sizes) ? part.reshape(sizes) : part,
  );
  const axes = span(first, x.rank);
  const statistics = count > 1 ? moments(x, axes).map((moment) => squeeze(moment, axes)) : [];
  return [layerNorm(x, first, fields.epsilon, { scale, offset }), ...statistics];
}

/** Images have their channels last, but sequences have them first. */
function instanceNorm([x, scale, offset]: readonly Value[], { epsilon }: Fields<'InstanceNorm'>): Value {
  const normalize = (input: Value) => groupNorm(input, input.size(1), epsilon, { scale, offset });
  return x.rank === 4 ? toChannelsLast(normalize(toChannelsFirst(x))) : normalize(x);
}

function normalizeLength([x]: readonly Value[], fields: Fields<'L2NormalizeFusion'>): Value {
  const axes = fields.axis.length ? fields.axis : span(0, x.rank);
  return activated(l2Normalize(x, axes, Math.max(fields.epsilon, 1e-6)), fields);
}

function localResponse([x]: readonly Value[], { depth_radius, bias, alpha, beta, norm_region }: Fields<'LRN'>): Value {
  if (norm_region && norm_region !== 'ACROSS_CHANNELS') refuse(`the region ${norm_region}`);
  return localResponseNorm(x, -1, 2 * depth_radius + 1, bias, alpha, beta);
}

export const NN: Importers = {
  Custom: [0, Infinity, (inputs, fields) => custom(fields.type, inputs, attrsOf(fields))],
  MatMulFusion: [2, 3, matrixProduct],
  FullConnection: [2, 3, fullConnection],
  ScaleFusion: [2, 3, scaleAlong],
  BatchNorm: [3, 3, ([x, mean, variance], { epsilon }) => batchNorm(x, -1, mean, variance, epsilon, {})],
  FusedBatchNorm: [5, 5, fusedBatchNorm],
  LayerNormFusion: [1, 3, normalizeLayer],
  InstanceNorm: [3, 3, instanceNorm],
  // Unlike Lite's other image operators, this one has its channels first.
  GroupNormFusion: [
    1,
    3,
    ([x, scale, offset], { num_groups, epsilon }) => groupNorm(x, num_groups, epsilon, { scale, offset }),
  ],
  L2NormalizeFusion: [1, 1, normalizeLength],
  LRN: [1, 1, localResponse],
  Dropout: [1, 1, ([x], _, count) => (count > 1 ? [x, fullLike(x, 1)] : x)],
};
