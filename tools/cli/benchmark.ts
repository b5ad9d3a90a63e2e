/** `spore benchmark`, with the flags, lines and exit codes of MindSpore Lite's benchmark tool. */
import { basename } from 'node:path';
import { type Command, Option } from 'commander';
import { loadModel } from '../../index.ts';
import { parseOptions } from '../../lite/converter/options.ts';
import { readTensor } from '../../lite/tensor-file.ts';
import type { LoadedModel, LoadOptions, TensorInfo } from '../../lite/types.ts';
import { InputError, OptionError, UnsupportedError } from '../../runtime/core/errors.ts';
import { readWith } from '../../runtime/core/files.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import { toStoredShape } from '../../runtime/core/shape.ts';
import { linesOf } from '../../runtime/core/text.ts';
import { type Comparison, compareOutputs, parseExpected } from './accuracy.ts';
import {
  addSwitch,
  deviceOption,
  examples,
  jsonOption,
  keyOption,
  number,
  oneModel,
  refuseRepeats,
  simdOption,
  traceOption,
  wholeFrom,
} from './flags.ts';
import { Profile, type ProfileRow } from './profile.ts';
import { randomInputs } from './random-inputs.ts';
import {
  describeEngine,
  engineOf,
  formatElement,
  plural,
  print,
  printJson,
  reportError,
  table,
  timed,
  warn,
} from './terminal.ts';

interface Flags extends Pick<LoadOptions, 'simd' | 'key'> {
  readonly modelFile?: string;
  readonly modelType: string;
  readonly device?: LoadOptions['device'];
  readonly numThreads: number;
  readonly cpuBindMode: string;
  readonly loopCount: number;
  readonly warmUpLoopCount: number;
  readonly inDataFile?: string;
  readonly benchmarkDataFile?: string;
  readonly benchmarkDataType: string;
  readonly accuracyThreshold: number;
  readonly cosineDistanceThreshold: number;
  readonly inputShapes?: string;
  readonly inputShape?: string;
  readonly decryptKey?: string;
  readonly configFile?: string;
  readonly cpuCoreList?: string;
  readonly interOpParallelNum: number;
  readonly enableFp16?: boolean;
  readonly enableParallel?: boolean;
  readonly timeProfiling?: boolean;
  readonly perfProfiling?: boolean;
  readonly trace?: string;
  readonly json?: boolean;
}

interface Bench {
  readonly name: string;
  readonly model: LoadedModel;
  readonly inputs: NDArray[];
  readonly flags: Flags;
  /** Prints Lite's lines, unless JSON is asked for. */
  readonly say: typeof print;
}

const FAILED = 255;
const DEVICE_TYPES = { cpu: 'CPU', gpu: 'GPU', ascend: 'Ascend', auto: 'Auto' };
const BIND_MODES = ['NO_BIND', 'HIGHER_CPU', 'MID_CPU'];

function settingLines(path: string, flags: Flags): string[] {
  const settings = {
    ModelPath: path,
    ModelType: flags.modelType,
    InDataPath: flags.inDataFile,
    GroupInfoFile: '',
    ConfigFilePath: flags.configFile,
    InDataType: 'bin',
    LoopCount: flags.loopCount,
    DeviceType: DEVICE_TYPES[flags.device ?? 'cpu'],
    AccuracyThreshold: flags.accuracyThreshold,
    CosineDistanceThreshold: flags.cosineDistanceThreshold,
    WarmUpLoopCount: flags.warmUpLoopCount,
    NumThreads: flags.numThreads,
    InterOpParallelNum: flags.interOpParallelNum,
    Fp16Priority: Number(flags.enableFp16 ?? false),
    EnableParallel: Number(flags.enableParallel ?? false),
    calibDataPath: flags.benchmarkDataFile,
    EnableGLTexture: 0,
    cpuBindMode: BIND_MODES[Number(flags.cpuBindMode)],
    CalibDataType: flags.benchmarkDataType,
  };
  return Object.entries(settings).map(([key, value]) => `${key} = ${value ?? ''}`);
}

function checkSupported(flags: Flags): void {
  const refused = (['configFile', 'perfProfiling'] as const).find((flag) => flags[flag]);
  if (refused) throw new UnsupportedError(`--${refused} is not supported`);
  const { enableFp16, enableParallel, cpuCoreList, interOpParallelNum } = flags;
  const hints = { enableFp16, enableParallel, cpuCoreList, interOpParallelNum: interOpParallelNum > 1 };
  for (const [flag, isSet] of Object.entries(hints)) if (isSet) warn(`warning: --${flag} has no effect`);
}

function onePerInput(flag: string, items: string[], { inputs }: LoadedModel): string[] {
  if (items.length === inputs.length) return items;
  throw new OptionError(`--${flag} lists ${items.length}, but the model has ${plural(inputs.length, 'input')}`);
}

