import { locate, OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { heed } from '../../runtime/core/pacing.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import type { Network, Port } from '../../runtime/graph/graph.ts';
import { FORMAT_NAMES } from '../detect.ts';
import { openNetwork } from '../formats.ts';
import { encodeMetaGraph } from '../ms/encode.ts';
import { readMs } from '../ms/read.ts';
import { draftMs } from '../ms/write.ts';
import { readConfig } from '../quantizer/config.ts';
import { quantize } from '../quantizer/quantize.ts';
import { saveReport } from '../quantizer/report.ts';
import type { Sample } from '../quantizer/samples.ts';
import { settle } from '../quantizer/settings.ts';
import type { LayerReport } from '../quantizer/types.ts';
import type { Source } from '../source.ts';
import { type ConvertOptions, parseOptions, type Settings } from './options.ts';
import { adaptPorts } from './ports.ts';
import { convertStep } from './step.ts';
import { type Check, verify } from './verify.ts';

export interface Conversion {
  readonly bytes: Uint8Array;
  /** As the new file declares them. */
  readonly inputs: readonly Port[];
  readonly outputs: readonly Port[];
  readonly check: Check;
  /** Empty where nothing is quantised. */
  readonly layers: readonly LayerReport[];
}

interface Translation extends Pick<Conversion, 'bytes' | 'layers'> {
  /** The source, with the ports of the new file. */
  readonly network: Network;
  readonly sample?: Sample | undefined;
}

async function translate(source: Source, settings: Settings, isReported = false): Promise<Translation> {
  const { fmk, saveType = 'ms', fp16, optimize, inputDataType, configFile, signal } = settings;
  const [{ network: original, format, name }, config] = await Promise.all([
    openNetwork(source, { key: settings.decryptKey, signal }),
    configFile === undefined ? undefined : readConfig(configFile, settings.quantType),
  ]);
  const quantization = settle(settings, config);
  try {
    if (fmk && fmk !== format) {
      const named = fmk === 'ms' ? 'MSLITE' : fmk.toUpperCase();
      throw new OptionError(`fmk is ${named}, but this is ${FORMAT_NAMES[format]}`);
    }
    if (format === 'ms' && settings.outputDataFormat) {
      throw new UnsupportedError(
        'outputDataFormat is not supported for a .ms source, whose output layouts are not known',
      );
    }
    const inputDataFormat = format === 'mindir' && saveType === 'ms' ? 'NHWC' : undefined;
    await heed(signal);
    const network = adaptPorts(original, { inputDataFormat, ...settings }, cpuEvaluate);
    await heed(signal);
    if (saveType === 'mindir') return { bytes: writeMindIR(network, cpuEvaluate), network, layers: [] };
    const framework = format === 'onnx' ? 'ONNX' : 'MINDIR';
    const int64Inputs = inputDataType === 'int64';
    const draft = draftMs(network, cpuEvaluate, { framework, optimize, int64Inputs });
    await heed(signal);
    const { tables, samples, report } = await quantize(draft, quantization, fp16);
    const { onReport, debugInfoSavePath } = quantization;
    const layers = isReported || onReport || debugInfoSavePath ? await report() : [];
    await heed(signal);
    if (debugInfoSavePath) await saveReport(layers, debugInfoSavePath);
    onReport?.(layers);
    return { bytes: encodeMetaGraph(tables), network, layers, sample: samples[0] };
  } catch (error) {
    throw locate(error, name);
  }
}

/**
 * Converts a MindIR, ONNX or .ms model, given as a path, a URL or bytes, and resolves to the bytes of a .ms file.
 * The options are the flags of MindSpore Lite's converter_lite.
 */
export async function convert(source: Source, options: ConvertOptions = {}): Promise<Uint8Array> {
  const settings = parseOptions(options);
  return (await (settings.trainModel ? convertStep(source, settings) : translate(source, settings))).bytes;
}

/** Also reads the result back, and runs it beside its source. */
export async function convertAndVerify(source: Source, options: ConvertOptions = {}): Promise<Conversion> {
  const settings = parseOptions(options);
  if (settings.trainModel) {
    return { ...(await convertStep(source, settings)), check: { reason: 'it is a training graph' }, layers: [] };
  }
  const { bytes, network, layers, sample } = await translate(source, settings, true);
  // `readMs` only views the bytes, which `openNetwork` would copy first.
  const result = settings.saveType === 'mindir' ? (await openNetwork(bytes)).network : await readMs(bytes);
  const check = await verify(network, result, await sample?.read());
  return { bytes, inputs: result.inputs, outputs: result.outputs, check, layers };
}
