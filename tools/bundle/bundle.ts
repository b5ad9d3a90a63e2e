/** From a .ms file to the text of one ES module that runs it. */
import { constants } from 'node:buffer';
import { FORMAT_NAMES } from '../../lite/detect.ts';
import { infoOf } from '../../lite/model.ts';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { readMs } from '../../lite/ms/read.ts';
import type { ModelFile } from '../../lite/source.ts';
import type { TensorInfo } from '../../lite/types.ts';
import { UnsupportedError } from '../../runtime/core/errors.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import type { KernelName } from '../../runtime/device/wasm/binaries.ts';
import { optimize } from '../../runtime/graph/passes/index.ts';
import { declarationsOf } from './declarations.ts';
import { isInt8Kernel, kernelsForAnyShape, kernelsOfRecording, kernelsToLoad, kernelTable } from './kernels.ts';
import { FAMILIES, link, type Parts, readParts } from './parts.ts';
import { type Recorded, record } from './record.ts';

interface Bundle {
  readonly code: string;
  readonly declarations: string;
  readonly kind: 'planned' | 'general';
  /** Why it is of that kind. */
  readonly reason: string;
  readonly kernels: readonly KernelName[];
  readonly weightBytes: number;
}

/** About what the reader, the passes and the launchers add to a gzipped bundle. */
const PLANNER_BYTES = 64 * 1024;

/** Three bytes take four characters, and the code needs room too. */
const MOST_WEIGHT_BYTES = 0.7 * constants.MAX_STRING_LENGTH;

/**
 * A plan is recorded for the baseline build, and fma lays its data out alike. That rules out the 8-bit dot products
 * that only some processors get right, which are worth the planner's bytes to a model with more weights than this.
 */
const MOST_PORTABLE_INT8_BYTES = 2 ** 20;

/** The plan, or the reason why the model must be planned where it runs. */
function plan(recorded: Recorded | undefined, storedBytes: number): Recorded | string {
  if (!recorded) return 'its shapes or its control flow depend on its inputs';
  const { recording, weights } = recorded;
  if (weights.length > storedBytes + PLANNER_BYTES) return 'its weights are smaller as the file stores them';
  const isInt8 = kernelsOfRecording(recording).some(isInt8Kernel);
  return isInt8 && weights.length > MOST_PORTABLE_INT8_BYTES ? 'its fastest plan depends on the processor' : recorded;
}

/** What differs between the kinds of bundle. */
interface Contents extends Pick<Bundle, 'kind' | 'reason' | 'kernels'> {
  readonly weights: Uint8Array;
  readonly families: readonly string[];
  /** The source text of what `start` takes after the payload. */
  readonly args: readonly string[];
}

function planned({ recording, weights }: Recorded): Contents {
  const args = [JSON.stringify(recording)];
  return {
    kind: 'planned',
    reason: 'its shapes are fixed',
    kernels: kernelsOfRecording(recording),
    weights,
    families: [],
    args,
  };
}

async function general(bytes: Uint8Array, reason: string, isStatic: boolean, parts: Parts): Promise<Contents> {
  const model = decodeMetaGraph(bytes);
  const families = Object.entries(FAMILIES)
    .filter(([, importers]) => model.nodes.some(({ primitive }) => primitive.type in importers))
    .map(([name]) => name);
  const kernels = isStatic ? kernelsToLoad((await readMs(bytes)).graph) : kernelsForAnyShape(model, parts);
  const args = families.map((name) => `use("${name}").${name}`);
  return { kind: 'general', reason, kernels, weights: bytes, families, args };
}

function moduleText(contents: Contents, inputs: TensorInfo[], outputs: TensorInfo[], parts: Parts): string {
  const { kind, weights, families, args } = contents;
  const { binaries, table } = kernelTable(contents.kernels, parts);
  if (weights.length > MOST_WEIGHT_BYTES) {
    throw new UnsupportedError(`${weights.length} bytes of weights are more than one JavaScript module can hold`);
  }
  return `// Written by \`spore bundle\`. The code is from spore-ml, under the Apache License 2.0.
${link(parts, [kind, ...families])}
const binaries = ${binaries};
const payload = {
inputs: ${JSON.stringify(inputs)},
outputs: ${JSON.stringify(outputs)},
kernels: ${table},
weights: "${Buffer.from(weights.buffer, weights.byteOffset, weights.length).toString('base64')}",
};
export const { inputs, outputs, load, predict } = use("${kind}").start(${['payload', ...args].join(', ')});
`;
}

export async function bundleModel({ bytes, format, fileName, readBeside }: ModelFile): Promise<Bundle> {
  if (format !== 'ms') {
    throw new UnsupportedError(`this is ${FORMAT_NAMES[format]}; convert it to .ms with \`spore convert\` first`);
  }
  const network = await readMs(bytes, { fileName, readBeside });
  const hasOutsideWeights = decodeMetaGraph(bytes).allTensors.some(({ externalData }) => externalData.length);
  const graph = optimize(network.graph, cpuEvaluate);
  const recorded = record(graph, 'baseline');
  const outcome = hasOutsideWeights && recorded ? recorded : plan(recorded, bytes.length);
  if (typeof outcome === 'string' && hasOutsideWeights) {
    throw new UnsupportedError(`${outcome}, so its weights must be in the file; \`spore convert\` puts them there`);
  }
  const parts = readParts();
  const contents = typeof outcome === 'string' ? await general(bytes, outcome, !!recorded, parts) : planned(outcome);
  const inputs = network.inputs.map(infoOf);
  const outputs = network.outputs.map((port, i) => infoOf({ ...port, ...graph.outputs[i].type }));
  const { kind, reason, kernels, weights } = contents;
  const [code, declarations] = [moduleText(contents, inputs, outputs, parts), declarationsOf(inputs, outputs)];
  return { code, declarations, kind, reason, kernels, weightBytes: weights.length };
}
