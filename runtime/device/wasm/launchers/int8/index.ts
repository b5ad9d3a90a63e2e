/** Which work on quantised tensors the int8 kernels take. The rest is decomposed, and runs in float32. */
import { product, sameShape } from '../../../../core/shape.ts';
import type { Node, NodeOf } from '../../../../ops/primitives/index.ts';
import { isByte, type Scaled, scaledOperands } from '../../../../ops/primitives/quantized.ts';
import type { PoolAttrs } from '../../../../ops/primitives/spatial.ts';
import { resolvePadding, spatialSizes } from '../../../../ops/primitives/window.ts';
import type { Build } from '../../binaries.ts';
import { hasShortTables } from '../float/combine.ts';
import { isDepthwise } from '../float/windows.ts';
import { winogradTileSize } from '../float/winograd.ts';
import type { NodeLauncher } from '../index.ts';
import { depthwise } from './depthwise.ts';
import { add, convert, pool, rowAxesOf } from './elementwise.ts';
import { gemm } from './gemm.ts';
import { isLevel, numberOf, variesOnlyAlong } from './levels.ts';
import { columnAxisOf, type Product, productOf } from './product.ts';

/** Up to this depth no sum overflows, and a row of floats keeps at least nine bits when it is rounded. */
const MAX_DEPTH = 2 ** 15;

/** Smaller weights stay in the cache as floats, so that rounding the floats that they meet would gain nothing. */
const LEAST_PACKED_WEIGHTS = 2 ** 14;

/** How much faster the integer tile is than the float one. */
const TILE_GAIN = 1.6;

/** Shorter rows with a scale each are better served by the float kernels' broadcasting. */
const LEAST_ROW = 16;

/** Whether levels have one scale and one zero point, both known now. */
const isFixed = ({ x, scale, zero }: Scaled): boolean => isByte(x) && numberOf(scale) > 0 && isLevel(numberOf(zero), x);

function hasUsableWeights({ node, weights: { x, scale, zero }, yields }: Product): boolean {
  const axis = columnAxisOf(node);
  if (!scale || !zero || !isByte(x) || (node.op === 'matmul' && x.rank !== 2)) return false;
  const isPerColumn = [scale, zero].every((parameter) => variesOnlyAlong(parameter, x, (own) => own === axis));
  const hasWholeZeros = yields !== 'levels' || zero.peek().every((level) => isLevel(level, x));
  return isPerColumn && hasWholeZeros && product(x.shape) / x.size(axis) <= MAX_DEPTH;
}

function hasUsableLeft({ node, left, weights, yields }: Product): boolean {
  const { x, scale, zero } = left;
  if (yields === 'levels' || (yields === 'floats' && node.op === 'conv')) return isFixed(left);
  if (!scale || !zero) return x.dtype === 'float32' && product(weights.x.shape) >= LEAST_PACKED_WEIGHTS;
  const isRowAxis = (axis: number) => node.op === 'matmul' && !node.attrs.transposeA && axis < x.rank - 1;
  return isByte(x) && [scale, zero].every((parameter) => variesOnlyAlong(parameter, x, isRowAxis));
}

function productLauncher(job: Product, build: Build): NodeLauncher | undefined {
  const { node, left, weights, bias } = job;
  if (!hasUsableWeights(job) || !hasUsableLeft(job) || bias?.scale) return undefined;
  if (node.op === 'matmul') return (lowering) => gemm(lowering, job);
  if (node.attrs.groups === 1) {
    // Winograd's method saves more than integers do, where it suits. Exact sums are beyond it.
    const losesToFloat = job.yields !== 'integers' && winogradTileSize(node, build, TILE_GAIN);
    return losesToFloat ? undefined : (lowering) => gemm(lowering, job);
  }
  const isSuited = isDepthwise(node) && left.x.rank === 4 && job.yields === 'levels' && weights.x.constant;
  return isSuited ? (lowering) => depthwise(lowering, job, node) : undefined;
}

/** A pool of images, or a mean or maximum over them as one, in which each window meets the image. */
function windowOf({ inputs: [x], attrs: { op, attrs } }: NodeOf<'quantized'>): PoolAttrs | undefined {
  const sizes = spatialSizes(x.shape);
  if (sizes.length !== 2) return undefined;
  if (op === 'pool') {
    const isWide = resolvePadding(sizes, attrs.kernel, attrs).some((pair, i) => Math.max(...pair) >= attrs.kernel[i]);
    return isWide || !sameShape(attrs.dilations, [1, 1]) || !hasShortTables(x, attrs) ? undefined : attrs;
  }
  if (op !== 'reduce' || !sameShape(attrs.axes, [1, 2]) || (attrs.kind !== 'mean' && attrs.kind !== 'max'))
    return undefined;
  return {
    kind: attrs.kind,
    kernel: sizes,
    strides: sizes,
    dilations: [1, 1],
    padding: 'same',
    ceil: false,
    countPadding: false,
  };
}

function fusedLauncher(node: NodeOf<'quantized'>, build: Build): NodeLauncher | undefined {
  const { op, into, activation } = node.attrs;
  if (activation && activation.kind !== 'clip') return undefined;
  if (into && !(isByte(into) && into.scale > 0 && isLevel(into.zero, into))) return undefined;
  if (op === 'matmul' || op === 'conv') return productLauncher(productOf(node), build);
  const operands = scaledOperands(node.inputs);
  if (!into || !operands.every(isFixed)) return undefined;
  if (op === 'add') {
    return sameShape(operands[0].x.shape, operands[1].x.shape) ? (lowering) => add(lowering, node, into) : undefined;
  }
  const window = windowOf(node);
  return window && ((lowering) => pool(lowering, node, window, into));
}

export function int8LauncherFor(node: Node, build: Build): NodeLauncher | undefined {
  // The kernels' loops run at least once, so empty operands take the general way.
  if (!node.inputs.every(({ shape }) => product(shape) > 0)) return undefined;
  if (node.op === 'quantized') return fusedLauncher(node, build);
  if (node.op === 'integerProduct') return productLauncher(productOf(node), build);
  if (node.op !== 'quantize' && node.op !== 'dequantize') return undefined;
  const [levels, rowAxes] = [node.op === 'quantize' ? node.outputs[0] : node.inputs[0], rowAxesOf(node)];
  const hasRows = !rowAxes || product(levels.shape.slice(rowAxes)) >= LEAST_ROW;
  return isByte(levels) && hasRows ? (lowering) => convert(lowering, node) : undefined;
}