/** The model's inputs, with the shapes that the flags give them. */
function shapedPorts(model: LoadedModel, { inputShape, inputShapes }: Flags): TensorInfo[] {
  const named = (list: string[]) => list.map((sizes, i) => `${model.inputs[i].name}:${sizes}`).join(';');
  const text = inputShape || (inputShapes && named(onePerInput('inputShapes', inputShapes.split(':'), model)));
  const { inputShape: shapes = new Map() } = parseOptions({ inputShape: text });
  const stray = [...shapes.keys()].find((name) => !model.inputs.some((port) => port.name === name));
  if (stray)
    throw new OptionError(
      `--inputShape names "${stray}", but the inputs are ${model.inputs.map(({ name }) => name).join(', ')}`,
    );
  return model.inputs.map((port) =>
    shapes.has(port.name) ? { ...port, shape: toStoredShape(shapes.get(port.name)) } : port,
  );
}

async function readInputs(model: LoadedModel, flags: Flags): Promise<NDArray[]> {
  const ports = shapedPorts(model, flags);
  if (!flags.inDataFile) return randomInputs(ports, 'give its sizes with --inputShape');
  const files = onePerInput('inDataFile', flags.inDataFile.split(','), model);
  return Promise.all(files.map((file, i) => readWith(file, (bytes) => readTensor(bytes, ports[i]))));
}

function profileTable(heading: string, rows: ProfileRow[]): string {
  const cells = rows.map(({ name, average, percent, calledTimes, totalTime }) => {
    return [name, average.toFixed(6), percent.toFixed(6), String(calledTimes), totalTime.toFixed(6)];
  });
  return ['-'.repeat(73), ...table([[heading, 'avg(ms)', 'percent', 'calledTimes', 'opTotalTime'], ...cells], '')].join(
    '\n',
  );
}

async function measureTime({ name, model, inputs, flags, say }: Bench, profile: Profile) {
  say('Running warm up loops...');
  for (let i = 0; i < flags.warmUpLoopCount; i++) await model.predict(inputs);
  say('Running benchmark loops...');
  let [min, max, total] = [Infinity, 0, 0];
  for (let i = 0; i < flags.loopCount; i++) {
    const [, time] = await timed(() => model.predict(inputs));
    [min, max, total] = [Math.min(min, time), Math.max(max, time), total + time];
  }
  // Timing each node takes time itself, so the profile has runs of its own.
  if (flags.timeProfiling || flags.trace) for (let i = 0; i < flags.loopCount; i++) await profile.record(model, inputs);
  const tables = flags.timeProfiling
    ? { byName: profile.rowsBy('name'), byType: profile.rowsBy('operator') }
    : undefined;
  if (tables) say(profileTable('opName', tables.byName), profileTable('opType', tables.byType), '');
  const average = total / flags.loopCount;
  const times = `MinRunTime = ${min.toFixed(6)} ms, MaxRuntime = ${max.toFixed(6)} ms, AvgRunTime = ${average.toFixed(6)} ms`;
  say(`Model = ${name}, NumThreads = ${model.threads}, ${times}`);
  return { milliseconds: { min, max, average }, profile: tables };
}

const firstOf = ({ data }: NDArray, count: number): string =>
  Array.from<number | bigint>(data.subarray(0, count)).map(formatElement).join(' ');

async function measureAccuracy({ model, inputs, flags, say }: Bench, expectedFile: string) {
  say('MarkAccuracy', ...inputs.map((input, i) => `InData ${i}: ${firstOf(input, 20)}`));
  const outputs = await model.predict(inputs);
  const comparisons = await readWith(expectedFile, (bytes) => compareOutputs(outputs, parseExpected(linesOf(bytes))));
  const meanOf = (key: 'bias' | 'cosine') => comparisons.reduce((sum, each) => sum + each[key], 0) / comparisons.length;
  const [bias, cosine] = [meanOf('bias'), meanOf('cosine')];

  function frame(measure: string, percentOf: (comparison: Comparison) => number, total: string): void {
    say('================ Comparing Output data ================');
    for (const [i, comparison] of comparisons.entries()) {
      say(`Data of node ${comparison.name} : ${firstOf(outputs[i], 50)}`);
      say(`Mean ${measure} of node/tensor ${comparison.name} : ${formatElement(percentOf(comparison))}%`);
    }
    say(total, '='.repeat(55), '');
  }
  frame('bias', (each) => each.bias, `Mean bias of all nodes/tensors: ${formatElement(bias)}%`);
  if (flags.cosineDistanceThreshold >= -1) {
    frame(
      'cosine distance',
      (each) => 100 * each.cosine,
      `Cosine distance of all nodes/tensors: ${formatElement(cosine)}`,
    );
  }
  return { bias, cosine, outputs: comparisons };
}

