import { itemSize } from '../../../../core/dtype.ts';
import { type Shape, span } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import type { Padding } from '../../../../ops/primitives/movement.ts';
import { resolvePadding, spatialSizes } from '../../../../ops/primitives/window.ts';
import { narrow, offsetTable, type View } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { copy } from '../generic/copy.ts';
import { byteStrides } from './gemm.ts';

/** A convolution, or the shapes of one. */
export type Convolution = Pick<NodeOf<'conv'>, 'inputs' | 'outputs' | 'attrs'>;

export const kernelOf = (node: Convolution): Shape => spatialSizes(node.inputs[1].shape);

export const paddingOf = (node: Convolution): Padding[] =>
  resolvePadding(spatialSizes(node.inputs[0].shape), kernelOf(node), node.attrs);

/** Fills a margin with what stands for zero. */
type Pad = (margin: View) => void;

/** A convolution's input with its padding in memory, so that no kernel needs to test for the border. */
function paddedInput(lowering: Lowering, node: Convolution, pad: Pad): View {
  const [x] = node.inputs;
  const pads = paddingOf(node);
  const view = lowering.view(x);
  if (pads.flat().every((amount) => !amount)) return view.strides[x.rank - 1] === 1 ? view : lowering.dense(x);

  const shape = x.shape.map((size, axis) => size + (pads[axis - 1]?.[0] ?? 0) + (pads[axis - 1]?.[1] ?? 0));
  const padded = lowering.tensor({ dtype: x.dtype, shape });
  let inside = padded;
  for (const axis of span(1, x.rank - 1)) {
    const [before, after] = pads[axis - 1];
    pad(narrow(inside, axis, 0, before));
    pad(narrow(inside, axis, shape[axis] - after, after));
    inside = narrow(inside, axis, before, x.shape[axis]);
  }
  copy(lowering, view, inside);
  return padded;
}

/** Where each result's window begins in the input, and the strides between the taps of a window, in bytes. */
export function windowsOf(
  lowering: Lowering,
  node: Convolution,
  pad: Pad = (margin) => lowering.fill(margin, 0),
): { input: View; windows: Int32Array; tapStrides: number[] } {
  const input = paddedInput(lowering, node, pad);
  const [batchStride, ...strides] = byteStrides(input).slice(0, -1);
  const steps = strides.map((stride, i) => stride * node.attrs.strides[i]);
  return {
    input,
    windows: offsetTable(node.outputs[0].shape.slice(0, -1), [batchStride, ...steps]),
    tapStrides: strides.map((stride, i) => stride * node.attrs.dilations[i]),
  };
}

/** Taps that follow each other in memory make one run, as those along a row of an undilated kernel do. */
export function runsOf(
  node: Convolution,
  tapStrides: readonly number[],
): { runOffsets: Int32Array; runLength: number } {
  const [kernel, bytes] = [[...kernelOf(node)], itemSize(node.inputs[0].dtype)];
  let runLength = node.inputs[1].size(-1);
  while (kernel.length && (kernel.at(-1) === 1 || tapStrides[kernel.length - 1] === bytes * runLength)) {
    runLength *= kernel.pop() ?? 1;
  }
  return { runOffsets: offsetTable(kernel, tapStrides), runLength };
}

export const isDepthwise = ({ inputs: [x, weights], attrs: { groups } }: Convolution): boolean =>
  groups > 1 && groups === x.size(-1) && groups === weights.size(0);
