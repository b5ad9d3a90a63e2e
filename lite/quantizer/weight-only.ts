/** Quantisation that needs no data: weights alone, or weights and, while the model runs, the inputs of products. */
import { span } from '../../runtime/core/shape.ts';
import { QUANT_TYPE, TYPE_IDS } from '../ms/schema.ts';
import { type Blueprint, fieldsAs, type Layer, layersOf, mapLayers, type Slot, storedBytes } from './blueprint.ts';
import { levelsOf, rangeWithZero, symmetric } from './grid.ts';
import { type Rounded, roundExactly, roundOnto, roundWeights } from './rounding.ts';
import type { Quantization } from './settings.ts';
import { norm, type Site, sitesOf, storeRounded } from './weights.ts';

/** Mixed bits: the step that leaves the wanted error. Entropy coding then spends only the bits that the levels need. */
function roundToError(site: Site, relativeError: number): Rounded {
  const { values } = site;
  const finest = symmetric(rangeWithZero(values), levelsOf(12)).scale;
  // Rounding moves a weight by step / √12 on average.
  const scale = Math.fround(Math.max(relativeError * norm(values) * Math.sqrt(12 / values.length), finest));
  const bits = rangeWithZero(values).every((x) => Math.abs(x) / scale < 127) ? 8 : 16;
  return roundOnto(site, { bits, axis: undefined }, [{ scale, zeroPoint: 0 }]);
}

/** The weights of a layer that is still float, unless the settings keep it so. */
function openSites(layer: Layer, settings: Quantization): Site[] {
  if (layer.quantType || settings.skipQuantNode.includes(layer.name)) return [];
  const fewest = layer.type.startsWith('Conv') ? settings.minQuantWeightChannel : 0;
  return sitesOf(layer).filter(
    ({ values, shape, axis }) => values.length > settings.minQuantWeightSize && shape[axis] > fewest,
  );
}

/** Without a `quantType`, only weights that lose nothing by it are rounded. */
function round(site: Site, settings: Quantization): Rounded | undefined {
  const { quantType, bitNum: bits, perChannel, biasCorrection, initScale } = settings;
  if (!quantType) return roundExactly(site, { bits, axis: site.axis });
  if (!bits) return roundToError(site, initScale);
  return roundWeights(site, { bits, axis: perChannel ? site.axis : undefined, corrected: biasCorrection });
}

/** Lite widens such weights once, as it loads the model, so all who read them must agree on their channel axis. */
export function quantizeWeights(blueprint: Blueprint, settings: Quantization): Blueprint {
  const sites = new Map<Slot, Site | undefined>();
  for (const layer of layersOf(blueprint)) {
    const own = openSites(layer, settings);
    for (const [position, slot] of layer.inputs.entries()) {
      const site = own.find((candidate) => candidate.position === position);
      sites.set(slot, !sites.has(slot) || sites.get(slot)?.axis === site?.axis ? site : undefined);
    }
  }
  const effort = !settings.enableEncode ? 'none' : settings.bitNum ? 'worthwhile' : 'smallest';
  const stored = new Map<Slot, Slot>();
  for (const [slot, site] of sites) {
    const rounded = site && round(site, settings);
    const candidate = rounded && storeRounded(site, rounded, effort);
    // The scales of short channels, such as a depthwise filter's, can take more room than rounding saves.
    if (candidate && storedBytes(candidate) < storedBytes(slot)) stored.set(slot, candidate);
  }
  return mapLayers(blueprint, (layer) => {
    if (!layer.inputs.some((slot) => stored.has(slot))) return layer;
    return { ...layer, inputs: layer.inputs.map((slot) => stored.get(slot) ?? slot), quantType: QUANT_TYPE.weight };
  });
}

/** Makes each product with constant weights an int8 one, behind a DynamicQuant that finds its input's range. */
export function quantizeProducts(blueprint: Blueprint, settings: Quantization): Blueprint {
  const perRow = settings.quantStrategy === 'ACWL';
  const effort = settings.enableEncode ? 'worthwhile' : 'none';
  const stored = new Map<string, Slot>();
  const narrowed = new Map<string, Slot>();
  return mapLayers(blueprint, (layer) => {
    const fields = fieldsAs(layer, 'MatMulFusion');
    const [site] = fields ? openSites(layer, settings) : [];
    const [x, , ...bias] = layer.inputs;
    if (!fields || site?.position !== 1 || site.shape.length !== 2 || x.data) return layer;

    const scheme = { bits: 8, axis: perRow || !settings.perChannel ? undefined : site.axis, symmetric: true };
    const weightsKey = `${scheme.axis} ${site.slot.name}`;
    const weights = stored.get(weightsKey) ?? storeRounded(site, roundWeights(site, scheme), effort);
    stored.set(weightsKey, weights);

    const { transpose_a: transpose = false } = fields;
    const inputKey = `${perRow && transpose} ${x.name}`;
    const known = narrowed.get(inputKey);
    const input = known ?? { ...x, name: `${layer.name}/dynamic`, dataType: TYPE_IDS.int8 };
    narrowed.set(inputKey, input);
    const quantType = QUANT_TYPE.dynamic;
    const product = { ...layer, inputs: [input, weights, ...bias], quantType };
    if (known) return product;
    const rowAxis = transpose ? -1 : -2;
    const rows = { prefer_axis: rowAxis, transpose, prefer_axes: [...span(0, x.dims.length - 2), rowAxis] };
    const how = perRow ? { symmetric: true, activation_channel: true, ...rows } : {};
    return [{ name: input.name, type: 'DynamicQuant', fields: how, inputs: [x], outputs: [input], quantType }, product];
  });
}
