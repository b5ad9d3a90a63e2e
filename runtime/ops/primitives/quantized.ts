/** Integer levels that stand for real numbers: real = (level − zero) · scale, with scales and zero points in float32. */
import { type DType, isInteger, itemSize, rangeOf, type TypedArray } from '../../core/dtype.ts';
import { product } from '../../core/shape.ts';
import { apply } from '../builder.ts';
import { mapSteps } from '../steps.ts';
import { addAll, scalar, Value } from '../value.ts';
import { binary } from './elementwise.ts';
import { type Epilogue, type MatmulAttrs, matmul } from './linear.ts';
import { check, checkScales, type NoAttrs, type Primitive } from './primitive.ts';
import { type ReduceKind, reduce } from './reduction.ts';
import { type ConvAttrs, conv, type PoolAttrs, pool } from './spatial.ts';

export const isByte = ({ dtype }: { readonly dtype: DType }): boolean => isInteger(dtype) && itemSize(dtype) === 1;

/** C's `round`: halves go away from zero. */
export function roundAway(x: Value): Value {
  const size = x.abs();
  const whole = size.unary('floor');
  return size.sub(whole).greaterEqual(0.5).where(whole.add(1), whole).mul(x.unary('sign'));
}

function scaledShape([x, ...parameters]: readonly Value[]): number[] {
  check(
    parameters.every(({ dtype }) => dtype === 'float32'),
    'scales and zero points must be float32',
  );
  checkScales([x, ...parameters]);
  return [...x.shape];
}

export interface QuantizeAttrs {
  readonly dtype: DType;
  /** ONNX rounds halves to even and then adds the zero point. Lite adds it first, and rounds halves away from zero. */
  readonly halves: 'even' | 'away';
}

/** (x, scale, zero) gives the nearest levels that the dtype has. Scale and zero broadcast to x. */
export const quantize: Primitive<QuantizeAttrs> = {
  arity: [3, 3],
  infer(inputs, { dtype }) {
    check(inputs[0].dtype === 'float32' && isInteger(dtype), 'it turns float32 into integers');
    return [{ dtype, shape: scaledShape(inputs) }];
  },
  decompose([x, scale, zero], { dtype, halves }) {
    const steps = x.div(scale);
    const [min, max] = rangeOf(dtype);
    const levels = halves === 'even' ? steps.unary('round').add(zero) : roundAway(steps.add(zero));
    return [levels.activate({ kind: 'clip', min, max }).cast(dtype)];
  },
};

/** (levels, scale, zero) */
export const dequantize: Primitive = {
  arity: [3, 3],
  infer(inputs) {
    check(isInteger(inputs[0].dtype), 'it needs integers');
    return [{ dtype: 'float32', shape: scaledShape(inputs) }];
  },
  decompose: ([levels, scale, zero]) => [levels.cast('float32').sub(zero).mul(scale)],
};

/** Whether a value is 8-bit weights in their stored form. These are not folded, as a kernel may want them as they are. */
export function isStoredWeights({ node }: Value): boolean {
  if (node?.op !== 'dequantize' || !node.inputs.every((input) => input.constant)) return false;
  return isByte(node.inputs[0]) && node.inputs[0].rank >= 2;
}

const magnitudes = new WeakMap<TypedArray, number>();

/** How many bits levels need, as signed or unsigned as their dtype is. Those that are not constant need all eight. */
export function bitsOf({ constant, dtype }: Value): number {
  if (!constant) return 8;
  const levels = constant.data as Int8Array;
  const signBits = Number(dtype === 'int8');
  let seen = magnitudes.get(levels) ?? 0;
  if (!magnitudes.has(levels)) {
    for (let i = 0; i < levels.length && seen < 128 >> signBits; i++) seen |= levels[i] ^ (levels[i] >> 31);
    magnitudes.set(levels, seen);
  }
  return 32 - Math.clz32(seen) + signBits;
}

/** For levels that fit four bits, the least that they could be. */
export function nibbleBase(levels: Value): number | undefined {
  if (bitsOf(levels) > 4) return undefined;
  return levels.dtype === 'int8' ? -8 : 0;
}

/** An operand as levels with what makes them real, or as floats alone. */
export interface Scaled {
  readonly x: Value;
  readonly scale?: Value;
  readonly zero?: Value;
}

