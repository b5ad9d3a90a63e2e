import { product, sameShape } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import type { Value } from '../../../../ops/value.ts';
import { offsetTable, type Pointer } from '../../../view.ts';
import type { Build } from '../../binaries.ts';
import type { Lowering } from '../../lowering.ts';
import { type EpilogueArgs, plainEpilogue, SPARE_BYTES, zeros } from './epilogue.ts';
import { gemm, interleave, PANEL_COLUMNS, packedBytes, packFilters } from './gemm.ts';
import { kernelOf, paddingOf } from './windows.ts';

type TileSize = 2 | 4;

/** G, to match the transforms in kernels/wasm/float/winograd.ts. */
const WEIGHT_TRANSFORMS: Record<TileSize, number[]> = {
  2: [2, 0, 0, 1, 1, 1, 1, -1, 1, 0, 0, 2].map((entry) => entry / 2),
  4: [6, 0, 0, -4, -4, -4, -4, 4, -4, 1, 2, 4, 1, -2, 4, 0, 0, 24].map((entry) => entry / 24),
};

/** Rough costs in cycles: of fetching a weight from main memory, and of transforming one element. */
const WEIGHT_CYCLES = 0.8;
const TRANSFORM_CYCLES = 1.5;

/** The tile size with which Winograd's method beats a direct one of `speed` times the float tile's, if any does. */
export function winogradTileSize(node: NodeOf<'conv'>, build: Build, speed = 1): TileSize | undefined {
  const { strides, dilations, groups } = node.attrs;
  const [batch, height, width, outputs] = node.outputs[0].shape;
  const inputs = node.inputs[0].size(-1);
  const isPlain = sameShape(kernelOf(node), [3, 3]) && sameShape([...strides, ...dilations], [1, 1, 1, 1]);
  if (!isPlain || groups !== 1 || inputs % 8 || outputs % 8) return undefined;

  const multiplying = (planes: number, rows: number) =>
    planes * inputs * outputs * (rows / PANEL_COLUMNS[build] + WEIGHT_CYCLES);
  const costOf = (size: TileSize) => {
    const [planes, tiles] = [(size + 2) ** 2, batch * Math.ceil(height / size) * Math.ceil(width / size)];
    const preparing = node.inputs[1].constant ? 0 : inputs * outputs;
    return multiplying(planes, tiles) + planes * (tiles * (inputs + outputs) + preparing) * TRANSFORM_CYCLES;
  };
  const best = costOf(4) < costOf(2) ? 4 : 2;
  return speed * costOf(best) < multiplying(9, batch * height * width) ? best : undefined;
}

function transformWeights(lowering: Lowering, weights: Value, tileSize: TileSize): Pointer {
  const [outputs, , , inputs] = weights.shape;
  const [side, planeStride] = [tileSize + 2, packedBytes(lowering, inputs, outputs)];
  const form = `winograd ${lowering.target.build} ${tileSize}`;
  return lowering.derived(weights, form, side ** 2 * planeStride, (maker, planes) => {
    const panels = maker.temporary(9 * planeStride);
    packFilters(maker, weights, 1, panels);
    const [tapBytes, matrix] = [packedBytes(maker, inputs, 1), Float32Array.from(WEIGHT_TRANSFORMS[tileSize])];
    const workload = { tasks: planeStride / tapBytes, cycles: (side ** 2 * planeStride) / 4 };
    maker.launch('winogradWeights', { panels, tapBytes, matrix, side, planes, planeStride }, workload);
  });
}

export function winograd(lowering: Lowering, node: NodeOf<'conv'>, tileSize: TileSize, epilogue: EpilogueArgs): void {
  const [x, weights] = node.inputs;
  const [batch, height, width, outputs] = node.outputs[0].shape;
  const inputs = x.size(-1);
  const tiling = { tileSize, tilesDown: Math.ceil(height / tileSize), tilesAcross: Math.ceil(width / tileSize) };
  const [count, tiles] = [(tileSize + 2) ** 2, product([batch, tiling.tilesDown, tiling.tilesAcross])];
  // An odd number of cache lines between planes spreads one tile's part of them over all the cache's sets.
  const planesOf = (channels: number) => {
    const planeStride = 64 * (Math.ceil((4 * tiles * channels) / 64) | 1);
    return { planes: lowering.temporary(count * planeStride), planeStride, pixelBytes: 4 * channels };
  };
  const workloadOf = (channels: number) => ({
    tasks: tiles,
    cycles: count * tiles * channels * TRANSFORM_CYCLES,
    scratch: 384 + SPARE_BYTES + 4 * count * channels,
  });

  const [before, after] = [planesOf(inputs), planesOf(outputs)];
  const [[padTop], [padLeft]] = paddingOf(node);
  const image = { input: lowering.dense(x), height: x.size(1), width: x.size(2), padTop, padLeft };
  const panels = transformWeights(lowering, weights, tileSize);
  lowering.launch(
    'winogradInput',
    { ...image, ...tiling, ...before, zeros: zeros(lowering, inputs) },
    workloadOf(inputs),
  );

  const strides = [before.planeStride, packedBytes(lowering, inputs, outputs), after.planeStride, 0];
  const batches = interleave(...strides.map((stride) => offsetTable([count], [stride])));
  const rows = {
    left: before.planes,
    rowOffsets: offsetTable([tiles], [4 * inputs]),
    runOffsets: [0],
    runLength: inputs,
  };
  const products = { ...rows, panels, columns: outputs, resultStride: 4 * outputs, batches };
  gemm(lowering, products, plainEpilogue(lowering, after.planes, outputs));
  lowering.launch('winogradOutput', { ...epilogue, ...tiling, ...after, height, width }, workloadOf(outputs));
}
