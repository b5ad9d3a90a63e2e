import { product, roundUp } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import { extentOf } from '../../../../ops/primitives/window.ts';
import { offsetTable } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { evenBlock } from '../float/gemm.ts';
import { paddingOf } from '../float/windows.ts';
import { flipOf } from './levels.ts';
import { finishOf, type Product, SPARE_BYTES, STRIP, STRIP_BYTES } from './product.ts';

/** A band's patch should about fit the first-level cache. */
const PATCH_BYTES = 32 * 1024;

const greatestDivisor = (a: number, b: number): number => (b ? greatestDivisor(b, a % b) : a);

/** Constant weights less their zero points, as [strips][pairs of kernel rows][kernel columns][STRIP][2]. */
function pairWeights({ weights: { x, zero } }: Product): { weights: Int16Array; columnSums: Int32Array } {
  const [channels, height, width] = x.shape;
  const [levels, zeros] = [x.read().data, zero?.read().data] as Int8Array[];
  const [taps, padded] = [Math.ceil(height / 2) * width, roundUp(channels, STRIP)];
  const [weights, columnSums] = [new Int16Array(2 * taps * padded), new Int32Array(padded)];
  for (let channel = 0, i = 0; channel < channels; channel++) {
    const first = (channel - (channel % STRIP)) * taps + (channel % STRIP);
    for (let row = 0; row < height; row++) {
      for (let column = 0; column < width; column++) {
        const weight = levels[i++] - zeros[channel % zeros.length];
        weights[2 * (first + ((row >> 1) * width + column) * STRIP) + (row & 1)] = weight;
        columnSums[channel] += weight;
      }
    }
  }
  return { weights, columnSums };
}

export function depthwise(lowering: Lowering, job: Product, node: NodeOf<'conv'>): void {
  const [[x, filters], [result]] = [node.inputs, node.outputs];
  const [batch, height, width, channels] = x.shape;
  const [, resultHeight, resultWidth] = result.shape;
  const [[stride, strideAcross], [dilation, dilationAcross]] = [node.attrs.strides, node.attrs.dilations];
  const [[padTop], [padLeft]] = paddingOf(node);
  const [pairs, kernelWidth] = [Math.ceil(filters.size(1) / 2), filters.size(2)];

  // The patch has a row of pairs for each row of the input at which a pair of taps begins.
  const patchStep = greatestDivisor(stride, 2 * dilation);
  const patchWidth = (resultWidth - 1) * strideAcross + extentOf(kernelWidth, dilationAcross);
  const lineBytes = patchWidth * STRIP_BYTES;
  const [rowBytes, pairBytes] = [stride, 2 * dilation].map((rows) => (rows / patchStep) * lineBytes);
  const bandRows = evenBlock(resultHeight, Math.max(4, PATCH_BYTES / rowBytes - pairs), 1);
  const patchBytes = (bandRows - 1) * rowBytes + (pairs - 1) * pairBytes + lineBytes;
  const windows = new Int32Array(roundUp(bandRows * resultWidth, 4));
  windows.set(offsetTable([bandRows, resultWidth], [rowBytes, strideAcross * STRIP_BYTES]));
  const offsets = offsetTable([pairs, kernelWidth], [pairBytes, dilationAcross * STRIP_BYTES]);
  const taps = offsets.map((offset, i) => (offsets[i + 1] ?? offset) - offset);

  const inputFlip = 0x80 - flipOf(x);
  lowering.launch(
    'quantizedDepthwise',
    {
      ...{ ...finishOf(lowering, job, -inputFlip), ...pairWeights(job), input: lowering.dense(x), inputFlip },
      ...{ height, width, resultHeight, resultWidth, padTop, padLeft, stride, dilation, bandRows },
      ...{ patchStep, patchWidth, patchRows: patchBytes / lineBytes, windows, taps, tapCount: taps.length },
    },
    {
      tasks: batch * Math.ceil(resultHeight / bandRows) * Math.ceil(channels / STRIP),
      cycles: (product(result.shape) * (taps.length + 6)) / 6,
      scratch: STRIP_BYTES + patchBytes + SPARE_BYTES + windows.length * STRIP_BYTES,
    },
  );
}
