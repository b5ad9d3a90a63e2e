/** `spore convert`, with the flags, lines and exit codes of converter_lite. */
import { type Command, Option } from 'commander';
import type { Conversion } from '../../lite/converter/convert.ts';
import { type ConvertOptions, parseOptions } from '../../lite/converter/options.ts';
import { infoOf } from '../../lite/model.ts';
import type { LayerReport } from '../../lite/quantizer/types.ts';
import { type ErrorCode, OptionError, SporeError } from '../../runtime/core/errors.ts';
import { replaceFile } from '../../runtime/core/files.ts';
import { addSwitch, examples, jsonOption, oneModel, refuseRepeats } from './flags.ts';
import { describeTensor, plural, print, printJson, reportError, table, warn } from './terminal.ts';

interface Flags extends ConvertOptions {
  readonly modelFile?: string;
  readonly outputFile?: string;
  readonly output?: string;
  readonly infer?: boolean;
  readonly kernel?: string;
  readonly json?: boolean;
}

interface Job {
  readonly source: string;
  readonly target: string;
  readonly options: ConvertOptions;
}

/** Lite's status codes. A process exits with the lowest byte. */
const STATUS = { general: -1, missingFlag: -3, noOperator: -300, badFlag: -600 };
const STATUS_OF_ERROR: Partial<Record<ErrorCode, number>> = {
  UNSUPPORTED: -7,
  BAD_FILE: -200,
  BAD_SHAPE: -500,
  BAD_OPTION: STATUS.badFlag,
};

/** Rounding, even to float16, seldom moves an output by more than this part of its largest magnitude. */
const SUSPICIOUS_DIFFERENCE = 0.01;
const SUSPICIOUS_WHEN_QUANTIZED = 0.1;

/** The keys of the configuration file as flags. Those without a description are left to the manual. */
const QUANTIZATION_FLAGS = [
  ['configFile <file>', "converter_lite's configuration file; flags override it"],
  ['quantType <type>', 'WEIGHT_QUANT, FULL_QUANT or DYNAMIC_QUANT'],
  ['bitNum <bits>', 'for weights: 1 to 16, or 0 for mixed (default: 8)'],
  ['calibratePath <folders>', 'images, raw or .npy files for FULL_QUANT: "x:folder,y:folder"'],
  ['calibrateSize <count>', 'how many of them to use (default: all)'],
  ['activationQuantMethod <method>', 'MAX_MIN, KL or REMOVAL_OUTLIER'],
  ['normalizeMean <numbers>', 'subtracted from pixels of 0 to 255'],
  ['normalizeStd <numbers>', 'what they are then divided by'],
  ['skipQuantNode <names>', 'nodes that stay float'],
  ...'initScale minQuantWeightSize minQuantWeightChannel quantStrategy inputType imageToFormat resizeWidth resizeHeight resizeMethod centerCropWidth centerCropHeight debugInfoSavePath'
    .split(' ')
    .map((name) => [`${name} <value>`]),
];

function targetOf({ output, outputFile, saveType }: Flags): string {
  if (output && outputFile) throw new OptionError('give either -o or --outputFile, not both');
  if (output?.endsWith('.onnx')) throw new OptionError(`${output}: the output is .ms or MindIR, not ONNX`);
  if (output) return output;
  if (!outputFile) throw new OptionError('no output is given; use -o or --outputFile');
  const suffix = saveType === 'MINDIR' ? '.mindir' : '.ms';
  return outputFile.endsWith(suffix) ? outputFile : outputFile + suffix;
}

function jobOf(argument: string | undefined, flags: Flags): Job {
  const { modelFile, outputFile: _file, output, infer: _infer, kernel: _kernel, json: _json, ...given } = flags;
  const options: ConvertOptions = { saveType: output?.endsWith('.mindir') ? 'MINDIR' : undefined, ...given };
  parseOptions(options);
  return { source: oneModel(argument, modelFile), target: targetOf(flags), options };
}

const percent = (fraction: number | undefined): string =>
  fraction === undefined ? '' : `${(100 * fraction).toFixed(2)}%`;

function layerTable(layers: readonly LayerReport[]): string[] {
  if (!layers.length) return [];
  const count = (bytes: number) => bytes.toLocaleString('en-US');
  const heads = ['Layer', 'Arithmetic', 'Weights', 'Float bytes', 'Bytes', 'Weight error'];
  if (layers[0].outputError !== undefined) heads.push('Output error');
  const rows = layers.map((layer) => [
    ...[layer.name, layer.arithmetic, layer.storage],
    ...[layer.floatBytes, layer.bytes].map(count),
    ...[layer.weightError, layer.outputError].map(percent),
  ]);
  const [before, after] = (['floatBytes', 'bytes'] as const).map((size) =>
    layers.reduce((total, layer) => total + layer[size], 0),
  );
  return table(
    [heads, ...rows, ['Total', '', '', count(before), `${count(after)} (${(before / after).toFixed(2)}x smaller)`]],
    '',
  );
}

