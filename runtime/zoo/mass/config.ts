/** The keys are those of MindSpore's MASS, and a few more that docs/mass.md marks. */
import { OptionError } from '../../core/errors.ts';
import {
  type Checked,
  count,
  flag,
  fraction,
  type Given,
  oneOf,
  positive,
  readConfig,
  real,
  section,
  string,
} from '../config.ts';

const MODEL = section({
  random_seed: count(100, 0, 2 ** 31 - 1),
  save_graphs: flag(false),
  input_mask_from_dataset: flag(true),
  seq_length: count(64, 2),
  vocab_size: count(45744, 6),
  hidden_size: count(1024),
  num_hidden_layers: count(6),
  num_attention_heads: count(8),
  intermediate_size: count(4096),
  hidden_act: oneOf('relu', 'gelu'),
  hidden_dropout_prob: fraction(0.2),
  attention_dropout_prob: fraction(0.2),
  max_position_embeddings: count(64),
  initializer_range: positive(0.02),
  copying: flag(false),
  compute_type: oneOf('float32', 'float16'),
  label_smoothing: fraction(0.1),
  beam_width: count(4),
  length_penalty_weight: real(1),
  max_decode_length: count(64),
  no_repeat_ngram_size: count(0, 0),
});

const SECTIONS = section({
  dataset_config: section({
    epochs: count(20),
    max_steps: count(0, 0),
    batch_size: count(192),
    pre_train_dataset: string(''),
    fine_tune_dataset: string(''),
    valid_dataset: string(''),
    test_dataset: string(''),
    dataset_sink_mode: flag(false),
    dataset_sink_step: count(100),
  }),
  model_config: checkModel,
  loss_scale_config: section({
    loss_scale_mode: oneOf('dynamic', 'static', 'none'),
    init_loss_scale: real(65536, 1),
    loss_scale_factor: real(2, 1),
    scale_window: count(200),
  }),
  learn_rate_config: section({
    optimizer: oneOf('adam', 'lamb', 'momentum'),
    lr: positive(1e-4),
    min_lr: real(1e-6),
    lr_scheduler: oneOf('poly', 'isr', ''),
    warmup_steps: count(4000, 0),
    decay_steps: count(10000),
    poly_lr_scheduler_power: real(0.5),
    decay_start_step: count(12000, -1),
    clip_norm: positive(8),
  }),
  checkpoint_options: section({
    existed_ckpt: string(''),
    save_ckpt_steps: count(2500),
    keep_ckpt_max: count(50),
    ckpt_prefix: string('ckpt'),
    ckpt_path: string('checkpoints'),
  }),
});

export type ModelConfig = Checked<typeof MODEL>;
export type Config = Checked<typeof SECTIONS>;

/** The path of a JSON file, or what such a file holds. Any key may be left out. */
export type Settings = string | Given<Config>;

export function checkModel(given: unknown): ModelConfig {
  const model = MODEL(given, 'model_config');
  const named = (key: keyof ModelConfig) => `model_config.${key} (${model[key]})`;
  if (model.hidden_size % model.num_attention_heads) {
    throw new OptionError(`${named('hidden_size')} must be a multiple of ${named('num_attention_heads')}`);
  }
  for (const key of ['seq_length', 'max_decode_length'] as const) {
    if (model[key] <= model.max_position_embeddings) continue;
    throw new OptionError(`${named(key)} must not exceed ${named('max_position_embeddings')}`);
  }
  return model;
}

function check(given: unknown): Config {
  const config = SECTIONS(given, '');
  const { lr, min_lr } = config.learn_rate_config;
  if (min_lr > lr) throw new OptionError(`learn_rate_config.min_lr (${min_lr}) must not exceed lr (${lr})`);
  return config;
}

/** The checked settings, with every default filled in. */
export const configOf = async (settings: Settings): Promise<Config> =>
  typeof settings === 'string' ? readConfig(settings, check) : check(settings);
