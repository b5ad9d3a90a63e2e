import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { seededRandom } from '../../runtime/core/random.ts';
import { gpt } from '../../runtime/zoo/language.ts';

export const TINY = {
  ...{ vocab_size: 24, seq_length: 8, num_layers: 2, hidden_size: 16, ffn_hidden_size: 24, num_attention_heads: 4 },
  init_method_std: 0.3,
};

export const GPT2 = { ...TINY, position_embedding_type: 'absolute' };

export const LLAMA = {
  ...TINY,
  ...{ normalization: 'RMSNorm', hidden_act: 'swiglu', add_bias_linear: false },
  ...{ group_query_attention: true, num_query_groups: 2, untie_embeddings_and_output_weights: true },
};

export const MIXTURE = { ...TINY, num_experts: 4, moe_expert_capacity_factor: 0.75, moe_aux_loss_coeff: 0.1 };

export function randomTokens(count, seed = 1, below = TINY.vocab_size) {
  const random = seededRandom(seed);
  return Array.from({ length: count }, () => Math.floor(random() * below));
}

/** The last window is short, and a quarter of the tokens do not count. */
export const CORPUS = { tokens: randomTokens(125), lossMask: randomTokens(125, 2, 4).map(Math.sign) };

/** Biases of zero and scales of one would hide mistakes. */
export function modelOf(model_config) {
  const model = new gpt.GPT({ model_config });
  const random = seededRandom(7);
  for (const weight of model.getParameters()) {
    if (weight.ndim === 1) weight.setData(weight.data().map((x) => x + 0.4 * (random() - 0.5)));
  }
  return model;
}

export async function inFolder(use) {
  const folder = mkdtempSync(join(tmpdir(), 'spore-gpt-'));
  try {
    return await use(folder);
  } finally {
    rmSync(folder, { recursive: true });
  }
}
