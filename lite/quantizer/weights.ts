/** Which constants are weights, and how they are stored once they are rounded. */
import { roundToHalf } from '../../runtime/core/half.ts';
import { toStoredBytes } from '../../runtime/core/ndarray.ts';
import { QUANT_TYPE, TYPE_IDS } from '../ms/schema.ts';
import { compress, type Effort } from '../ms/write/compress.ts';
import { type Blueprint, fieldsAs, floatsOf, isFloat32, type Layer, mapLayers, type Slot } from './blueprint.ts';
import { rangeWithZero } from './grid.ts';
import type { Rounded, Weights } from './rounding.ts';

const GREATEST_HALF = 65504;

/** The weights of a layer. */
export interface Site extends Weights {
  readonly slot: Slot;
  /** Among the layer's inputs. */
  readonly position: number;
  /** The axis along which Lite expects a scale for each position. */
  readonly axis: number;
}

function placesOf(layer: Layer): [position: number, axis: number][] {
  const [first, second, third] = layer.inputs;
  const product = fieldsAs(layer, 'MatMulFusion');
  if (product && second.data) return [[1, second.dims.length - (product.transpose_b ? 2 : 1)]];
  if (product) return [[0, first.dims.length - (product.transpose_a ? 1 : 2)]];
  const spread = fieldsAs(layer, 'Conv2dTransposeFusion');
  if (spread) return [[1, spread.group === spread.in_channel && spread.group === spread.out_channel ? 0 : 3]];
  if (layer.type === 'Gather' && third.data) return [[0, third.data[0]]];
  // The first axis of these counts directions, so each matrix has a single scale.
  if (layer.type === 'LSTM' || layer.type === 'GRU') return [1, 2].map((position) => [position, 0]);
  return layer.type === 'Conv2DFusion' ? [[1, 0]] : [];
}

/** The weights of a layer, but for those that no grid can hold. */
export function sitesOf(layer: Layer): Site[] {
  return placesOf(layer).flatMap(([position, axis]) => {
    const slot = layer.inputs[position];
    if (!slot.data?.length || !isFloat32(slot) || slot.dims.length < 2) return [];
    const values = floatsOf(slot);
    return rangeWithZero(values).every(Number.isFinite) ? { slot, position, axis, values, shape: slot.dims } : [];
  });
}

export function norm(values: Float32Array): number {
  let squares = 0;
  for (let i = 0; i < values.length; i++) squares += values[i] * values[i];
  return Math.sqrt(squares);
}

export function storeRounded({ slot, values }: Site, rounded: Rounded, effort: Effort): Slot {
  const { bits, channels, levels, remainder } = rounded;
  const zeroPoints = channels.map(({ zeroPoint }) => zeroPoint);
  const { kind, data } = compress(levels, bits, zeroPoints, effort);
  return {
    ...slot,
    dataType: bits > 8 ? TYPE_IDS.int16 : TYPE_IDS.int8,
    data,
    weightQuantCompressType: kind,
    quantParams: channels.map((channel) => ({ ...channel, numBits: bits })),
    error: norm(remainder) / (norm(values) || 1),
  };
}

/** Single numbers stay as they are, since some kernels read them as parameters, and so do tensors that would overflow. */
function halved(slot: Slot): Slot {
  if (!slot.data || !isFloat32(slot)) return slot;
  const values = floatsOf(slot);
  if (values.length < 2 || values.some((x) => Math.abs(x) > GREATEST_HALF && Number.isFinite(x))) return slot;
  const data = toStoredBytes({ dtype: 'float16', shape: slot.dims, data: values });
  const remainder = values.map((x) => x - roundToHalf(x, 'float16') || 0);
  return { ...slot, dataType: TYPE_IDS.float16, data, error: norm(remainder) / (norm(values) || 1) };
}

/** Stores the constants that are still float32 as float16. The dynamic kernels would not widen theirs. */
export function halveWeights(blueprint: Blueprint): Blueprint {
  const halves = new Map<Slot, Slot>();
  function halve(slot: Slot): Slot {
    const half = halves.get(slot) ?? halved(slot);
    halves.set(slot, half);
    return half;
  }
  return mapLayers(blueprint, (layer) =>
    layer.quantType === QUANT_TYPE.dynamic ? layer : { ...layer, inputs: layer.inputs.map(halve) },
  );
}
