/** `spore inspect`: what is in a model and whether it runs, or what a checkpoint or a data file holds. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { loadModel } from '../../index.ts';
import { FORMAT_NAMES } from '../../lite/detect.ts';
import { infoOf } from '../../lite/model.ts';
import { readModelFile } from '../../lite/source.ts';
import type { TensorInfo } from '../../lite/types.ts';
import { tally } from '../../runtime/core/counts.ts';
import { locate, OptionError, SporeError } from '../../runtime/core/errors.ts';
import { product } from '../../runtime/core/shape.ts';
import { deviceOption, examples, jsonOption, keyOption, number, simdOption, threadsOption } from './flags.ts';
import type { GraphFlags } from './inspect-graph.ts';
import type { Survey } from './survey.ts';
import { describeTensor, plural, print, printAside, printJson, table } from './terminal.ts';

interface Flags extends GraphFlags {
  readonly nodes?: boolean;
  readonly html?: boolean;
  readonly compare?: string;
}

/** The flags that mean something only beside one of some others. */
const NEEDS: Partial<Record<keyof Flags, readonly (keyof Flags)[]>> = {
  input: ['nodes', 'html', 'compare'],
  output: ['html'],
  device: ['html'],
  threads: ['html'],
  tolerance: ['compare'],
};

const commonestFirst = (names: readonly string[]): [string, number][] =>
  [...tally(names)].sort(([a, m], [b, n]) => n - m || a.localeCompare(b));

async function describeModel(path: string, key: string | undefined) {
  const { bytes, format, name } = await readModelFile(path, key);
  const { SURVEYS } = await import('./survey.ts');
  let survey: Survey;
  try {
    survey = SURVEYS[format](bytes);
  } catch (error) {
    throw locate(error, name);
  }
  // A loaded model knows its ports better than its file does.
  const model = await loadModel(path, { threads: 1, key }).catch((error) => {
    if (error instanceof SporeError) return error;
    throw error;
  });
  const runs = !(model instanceof SporeError);
  return {
    file: path,
    bytes: bytes.length,
    format,
    producer: survey.producer,
    inputs: runs ? model.inputs : survey.inputs.map(infoOf),
    outputs: runs ? model.outputs : survey.outputs.map(infoOf),
    operators: Object.fromEntries(commonestFirst(survey.operators)),
    parameters: {
      tensors: survey.parameters.length,
      values: survey.parameters.reduce((total, shape) => total + product(shape), 0),
    },
    problem: runs ? undefined : model.message.replace(`${name}: `, ''),
  };
}

const portLines = (ports: readonly TensorInfo[]): string[] =>
  table(ports.map((port) => [port.name, port.dtype || port.shape ? describeTensor(port) : '']));

async function summarize(path: string, { key, json }: Flags): Promise<void> {
  const { describeData } = await import('./describe.ts');
  const data = await describeData(path, key);
  if (data) return json ? printJson(data.json) : print(...data.lines);
  const description = await describeModel(path, key);
  if (json) return printJson(description);
  const { bytes, format, producer, inputs, outputs, operators, parameters, problem } = description;
  const facts = [
    ['File', `${path} (${plural(bytes, 'byte')})`],
    ['Format', FORMAT_NAMES[format]],
    ['Producer', producer || 'not stated'],
    ['Parameters', `${plural(parameters.values, 'value')} in ${plural(parameters.tensors, 'tensor')}`],
    ['Loads', problem ? `no: ${problem}` : 'yes'],
  ];
  const counts = Object.entries(operators).map(([operator, count]) => [operator, String(count)]);
  print(
    ...table(facts, ''),
    '',
    'Inputs',
    ...portLines(inputs),
    'Outputs',
    ...portLines(outputs),
    'Operators',
    ...table(counts),
  );
}

async function inspect(path: string, flags: Flags): Promise<void> {
  for (const [flag, modes] of Object.entries(NEEDS)) {
    if (flag in flags && !modes.some((mode) => mode in flags))
      throw new OptionError(`--${flag} needs ${modes.map((mode) => `--${mode}`).join(' or ')}`);
  }
  if (!flags.nodes && !flags.html && flags.compare === undefined) return summarize(path, flags);
  printAside();
  const { compare, listNodes, writePage } = await import('./inspect-graph.ts');
  if (flags.compare !== undefined) return compare(path, flags.compare, flags);
  return flags.html ? writePage(path, flags) : listNodes(path, flags);
}

function fraction(text: string): number {
  if (number(text) >= 0 && number(text) < 1) return number(text);
  throw new InvalidArgumentError('It must be at least 0, and below 1.');
}

export function defineInspect(command: Command): Command {
  return command
    .description('print what is in a model (even one that cannot run), a checkpoint or a MindRecord set')
    .argument('<file>', 'a .ms, MindIR, ONNX, .ckpt, safetensors, .npz or MindRecord file')
    .addOption(
      new Option('--nodes', "list a model's nodes, with the names and types of their results").conflicts([
        'html',
        'compare',
      ]),
    )
    .addOption(
      new Option('--html', "draw a model's graph, with the cost of each node, as one offline page").conflicts(
        'compare',
      ),
    )
    .option('--compare <model>', 'find the first node at which another form of the model parts from it')
    .option('--input <file...>', 'a .npy or raw file for each input (default: random input)')
    .option('-o, --output <file>', 'the page to write (default: the name of the model, with .html added)')
    .option(
      '--tolerance <share>',
      'how far tensors may be apart (default: 1e-4; float16: 0.01; quantised: 0.1)',
      fraction,
    )
    .addOption(threadsOption())
    .addOption(simdOption())
    .addOption(deviceOption())
    .addOption(keyOption())
    .addOption(jsonOption())
    .addHelpText(
      'after',
      examples(
        'spore inspect net.mindir',
        'spore inspect lenet.ckpt --json',
        'spore inspect net.onnx --html -o net.html',
        'spore inspect net.onnx --compare net.ms',
      ),
    )
    .action(inspect);
}
