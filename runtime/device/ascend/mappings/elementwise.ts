import type { DType } from '../../../core/dtype.ts';
import type { Activation } from '../../../ops/primitives/elementwise.ts';
import type { Op } from '../../../ops/primitives/index.ts';
import type { View } from '../../view.ts';
import { type Argument, type AscendLowering, UNSCALED } from '../lowering.ts';
import { DATA_TYPES, type Operator } from '../signatures.ts';
import { ANY, FLOAT, type Mapping, type Mappings, NUMBERS } from './mapping.ts';

const BOOL: readonly DType[] = ['bool'];

/** From here on, softplus(x) rounds to x in float32. */
const SOFTPLUS_THRESHOLD = 20;

export function activate(lowering: AscendLowering, x: View, f: Activation | undefined): View {
  const map = (operator: Operator, ...rest: Argument[]) => lowering.map(operator, x.dtype, [x], ...rest);
  switch (f?.kind) {
    case undefined:
      return x;
    case 'clip':
      return f.min === 0 && f.max === Infinity ? map('Relu') : map('Clamp', f.min, f.max);
    case 'leakyRelu':
      return map('LeakyRelu', f.alpha);
    case 'elu':
      return map('Elu', f.alpha, 1, 1);
    case 'hardSigmoid': {
      const line = lowering.map('Add', x.dtype, [lowering.table([f.beta], x.dtype, []), x], f.alpha);
      return activate(lowering, line, { kind: 'clip', min: 0, max: 1 });
    }
    case 'sigmoid':
      return map('Sigmoid');
    case 'silu':
      return map('Silu');
    case 'hardSwish':
      return map('Hardswish');
    case 'gelu':
      return map('GeluV2', 0);
    case 'geluTanh':
      return map('GeluV2', 1);
    case 'softplus':
      return map('Softplus', 1, SOFTPLUS_THRESHOLD);
  }
}

const direct = <O extends Op>(operator: Operator, dtypes = FLOAT, ...rest: Argument[]): Mapping<O> => ({
  dtypes,
  lower: (lowering, operands, { outputs }) => lowering.map(operator, outputs[0].dtype, operands, ...rest),
});

export const ELEMENTWISE: Mappings = {
  neg: direct('Neg', NUMBERS),
  abs: direct('Abs', NUMBERS),
  sign: direct('Sign', NUMBERS),
  floor: direct('Floor'),
  ceil: direct('Ceil'),
  round: direct('Round'),
  sqrt: direct('Sqrt'),
  exp: direct('Exp'),
  expm1: direct('Expm1'),
  log: direct('Log'),
  log1p: direct('Log1p'),
  sin: direct('Sin'),
  cos: direct('Cos'),
  tanh: direct('Tanh'),
  erf: direct('Erf'),
  not: direct('LogicalNot', BOOL),
  add: direct('Add', NUMBERS, UNSCALED),
  sub: direct('Sub', NUMBERS, UNSCALED),
  mul: direct('Mul', NUMBERS),
  div: direct('Div'),
  rem: direct('FmodTensor'),
  pow: direct('PowTensorTensor'),
  maximum: direct('Maximum', NUMBERS),
  minimum: direct('Minimum', NUMBERS),
  atan2: direct('Atan2'),
  and: direct('LogicalAnd', BOOL),
  or: direct('LogicalOr', BOOL),
  xor: direct('LogicalXor', BOOL),
  equal: direct('EqTensor', ANY),
  notEqual: direct('NeTensor', ANY),
  less: direct('LtTensor', NUMBERS),
  lessEqual: direct('LeTensor', NUMBERS),
  where: direct('SWhere', BOOL),
  cast: {
    dtypes: ANY,
    // aclnnCast promises nothing for values beyond the range of an integer.
    accepts: ({ inputs: [x], attrs: { dtype } }) =>
      dtype === 'float32' || dtype === 'bool' || (dtype === 'int32' && x.dtype !== 'float32'),
    // It also takes no strided bool.
    lower: (lowering, [x], { attrs: { dtype } }) =>
      lowering.call('Cast', { dtype, shape: x.shape }, lowering.packed(x), DATA_TYPES[dtype]),
  },
  activation: { dtypes: FLOAT, lower: (lowering, [x], { attrs }) => activate(lowering, x, attrs) },
};
