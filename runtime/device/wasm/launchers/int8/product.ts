import { itemSize } from '../../../../core/dtype.ts';
import { product } from '../../../../core/shape.ts';
import type { Activation } from '../../../../ops/primitives/elementwise.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import { type Levels, type Scaled, scaledOperands } from '../../../../ops/primitives/quantized.ts';
import { scalar, type Value } from '../../../../ops/value.ts';
import { broadcastView, denseView, type Pointer } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { zeros } from '../float/epilogue.ts';
import { copy } from '../generic/copy.ts';
import { boundsOf, numberOf, roundingOf } from './levels.ts';

/** Results are finished this many columns at a time, as in kernels/wasm/int8/tile.ts. */
export const STRIP = 16;
export const STRIP_BYTES = 4 * STRIP;

/** Scratch memory that finishing needs. */
export const SPARE_BYTES = 128;

/** The order is that of Yield in the kernels' finish.ts. */
const YIELDS = ['levels', 'floats', 'integers'] as const;

/** A matmul or convolution with quantised weights, whichever primitive it came as. */
export interface Product {
  /** The plain primitive, with levels for operands. Only its shapes and attributes mean anything. */
  readonly node: NodeOf<'matmul'> | NodeOf<'conv'>;
  readonly left: Scaled;
  readonly weights: Scaled;
  readonly bias?: Scaled | undefined;
  readonly activation?: Activation | undefined;
  readonly into?: Levels | undefined;
  readonly yields: (typeof YIELDS)[number];
}

const ONE = /* @__PURE__ */ scalar(1, 'float32');

export function productOf(node: NodeOf<'quantized'> | NodeOf<'integerProduct'>): Product {
  const { inputs } = node;
  const isExact = node.op === 'integerProduct';
  const [left, weights, bias] = scaledOperands(isExact ? inputs.flatMap((x, i) => (i % 2 ? [ONE, x] : x)) : inputs);
  const { op, attrs, activation, into } = node.attrs as NodeOf<'quantized'>['attrs'];
  const plain = { ...node, op, attrs, inputs: [left.x, weights.x] } as Product['node'];
  return {
    node: plain,
    left,
    weights,
    bias,
    activation,
    into,
    yields: isExact ? 'integers' : into ? 'levels' : 'floats',
  };
}

/** The axis of the weights that runs across the result's channels. */
export const columnAxisOf = (node: Product['node']): number => Number(node.op === 'matmul' && !node.attrs.transposeB);

/** A scale or zero point of the weights, once for each column. */
function perColumn(lowering: Lowering, parameter: Value, columns: number): Pointer {
  if (product(parameter.shape) === columns) return lowering.dense(parameter);
  const type = { dtype: parameter.dtype, shape: [columns] };
  return lowering.derived(parameter, `repeated ${columns}`, itemSize(type.dtype) * columns, (maker, into) =>
    copy(maker, broadcastView({ ...maker.view(parameter), shape: [], strides: [] }, [columns]), denseView(into, type)),
  );
}

/** Whether the weights' zero points can differ from `shift`, so that the sums need mending. */
export const hasZeros = ({ weights }: Product, shift: number): boolean =>
  !(weights.zero?.constant?.data as Float32Array | undefined)?.every((zero) => zero === shift);

/**
 * Binds the result, and says how sums become it. They are sums of levels less `leftShift`, times the weights' levels
 * less `shift`, or else less their zero points.
 */
export function finishOf(lowering: Lowering, job: Product, leftShift: number, shift?: number) {
  const { node, left, weights, bias, activation, into } = job;
  const columns = node.outputs[0].size(-1);
  const [low, high] = boundsOf(activation);
  const rounding = into
    ? { ...roundingOf(into, activation), inverse: 1 / into.scale }
    : { rounding: [], before: 0, inverse: 0 };
  const needsZeros = shift !== undefined && hasZeros(job, shift);
  return {
    ...{
      ...rounding,
      low,
      high,
      yields: YIELDS.indexOf(job.yields),
      result: lowering.result(node.outputs[0]),
      columns,
    },
    ...{ leftScale: numberOf(left.scale), leftZero: numberOf(left.zero) - leftShift, shift: shift ?? 0 },
    scales: perColumn(lowering, weights.scale as Value, columns),
    zeros: needsZeros ? perColumn(lowering, weights.zero as Value, columns) : (0 as const),
    bias: bias ? lowering.dense(bias.x) : zeros(lowering, columns),
  };
}
