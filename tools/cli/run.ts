/** `spore run`: a model on files. */
import { join } from 'node:path';
import { type Command, InvalidArgumentError } from 'commander';
import { loadModel } from '../../index.ts';
import { type Custom, readCustom } from '../../lite/custom.ts';
import { readTensor } from '../../lite/tensor-file.ts';
import type { InputTensor, LoadedModel, LoadOptions, Output, TensorInfo } from '../../lite/types.ts';
import { isFloat } from '../../runtime/core/dtype.ts';
import { InputError, locate, OptionError } from '../../runtime/core/errors.ts';
import { makeFolder, readWith, replaceFile } from '../../runtime/core/files.ts';
import { linesOf } from '../../runtime/core/text.ts';
import { IMAGE_NAME, kindOf } from '../../runtime/dataset/images/kinds.ts';
import { writeNpy } from '../../runtime/formats/npy.ts';
import {
  deviceOption,
  examples,
  jsonOption,
  keyOption,
  number,
  simdOption,
  threadsOption,
  traceOption,
  wholeFrom,
} from './flags.ts';
import type { Preprocessing } from './preprocess.ts';
import { Profile } from './profile.ts';
import { randomInputs } from './random-inputs.ts';
import {
  describeEngine,
  describeTensor,
  engineOf,
  formatElement,
  plural,
  print,
  printAside,
  printJson,
  table,
  timed,
  warn,
} from './terminal.ts';

interface Flags extends Preprocessing, LoadOptions {
  readonly labels?: string;
  readonly topK?: number;
  readonly output?: string;
  readonly trace?: string;
  readonly tensor?: string[];
  readonly stopAtNan?: boolean;
  readonly json?: boolean;
}

interface Guess {
  readonly index: number;
  readonly label: string | undefined;
  readonly score: number;
}

interface Result {
  readonly inputs: readonly string[];
  readonly milliseconds: number;
  /** An output that was saved has its file in place of its data. */
  readonly outputs: readonly (TensorInfo & { data?: Output['data']; file?: string })[];
  /** The best classes for each item of the batch. */
  readonly top: readonly Guess[][] | undefined;
}

const DEFAULT_TOP_K = 5;
const SHOWN_ELEMENTS = 20;

const numbers = (text: string): number[] =>
  text
    .replace(/^\[|]$/g, '')
    .split(',')
    .map(number);

const repeated = (text: string, earlier: string[] = []): string[] => [...earlier, text];

function deviations(text: string): number[] {
  if (numbers(text).every((value) => value > 0)) return numbers(text);
  throw new InvalidArgumentError('It must be above 0.');
}

function size(text: string): number[] {
  if (/^[1-9]\d{0,3}(x[1-9]\d{0,3})?$/.test(text)) return text.split('x').map(Number);
  throw new InvalidArgumentError('It must be the shorter side, as in 256, or WIDTHxHEIGHT, as in 640x480.');
}

/** The files of each run. */
function groupFiles(files: string[], { inputs }: LoadedModel): string[][] {
  if (inputs.length === 1 && files.length) return files.map((file) => [file]);
  if (!files.length || files.length === inputs.length) return [files];
  const list = inputs.map((port) => `${port.name}: ${describeTensor(port)}`).join('; ');
  throw new InputError(`the model takes ${plural(inputs.length, 'input')} (${list}), but got ${files.length}`);
}

/** Raw pixels may begin as a short signature does, so the rarer kinds of image must be named like images too. */
function isPicture(file: string, bytes: Uint8Array): boolean {
  const kind = kindOf(bytes);
  return kind === 'PNG' || kind === 'JPEG' || (kind !== undefined && IMAGE_NAME.test(file));
}

async function readInputs(files: string[], model: LoadedModel, flags: Flags) {
  const tensors: InputTensor[] = files.length ? [] : randomInputs(model.inputs, 'give a file for it');
  let hasPicture = false;
  for (const [i, file] of files.entries()) {
    const tensor = await readWith(file, async (bytes) => {
      if (!isPicture(file, bytes)) return readTensor(bytes, model.inputs[i]);
      hasPicture = true;
      return (await import('./preprocess.ts')).tensorOf(bytes, model.inputs[i], flags);
    });
    tensors.push(tensor);
  }
  return { tensors, hasPicture };
}

function refusePictureFlags(flags: Preprocessing): void {
  const idle = (['mean', 'std', 'white', 'resize'] as const).find((flag) => flags[flag] !== undefined);
  if (idle) throw new OptionError(`--${idle} applies to PNG and JPEG images, and none is given`);
}

/** The length of the last axis that is longer than 1: some classifiers end in [batch, classes, 1, 1]. */
const classCount = ({ shape }: Output): number => shape.findLast((length) => length > 1) ?? 1;

function looksLikeScores(output: Output): boolean {
  const classes = classCount(output);
  return isFloat(output.dtype) && classes > 1 && output.data.length === classes * output.shape[0];
}

function rank(output: Output, rows: number, labels: readonly string[] | undefined, flags: Flags): Guess[][] {
  const classes = classCount(output);
  if (labels && labels.length !== classes) {
    const counts = `${plural(labels.length, 'label')}, but "${output.name}" scores ${classes} classes`;
    throw new InputError(`${flags.labels}: it has ${counts}`);
  }
  return Array.from({ length: rows }, (_, row) => {
    const guessAt = (index: number) => ({
      index,
      label: labels?.[index],
      score: Number(output.data[row * classes + index]),
    });
    const guesses = Array.from({ length: classes }, (_, index) => guessAt(index));
    return guesses.sort((a, b) => b.score - a.score).slice(0, flags.topK ?? DEFAULT_TOP_K);
  });
}

