import type { Activation } from '../../../../ops/primitives/elementwise.ts';
import { constant, type Value } from '../../../../ops/value.ts';
import type { Pointer } from '../../../view.ts';
import type { KernelArgs } from '../../binaries.ts';
import type { Address, Lowering } from '../../lowering.ts';

/** The order is that of Kind in the kernels' activation.ts. */
const ACTIVATIONS = 'none clip leakyRelu elu hardSigmoid sigmoid silu hardSwish gelu geluTanh softplus tanh'.split(' ');

/** Scratch memory that applying an activation in place needs. */
export const SPARE_BYTES = 64;

export function encodeActivation(
  f: Activation | { kind: 'none' | 'tanh' },
): [code: number, alpha: number, beta: number] {
  const code = ACTIVATIONS.indexOf(f.kind);
  if (f.kind === 'clip') return [code, f.min, f.max];
  return [code, 'alpha' in f ? f.alpha : 0, 'beta' in f ? f.beta : 0];
}

const zerosByLength = new Map<number, Float32Array>();

/** At least `count` zeros. Lengths are powers of two, so that plans share a few such constants. */
export function zeros(lowering: Lowering, count: number): Pointer {
  const length = 2 ** Math.ceil(Math.log2(Math.max(count, 1024)));
  const data = zerosByLength.get(length) ?? new Float32Array(length);
  zerosByLength.set(length, data);
  return lowering.view(constant({ dtype: 'float32', shape: [length], data }));
}

export type EpilogueArgs = Pick<
  KernelArgs<Address>['gemm'],
  'result' | 'bias' | 'residual' | 'low' | 'high' | 'activation' | 'alpha' | 'beta'
>;

/** Stores sums as they are. */
export function plainEpilogue(lowering: Lowering, result: Pointer, channels: number): EpilogueArgs {
  const bias = zeros(lowering, channels);
  return { result, bias, residual: 0, low: -Infinity, high: Infinity, activation: 0, alpha: 0, beta: 0 };
}

/** Binds the result of a matmul or convolution, and says how its sums become that result. */
export function epilogueOf(
  lowering: Lowering,
  result: Value,
  [bias, residual]: readonly Value[],
  f: Activation | undefined,
): EpilogueArgs {
  const plain = plainEpilogue(lowering, lowering.result(result), result.size(-1));
  const [activation, alpha, beta] = encodeActivation(f ?? { kind: 'none' });
  return {
    ...plain,
    ...(bias && { bias: lowering.dense(bias) }),
    ...(residual && { residual: lowering.dense(residual) }),
    ...(f?.kind === 'clip' ? { low: alpha, high: beta } : { activation, alpha, beta }),
  };
}
