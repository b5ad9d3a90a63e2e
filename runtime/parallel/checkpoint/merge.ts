/** Checkpoints that were saved rank by rank: merging, loading and resharding. */
import { InputError, located, OptionError } from '../../core/errors.ts';
import { listFolder, makeFolder } from '../../core/files.ts';
import { checkOptions } from '../../core/options.ts';
import { span } from '../../core/shape.ts';
import type { ParameterLayout, Strategy } from '../../formats/checkpoint/strategy.ts';
import type { Cell } from '../../nn/cell.ts';
import type { FileSource } from '../../tensor/files.ts';
import { Parameter } from '../../tensor/parameter.ts';
import { Tensor } from '../../tensor/tensor.ts';
import {
  type LoadCheckpointOptions,
  loadCheckpoint,
  type ParameterDict,
  saveCheckpoint,
} from '../../train/checkpoint.ts';
import { loadParamIntoNet } from '../../train/load-parameters.ts';
import { mergeSlices, sliceFor } from './slices.ts';
import { extentOf, layoutIn, openStrategy, type StrategySource } from './strategy.ts';

function about<T>(name: string, work: () => T): T {
  return located(`"${name}"`, work);
}

function merge(slices: readonly Parameter[], layout: ParameterLayout | undefined): Parameter {
  const [{ name, requiresGrad }] = slices;
  const whole = about(name, () =>
    mergeSlices(
      slices.map((slice) => slice.array()),
      layout,
    ),
  );
  return new Parameter(Tensor.adopt(whole), { name, requiresGrad });
}

/** One parameter from its slices, in the order of their ranks. Without a strategy they are joined along the first axis. */
export function mergeSlicedParameter(
  slicedParameters: readonly Parameter[],
  options: { readonly strategy?: Strategy | undefined } = {},
): Parameter {
  checkOptions('mergeSlicedParameter', options, ['strategy']);
  const [first] = Array.isArray(slicedParameters) ? slicedParameters : [];
  if (!first || !slicedParameters.every((slice) => slice instanceof Parameter && slice.name === first.name))
    throw new InputError('mergeSlicedParameter takes a list of parameters of one name');
  const { strategy } = options;
  const byRows = {
    deviceMatrix: [slicedParameters.length],
    tensorMap: first.shape.map((_: number, axis: number) => (axis ? -1 : 0)),
  };
  const layout = strategy
    ? span(0, extentOf(strategy).stages)
        .map((stage) => layoutIn(strategy, first.name, stage))
        .find(Boolean)
    : byRows;
  if (!layout) throw new InputError(`the strategy has no layout for "${first.name}"`);
  return merge(slicedParameters, layout);
}

export interface DistributedLoadOptions
  extends Pick<LoadCheckpointOptions, 'strictLoad' | 'choiceFunc' | 'decKey' | 'decMode'> {
  /** How the job that wrote the files had cut its parameters. */
  readonly trainStrategyFilename?: StrategySource | undefined;
}

async function mergeFiles(
  files: readonly FileSource[],
  strategy: Strategy,
  options: LoadCheckpointOptions = {},
): Promise<ParameterDict> {
  const { stages, ranksPerStage } = extentOf(strategy);
  if (!Array.isArray(files) || !files.length || files.length % (stages * ranksPerStage))
    throw new OptionError(
      `the strategy is for ${stages * ranksPerStage} ranks; give a list with the checkpoint of each, in order`,
    );
  const ranks: ParameterDict[] = [];
  for (const file of files) ranks.push(await loadCheckpoint(file, options));
  const count = files.length / stages;
  const wholes = new Map<string, Parameter | string>();
  for (const stage of span(0, stages)) {
    const members = ranks.slice(stage * count, (stage + 1) * count);
    for (const name of new Set(members.flatMap(Object.keys))) {
      if (wholes.has(name)) continue;
      const slices = members.filter((member) => Object.hasOwn(member, name)).map((member) => member[name]);
      const tensors = slices.filter((slice) => slice instanceof Parameter);
      wholes.set(name, tensors.length ? merge(tensors, layoutIn(strategy, name, stage)) : slices[0]);
      for (const tensor of tensors) tensor.dispose();
    }
  }
  return Object.fromEntries(wholes);
}

/** Loads the files of all the ranks of a job into a network, however that is cut. Gives what `loadParamIntoNet` does. */
export async function loadDistributedCheckpoint(
  network: Cell,
  checkpointFilenames: readonly FileSource[],
  options: DistributedLoadOptions = {},
): Promise<[paramNotLoad: string[], ckptNotLoad: string[]]> {
  checkOptions('loadDistributedCheckpoint', options, [
    'trainStrategyFilename',
    'strictLoad',
    'choiceFunc',
    'decKey',
    'decMode',
  ]);
  const { trainStrategyFilename, strictLoad, ...reading } = options;
  const wholes = await mergeFiles(checkpointFilenames, await openStrategy(trainStrategyFilename), reading);
  return loadParamIntoNet(network, wholes, { strictLoad });
}

async function filesOfRanks(folder: string): Promise<string[]> {
  const count = (await listFolder(folder)).filter((name) => /^rank_\d+$/.test(name)).length;
  return Promise.all(
    span(0, count || 1).map(async (rank) => {
      const own = `${folder}/rank_${rank}`;
      const names = (await listFolder(own)).filter((name) => /\.(ckpt|safetensors)$/.test(name));
      if (names.length !== 1) throw new InputError(`${own} must hold one checkpoint, and holds ${names.length}`);
      return `${own}/${names[0]}`;
    }),
  );
}

/**
 * Reshards the checkpoints in `<folder>/rank_<n>/`, as `<folder>/rank_<n>/<prefix><n>.ckpt` in another folder, and resolves
 * to those paths. A side without a strategy is one rank that holds everything whole.
 */
export async function transformCheckpoints(
  srcCheckpointsDir: string,
  dstCheckpointsDir: string,
  ckptPrefix: string,
  options: {
    readonly srcStrategyFile?: StrategySource | undefined;
    readonly dstStrategyFile?: StrategySource | undefined;
  } = {},
): Promise<string[]> {
  checkOptions('transformCheckpoints', options, ['srcStrategyFile', 'dstStrategyFile']);
  const [from, to] = await Promise.all([options.srcStrategyFile, options.dstStrategyFile].map(openStrategy));
  const wholes = Object.entries(await mergeFiles(await filesOfRanks(srcCheckpointsDir), from));
  const { stages, ranksPerStage } = extentOf(to);
  const isPlaced = (name: string) => span(0, stages).some((stage) => layoutIn(to, name, stage));
  const entriesOf = (rank: number) =>
    wholes.flatMap(([name, whole]): { name: string; data: Tensor | string }[] => {
      const layout = layoutIn(to, name, Math.floor(rank / ranksPerStage));
      if (!layout || typeof whole === 'string') return isPlaced(name) ? [] : [{ name, data: whole }];
      return [{ name, data: Tensor.adopt(about(name, () => sliceFor(whole.array(), layout, rank))) }];
    });
  const paths: string[] = [];
  for (const rank of span(0, stages * ranksPerStage)) {
    const entries = entriesOf(rank);
    await makeFolder(`${dstCheckpointsDir}/rank_${rank}`);
    paths.push(await saveCheckpoint(entries, `${dstCheckpointsDir}/rank_${rank}/${ckptPrefix}${rank}`));
  }
  return paths;
}
