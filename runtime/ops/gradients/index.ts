import { UnsupportedError } from '../../core/errors.ts';
import type { Op } from '../primitives/index.ts';
import { ELEMENTWISE } from './elementwise.ts';
import { LINEAR } from './linear.ts';
import { MOVEMENT } from './movement.ts';
import { REDUCTIONS } from './reduction.ts';
import type { Derivative, Derivatives } from './rule.ts';

const refuse = (what: string) => (): never => {
  throw new UnsupportedError(`graph mode cannot differentiate ${what}; pynative mode can`);
};

/** `withGradient` brings its own rule. */
const DERIVATIVES: Derivatives<Exclude<Op, 'withGradient'>> = {
  ...{ ...ELEMENTWISE, ...MOVEMENT, ...REDUCTIONS, ...LINEAR, random: 'flat' },
  ...{ convFilterGrad: 'decomposed', poolGrad: 'decomposed', attentionGrad: 'decomposed' },
  ...{ batchNormGrad: 'decomposed', layerNormGrad: 'decomposed' },
  ...{ quantize: 'flat', dequantize: 'decomposed', quantized: 'decomposed', integerProduct: 'flat' },
  external: ({ attrs, dy }) => {
    if (attrs.isEffect) return [() => dy];
    throw new UnsupportedError(`${attrs.key} has no gradient`);
  },
  cachedAttention: 'flat',
  call: refuse('the control flow of a loaded model'),
  deferred: refuse('work that waits for sizes known only at run time'),
};

export const derivativeOf = <O extends Op>(op: O) =>
  (DERIVATIVES as Partial<Derivatives<Op>>)[op] as Derivative<O> | undefined;
