/** Normalisations. The 16-bit floats are normalised in float32, and the result has the dtype of the input. */

import { isHalf } from '../../core/dtype.ts';
import { checkCount } from '../../core/options.ts';
import { formatShape, fromStoredShape, mayMatch, span } from '../../core/shape.ts';
import { applyAll } from '../../ops/builder.ts';
import { detached } from '../../ops/composites/gradient.ts';
import { asFloat } from '../../ops/composites/math.ts';
import * as nn from '../../ops/composites/nn.ts';
import { full, toChannelsFirst, toChannelsLast } from '../../ops/composites/shape.ts';
import { countOver, dimAs } from '../../ops/composites/statistics.ts';
import { check } from '../../ops/primitives/primitive.ts';
import type { Axes, Value } from '../../ops/value.ts';
import { computeAll, type Tensor } from '../tensor.ts';
import { axesOf, read, real } from './operands.ts';
import { type Optional, optionsOf } from './options.ts';
import { blendInto } from './running.ts';

type Affine = Optional<{ weight: Tensor; bias: Tensor; eps: number }, 'weight'>;

/** A parameter in the dtype of x. It must have exactly this shape. */
function fitted(
  owner: string,
  parameter: Tensor | null | undefined,
  x: Value,
  shape: readonly number[],
): Value | undefined {
  if (!parameter) return undefined;
  const value = read(parameter);
  check(
    mayMatch(value.shape, shape),
    `${owner} of ${formatShape(x.shape)} needs parameters of shape ${formatShape(shape)}, not ${formatShape(value.shape)}`,
  );
  return value.cast(x.dtype);
}

function channelsOf(owner: string, x: Value): number[] {
  check(x.rank >= 2, `${owner} needs a batch and channels, not ${formatShape(x.shape)}`);
  return [x.shape[1]];
}

/**
 * Normalises each channel of [batch, channels, ...]. In training it uses the batch's own statistics, and moves the
 * running ones towards them by `momentum`, with the unbiased variance.
 */
export function batchNorm(
  x: Tensor,
  runningMean: Tensor | null,
  runningVar: Tensor | null,
  weight: Tensor | null,
  bias: Tensor | null,
  ...given: Optional<{ training: boolean; momentum: number; eps: number }, 'training'>
): Tensor {
  const {
    training = false,
    momentum = 0.1,
    eps = 1e-5,
  } = optionsOf('batchNorm', given, ['training', 'momentum', 'eps']);
  return real(x, (v) => {
    const [mean, variance, scale, offset] = [runningMean, runningVar, weight, bias].map((vector) =>
      fitted('batchNorm', vector, v, channelsOf('batchNorm', v)),
    );
    if (!training) {
      check(!!mean && !!variance, 'outside of training, batchNorm needs the running mean and variance');
      return nn.batchNorm(v, 1, mean, variance, eps, { scale, offset });
    }
    const operands = [toChannelsLast(v), scale ?? full([v.dim(1)], 1, v.dtype), offset ?? full([v.dim(1)], 0, v.dtype)];
    const [y, ownMean, ownVariance] = applyAll('batchNorm', operands, { epsilon: eps });
    const count = countOver(v, span(0, v.rank).toSpliced(1, 1));
    const unbiasing =
      typeof count === 'number'
        ? count / Math.max(count - 1, 1)
        : dimAs(count, v.dtype).div(dimAs(count, v.dtype).sub(1).maximum(1));
    blendInto(runningMean, ownMean, momentum);
    blendInto(runningVar, detached(ownVariance).mul(unbiasing), momentum);
    return toChannelsFirst(y);
  });
}

/** Normalises over the last axes, which must have the given shape. */
export function layerNorm(x: Tensor, normalizedShape: number | readonly number[], ...given: Affine): Tensor {
  const { weight, bias, eps = 1e-5 } = optionsOf('layerNorm', given, ['weight', 'bias', 'eps']);
  const shape = fromStoredShape([normalizedShape].flat());
  return real(x, (v) => {
    const fits = shape.length > 0 && mayMatch(v.shape.slice(-shape.length), shape);
    check(fits, `layerNorm: ${formatShape(v.shape)} does not end in ${formatShape(shape)}`);
    const [scale, offset] = [weight, bias].map((parameter) => fitted('layerNorm', parameter, v, shape));
    return nn.layerNorm(v, -shape.length, eps, { scale, offset });
  });
}

export function groupNorm(x: Tensor, numGroups: number, ...given: Affine): Tensor {
  const { weight, bias, eps = 1e-5 } = optionsOf('groupNorm', given, ['weight', 'bias', 'eps']);
  return real(x, (v) => {
    const [scale, offset] = [weight, bias].map((vector) => fitted('groupNorm', vector, v, channelsOf('groupNorm', v)));
    return nn.groupNorm(v, checkCount('groupNorm: numGroups', numGroups), eps, { scale, offset });
  });
}

/** Gives the result and the inverse of the root mean square, over the last axes, which `gamma` covers. */
export function rmsNorm(
  x: Tensor,
  gamma: Tensor,
  ...given: Optional<{ epsilon: number }, 'epsilon'>
): [y: Tensor, rstd: Tensor] {
  const { epsilon = 1e-6 } = optionsOf('rmsNorm', given, ['epsilon']);
  return computeAll(() => {
    const source = asFloat(read(x));
    const v = isHalf(source.dtype) ? source.cast('float32') : source;
    const scale = fitted('rmsNorm', gamma, v, v.shape.slice(-read(gamma).rank)) as Value;
    const inverse = nn.inverseRms(v, span(-scale.rank, 0), epsilon);
    return [v.mul(inverse).mul(scale).cast(source.dtype), inverse];
  }) as [Tensor, Tensor];
}

/** x / sqrt(max(Σx², epsilon)), as the operator L2Normalize does, with its defaults. */
export function l2Normalize(x: Tensor, ...given: Optional<{ axis: Axes; epsilon: number }, 'axis'>): Tensor {
  const { axis = 0, epsilon = 1e-4 } = optionsOf('l2Normalize', given, ['axis', 'epsilon']);
  return real(x, (v) => nn.l2Normalize(v, axesOf(v, axis), epsilon));
}

/** Local response normalisation across channels. */
export function lrn(
  x: Tensor,
  ...given: Optional<{ depthRadius: number; bias: number; alpha: number; beta: number }, 'depthRadius'>
): Tensor {
  const {
    depthRadius = 5,
    bias = 1,
    alpha = 1,
    beta = 0.5,
  } = optionsOf('lrn', given, ['depthRadius', 'bias', 'alpha', 'beta']);
  return real(x, (v) =>
    nn.localResponseNorm(v, 1, 2 * checkCount('lrn: depthRadius', depthRadius, 0) + 1, bias, alpha, beta),
  );
}