async function save(outputs: Output[], folder: string): Promise<Result['outputs']> {
  await makeFolder(folder);
  const saved = outputs.map(({ name, dtype, shape }, i) => ({
    name,
    dtype,
    shape,
    file: join(folder, `output_${i}.npy`),
  }));
  for (const [i, { file }] of saved.entries()) await replaceFile(file, writeNpy(outputs[i]));
  return saved;
}

function show({ inputs, milliseconds, outputs, top }: Result): void {
  print(`${inputs.join(', ') || 'random input'} (${milliseconds.toFixed(2)} ms)`);
  for (const [row, guesses] of top?.entries() ?? []) {
    if (top?.length !== 1) print(`  item ${row}`);
    print(table(guesses.map(({ index, label, score }) => [label ?? `class ${index}`, score.toFixed(4)])).join('\n'));
  }
  for (const [i, { data, file, ...info }] of outputs.entries()) {
    if (top && i === 0 && !file) continue;
    const elements = Array.from<number | bigint>(data?.subarray(0, SHOWN_ELEMENTS) ?? []).map(formatElement);
    if (data && data.length > SHOWN_ELEMENTS) elements.push('...');
    print(`  ${info.name}: ${describeTensor(info)}  ${file ?? elements.join(' ')}`);
  }
}

const readLabels = (path: string): Promise<Custom> =>
  readWith(path, /\.json$/i.test(path) ? readCustom : (bytes) => ({ label: linesOf(bytes) }));

async function run(path: string, files: string[], given: Flags): Promise<void> {
  const custom: Partial<Custom> = given.labels === undefined ? {} : await readLabels(given.labels);
  const { label: labels, mean, std } = custom;
  const flags: Flags = { ...(mean && { mean }), ...(std && { std }), ...given };
  const { threads, simd, device, key, tensor: extraOutputs, stopAtNan: stopAtNaN, output: folder } = flags;
  const options = { threads, simd, device, key, extraOutputs, stopAtNaN };
  printAside();
  const [model, loadMilliseconds] = await timed(() => loadModel(path, options));
  const groups = groupFiles(files, model);
  const profile = new Profile();
  const results: Result[] = [];

  for (const [i, inputs] of groups.entries()) {
    const { tensors, hasPicture } = await readInputs(inputs, model, flags);
    // The mean and the deviation of a custom.json are no mistake: its labels serve other inputs too.
    if (!hasPicture) refusePictureFlags(given);
    const predict = () => model.predict(tensors).catch((error) => Promise.reject(locate(error, inputs.join(', '))));
    const [outputs, milliseconds] = await timed(predict);
    if (flags.trace) await profile.record(model, tensors);
    const [scores] = outputs;
    const scoresPicture = hasPicture && looksLikeScores(scores);
    // The other items of a picture's batch are copies of it.
    const rows = scoresPicture ? 1 : scores.data.length / classCount(scores);
    const top = labels || flags.topK || scoresPicture ? rank(scores, rows, labels, flags) : undefined;
    const saved = folder && (await save(outputs, groups.length > 1 ? join(folder, String(i)) : folder));
    const result = { inputs, milliseconds, outputs: saved || outputs, top };
    if (flags.json) results.push(result);
    else show(result);
  }

  if (flags.trace) await profile.writeTrace(flags.trace, path);
  if (flags.json) printJson({ model: path, ...engineOf(model), loadMilliseconds, results });
  else warn(`Loaded in ${loadMilliseconds.toFixed(1)} ms; ${describeEngine(model)}`);
}

export function defineRun(command: Command): Command {
  const usage = examples(
    'spore run net.ms x.npy --output results',
    'spore run resnet.onnx cat.jpg dog.png --resize 256 --mean 0.485,0.456,0.406 --std 0.229,0.224,0.225 --labels labels.txt',
  );
  return command
    .description('run a model on .npy, raw, PNG, JPEG or BMP files')
    .argument('<model>', 'a .ms, MindIR or ONNX file, or an .om file for --device ascend')
    .argument('[input...]', 'a file for each input, or many for a model with one (default: random input)')
    .option('--mean <values>', 'subtracted from pixels: one value, or one for each channel', numbers)
    .option('--std <values>', 'what pixels are then divided by', deviations)
    .option(
      '--white <value>',
      'a white pixel (default: 1; 255 for integer inputs, or if mean or std exceeds 1)',
      number,
    )
    .option('--resize <size>', "the shorter side, or WIDTHxHEIGHT; the centre is then cut to the model's size", size)
    .option('--labels <file>', 'the names of the classes, one on each line, or a custom.json')
    .option(
      '--top-k <count>',
      `how many classes of the first output to print (default: ${DEFAULT_TOP_K})`,
      wholeFrom(1),
    )
    .option('-o, --output <folder>', 'write output_N.npy there, in numbered folders for several runs')
    .option('--tensor <name>', 'also give an inner tensor, by its name or that of its node; may be repeated', repeated)
    .option('--stop-at-nan', 'fail at the first node that gives NaN, and name it')
    .addOption(threadsOption())
    .addOption(simdOption())
    .addOption(deviceOption())
    .addOption(keyOption())
    .addOption(traceOption())
    .addOption(jsonOption())
    .addHelpText('after', usage)
    .action(run);
}
