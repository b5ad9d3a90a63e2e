/** The convolutions and matrix products that Lite has int8 kernels for, and their weights. */
import { fieldsAs, int32Constant, type Layer, type Slot } from './blueprint.ts';
import { type Rounded, roundExactly, roundWeights } from './rounding.ts';
import type { Quantization } from './settings.ts';
import { type Site, sitesOf, storeRounded } from './weights.ts';

/** Lite's int8 product for 64-bit ARM reads as many matrices of weights as its input has. */
const hasBatches = ({ type, inputs: [x] }: Layer): boolean =>
  type === 'MatMulFusion' && x.dims.slice(0, -2).some((size) => size !== 1);

function int8Site(layer: Layer): Site | undefined {
  const isProduct =
    layer.type === 'Conv2DFusion' || (layer.type === 'MatMulFusion' && layer.inputs[1].dims.length === 2);
  return isProduct && !layer.inputs[0].data ? sitesOf(layer)[0] : undefined;
}

function reshapeLayer(name: string, from: Slot, to: Slot): Layer {
  const shape = int32Constant(`${name}/input-1`, Int32Array.from(to.dims));
  return { name, type: 'Reshape', fields: {}, inputs: [from, shape], outputs: [to] };
}

/** A batch of products with one matrix of weights, as a single product between two reshapes. */
export function withoutBatches(layer: Layer): Layer | Layer[] {
  const [[x, ...others], [y]] = [layer.inputs, layer.outputs];
  if (!hasBatches(layer) || fieldsAs(layer, 'MatMulFusion')?.transpose_a || !int8Site(layer)) return layer;
  // A Reshape infers one size at most.
  if ([x, y].some(({ dims }) => dims.filter((size) => size <= 0).length > 1 || (dims.at(-1) ?? 0) <= 0)) return layer;
  const [rows, results] = [x, y].map((slot, i) => ({
    ...slot,
    name: `${layer.name}/${i ? 'results' : 'rows'}`,
    dims: [-1, ...slot.dims.slice(-1)],
  }));
  return [
    reshapeLayer(rows.name, x, rows),
    { ...layer, inputs: [rows, ...others], outputs: [results] },
    reshapeLayer(`${layer.name}/batches`, results, y),
  ];
}

interface Entry {
  readonly site: Site;
  readonly rounded: Rounded;
  stored?: Slot;
}

/** Rounds the weights of products, once for all the layers that share them. */
export class Products {
  readonly #settings: Quantization;
  readonly #entries = new Map<string, Entry | undefined>();

  constructor(settings: Quantization) {
    this.#settings = settings;
  }

  /** Nothing for a layer that stays float. */
  rounded(layer: Layer): Rounded | undefined {
    return this.#entryOf(layer)?.rounded;
  }

  /** `floors` are the least scales at which the bias of each output channel still fits its integer. */
  stored(layer: Layer, floors: readonly number[] = []): Slot {
    const entry = this.#entryOf(layer) as Entry;
    const { site, rounded } = entry;
    const { axis, channels } = rounded;
    const effort = this.#settings.enableEncode ? 'worthwhile' : 'none';
    if (floors.every((floor, i) => floor <= channels[i % channels.length].scale)) {
      entry.stored ??= storeRounded(site, rounded, effort);
      return entry.stored;
    }
    const least = axis === undefined ? [floors.reduce((a, b) => Math.max(a, b))] : floors;
    const coarser = roundWeights(site, { bits: 8, axis, symmetric: true, floors: least });
    return { ...storeRounded(site, coarser, effort), name: `${layer.name}/weights` };
  }

  #entryOf(layer: Layer): Entry | undefined {
    const { quantType, perChannel, skipQuantNode } = this.#settings;
    const site = hasBatches(layer) || skipQuantNode.includes(layer.name) ? undefined : int8Site(layer);
    if (!site) return undefined;
    const key = `${site.axis} ${site.slot.name}`;
    if (!this.#entries.has(key)) {
      const scheme = { bits: 8, axis: perChannel ? site.axis : undefined, symmetric: true };
      // Unless it is asked for, nothing is rounded that the source has not rounded.
      const rounded =
        roundExactly(site, scheme) ?? (quantType === 'FULL_QUANT' ? roundWeights(site, scheme) : undefined);
      this.#entries.set(key, rounded && { site, rounded });
    }
    return this.#entries.get(key);
  }
}
