import { tmpdir } from 'node:os';
import { Argument, type Command, InvalidArgumentError, Option } from 'commander';
import { deviceOption, examples, jsonOption, number, simdOption, wholeFrom } from '../cli/flags.ts';
import { TRAINED, type TrainingJob, ZOO_MODELS } from './job.ts';
import { DEFAULT_KERNELS, KERNEL_FORMS, parseKernel } from './kernels.ts';
import type { Row } from './report.ts';
import type { SuiteOptions } from './suite.ts';

interface Flags extends SuiteOptions {
  readonly json?: boolean;
  readonly svg?: string;
}

const SCALE_PARTS = ['refusals', 'chain', 'fan', 'outputs', 'residual', 'skips', 'weights'];

async function runAll(names: readonly string[], measure: (index: number) => Promise<Row>, flags: Flags): Promise<void> {
  const rows: Row[] = [];
  for (const [index, name] of names.entries()) {
    console.error(`[${index + 1}/${names.length}] ${name}`);
    rows.push(await measure(index));
  }
  await (await import('./publish.ts')).publish(rows, flags);
}

function duration(text: string): number {
  if (number(text) > 0 && number(text) <= 86_400) return number(text);
  throw new InvalidArgumentError('It must be above 0, and no more than a day.');
}

const pythonOption = (): Option =>
  new Option('--python <program>', 'the interpreter that has PyTorch').default('python3');

function withSharedFlags(command: Command): Command {
  return command
    .option('--threads <count>', 'threads for each engine', wholeFrom(1), 1)
    .addOption(simdOption())
    .addOption(deviceOption())
    .option('--seconds <time>', 'how long each engine is timed on each case', duration, 1)
    .option('--timeout <seconds>', 'gives up on a peer that takes longer for one result', duration, 20)
    .option('--no-peers', 'time Spore alone')
    .addOption(jsonOption())
    .option('--svg <file>', 'also write a chart');
}