function report(
  { bytes, inputs, outputs, check, layers }: Conversion,
  target: string,
  json: boolean | undefined,
): void {
  const isQuantized = layers.some(({ storage }) => storage.startsWith('int'));
  if ('relative' in check && check.relative > (isQuantized ? SUSPICIOUS_WHEN_QUANTIZED : SUSPICIOUS_DIFFERENCE)) {
    warn('warning: the result is far from its source on a trial input; check it on real input before you rely on it');
  }
  const ports = { inputs: inputs.map(infoOf), outputs: outputs.map(infoOf) };
  if (json) {
    printJson({ status: 0, file: target, bytes: bytes.length, ...ports, check, ...(layers.length && { layers }) });
    return;
  }
  print(
    ...layerTable(layers),
    `Wrote ${target} (${plural(bytes.length, 'byte')})`,
    ...ports.inputs.map((port) => `Input ${port.name}: ${describeTensor(port)}`),
    ...ports.outputs.map((port) => `Output ${port.name}: ${describeTensor(port)}`),
    'reason' in check
      ? `Not compared with its source: ${check.reason}`
      : `Largest difference from its source: ${check.absolute.toPrecision(2)} (${check.relative.toPrecision(2)} of the largest output)`,
    'CONVERT RESULT SUCCESS:0',
  );
}

function fail(command: Command, line: string, status: number, error?: unknown): void {
  if (error) reportError(error);
  if (command.opts().json) printJson({ status, error: error instanceof Error ? error.message : line });
  else print(line);
  process.exitCode = status & 0xff;
}

async function convert(argument: string | undefined, flags: Flags, command: Command): Promise<void> {
  const count = command.args.length + Object.keys(flags).length;
  if (count < 2) {
    if (!count) command.outputHelp();
    return fail(command, 'Flag missing. Give a model and an output: MODEL -o OUTPUT', STATUS.missingFlag);
  }
  let job: Job | undefined;
  try {
    job = jobOf(argument, flags);
    const { convertAndVerify } = await import('../../lite/converter/convert.ts');
    const conversion = await convertAndVerify(job.source, job.options);
    await replaceFile(job.target, conversion.bytes);
    report(conversion, job.target, flags.json);
  } catch (error) {
    if (!job) return fail(command, `Flags Init failed. Ret: ${STATUS.badFlag}`, STATUS.badFlag, error);
    const lacksOperators = /unsupported operators?:/.test(String(error));
    if (lacksOperators) warn('UNSUPPORTED OP LIST:');
    const known = error instanceof SporeError ? STATUS_OF_ERROR[error.code] : undefined;
    const status = lacksOperators ? STATUS.noOperator : (known ?? STATUS.general);
    fail(command, `Convert failed. Ret: ${status}`, status, error);
  }
}

export function defineConvert(command: Command, invocation: string): Command {
  command
    .description('convert MindIR or ONNX to .ms, quantise it if asked, and compare the result with its source')
    .argument('[model]', 'a MindIR, ONNX or .ms file')
    .option('-o, --output <file>', 'the file to write')
    .option('--modelFile <file>', 'the model, as converter_lite names it')
    .option('--outputFile <name>', 'the file to write; its suffix is added')
    .option('--fmk <format>', 'MINDIR, ONNX or MSLITE (default: detected)')
    .option('--inputShape <shapes>', '"x:1,3,224,224;y:1,10", in the layout of the source')
    .option('--inputDataFormat <layout>', 'NHWC or NCHW (default: NHWC for MindIR, else as the source)')
    .option('--outputDataFormat <layout>', 'NHWC or NCHW (default: as the source)')
    .option('--inputDataType <type>', 'DEFAULT, FLOAT, FLOAT16, INT32 or INT64')
    .option('--outputDataType <type>', 'DEFAULT, FLOAT or FLOAT16')
    .option('--fp16 <on|off>', 'store weights as float16')
    .option('--optimize <level>', 'general or none')
    .option('--saveType <format>', 'MINDIR_LITE or MINDIR')
    .option('--decryptKey <hex>', 'the key of an encrypted model')
    .option('--decryptMode <mode>', 'AES-GCM or AES-CBC (default: as the file tells)')
    .addOption(jsonOption());
  for (const [flag, description] of QUANTIZATION_FLAGS) {
    command.addOption(new Option(`--${flag}`, description).hideHelp(!description));
  }
  for (const name of ['perChannel', 'biasCorrection', 'enableEncode']) addSwitch(command, name);
  addSwitch(command, 'trainModel', 'write a training graph, from MindIR of a training step');
  // These are known so that the converter can refuse them by name.
  for (const name of ['weightFile', 'encryptKey', 'device']) {
    command.addOption(new Option(`--${name} <value>`).hideHelp());
  }
  for (const name of ['infer', 'encryption', 'optimizeTransformer']) addSwitch(command, name);
  refuseRepeats(command);
  const usage = [
    `${invocation} a.mindir -o a.ms`,
    `${invocation} --fmk=ONNX --modelFile=a.onnx --outputFile=a`,
    `${invocation} a.onnx -o a.ms --quantType=FULL_QUANT --calibratePath=samples`,
  ];
  return command
    .addHelpText('after', examples(...usage))
    .exitOverride(({ exitCode }) => {
      if (exitCode) fail(command, `Flags PreInit failed. Ret: ${STATUS.badFlag}`, STATUS.badFlag);
      process.exit();
    })
    .action(convert);
}
