# Try it with: spore gpt 13B.yaml --dry-run
training_config:
  seed: 42
  output_dir: ./output
  training_iters: 2200
  log_interval: 1
  save_interval: 500
  loss_scale: 4096
  grad_clip_kwargs:
    grad_clip_type: ClipGlobalNorm
    clip_value: 1.0
  use_distributed_optimizer: true

parallel_config:
  tensor_model_parallel_size: 8
  pipeline_model_parallel_size: 2
  sequence_parallel: true

model_config:
  vocab_size: 32000
  seq_length: 4096
  num_layers: 40
  hidden_size: 5120
  ffn_hidden_size: 13824
  num_attention_heads: 40
  position_embedding_type: rope
  untie_embeddings_and_output_weights: true
  normalization: RMSNorm
  hidden_act: swiglu
  add_bias_linear: false
  compute_dtype: bfloat16

dataset_config:
  batch_size: 1
  micro_batch_num: 8
  dataset_dir: ./dataset
  shuffle: true

optimizer_config:
  optimizer_type: AdamW
  betas: [0.9, 0.95]
  eps: 1.0e-8
  learning_rate: 3.0e-4
  weight_decay: 0.1
  learning_rate_scheduler_kwargs:
    warmup_steps: 200
    decay_steps: 2000
    use_cosine: true
    end_learning_rate: 3.0e-5
