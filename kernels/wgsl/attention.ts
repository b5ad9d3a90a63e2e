/** The epilogues that turn products into attention and its gradient. */
import { broadcastView, type View } from '../../runtime/device/view.ts';
import type { AttentionAttrs } from '../../runtime/ops/primitives/linear.ts';
import { read, scalar, write } from './access.ts';
import { wgsl } from './code.ts';
import type { Epilogue } from './product.ts';

/** Follows query · keyᵀ. */
export const maskedScores =
  (mask: View | undefined, { scale, causal }: AttentionAttrs): Epilogue =>
  (result) =>
    wgsl`
      let score = sum * ${scalar(scale)} ${mask ? ['+ ', read(broadcastView(mask, result.shape), 'at')] : ''};
      ${write(result, 'at', wgsl`select(score, ${scalar(-Infinity)}, ${Number(causal)} != 0 && column > row)`)}`;

/** Follows dy · valueᵀ. `expected` holds the dot product of each row of dy with that of y. */
export const scoreGradients =
  (weights: View, expected: View, scale: number): Epilogue =>
  (result) => {
    const centred = wgsl`sum - ${read(broadcastView(expected, result.shape), 'at')}`;
    return write(result, 'at', wgsl`${read(weights, 'at')} * (${centred}) * ${scalar(scale)}`);
  };
