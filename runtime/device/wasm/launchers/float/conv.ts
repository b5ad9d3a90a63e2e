import { product, sameShape } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import type { Value } from '../../../../ops/value.ts';
import { denseView, offsetTable, type Pointer } from '../../../view.ts';
import type { Launcher, Lowering } from '../../lowering.ts';
import { copy } from '../generic/copy.ts';
import { type EpilogueArgs, epilogueOf, SPARE_BYTES, zeros } from './epilogue.ts';
import { gemm, interleave, packedBytes, packFilters } from './gemm.ts';
import { isDepthwise, kernelOf, paddingOf, runsOf, windowsOf } from './windows.ts';
import { winograd, winogradTileSize } from './winograd.ts';

function implicitGemm(lowering: Lowering, node: NodeOf<'conv'>, epilogue: EpilogueArgs): void {
  const [, weights] = node.inputs;
  const { groups } = node.attrs;
  const [channels, columns] = [weights.size(-1), weights.size(0) / groups];
  const bytes = packedBytes(lowering, product(weights.shape.slice(1)), columns);
  const panels = lowering.derived(
    weights,
    `filters ${lowering.target.build} ${groups}`,
    groups * bytes,
    (maker, into) => packFilters(maker, weights, groups, into),
  );

  const { input, windows, tapStrides } = windowsOf(lowering, node);
  const { runOffsets, runLength } = runsOf(node, tapStrides);
  const offsets = [4 * channels, bytes, 4 * columns, 4 * columns].map((stride) => offsetTable([groups], [stride]));
  const layout = { columns, resultStride: 4 * columns * groups, batches: interleave(...offsets) };
  gemm(lowering, { left: input, rowOffsets: windows, runOffsets, runLength, panels, ...layout }, epilogue);
}

/** Depthwise weights as [taps, channels]. */
function tapsFirst(lowering: Lowering, weights: Value): Pointer {
  const [channels, taps] = [weights.size(0), product(weights.shape.slice(1))];
  const type = { dtype: weights.dtype, shape: [taps, channels] };
  return lowering.derived(weights, 'taps first', 4 * taps * channels, (maker, into) =>
    copy(maker, { ...maker.dense(weights), ...type, strides: [1, taps] }, denseView(into, type)),
  );
}

function suitsSliding(node: NodeOf<'conv'>): boolean {
  const { strides, dilations } = node.attrs;
  const [x, , , residual] = node.inputs;
  const isPlain = sameShape(kernelOf(node), [3, 3]) && sameShape(dilations, [1, 1]) && !residual;
  const isNear = strides[0] === strides[1] && strides[0] <= 2 && Math.max(...paddingOf(node).flat()) <= 1;
  return isPlain && isNear && x.size(-1) >= 4;
}

function depthwise(lowering: Lowering, node: NodeOf<'conv'>, epilogue: EpilogueArgs): void {
  const [x, filters] = node.inputs;
  const { shape } = node.outputs[0];
  const common = { ...epilogue, weights: tapsFirst(lowering, filters), pixelBytes: 4 * x.size(-1) };
  const cycles = (product(shape) * product(kernelOf(node))) / 4;
  if (suitsSliding(node)) {
    const [[padTop], [padLeft]] = paddingOf(node);
    const [batch, height, width, channels] = x.shape;
    const geometry = { height, width, resultHeight: shape[1], resultWidth: shape[2], padTop, padLeft };
    const sources = { input: lowering.dense(x), zeros: zeros(lowering, width * channels) };
    const args = { ...common, ...geometry, ...sources, stride: node.attrs.strides[0] };
    lowering.launch('depthwise3x3', args, { tasks: batch * shape[1], cycles, scratch: SPARE_BYTES });
    return;
  }
  const { input, windows, tapStrides } = windowsOf(lowering, node);
  const taps = offsetTable(kernelOf(node), tapStrides);
  const args = { ...common, input, windows, pixels: windows.length, taps, tapCount: taps.length };
  lowering.launch('depthwise', args, { tasks: Math.ceil(windows.length / 4), cycles, scratch: 128 });
}

export const conv: Launcher<'conv'> = (lowering, node) => {
  const epilogue = epilogueOf(lowering, node.outputs[0], node.inputs.slice(2), node.attrs.activation);
  const tileSize = winogradTileSize(node, lowering.target.build);
  if (isDepthwise(node)) depthwise(lowering, node, epilogue);
  else if (tileSize) winograd(lowering, node, tileSize, epilogue);
  else implicitGemm(lowering, node, epilogue);
};
