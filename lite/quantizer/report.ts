/** What quantisation did to the size and the results of each layer. */
import { makeFolder, replaceFile } from '../../runtime/core/files.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { COMPRESSION, QUANT_TYPE, TYPE_IDS } from '../ms/schema.ts';
import { type Blueprint, isFloat32, type Layer, layersOf, type Slot, storedBytes } from './blueprint.ts';
import { gridOf } from './grid.ts';
import { Probe } from './probe.ts';
import type { Sample } from './samples.ts';
import type { LayerReport } from './types.ts';

/** Errors settle long before ranges do. */
const MAX_SAMPLES = 16;

function storageOf({ dataType, quantParams = [], weightQuantCompressType: kind }: Slot): string {
  if (!quantParams.length) return dataType === TYPE_IDS.float16 ? 'float16' : 'float32';
  const coding = { [COMPRESSION.indexing]: ' indexed', [COMPRESSION.sparse]: ' sparse', [COMPRESSION.fseInt]: ' FSE' };
  return `int${quantParams[0].numBits}${coding[kind as keyof typeof coding] ?? ''}`;
}

/** The squares of a result's errors, and of its true values. */
function squares(expected: NDArray, actual: NDArray, slot: Slot): [error: number, signal: number] {
  const { scale, zeroPoint } = isFloat32(slot) ? { scale: 1, zeroPoint: 0 } : gridOf(slot);
  let [error, signal] = [0, 0];
  for (let i = 0; i < expected.data.length; i++) {
    const wanted = expected.data[i] as number;
    if (!Number.isFinite(wanted)) continue;
    error += (wanted - ((actual.data[i] as number) - zeroPoint) * scale) ** 2;
    signal += wanted ** 2;
  }
  return [error, signal];
}

type Pair = readonly [before: Layer, after: Layer];

/** Runs both models whole, so the error of a layer includes what it inherits. */
async function outputErrors(models: readonly Blueprint[], pairs: readonly Pair[], samples: readonly Sample[]) {
  const slots = pairs.map((pair) => pair.map(({ outputs }) => outputs[0]));
  const watched = (side: number) => slots.map((pair) => pair[side]);
  const probes = await Promise.all(models.map((model, side) => Probe.open(model, watched(side))));
  const totals = pairs.map(() => [0, 0]);
  try {
    for (const sample of samples.slice(0, MAX_SAMPLES)) {
      const [expected, actual] = [await probes[0].run(sample), await probes[1].run(sample)];
      for (const [i, [before, after]] of slots.entries()) {
        const added = squares(expected.get(before) as NDArray, actual.get(after) as NDArray, after);
        totals[i] = totals[i].map((total, j) => total + added[j]);
      }
    }
  } finally {
    for (const probe of probes) probe.dispose();
  }
  return totals.map(([error, signal]) => error && Math.sqrt(error / signal));
}

const floatConstants = ({ inputs }: Layer): Slot[] => inputs.filter((slot) => slot.data && isFloat32(slot));

/** One entry for each layer that has a matrix of weights, or more. */
export async function reportOn(
  before: Blueprint,
  after: Blueprint,
  samples: readonly Sample[],
): Promise<LayerReport[]> {
  const byName = new Map(layersOf(after).map((layer) => [layer.name, layer]));
  const pairs = layersOf(before)
    .filter((layer) => floatConstants(layer).some(({ dims }) => dims.length > 1))
    .map((layer): Pair => [layer, byName.get(layer.name) as Layer]);
  const isRunnable = samples.length && pairs.length && before.parts.length === 1;
  const errors = isRunnable ? await outputErrors([before, after], pairs, samples) : [];
  return pairs.map(([source, { name, type, inputs, quantType }], i) => {
    const weights = floatConstants(source).reduce((a, b) => (storedBytes(b) > storedBytes(a) ? b : a));
    const stored = inputs[source.inputs.indexOf(weights)];
    const sizeOf = (slots: readonly Slot[]) => slots.reduce((total, slot) => total + storedBytes(slot), 0);
    return {
      name,
      operator: type,
      arithmetic: quantType === QUANT_TYPE.all ? 'int8' : quantType === QUANT_TYPE.dynamic ? 'dynamic int8' : 'float',
      storage: storageOf(stored),
      floatBytes: sizeOf(source.inputs),
      bytes: sizeOf(inputs),
      weightError: stored.error ?? 0,
      ...(i in errors && { outputError: errors[i] }),
    };
  });
}

const COLUMNS = [
  'name',
  'operator',
  'arithmetic',
  'storage',
  'floatBytes',
  'bytes',
  'weightError',
  'outputError',
] as const;

export async function saveReport(layers: readonly LayerReport[], folder: string): Promise<void> {
  const cell = (value: string | number = '') =>
    typeof value === 'number' ? value : `"${value.replaceAll('"', '""')}"`;
  const rows = [COLUMNS, ...layers.map((layer) => COLUMNS.map((column) => cell(layer[column])))];
  await makeFolder(folder);
  await replaceFile(`${folder}/layers.csv`, `${rows.join('\n')}\n`);
}
