/** Elementwise primitives, reductions and products as MindSpore's operators. */
import { type DType, isFloat } from '../../../core/dtype.ts';
import { UnsupportedError } from '../../../core/errors.ts';
import { repeat, sameShape, span } from '../../../core/shape.ts';
import { argReduce } from '../../../ops/composites/indexing.ts';
import { flip, moveAxis, shapeOf, unsqueeze } from '../../../ops/composites/shape.ts';
import type { Activation, BinaryOp, UnaryOp } from '../../../ops/primitives/elementwise.ts';
import { levelRange, scaledAxes } from '../../../ops/primitives/fake-quantize.ts';
import type { Value } from '../../../ops/value.ts';
import type { Settings } from './module.ts';
import { asHeld, emit, emitAll, type Lowering, type Lowerings, type Site, sizeOf } from './site.ts';

const orBitwise = (logical: string, bitwise: string) => (dtype: DType) => (dtype === 'bool' ? logical : bitwise);

const ELEMENTWISE: Record<UnaryOp | BinaryOp, string | ((dtype: DType) => string)> = {
  ...{ neg: 'Neg', abs: 'Abs', sign: 'Sign', floor: 'Floor', ceil: 'Ceil', round: 'Rint', sqrt: 'Sqrt' },
  ...{ exp: 'Exp', expm1: 'Expm1', log: 'Log', log1p: 'Log1p', sin: 'Sin', cos: 'Cos', tanh: 'Tanh', erf: 'Erf' },
  ...{ add: 'Add', sub: 'Sub', mul: 'Mul', rem: 'Mod', pow: 'Pow', maximum: 'Maximum', minimum: 'Minimum' },
  ...{ atan2: 'Atan2', shiftLeft: 'LeftShift', shiftRight: 'RightShift' },
  ...{ equal: 'Equal', notEqual: 'NotEqual', less: 'Less', lessEqual: 'LessEqual' },
  div: (dtype) => (isFloat(dtype) ? 'RealDiv' : 'TruncateDiv'),
  not: orBitwise('LogicalNot', 'Invert'),
  and: orBitwise('LogicalAnd', 'BitwiseAnd'),
  or: orBitwise('LogicalOr', 'BitwiseOr'),
  xor: orBitwise('LogicalXor', 'BitwiseXor'),
};

const elementwise = (site: Site, operator: string, inputs: readonly Value[], settings?: Settings): Value =>
  asHeld(site, inputs, (held, _, place) => emit(place, operator, held, settings));

function activationOperator(f: Activation): string | undefined {
  switch (f.kind) {
    case 'clip':
      return f.min === 0 ? { [Infinity]: 'ReLU', 6: 'ReLU6' }[f.max] : undefined;
    case 'hardSigmoid':
      return Math.fround(f.alpha) === Math.fround(1 / 6) && f.beta === 0.5 ? 'HSigmoid' : undefined;
    case 'elu':
      return f.alpha === 1 ? 'Elu' : undefined;
    case 'leakyRelu':
    case 'gelu':
    case 'silu':
      return undefined;
    default:
      return { sigmoid: 'Sigmoid', hardSwish: 'HSwish', geluTanh: 'GeLU', softplus: 'Softplus' }[f.kind];
  }
}

const activation: Lowering<'activation'> = (inputs, f, site) => {
  const operator = isFloat(site.type.dtype) ? activationOperator(f) : undefined;
  return operator ? elementwise(site, operator, inputs, operator === 'Elu' ? { alpha: { float: 1 } } : {}) : undefined;
};

/** Select does not broadcast in every release. */
const where: Lowering<'where'> = (inputs, _, site) =>
  asHeld(site, inputs, (held, __, place) => {
    const widest = held.reduce((wide, x) => (x.rank ? wide.broadcast(shapeOf(x)) : wide));
    const fit = (x: Value) => (sameShape(x.shape, place.type.shape) || x === widest ? x : x.broadcast(shapeOf(widest)));
    return emit(place, 'Select', held.map(fit));
  });

const reduce: Lowering<'reduce'> = (inputs, { kind, axes, keepDims }, site) => {
  const forBool = kind === 'max' ? 'ReduceAny' : 'ReduceAll';
  const operator = site.type.dtype === 'bool' ? forBool : `Reduce${kind[0].toUpperCase()}${kind.slice(1)}`;
  return asHeld(
    site,
    inputs,
    ([x], order, place) =>
      emit(place, operator, [x, axes.map((axis) => order[axis]).sort((a, b) => a - b)], { keep_dims: keepDims }),
    keepDims ? [] : axes,
  );
};

