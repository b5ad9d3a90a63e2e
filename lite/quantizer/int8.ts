/** Turns layers into int8 ones wherever the ranges of their tensors are known, with casts at the borders. */

import { tally } from '../../runtime/core/counts.ts';
import { QUANT_TYPE, TYPE_IDS } from '../ms/schema.ts';
import { fieldsAs, floatsOf, int32Constant, isFloat32, type Layer, type Part, type Slot } from './blueprint.ts';
import type { Calibration } from './calibrate.ts';
import { type Grid, gridOf, sameGrid } from './grid.ts';
import type { Products } from './products.ts';

/** Their results lie on the grid of their first input. */
const CARRIERS = ['Reshape', 'Transpose', 'Squeeze', 'Unsqueeze', 'MaxPoolFusion'];
/** They round their results anew. Lite has an int8 kernel for each. */
const MIXERS = ['AddFusion', 'AvgPoolFusion', 'Concat'];

const activationOf = (layer: Layer) => fieldsAs(layer, 'Activation')?.activation_type;

const isCarrier = (layer: Layer): boolean => CARRIERS.includes(layer.type) || activationOf(layer) === 'RELU';

export const isMixer = (layer: Layer): boolean =>
  isFloat32(layer.outputs[0]) && (MIXERS.includes(layer.type) || activationOf(layer) === 'RELU6');

/** The writer spells a range that the source carries as a cast to int8 and a cast back. */
export const isRangeCast = (layer: Layer): boolean => layer.type === 'QuantDTypeCast';

/** A tensor that only leads to the source's rounding may as well be computed on that grid. */
function gridsFromSource({ layers, outputs }: Part): Map<Slot, Grid> {
  const uses = tally([...layers.flatMap(({ inputs }) => inputs), ...outputs]);
  const grids = new Map<Slot, Grid>();
  for (const layer of layers.toReversed()) {
    const [[x], [y]] = [layer.inputs, layer.outputs];
    const grid = isRangeCast(layer) && isFloat32(x) ? gridOf(y) : isCarrier(layer) && grids.get(y);
    if (grid && uses.get(x) === 1) grids.set(x, grid);
  }
  return grids;
}

function castLayer(from: Slot, to: Slot): Layer {
  const fields = { src_t: from.dataType, dst_t: to.dataType };
  const name = isFloat32(to) ? `${to.name}/float` : to.name;
  return { name, type: 'QuantDTypeCast', fields, inputs: [from], outputs: [to], quantType: QUANT_TYPE.all };
}

/** Lays out layers, and casts each tensor when another form of it is first needed. */
class Casts {
  readonly layers: Layer[] = [];
  /** The int8 form of each tensor that is computed as such. */
  readonly held = new Map<Slot, Slot>();
  readonly #widened = new Set<Slot>();
  readonly #narrowed = new Map<Slot, Slot[]>();

  asFloat(slot: Slot): Slot {
    const held = this.held.get(slot);
    if (held && !this.#widened.has(slot)) this.layers.push(castLayer(held, slot));
    this.#widened.add(slot);
    return slot;
  }

  asInt8(slot: Slot, grid: Grid): Slot {
    const forms = [this.held.get(slot) ?? [], this.#narrowed.get(slot) ?? []].flat();
    const known = forms.find((form) => sameGrid(gridOf(form), grid));
    if (known) return known;
    const form = int8Form(this.asFloat(slot), grid, forms.length);
    this.layers.push(castLayer(slot, form));
    this.#narrowed.set(slot, [...forms, form]);
    return form;
  }

  addInt8(layer: Layer, inputs: readonly Slot[], grid: Grid): void {
    const output = int8Form(layer.outputs[0], grid);
    this.held.set(layer.outputs[0], output);
    this.layers.push({ ...layer, inputs, outputs: [output], quantType: QUANT_TYPE.all });
  }
}

const int8Form = (slot: Slot, grid: Grid, copy = 0): Slot => ({
  ...slot,
  name: `${slot.name}/int8${copy ? `_${copy}` : ''}`,
  dataType: TYPE_IDS.int8,
  quantParams: [{ ...grid, inited: true }],
});

/** Half of int32's range, which leaves the other half to the sums of products. */
const MAX_BIAS = 2 ** 30;

/** The weights of a product, and its bias in units of the input's scale times theirs. */
function operandsOf(layer: Layer, input: Grid, products: Products, drift: Float64Array | undefined): Slot[] {
  const own = layer.inputs[2] && floatsOf(layer.inputs[2]);
  const bias = drift ? drift.map((mean, i) => mean + (own?.[i] ?? 0)) : own;
  const weights = products.stored(layer, bias && Array.from(bias, (x) => Math.abs(x) / input.scale / MAX_BIAS));
  if (!bias) return [weights];
  const scales = (weights.quantParams ?? []).map(({ scale = 1 }) => scale * input.scale);
  const levels = Int32Array.from(bias, (x, i) => Math.round(x / scales[i % scales.length]));
  const quantParams = scales.map((scale) => ({ scale, numBits: 32 }));
  return [weights, { ...int32Constant(`${layer.name}/bias`, levels), quantParams }];
}

export function toInt8(part: Part, products: Products, skipped: readonly string[], calibration?: Calibration): Part {
  const grids = new Map([...(calibration?.grids ?? []), ...gridsFromSource(part)]);
  const casts = new Casts();
  const { held } = casts;

  /** Only a product is worth a cast. Other layers follow where their inputs are int8 already. */
  function tryInt8(layer: Layer): boolean {
    const [[x, ...others], grid] = [layer.inputs, grids.get(layer.outputs[0])];
    const form = held.get(x);
    const inputGrid = form ? gridOf(form) : grids.get(x);
    if (form && isCarrier(layer)) casts.addInt8(layer, [form, ...others], gridOf(form));
    else if (grid && isMixer(layer) && layer.inputs.every((slot) => held.has(slot))) {
      const forms = layer.inputs.map((slot) => held.get(slot) as Slot);
      casts.addInt8(layer, forms, grid);
    } else if (grid && inputGrid && products.rounded(layer)) {
      const operands = operandsOf(layer, inputGrid, products, calibration?.drifts.get(layer));
      casts.addInt8(layer, [casts.asInt8(x, inputGrid), ...operands], grid);
    } else return false;
    return true;
  }

  for (const layer of part.layers) {
    const [[x], [y]] = [layer.inputs, layer.outputs];
    if (isRangeCast(layer)) held.set(y, isFloat32(x) ? casts.asInt8(x, gridOf(y)) : (held.get(x) as Slot));
    else if (skipped.includes(layer.name) || !tryInt8(layer)) {
      const inputs = layer.inputs.map((slot) => casts.asFloat(slot));
      casts.layers.push({ ...layer, inputs });
    }
  }
  return { ...part, outputs: part.outputs.map((slot) => casts.asFloat(slot)), layers: casts.layers };
}