/** Among the inputs of `quantized`, integers are followed by their scale and zero point. */
export function scaledOperands(inputs: readonly Value[]): Scaled[] {
  if (!inputs.length) return [];
  const [x, scale, zero] = inputs;
  return isInteger(x.dtype)
    ? [{ x, scale, zero }, ...scaledOperands(inputs.slice(3))]
    : [{ x }, ...scaledOperands(inputs.slice(1))];
}

type Product =
  { readonly op: 'matmul'; readonly attrs: MatmulAttrs } | { readonly op: 'conv'; readonly attrs: ConvAttrs };

type Operation =
  | Product
  | { readonly op: 'add'; readonly attrs: NoAttrs }
  | { readonly op: 'pool'; readonly attrs: PoolAttrs }
  | { readonly op: 'reduce'; readonly attrs: { kind: ReduceKind; axes: readonly number[]; keepDims: boolean } };

/** The levels of a result, with one fixed scale for all of it. */
export interface Levels extends QuantizeAttrs {
  readonly scale: number;
  readonly zero: number;
}

export type QuantizedAttrs = Operation & Epilogue & { readonly into?: Levels | undefined };

function shapeOf({ op, attrs }: Operation, operands: readonly Value[]) {
  const definition = { matmul, conv, pool, reduce, add: binary.add }[op] as Primitive<typeof attrs>;
  const reals = operands.map(({ shape }) => new Value({ dtype: 'float32', shape }));
  return definition.infer(reals, attrs)[0]?.shape ?? [];
}

/**
 * A primitive fused with the dequantising before it, and with the activation and the quantising after it, so that a
 * device can work on the levels. It need not round as these would: a result may be one level off.
 */
export const quantized: Primitive<QuantizedAttrs> = {
  arity: [3, 7],
  infer(inputs, attrs) {
    const operands = scaledOperands(inputs).map(({ x }) => x);
    return [{ dtype: attrs.into?.dtype ?? 'float32', shape: shapeOf(attrs, operands) }];
  },
  decompose(inputs, { op, attrs, activation, into }) {
    const reals = scaledOperands(inputs).map(({ x, scale, zero }) =>
      scale && zero ? apply('dequantize', [x, scale, zero], {}) : x,
    );
    const result = apply(op, reals, attrs).activate(activation);
    if (!into) return [result];
    const { scale, zero, ...rounding } = into;
    return [apply('quantize', [result, scalar(scale, 'float32'), scalar(zero, 'float32')], rounding)];
  },
};

/** Sums of this many products of 8-bit differences stay below 2^24, so float32 gets them exactly. */
const EXACT_DEPTH = 256;

/** (a, aZero, b, bZero) gives the exact int32 product of a − aZero and b − bZero, for 8-bit a and b. */
export const integerProduct: Primitive<Product> = {
  arity: [4, 4],
  infer([a, aZero, b, bZero], attrs) {
    check(isByte(a) && isByte(b), 'it needs 8-bit integers');
    scaledShape([a, aZero]);
    scaledShape([b, bZero]);
    return [{ dtype: 'int32', shape: shapeOf(attrs, [a, b]) }];
  },
  decompose([a, aZero, b, bZero], { op, attrs }) {
    const [left, right] = [a.cast('float32').sub(aZero), b.cast('float32').sub(bZero)];
    const [leftAxis, rightAxis] = op === 'conv' ? [-1, -1] : [attrs.transposeA ? -2 : -1, attrs.transposeB ? -1 : -2];
    const depth = op === 'conv' ? product(b.sizes().slice(1)) : b.size(rightAxis);
    if (depth <= EXACT_DEPTH) return [apply(op, [left, right], attrs).cast('int32')];
    if (op === 'conv') return [apply(op, [left.cast('int32'), right.cast('int32')], attrs)];
    const parts = mapSteps(Math.ceil(depth / EXACT_DEPTH), 'parts of an exact sum', (part) => {
      const [start, end] = [part * EXACT_DEPTH, (part + 1) * EXACT_DEPTH];
      return apply(op, [left.slice(leftAxis, start, end), right.slice(rightAxis, start, end)], attrs).cast('int32');
    });
    return [addAll(parts)];
  },
};

export const QUANTIZED = { quantize, dequantize, quantized, integerProduct };

export type QuantizedOp = keyof typeof QUANTIZED;