const extremeAt: Lowering<'argReduce'> = ([x], { kind, axis, keepDims, last }, site) => {
  if (keepDims) return unsqueeze(argReduce(x, kind, axis, false, last), axis);
  if (last) {
    const end = sizeOf(x, axis).sub(1);
    return end.sub(argReduce(flip(x, axis), kind, axis));
  }
  const settings = (order: readonly number[]): Settings => ({ axis: order[axis], output_type: { dtype: 'int32' } });
  return asHeld(
    site,
    [x],
    (held, order, place) => emit(place, kind === 'max' ? 'Argmax' : 'Argmin', held, settings(order)),
    [axis],
  );
};

/** TopK finds only the largest, and only along the last axis. */
const topK: Lowering<'topK'> = ([x, k], { axis, largest }, site) => {
  const typesFor = (shape: readonly number[]) => [x.dtype, 'int32' as const].map((dtype) => ({ dtype, shape }));
  if (!largest) {
    const sorted = emitAll(site, 'Sort', [x], { axis, descending: false }, typesFor(x.shape));
    return sorted.map((result) => result.slice(axis, 0, k));
  }
  const shape = [...site.type.shape.toSpliced(axis, 1), site.type.shape[axis]];
  const count = k.constant ? k.numbers()[0] : k.cast('int32').reshape([]);
  const best = emitAll(site, 'TopK', [moveAxis(x, axis, -1), count], { sorted: true }, typesFor(shape));
  return best.map((result) => moveAxis(result, -1, axis));
};

const layerNorm: Lowering<'layerNorm'> = (inputs, { axis, epsilon }, site) => {
  const { dtype, shape } = site.type;
  const moment = { dtype, shape: [...shape.slice(0, axis), ...repeat(1, shape.length - axis)] };
  const settings = { begin_norm_axis: axis, begin_params_axis: axis, epsilon: { float: epsilon } };
  return emitAll(site, 'LayerNorm', inputs, settings, [site.type, moment, moment], 1);
};

const matmul: Lowering<'matmul'> = ([a, b, bias, residual], { transposeA, transposeB, activation }, site) => {
  const rank = site.type.shape.length;
  const operands = [a, b].map((x) => (x.rank < rank ? unsqueeze(x, span(0, rank - x.rank)) : x));
  let result = emit(site, rank === 2 ? 'MatMul' : 'BatchMatMul', operands, {
    transpose_a: transposeA,
    transpose_b: transposeB,
  });
  if (bias) result = rank === 2 ? emit(site, 'BiasAdd', [result, bias], { format: 'NCHW' }) : result.add(bias);
  return (residual ? result.add(residual) : result).activate(activation);
};

/** MindSpore's operators take the ends of the range, and work the scale and the zero point out again. */
const fakeQuantize: Lowering<'fakeQuantize'> = (inputs, attrs, site) =>
  asHeld(site, inputs, (held, _, place) => {
    const [[x, scale, zero], [axis, ...others]] = [held, scaledAxes(held)];
    if (others.length) throw new UnsupportedError('MindSpore has no fake quantisation with scales along several axes');
    const ends = levelRange(attrs).map((level) => zero.like(level).sub(zero).mul(scale).reshape([-1]));
    const settings = {
      num_bits: attrs.bits,
      narrow_range: attrs.narrow,
      symmetric: false,
      training: false,
      quant_delay: 0,
    };
    if (axis === undefined) return emit(place, 'FakeQuantPerLayer', [x, ...ends], settings);
    return emit(place, 'FakeQuantPerChannel', [x, ...ends], { ...settings, channel_axis: axis });
  });

export const MATH: Lowerings = {
  ...Object.fromEntries(
    Object.entries(ELEMENTWISE).map(([op, name]): [string, Lowering<BinaryOp>] => [
      op,
      (inputs, _, site) => elementwise(site, typeof name === 'string' ? name : name(inputs[0].dtype), inputs),
    ]),
  ),
  ...{ activation, where, reduce, argReduce: extremeAt, topK, layerNorm, matmul, fakeQuantize },
  cast: (inputs, { dtype }, site) => asHeld(site, inputs, ([x], _, place) => emit(place, 'Cast', [x, { dtype }])),
  cumsum: (inputs, { axis, exclusive, reverse }, site) =>
    asHeld(site, inputs, ([x], order, place) => emit(place, 'CumSum', [x, order[axis]], { exclusive, reverse })),
  softmax: (inputs, { axis, log }, site) =>
    asHeld(site, inputs, (held, order, place) =>
      log
        ? emit(place, 'LogSoftmax', held, { axis: order[axis] })
        : emit(place, 'Softmax', held, { axis: [order[axis]] }),
    ),
};
