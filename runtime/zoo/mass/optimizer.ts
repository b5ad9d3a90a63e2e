import * as nn from '../../nn/index.ts';
import { ops, type Parameter, type Tensor } from '../../tensor/public.ts';
import type { Config } from './config.ts';

type RateConfig = Config['learn_rate_config'];

/** As `nn.InverseSqrtDecayLR`, but the rate stays at its peak until `decay_start_step`. */
class DelayedInverseSqrt extends nn.LearningRateSchedule {
  readonly #config: RateConfig;

  constructor(config: RateConfig) {
    super();
    this.#config = config;
  }

  construct(globalStep: Tensor): Tensor {
    const { lr, min_lr, warmup_steps, decay_start_step } = this.#config;
    const step = globalStep.float();
    const progress = warmup_steps ? step.div(warmup_steps) : step.maximum(1);
    const decayed = progress.rsqrt().mul(lr).maximum(min_lr);
    return ops.where(step.lt(Math.max(warmup_steps, decay_start_step)), progress.minimum(1).mul(lr), decayed);
  }
}

function rateOf(config: RateConfig): nn.LearningRate {
  const { lr, min_lr, lr_scheduler, decay_steps, poly_lr_scheduler_power: power, warmup_steps: warmupSteps } = config;
  if (lr_scheduler === 'isr') return new DelayedInverseSqrt(config);
  if (!lr_scheduler) return lr;
  return new nn.PolynomialDecayLR(lr, min_lr, decay_steps, power, { warmupSteps, updateDecaySteps: true });
}

export function optimizerOf(weights: Parameter[], config: RateConfig): nn.Optimizer {
  const learningRate = rateOf(config);
  if (config.optimizer === 'adam') return new nn.Adam(weights, { learningRate, beta2: 0.98 });
  return config.optimizer === 'lamb' ? new nn.Lamb(weights, learningRate) : new nn.Momentum(weights, learningRate, 0.9);
}
