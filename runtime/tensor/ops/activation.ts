import { OptionError } from '../../core/errors.ts';
import * as nn from '../../ops/composites/nn.ts';
import { alongAxis } from '../../ops/composites/shape.ts';
import type { Activation } from '../../ops/primitives/elementwise.ts';
import type { Value } from '../../ops/value.ts';
import type { Tensor } from '../tensor.ts';
import { binary, real, unary } from './operands.ts';
import { choose, type Optional, optionsOf } from './options.ts';

type Alpha = Optional<{ alpha: number }, 'alpha'>;
type Lambda = Optional<{ lambd: number }, 'lambd'>;
type Along = Optional<{ axis: number }, 'axis'>;

const activate = (x: Tensor, f: Activation): Tensor => real(x, (v) => v.activate(f));
const axisIn = (owner: string, given: Along): number => optionsOf(owner, given, ['axis']).axis ?? -1;

export const relu = (x: Tensor): Tensor => unary(x, (v) => v.activate(nn.RELU));
export const relu6 = (x: Tensor): Tensor => unary(x, (v) => v.activate(nn.RELU6));
export const sigmoid = (x: Tensor): Tensor => real(x, nn.sigmoid);
export const logsigmoid = (x: Tensor): Tensor => real(x, nn.logSigmoid);
export const hardsigmoid = (x: Tensor): Tensor => activate(x, nn.HARD_SIGMOID);
export const hardswish = (x: Tensor): Tensor => activate(x, { kind: 'hardSwish' });
export const silu = (x: Tensor): Tensor => activate(x, { kind: 'silu' });
export const mish = (x: Tensor): Tensor => real(x, nn.mish);
export const selu = (x: Tensor): Tensor => real(x, nn.selu);
export const softsign = (x: Tensor): Tensor => real(x, nn.softsign);
export const fastGelu = (x: Tensor): Tensor => real(x, nn.fastGelu);
export const tanhshrink = (x: Tensor): Tensor => real(x, (v) => v.sub(v.unary('tanh')));

/** The slope is 0.2 by default. */
export const leakyRelu = (x: Tensor, ...given: Alpha): Tensor =>
  activate(x, { kind: 'leakyRelu', alpha: optionsOf('leakyRelu', given, ['alpha']).alpha ?? 0.2 });
export const elu = (x: Tensor, ...given: Alpha): Tensor =>
  activate(x, { kind: 'elu', alpha: optionsOf('elu', given, ['alpha']).alpha ?? 1 });
export const celu = (x: Tensor, ...given: Alpha): Tensor =>
  real(x, (v) => nn.celu(v, optionsOf('celu', given, ['alpha']).alpha ?? 1));
export const hardshrink = (x: Tensor, ...given: Lambda): Tensor =>
  real(x, (v) => nn.hardShrink(v, optionsOf('hardshrink', given, ['lambd']).lambd ?? 0.5));
export const softshrink = (x: Tensor, ...given: Lambda): Tensor =>
  real(x, (v) => nn.softShrink(v, optionsOf('softshrink', given, ['lambd']).lambd ?? 0.5));

/** The exact form by default, whereas the layer `nn.GELU` approximates. */
export function gelu(x: Tensor, ...given: Optional<{ approximate: 'none' | 'tanh' }, 'approximate'>): Tensor {
  const { approximate = 'none' } = optionsOf('gelu', given, ['approximate']);
  return activate(x, { kind: choose('gelu', 'approximate', approximate, { none: 'gelu', tanh: 'geluTanh' } as const) });
}

export function hardtanh(x: Tensor, ...given: Optional<{ minVal: number; maxVal: number }, 'minVal'>): Tensor {
  const { minVal = -1, maxVal = 1 } = optionsOf('hardtanh', given, ['minVal', 'maxVal']);
  return activate(x, { kind: 'clip', min: minVal, max: maxVal });
}

export function softplus(x: Tensor, ...given: Optional<{ beta: number; threshold: number }, 'beta'>): Tensor {
  const { beta = 1, threshold = 20 } = optionsOf('softplus', given, ['beta', 'threshold']);
  if (beta === 0) throw new OptionError('softplus: beta cannot be 0');
  // From 20 on the primitive gives x itself in float32, so the threshold needs no step of its own.
  return real(x, (v) => (beta === 1 && threshold >= 20 ? nn.softplus(v) : nn.softplusUpTo(v, beta, threshold)));
}

/** `value` wherever x does not exceed the limit. */
export const threshold = (x: Tensor, limit: number, value: number): Tensor =>
  real(x, (v) => {
    if (typeof limit !== 'number' || typeof value !== 'number')
      throw new OptionError('threshold needs two numbers: the limit and the value');
    return v.lessEqual(limit).where(v.like(value), v);
  });

/** `weight` holds one slope, or one for each channel. */
export const prelu = (x: Tensor, weight: Tensor): Tensor =>
  binary(x, weight, (v, slope) => nn.prelu(v, v.rank > 1 ? alongAxis(slope, v, 1) : slope.reshape([])));

function gate(x: Value, axis: number): Value {
  const [passed, control] = nn.halves(x, axis);
  return passed.mul(nn.sigmoid(control));
}

export const glu = (x: Tensor, ...given: Along): Tensor => real(x, (v) => gate(v, axisIn('glu', given)));
export const softmax = (x: Tensor, ...given: Along): Tensor => real(x, (v) => nn.softmax(v, axisIn('softmax', given)));
export const softmin = (x: Tensor, ...given: Along): Tensor =>
  real(x, (v) => nn.softmax(v.neg(), axisIn('softmin', given)));
export const logSoftmax = (x: Tensor, ...given: Along): Tensor =>
  real(x, (v) => nn.softmax(v, axisIn('logSoftmax', given), true));
