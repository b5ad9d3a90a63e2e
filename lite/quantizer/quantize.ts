/** From the tables of a float model to those of a quantised one. */
import { OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import type { Draft, MetaGraph } from '../ms/schema.ts';
import { type Blueprint, layersOf, link, mapLayers, unlink } from './blueprint.ts';
import { calibrate } from './calibrate.ts';
import { isRangeCast, toInt8 } from './int8.ts';
import { Products, withoutBatches } from './products.ts';
import { reportOn } from './report.ts';
import { openSamples, type Sample } from './samples.ts';
import type { Quantization } from './settings.ts';
import type { LayerReport } from './types.ts';
import { quantizeProducts, quantizeWeights } from './weight-only.ts';
import { halveWeights } from './weights.ts';

interface Quantized {
  readonly tables: Draft<MetaGraph>;
  readonly samples: readonly Sample[];
  /** Made on demand, since it may run the model again. It is empty where nothing was quantised. */
  report(): Promise<LayerReport[]>;
}

function checkSkipped(blueprint: Blueprint, { skipQuantNode }: Quantization): void {
  const names = new Set(layersOf(blueprint).map(({ name }) => name));
  const stray = skipQuantNode.find((name) => !names.has(name));
  if (stray === undefined) return;
  throw new OptionError(`skipQuantNode: there is no node "${stray}"; the report of a conversion lists the names`);
}

async function withInt8(blueprint: Blueprint, settings: Quantization, samples: readonly Sample[]): Promise<Blueprint> {
  const products = new Products(settings);
  const isCalibrated = settings.quantType === 'FULL_QUANT' && samples.length;
  if (isCalibrated && blueprint.parts.length > 1) {
    throw new UnsupportedError('a model with control flow cannot be calibrated; use WEIGHT_QUANT or DYNAMIC_QUANT');
  }
  const calibration = isCalibrated ? await calibrate(blueprint, products, samples, settings) : undefined;
  const parts = blueprint.parts.map((part) => toInt8(part, products, settings.skipQuantNode, calibration));
  return { ...blueprint, parts };
}

export async function quantize(tables: Draft<MetaGraph>, settings: Quantization, fp16 = false): Promise<Quantized> {
  const { quantType } = settings;
  const source = unlink(tables);
  const hasRanges = layersOf(source).some(isRangeCast);
  if (!quantType && !hasRanges && !fp16) return { tables, samples: [], report: async () => [] };
  checkSkipped(source, settings);
  const samples = await openSamples(source.parts[0].inputs, settings);
  if (quantType === 'FULL_QUANT' && !hasRanges && !samples.length) {
    throw new OptionError('FULL_QUANT needs samples to calibrate on: give calibratePath (calibrate_path)');
  }

  const isInt8 = hasRanges || quantType === 'FULL_QUANT';
  const before = isInt8 ? mapLayers(source, withoutBatches) : source;
  let after = isInt8 ? await withInt8(before, settings, samples) : before;
  if (quantType === 'DYNAMIC_QUANT') after = quantizeProducts(after, settings);
  // Layers that cannot compute in int8 can still store their weights so.
  if (quantType || hasRanges) after = quantizeWeights(after, settings);
  if (fp16) after = halveWeights(after);
  return { tables: link(after), samples, report: () => reportOn(before, after, samples) };
}
