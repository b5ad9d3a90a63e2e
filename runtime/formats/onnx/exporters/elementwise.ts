import { sameShape, span } from '../../../core/shape.ts';
import { atan } from '../../../ops/composites/math.ts';
import type { BinaryOp, UnaryOp } from '../../../ops/primitives/elementwise.ts';
import type { NodeOf, Op } from '../../../ops/primitives/index.ts';
import type { Value } from '../../../ops/value.ts';
import { decomposed, type Emitter, type Exporters, type Held, isCommon, type Order, refuse } from '../emitter.ts';
import { typeCode } from '../tensors.ts';

type Operands = Pick<NodeOf<Op>, 'inputs'>;

/** The order of axes to compute in: that of the first operand of full rank that is held transposed. */
export function commonOrder(inputs: readonly Value[], emitter: Emitter): Order {
  const plain = span(0, Math.max(...inputs.map(({ rank }) => rank)));
  const orders = inputs.map((input) => emitter.orderOf(input));
  return orders.find((order) => order.length === plain.length && !sameShape(order, plain)) ?? plain;
}

const pointwise =
  (opType: string, attributes?: Parameters<Emitter['emit']>[2]) =>
  ({ inputs }: Operands, emitter: Emitter): Held => {
    const order = commonOrder(inputs, emitter);
    const names = inputs.map((input) => emitter.name(input, order));
    return { name: emitter.emit(opType, names, attributes), order };
  };

const byDType = (forBool: string, forNumbers: string) => (node: Operands, emitter: Emitter) =>
  pointwise(node.inputs[0].dtype === 'bool' ? forBool : forNumbers)(node, emitter);

const comparison = (opType: string) => (node: Operands, emitter: Emitter) =>
  pointwise(opType)({ inputs: node.inputs.map((x) => (x.dtype === 'bool' ? x.cast('int32') : x)) }, emitter);

const shift = (direction: string) => (node: Operands, emitter: Emitter) =>
  node.inputs[0].dtype.startsWith('u')
    ? pointwise('BitShift', { direction })(node, emitter)
    : refuse('ONNX shifts only unsigned integers');

/** Divides out what adding 1 has rounded away. */
function log1p(x: Value): Value {
  const sum = x.add(1);
  const corrected = sum.equal(1).where(x, sum.log().mul(x.div(sum.sub(1))));
  return x.less(1).where(corrected, sum.log());
}

function atan2(y: Value, x: Value): Value {
  const slope = x.equal(0).where(y.unary('sign').mul(Math.PI / 2), atan(y.div(x)));
  return x.less(0).where(slope.add(y.less(0).where(y.like(-Math.PI), Math.PI)), slope);
}

export const ELEMENTWISE: Pick<Exporters, UnaryOp | BinaryOp | 'where' | 'cast' | 'activation' | 'chain'> = {
  neg: pointwise('Neg'),
  abs: pointwise('Abs'),
  sign: pointwise('Sign'),
  floor: pointwise('Floor'),
  ceil: pointwise('Ceil'),
  round: pointwise('Round'),
  sqrt: pointwise('Sqrt'),
  exp: pointwise('Exp'),
  // This form keeps its precision near zero.
  expm1: ({ inputs: [x] }) => x.mul(0.5).unary('tanh').mul(x.exp().add(1)),
  log: pointwise('Log'),
  log1p: ({ inputs: [x] }) => log1p(x),
  sin: pointwise('Sin'),
  cos: pointwise('Cos'),
  tanh: pointwise('Tanh'),
  erf: pointwise('Erf'),
  not: byDType('Not', 'BitwiseNot'),

  add: pointwise('Add'),
  sub: pointwise('Sub'),
  mul: pointwise('Mul'),
  div: pointwise('Div'),
  rem: pointwise('Mod', { fmod: 1 }),
  pow: pointwise('Pow'),
  maximum: byDType('Or', 'Max'),
  minimum: byDType('And', 'Min'),
  atan2: ({ inputs: [y, x] }, emitter) =>
    x.rank === 0 && x.peek()[0] === 1 ? pointwise('Atan')({ inputs: [y] }, emitter) : atan2(y, x),
  and: byDType('And', 'BitwiseAnd'),
  or: byDType('Or', 'BitwiseOr'),
  xor: byDType('Xor', 'BitwiseXor'),
  shiftLeft: shift('LEFT'),
  shiftRight: shift('RIGHT'),
  equal: pointwise('Equal'),
  notEqual: ({ inputs: [a, b] }) => a.equal(b).unary('not'),
  less: comparison('Less'),
  lessEqual: comparison('LessOrEqual'),

  where(node, emitter) {
    const [condition, yes, no] = node.inputs;
    if (yes.dtype !== 'bool') return pointwise('Where')(node, emitter);
    return condition.binary('and', yes).binary('or', condition.unary('not').binary('and', no));
  },
  cast: (node, emitter) => pointwise('Cast', { to: typeCode(node.attrs.dtype) })(node, emitter),
  activation(node, emitter) {
    const { inputs, attrs } = node;
    const [x] = inputs;
    if (!isCommon(x)) return decomposed(node);
    switch (attrs.kind) {
      case 'clip':
        if (attrs.min === 0 && attrs.max === Infinity) return pointwise('Relu')(node, emitter);
        return pointwise('Clip')({ inputs: [x, x.like(attrs.min), x.like(attrs.max)] }, emitter);
      case 'leakyRelu':
        return pointwise('LeakyRelu', { alpha: { f: attrs.alpha } })(node, emitter);
      case 'elu':
        return pointwise('Elu', { alpha: { f: attrs.alpha } })(node, emitter);
      case 'hardSigmoid':
        return pointwise('HardSigmoid', { alpha: { f: attrs.alpha }, beta: { f: attrs.beta } })(node, emitter);
      case 'sigmoid':
        return pointwise('Sigmoid')(node, emitter);
      case 'hardSwish':
        return pointwise('HardSwish')(node, emitter);
      case 'softplus':
        return pointwise('Softplus')(node, emitter);
      default:
        return decomposed(node);
    }
  },
  chain: decomposed,
};
