/** The keys of the YAML file, which are those of MindSpore Transformers' `pretrain_gpt`. */
import { OptionError } from '../../core/errors.ts';
import * as rules from '../config.ts';

const { count, flag, fraction, listOf, oneOf, optional, positive, real, section, string } = rules;

const RULES = section({
  training_config: section({
    seed: count(42, 0, 2 ** 32 - 1),
    output_dir: string('./output'),
    training_iters: count(10),
    log_interval: count(1),
    save_interval: optional(count()),
    load_checkpoint: optional(string()),
    loss_scale: optional(real(undefined, 1)),
    grad_clip_kwargs: optional(
      section({ grad_clip_type: oneOf('ClipGlobalNorm', 'GradClipByValue'), clip_value: positive(1) }),
    ),
    loss_reduction: oneOf('mean', 'sum'),
    loss_func_kwargs: section({ loss_func_type: oneOf('VocabParallelCrossEntropy', 'CrossEntropyLoss') }),
    use_distributed_optimizer: flag(false),
  }),
  parallel_config: section({
    tensor_model_parallel_size: count(1),
    pipeline_model_parallel_size: count(1),
    virtual_pipeline_model_parallel_size: optional(count()),
    expert_model_parallel_size: count(1),
    sequence_parallel: flag(false),
  }),
  model_config: section({
    vocab_size: count(32000),
    seq_length: count(4096),
    num_layers: count(),
    hidden_size: count(),
    ffn_hidden_size: count(),
    num_attention_heads: count(),
    group_query_attention: flag(false),
    num_query_groups: optional(count()),
    position_embedding_type: oneOf('rope', 'absolute'),
    rotary_base: real(10000, 1),
    untie_embeddings_and_output_weights: flag(false),
    normalization: oneOf('LayerNorm', 'RMSNorm'),
    norm_epsilon: positive(1e-5),
    hidden_act: oneOf('gelu', 'swiglu'),
    add_bias_linear: flag(true),
    init_method_std: positive(0.02),
    params_dtype: oneOf('float32'),
    compute_dtype: oneOf('float32', 'bfloat16', 'float16'),
    num_experts: optional(count(undefined, 2)),
    moe_router_topk: count(2),
    moe_expert_capacity_factor: optional(positive()),
    moe_aux_loss_coeff: real(0.01),
  }),
  dataset_config: section({
    batch_size: count(1),
    micro_batch_num: count(1),
    dataset_dir: string('./dataset'),
    shuffle: flag(false),
  }),
  optimizer_config: section({
    optimizer_type: oneOf('AdamW', 'Adam', 'SGD', 'Came', 'mint.AdamW', 'SpeedAdamW'),
    betas: optional(listOf(fraction())),
    eps: optional(positive()),
    momentum: fraction(0),
    learning_rate: positive(1e-3),
    weight_decay: real(0),
    learning_rate_scheduler_kwargs: optional(
      section({
        warmup_steps: count(0, 0),
        decay_steps: count(),
        use_cosine: flag(true),
        end_learning_rate: real(0),
      }),
    ),
  }),
});

/** A configuration with every default filled in. */
export type Config = rules.Checked<typeof RULES>;
export type PartialConfig = rules.Given<Config>;
export type ModelConfig = Config['model_config'];

export const queryGroupsOf = (model: ModelConfig): number => model.num_query_groups ?? model.num_attention_heads;

/** The runs of layers that the pipeline deals out to its stages. */
export const chunksOf = ({ parallel_config: parallel }: Config): number =>
  parallel.pipeline_model_parallel_size * (parallel.virtual_pipeline_model_parallel_size ?? 1);

function need(holds: unknown, message: string): void {
  if (!holds) throw new OptionError(message);
}

function needMultiple<T>(values: T, key: keyof T & string, divisor: number, divisorName: string): void {
  need(
    Number(values[key]) % divisor === 0,
    `${key} (${values[key]}) must be a multiple of ${divisorName} (${divisor})`,
  );
}

function checkModel(model: ModelConfig): void {
  needMultiple(model, 'hidden_size', model.num_attention_heads, 'num_attention_heads');
  need(
    model.group_query_attention === !!model.num_query_groups,
    'group_query_attention and num_query_groups go together',
  );
  needMultiple(model, 'num_attention_heads', queryGroupsOf(model), 'num_query_groups');
  if (model.position_embedding_type === 'rope')
    needMultiple(model, 'hidden_size', 2 * model.num_attention_heads, 'twice num_attention_heads, for rope');
  need(model.moe_router_topk <= (model.num_experts ?? Infinity), 'moe_router_topk must be at most num_experts');
}

function checkSplits(config: Config): void {
  const { model_config: model, parallel_config: parallel } = config;
  const heads = model.group_query_attention ? 'num_query_groups' : 'num_attention_heads';
  const sequence = parallel.sequence_parallel ? (['seq_length'] as const) : [];
  for (const key of ['vocab_size', 'ffn_hidden_size', heads, ...sequence] as const)
    needMultiple(model, key, parallel.tensor_model_parallel_size, 'tensor_model_parallel_size');
  const stages = parallel.pipeline_model_parallel_size;
  need(stages > 1 || chunksOf(config) === 1, 'virtual_pipeline_model_parallel_size needs pipeline_model_parallel_size');
  needMultiple(model, 'num_layers', stages, 'pipeline_model_parallel_size');
  needMultiple(model, 'num_layers', chunksOf(config), 'the stages times virtual_pipeline_model_parallel_size');
  need(model.num_experts || parallel.expert_model_parallel_size === 1, 'expert_model_parallel_size needs num_experts');
  needMultiple(model, 'num_experts', parallel.expert_model_parallel_size, 'expert_model_parallel_size');
}

function checkOptimizer(optimizer: Config['optimizer_config']): void {
  const { optimizer_type: type, betas, eps, momentum, learning_rate_scheduler_kwargs: schedule } = optimizer;
  need(type === 'SGD' ? !betas && !eps : !momentum, `${type} takes no ${type === 'SGD' ? 'betas or eps' : 'momentum'}`);
  need(!betas || betas.length === 2 || (betas.length === 3 && type === 'Came'), 'betas needs 2 numbers, or 3 for Came');
  need((schedule?.end_learning_rate ?? 0) <= optimizer.learning_rate, 'end_learning_rate exceeds learning_rate');
}

/** Fills in the defaults. A key that is unknown, out of range or at odds with another is an error. */
export function checkConfig(given: PartialConfig): Config {
  const config = RULES(given, '');
  checkModel(config.model_config);
  checkSplits(config);
  checkOptimizer(config.optimizer_config);
  return config;
}

export const readConfig = (path: string): Promise<Config> =>
  rules.readConfig(path, (content) => checkConfig(content as PartialConfig));