export function addBenchCommand(program: Command): void {
  const bench = program
    .command('bench')
    .description('time kernels and whole models, beside the peers that are installed')
    .addHelpText(
      'after',
      examples('spore bench kernels', 'spore bench models --svg speed.svg', 'spore bench --device gpu'),
    );

  withSharedFlags(bench.command('kernels', { isDefault: true }))
    .description('time single kernels, beside @tensorflow/tfjs-backend-wasm and @jax-js/jax')
    .argument('[kernels...]', KERNEL_FORMS.join(', '))
    .addHelpText('after', examples('spore bench kernels matmul:512x512x512 conv:56x64x64x3x1 matmul:1x768x3072:w8'))
    .action(async (given: string[], flags: Flags) => {
      const names = given.length ? given : DEFAULT_KERNELS;
      const cases = names.map(parseKernel);
      const { benchKernel } = await import('./suite.ts');
      await runAll(names, (index) => benchKernel(cases[index], flags), flags);
    });

  withSharedFlags(bench.command('models'))
    .description('time whole models, beside onnxruntime-web and onnxruntime-node')
    .argument('[models...]', `.ms, MindIR or ONNX files, or by default the zoo's ${ZOO_MODELS.join(', ')}`)
    .option('--dynamic-size <size>', 'the size of each dynamic axis', wholeFrom(1), 1)
    .option('--convert', "run Spore on each model's .ms", false)
    .option('--int8', 'quantise each float model fully, and time that beside the float one', false)
    .addHelpText(
      'after',
      examples('spore bench models lenet.ms resnet50.onnx --threads 2', 'spore bench models mobilenet_v2 --int8'),
    )
    .action(async (given: string[], flags: Flags) => {
      const names = given.length ? given : ZOO_MODELS;
      const { benchModel } = await import('./suite.ts');
      await runAll(names, (index) => benchModel(names[index], flags), flags);
    });

  withSharedFlags(bench.command('train'))
    .description('time a step of training in both modes, beside PyTorch')
    .addArgument(new Argument('[networks...]', 'all of them by default').choices(TRAINED))
    .option('--batch <size>', "instead of each network's own", wholeFrom(1))
    .addOption(pythonOption())
    .addHelpText('after', examples('spore bench train lenet --python /usr/bin/python3'))
    .action(async (given: TrainingJob['name'][], flags) => {
      const names = given.length ? given : TRAINED;
      const { benchTraining } = await import('./training.ts');
      await runAll(names, (index) => benchTraining(names[index], flags), flags);
    });

  bench
    .command('parallel')
    .description('time a step of data-parallel training on one-thread ranks, beside a single process')
    .addArgument(new Argument('[network]').choices(TRAINED).default('resnet18'))
    .option('--ranks <count>', 'processes on this machine', wholeFrom(2), 2)
    .option('--batch <size>', "of all ranks together; by default the network's own for each", wholeFrom(1))
    .option('--seconds <time>', 'how long each job is timed', duration, 5)
    .addOption(simdOption())
    .option('--no-peers', 'leave Open MPI out')
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench parallel lenet --batch 1024'))
    .action(async (name, flags) => (await import('./parallel.ts')).benchParallel(name, flags));

  bench
    .command('allreduce')
    .description("time an all-reduce in the dynamic cluster's ring, beside Open MPI")
    .argument('[KiB...]', 'the sizes; by default 4, 1024 and 16384', (text, sizes: number[] = []) => [
      ...sizes,
      wholeFrom(1)(text),
    ])
    .option('--ranks <count>', 'processes on this machine', wholeFrom(2), 2)
    .option('--seconds <time>', 'how long each size is timed', duration, 1)
    .option('--no-peers', 'time the ring alone')
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench allreduce 65536 --ranks 4'))
    .action(async (sizes, flags) => (await import('./allreduce.ts')).benchAllReduce(sizes ?? [], flags));

  bench
    .command('decode')
    .description('time the generation of tokens by a GPT with random weights, beside the speed of reading memory')
    .option('--config <file>', "a GPT's YAML file, instead of the model of 124 million parameters")
    .addOption(new Option('--bits <counts...>', 'of each weight').choices(['32', '8', '4']).default(['32', '8', '4']))
    .option('--prompt <count>', 'tokens before the first that is generated', wholeFrom(1), 16)
    .option('--tokens <count>', 'how many are timed', wholeFrom(1), 64)
    .option('--threads <count>', 'threads for the model, and for reading memory', wholeFrom(1), 1)
    .addOption(simdOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench decode --threads 2', 'spore bench decode --bits 32 8 --prompt 512'))
    .action(async (flags) => (await import('./decode.ts')).benchDecode(flags));

  bench
    .command('memory')
    .description('predict, load, train and compute eagerly in long loops, and report the memory')
    .option('--predictions <count>', 'of one model', wholeFrom(1), 100_000)
    .option('--loads <count>', 'of a model of 4 MB, with dispose and without', wholeFrom(1), 1000)
    .option('--steps <count>', 'steps of LeNet-5 in each mode', wholeFrom(1), 10_000)
    .option('--gib <size>', 'the eager temporaries in all', number, 10)
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench memory --steps 1000'))
    .action(async (flags) => (await import('./memory.ts')).benchMemory(flags));

  bench
    .command('scale')
    .description('time loading, planning and converting at two sizes, and the refusal of files that are past a limit')
    .addArgument(new Argument('[parts...]', 'all of them by default').choices(SCALE_PARTS))
    .option('--nodes <count>', 'of the larger graphs', wholeFrom(100), 20_000)
    .option('--megabytes <size>', 'of the larger weights', wholeFrom(40), 1000)
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench scale refusals chain --nodes 50000'))
    .action(async (parts, flags) => (await import('./scale.ts')).benchScale(parts, flags));

  bench
    .command('data')
    .description('time the input pipeline, beside training and beside torchvision')
    .option('--mnist <folder>', 'what the pipeline adds to an epoch of LeNet-5')
    .option('--photos <folder>', 'an image folder to decode, crop and normalise')
    .option('--threads <count>', 'threads for each side', wholeFrom(1), 1)
    .option('--seconds <time>', 'how long each side is timed on the photos', duration, 3)
    .option('--no-peers', 'time Spore alone')
    .addOption(pythonOption())
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench data --mnist mnist --photos flowers --threads 2'))
    .action(async (flags) => (await import('./data.ts')).benchData(flags));

  bench
    .command('mindrecord')
    .description('write a large MindRecord set, read it shuffled, and report the peak memory')
    .option('--gib <size>', 'the size of the set', number, 5)
    .option('--row-bytes <count>', 'the size of a row', wholeFrom(4), 100_000)
    .option('--shards <count>', 'how many files share the rows', wholeFrom(1), 4)
    .option('--folder <path>', 'where the files lie until the end', tmpdir())
    .addOption(jsonOption())
    .addHelpText('after', examples('spore bench mindrecord --gib 1 --shards 1000'))
    .action(async (flags) => (await import('./mindrecord.ts')).benchMindRecord(flags));
}
