/** Strategies as users give and save them. */
import { InputError, UnsupportedError } from '../../core/errors.ts';
import { replaceFile } from '../../core/files.ts';
import { product } from '../../core/shape.ts';
import {
  checkLayout,
  type ParameterLayout,
  readStrategy,
  type Strategy,
  writeStrategy,
} from '../../formats/checkpoint/strategy.ts';
import type { Cell } from '../../nn/cell.ts';
import { type FileSource, withSource } from '../../tensor/files.ts';
import { Parameter } from '../../tensor/parameter.ts';
import type { saveHooks } from '../../train/checkpoint.ts';
import { ownStage, parallelContext, stageRanks } from '../context.ts';

/** A strategy, its file, or a list of those with one for each pipeline stage. */
export type StrategySource = Strategy | FileSource | readonly (Strategy | FileSource)[];

/** The layout of each parameter in a strategy file, be it protobuf or JSON. */
export const buildSearchedStrategy = (strategyFilename: FileSource): Promise<Strategy> =>
  withSource(strategyFilename, (file) => readStrategy(file.read(0, file.size)));

/** @internal */
export async function openStrategy(source: StrategySource = {}): Promise<Strategy> {
  const read = (item: Strategy | FileSource) =>
    item?.constructor === Object ? item : buildSearchedStrategy(item as FileSource);
  return Object.assign({}, ...(await Promise.all([source].flat().map(read))));
}

/** @internal A parameter's layout in one pipeline stage. A name without a stage belongs to every one. */
export function layoutIn(strategy: Strategy, name: string, stage: number): ParameterLayout | undefined {
  const key = [`${stage}-${name}`, name].find((candidate) => Object.hasOwn(strategy, candidate));
  return key === undefined ? undefined : checkLayout(key, strategy[key]);
}

/** @internal The size of the job that a strategy is for. */
export function extentOf(strategy: Strategy): { stages: number; ranksPerStage: number } {
  const most = (numbers: number[]) => numbers.reduce((a, b) => Math.max(a, b), 1);
  const entries = Object.entries(strategy);
  return {
    stages: most(entries.map(([key]) => Number(/^(\d+)-/.exec(key)?.[1] ?? 0) + 1)),
    ranksPerStage: most(entries.map(([key, layout]) => product(checkLayout(key, layout).deviceMatrix))),
  };
}

/** The layouts of what this rank holds. */
function strategyOf(parameters: Iterable<Parameter>): Strategy {
  const prefix = parallelContext().pipelineStages > 1 ? `${ownStage()}-` : '';
  const count = stageRanks().length;
  const held = [...parameters].filter(({ slot }) => !slot.absence);
  return Object.fromEntries(
    held.map(({ name, shape, layout = { deviceMatrix: [count], tensorMap: shape.map(() => -1), ranks: [0] } }) => {
      const { deviceMatrix, tensorMap, ranks } = layout;
      if (ranks.some((rank, i) => rank !== ranks[0] + i))
        throw new UnsupportedError(`a strategy file cannot say that "${name}" lies on the ranks ${ranks.join(', ')}`);
      return [prefix + name, { deviceMatrix, tensorMap }];
    }),
  );
}

/** Writes how a network, once it has been compiled or run, is cut. A name that ends in `.json` gives the JSON form. */
export async function saveStrategy(net: Cell | Iterable<Parameter>, fileName: string): Promise<void> {
  const parameters = typeof net === 'function' ? net.getParameters() : [...net];
  if (!parameters.every((item) => item instanceof Parameter))
    throw new InputError('saveStrategy takes a cell, or a list of parameters');
  await replaceFile(fileName, writeStrategy(strategyOf(parameters), fileName.endsWith('.json')));
}

/** @internal */
export const SAVE_HOOKS: typeof saveHooks = {
  async after(parameters) {
    const { saveFile } = parallelContext().strategyCkptConfig;
    if (saveFile && parameters.length) await saveStrategy(parameters, saveFile);
  },
  ownFolder(integratedSave) {
    const { deviceNum, pipelineStages, globalRank } = parallelContext();
    return deviceNum > 1 && (pipelineStages > 1 || !integratedSave) ? `rank_${globalRank}` : undefined;
  },
};
