/** Pre-training and fine-tuning, which differ only in their data. */
import { InputError, UnsupportedError } from '../../core/errors.ts';
import { checkOptions } from '../../core/options.ts';
import * as nn from '../../nn/index.ts';
import { communication, getAutoParallelContext } from '../../parallel/public.ts';
import { ops, type Tensor } from '../../tensor/public.ts';
import { type Callback, CheckpointConfig, LossMonitor, Model, ModelCheckpoint } from '../../train/public.ts';
import { type Batch, batchesOf, rowsOf, type Share } from './batches.ts';
import { type Config, configOf, type Settings } from './config.ts';
import { Perplexity, TotalLoss } from './loss.ts';
import { optimizerOf } from './optimizer.ts';
import type { Transformer } from './transformer.ts';
import { loadNetwork } from './weights.ts';

export interface TrainOptions {
  /** By default the loss is printed every 100 steps, and the perplexity of `valid_dataset` after each epoch. */
  readonly callbacks?: readonly Callback[];
  readonly signal?: AbortSignal;
  /** Goes on from the newest checkpoint in `ckpt_path`, if there is one. */
  readonly resume?: boolean;
}

export interface Trained {
  readonly network: Transformer;
  /** The file of the last step. */
  readonly checkpoint: string;
}

function ownShare(): Share {
  const { parallelMode, pipelineStages, globalRank, deviceNum } = getAutoParallelContext();
  if (parallelMode === 'stand_alone') return { rank: 0, size: 1 };
  if (parallelMode === 'data_parallel' && pipelineStages === 1) return { rank: globalRank, size: deviceNum };
  throw new UnsupportedError('MASS trains with the parallelMode stand_alone or data_parallel, and in one stage');
}

/** The mean over the tokens of all ranks, which have different numbers of them. */
class MeanLoss extends nn.Cell {
  total: TotalLoss;
  readonly #isShared: boolean;

  constructor(network: Transformer, { size }: Share) {
    super({ autoPrefix: false });
    this.total = new TotalLoss(network);
    this.#isShared = size > 1;
  }

  construct(...batch: Batch): Tensor {
    const own = ops.stack(this.total(...batch));
    const [total, count] = ops.unstack(this.#isShared ? communication.allReduce(own) : own);
    return total.div(count);
  }
}

function scaledStep(loss: nn.Cell, optimizer: nn.Optimizer, config: Config['loss_scale_config']) {
  const { loss_scale_mode: mode, init_loss_scale: scale, loss_scale_factor, scale_window } = config;
  if (mode === 'none') return new nn.TrainOneStepCell(loss, optimizer);
  const update = mode === 'static' ? scale : new nn.DynamicLossScaleUpdateCell(scale, loss_scale_factor, scale_window);
  return new nn.TrainOneStepWithLossScaleCell(loss, optimizer, update);
}

function stopperAt(last: number): Callback {
  const check: Callback['onTrainBegin'] = (context) => {
    if (last && context.originalArgs().curStepNum >= last) context.requestStop();
  };
  return { onTrainBegin: check, onTrainStepEnd: check };
}

async function train(
  key: 'pre_train_dataset' | 'fine_tune_dataset',
  settings: Settings,
  options: TrainOptions = {},
): Promise<Trained> {
  checkOptions('training', options, ['callbacks', 'signal', 'resume']);
  const { callbacks = [new LossMonitor({ perPrintTimes: 100 })], ...others } = options;
  const config = await configOf(settings);
  const { epochs, max_steps, batch_size, valid_dataset } = config.dataset_config;
  const network = await loadNetwork(config);
  const share = ownShare();
  const batches = batchesOf(await rowsOf(config, key, { shuffle: true }), config, share);
  if (!(await batches.getDatasetSize())) {
    throw new InputError(
      `${config.dataset_config[key]} has too few rows for dataset_config.batch_size (${batch_size})`,
    );
  }
  const validDataset = valid_dataset
    ? batchesOf(await rowsOf(config, 'valid_dataset', { shuffle: false }), config)
    : undefined;

  const loss = new MeanLoss(network, share);
  const step = scaledStep(
    loss,
    optimizerOf(network.trainableParams(), config.learn_rate_config),
    config.loss_scale_config,
  );
  // Each rank differentiates the same loss, so the sum of their gradients has it once for each.
  const repeats = getAutoParallelContext('gradientsMean') ? 1 : share.size;
  const clipping = { clipNorm: config.learn_rate_config.clip_norm };
  step.gradReducer = (gradients) =>
    ops.clipByGlobalNorm(
      (gradients as Tensor[]).map((each) => each.div(repeats)),
      clipping,
    );
  const { ckpt_path, ckpt_prefix, save_ckpt_steps, keep_ckpt_max } = config.checkpoint_options;
  const saver = new ModelCheckpoint({
    directory: share.rank ? `${ckpt_path}/rank_${share.rank}` : ckpt_path,
    prefix: ckpt_prefix,
    config: new CheckpointConfig({ saveCheckpointSteps: save_ckpt_steps, keepCheckpointMax: keep_ckpt_max }),
  });
  const model = new Model(step, { evalNetwork: loss.total, metrics: { perplexity: new Perplexity() } });
  await model.fit(epochs, batches, { ...others, validDataset, callbacks: [...callbacks, stopperAt(max_steps), saver] });
  return { network: network.setTrain(false), checkpoint: saver.latestCkptFileName as string };
}

export const pretrain = (settings: Settings, options?: TrainOptions): Promise<Trained> =>
  train('pre_train_dataset', settings, options);

export const fineTune = (settings: Settings, options?: TrainOptions): Promise<Trained> =>
  train('fine_tune_dataset', settings, options);
