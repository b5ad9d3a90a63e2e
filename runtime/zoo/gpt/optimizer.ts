import { nn } from '../../../index.ts';
import { Came } from './came.ts';
import type { Config } from './config.ts';
import type { Setting, Weight } from './weights.ts';

/** The rate rises from zero over the warm-up, and then decays over `decay_steps` more. */
function scheduleOf({ learning_rate: peak, learning_rate_scheduler_kwargs: plan }: Config['optimizer_config']) {
  if (!plan) return peak;
  const { warmup_steps: warmupSteps, decay_steps: steps, end_learning_rate: end } = plan;
  return plan.use_cosine
    ? new nn.CosineDecayLR(end, peak, steps, { warmupSteps })
    : new nn.PolynomialDecayLR(peak, end, steps, 1, { warmupSteps });
}

export function optimizerOf({ config, mesh }: Setting, weights: readonly Weight[]): nn.Optimizer {
  const { optimizer_type: type, betas, eps, momentum, weight_decay: decay } = config.optimizer_config;
  const learningRate = scheduleOf(config.optimizer_config);
  // The vectors are the norms and the biases.
  const decayOf = ({ ndim }: Weight) => (ndim > 1 ? decay : 0);
  const [beta1 = 0.9, beta2 = 0.999, beta3 = 0.9999] = betas ?? [];
  if (type === 'Came') {
    const options = { betas: [beta1, beta2, beta3], eps: eps ?? 1e-30, decayOf, tensor: mesh.tensor };
    return new Came(weights, learningRate, options);
  }
  const groups = weights.map((weight) => ({ params: [weight], weightDecay: decayOf(weight) }));
  if (type === 'SGD') return new nn.SGD(groups, { learningRate, momentum });
  return new (type === 'Adam' ? nn.Adam : nn.AdamW)(groups, { learningRate, beta1, beta2, eps: eps ?? 1e-8 });
}
