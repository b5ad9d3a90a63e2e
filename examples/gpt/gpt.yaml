# The example sets vocab_size from its tokeniser, and the length of the schedule from --steps.
training_config:
  seed: 1
  training_iters: 2400
  log_interval: 100
  grad_clip_kwargs:
    grad_clip_type: ClipGlobalNorm
    clip_value: 1.0

model_config:
  seq_length: 128
  num_layers: 4
  hidden_size: 128
  ffn_hidden_size: 384
  num_attention_heads: 4
  position_embedding_type: rope
  add_bias_linear: false
  init_method_std: 0.04

dataset_config:
  batch_size: 8
  shuffle: true

optimizer_config:
  optimizer_type: AdamW
  betas: [0.9, 0.98]
  learning_rate: 3.0e-3
  weight_decay: 0.1
