import {
  communication,
  getAutoParallelContext,
  ops,
  setAutoParallelContext,
  setSeed,
  type Tensor,
} from '../../../index.ts';
import { InputError, located } from '../../core/errors.ts';
import { appendToFile, makeFolder } from '../../core/files.ts';
import { checkOptions } from '../../core/options.ts';
import { checkSignal, heed } from '../../core/pacing.ts';
import { span } from '../../core/shape.ts';
import { loadWeights, saveWeights } from './checkpoint.ts';
import { type Config, checkConfig, type PartialConfig } from './config.ts';
import { batchOf, type Corpus, checkCorpus, countWindows, loadCorpus, windowOrder } from './data.ts';
import { Mesh } from './mesh.ts';
import { GPT } from './model.ts';
import { Step } from './step.ts';

export interface TrainOptions {
  /** By default, what `dataset_dir` holds. */
  readonly corpus?: Corpus | undefined;
  /** Is given each line of this rank's log. */
  readonly onLog?: ((line: string) => void) | undefined;
  /** Ends the run after the current step, and rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

export interface Training {
  /** That of each step, over the batches of all ranks. */
  readonly losses: number[];
  /** The folder of the last checkpoint. */
  readonly checkpoint: string;
}

/** The loss scale halves on an overflow, and doubles after so many steps without one. */
const SCALE_WINDOW = 1000;

/** This rank's rows of a step's windows, weighted so that the objectives of all ranks add up to the scaled loss. */
function shareOf(corpus: Corpus, windows: readonly number[], { config, mesh }: GPT, scale: number): Tensor[] {
  const { seq_length: length, moe_aux_loss_coeff: penalty } = config.model_config;
  const [tokens, labels, weights] = batchOf(corpus, windows, length);
  const total = weights.sum().item();
  const share = (scale / mesh.tensor.size) * (config.training_config.loss_reduction === 'sum' ? total : 1);
  const penalties = ops.full([windows.length], (penalty * share) / windows.length, { dtype: 'float32' });
  const rows = windows.length / mesh.data.size;
  const columns = [tokens, labels, weights.mul(total ? share / total : 0), penalties];
  return columns.map((column) => column.narrow(0, mesh.data.index * rows, rows));
}

async function corpusOf({ dataset_config, model_config }: Config, given: Corpus | undefined): Promise<Corpus> {
  const corpus = given ?? (await loadCorpus(dataset_config.dataset_dir));
  located(given ? undefined : dataset_config.dataset_dir, () => checkCorpus(corpus, model_config.vocab_size));
  return corpus;
}

async function runSteps(
  model: GPT,
  corpus: Corpus,
  log: (line: string) => Promise<void>,
  signal: AbortSignal | undefined,
): Promise<Training> {
  const { config, mesh } = model;
  const { training_config: training, dataset_config: data } = config;
  const step = new Step(model);
  const held = step.teams.flatMap(({ weights }) => weights);
  const saved = step.teams.flatMap(({ group, weights }) => (group.index ? [] : weights));
  if (training.load_checkpoint) await loadWeights(training.load_checkpoint, model, held);
  const count = countWindows(corpus, config.model_config.seq_length);
  const [order, size] = [windowOrder(count, config), data.batch_size * data.micro_batch_num * mesh.data.size];
  const folderOf = (number: number) => `${training.output_dir}/checkpoints/step_${number}`;
  const losses: number[] = [];
  let [scale, lastOverflow] = [training.loss_scale ?? 1, 0];

  for (let number = 1; number <= training.training_iters; number++) {
    await heed(signal);
    const [start, rate] = [performance.now(), step.teams[0].optimizer.getLr().item()];
    const windows = span(0, size).map(() => order.next().value);
    const { loss, norm } = step.run(shareOf(corpus, windows, model, scale), scale);
    const fits = Number.isFinite(norm);
    if (!fits && scale === 1)
      throw new InputError(`the gradients of step ${number} are not finite; try a lower learning_rate`);
    losses.push(loss);
    if (number % training.log_interval === 0) {
      await log(
        `train: Epoch:${Math.floor(((number - 1) * size) / count)}, Step:${number}, Loss: ${loss.toFixed(6)}, ` +
          `Finite_grads: ${fits ? 'True' : 'False'}, Loss_scale: ${scale}, Grad_norm: ${norm.toPrecision(4)}, ` +
          `Learning_rate: ${rate.toExponential(6)}, Time: ${(performance.now() - start).toFixed(2)} ms`,
      );
    }
    if (!fits) [scale, lastOverflow] = [Math.max(scale / 2, 1), number];
    else if (training.loss_scale && (number - lastOverflow) % SCALE_WINDOW === 0) scale *= 2;
    if (number === training.training_iters || number % (training.save_interval ?? Infinity) === 0)
      await saveWeights(folderOf(number), mesh, saved, number);
  }
  // No rank goes on to read the checkpoint before all have written theirs.
  if (mesh.size > 1) communication.barrier();
  return { losses, checkpoint: folderOf(training.training_iters) };
}

/** Trains as the configuration says. In a cluster, every rank calls it after `communication.init()`. */
export async function train(given: PartialConfig, options: TrainOptions = {}): Promise<Training> {
  checkOptions('train', options, ['corpus', 'onLog', 'signal']);
  const signal = checkSignal(options.signal);
  const config = checkConfig(given);
  const { deviceNum, globalRank, parallelMode, pipelineStages, enableParallelOptimizer } = getAutoParallelContext();
  const model = new GPT(config, new Mesh(config, deviceNum, globalRank));
  const corpus = await corpusOf(config, options.corpus);
  const folder = `${config.training_config.output_dir}/log/rank_${globalRank}`;
  await makeFolder(folder);
  const log = (line: string) => {
    options.onLog?.(line);
    return appendToFile(`${folder}/info.log`, `${line}\n`);
  };
  setSeed(config.training_config.seed);
  try {
    setAutoParallelContext({
      parallelMode: 'stand_alone',
      pipelineStages: model.mesh.stage.size,
      enableParallelOptimizer: false,
    });
    return await runSteps(model, corpus, log, signal);
  } catch (error) {
    await appendToFile(`${folder}/error.log`, `${error}\n`).catch(() => {});
    throw error;
  } finally {
    setAutoParallelContext({ parallelMode, pipelineStages, enableParallelOptimizer });
    model.mesh.release();
  }
}