/** Written so that a measure of NaN fails too. */
function checkThresholds({ bias, cosine }: Omit<Comparison, 'name'>, flags: Flags): void {
  if (!(bias <= flags.accuracyThreshold)) {
    throw new InputError(`Mean bias of all nodes/tensors is too big: ${formatElement(bias)}%`);
  }
  if (!(cosine >= flags.cosineDistanceThreshold)) {
    throw new InputError(`Cosine distance of all nodes/tensors is too small: ${formatElement(cosine)}`);
  }
}

async function benchmark(path: string, flags: Flags): Promise<void> {
  const say = flags.json ? () => {} : print;
  checkSupported(flags);
  say(...settingLines(path, flags), 'start unified benchmark run');
  const { decryptKey: key = flags.key } = parseOptions({ decryptKey: flags.decryptKey });
  const { numThreads: threads, simd, device } = flags;
  const [model, prepare] = await timed(() => loadModel(path, { threads, simd, device, key }));
  say(`PrepareTime = ${prepare.toFixed(3)} ms`);
  if (!flags.json) warn(`Using ${describeEngine(model)} (${model.reasons.simd}; ${model.reasons.threads})`);

  const bench = { name: basename(path), model, inputs: await readInputs(model, flags), flags, say };
  const profile = new Profile();
  const accuracy = flags.benchmarkDataFile ? await measureAccuracy(bench, flags.benchmarkDataFile) : undefined;
  const timing = accuracy ? undefined : await measureTime(bench, profile);
  if (flags.trace && accuracy) await profile.record(model, bench.inputs);
  if (flags.trace) await profile.writeTrace(flags.trace, path);
  if (flags.json) printJson({ model: path, ...engineOf(model), loadMilliseconds: prepare, ...timing, accuracy });
  if (accuracy) checkThresholds(accuracy, flags);
  say(`Run Benchmark ${bench.name} Success.`);
}

async function act(argument: string | undefined, flags: Flags): Promise<void> {
  try {
    await benchmark(oneModel(argument, flags.modelFile), flags);
  } catch (error) {
    reportError(error);
    warn(`Run Benchmark ${basename(argument ?? flags.modelFile ?? '')} Failed : -1`);
    process.exitCode = FAILED;
  }
}

/** A flag of Lite's that changes nothing here. */
const tolerated = (name: string, choices: string[], usual = choices[0]): Option =>
  new Option(`--${name} <value>`).choices(choices).default(usual).hideHelp();

export function defineBenchmark(command: Command): Command {
  command
    .description("time one model or check its accuracy, as MindSpore Lite's benchmark does")
    .argument('[model]', 'a .ms, MindIR or ONNX file')
    .option('--modelFile <file>', 'the model, as Lite names it')
    .addOption(deviceOption())
    .option('--numThreads <count>', 'how many threads work', wholeFrom(1), 2)
    .option('--loopCount <count>', 'timed runs', wholeFrom(1), 10)
    .option('--warmUpLoopCount <count>', 'runs before those', wholeFrom(0), 3)
    .option('--inDataFile <files>', 'a raw or .npy file for each input, with commas between (default: random input)')
    .option('--inputShape <shapes>', 'fixes dynamic sizes by name: "a:1,32,32,3;b:1,10"')
    .option('--inputShapes <shapes>', 'or in order: 1,32,32,3:1,10')
    .option('--benchmarkDataFile <file>', 'expected outputs; checks accuracy instead of timing')
    .option('--accuracyThreshold <percent>', 'the largest mean bias that passes', number, 0.5)
    .option('--cosineDistanceThreshold <value>', 'the least cosine similarity that passes', number, -1.1)
    .option('--decryptKey <hex>', 'the key of an encrypted model, in hexadecimal')
    .addOption(tolerated('modelType', ['MindIR', 'MindIR_Lite']))
    .addOption(tolerated('cpuBindMode', ['0', '1', '2'], '1'))
    .addOption(tolerated('benchmarkDataType', ['FLOAT', 'INT32', 'INT8', 'UINT8']))
    .addOption(new Option('--interOpParallelNum <count>').argParser(wholeFrom(1)).default(1).hideHelp())
    .addOption(new Option('--cpuCoreList <cores>').hideHelp())
    .addOption(new Option('--configFile <file>').hideHelp());
  addSwitch(command, 'timeProfiling', 'print the time of each node and of each operator');
  for (const name of ['enableFp16', 'enableParallel', 'perfProfiling']) addSwitch(command, name);
  for (const option of [simdOption(), keyOption(), traceOption(), jsonOption()]) command.addOption(option);
  refuseRepeats(command);
  const usage = examples(
    'spore benchmark --modelFile=net.ms --loopCount=100 --timeProfiling=true',
    'spore benchmark --modelFile=net.ms --inDataFile=x.bin --benchmarkDataFile=net.out',
  );
  return command
    .addHelpText('after', usage)
    .exitOverride(({ exitCode }) => process.exit(exitCode && FAILED))
    .action(act);
}
