/** What the formats have in common for recurrent layers. */
import { permute } from '../core/shape.ts';
import { concat } from '../ops/composites/shape.ts';
import { gatesOf, unroll } from '../ops/primitives/recurrent.ts';
import type { Value } from '../ops/value.ts';
import { inSteps } from './rehearsal.ts';

/** Weights or a bias whose gate i is the gate `order[i]` of those given. */
export const reorderGates = (x: Value, order: readonly number[]): Value =>
  concat(permute(gatesOf(x, order.length, 0), order), 0);

/** Enough for the nodes around the steps to weigh little. */
const SAMPLED_TIMES = 16;

export const unrollWithinLimit: typeof unroll = (sequence, ...rest) => {
  const count = sequence.size(0);
  const [outputs, ...last] = inSteps(count, (times) => unroll(sequence.slice(0, 0, times), ...rest), SAMPLED_TIMES);
  const isSample = outputs.size(0) < count;
  return [isSample ? outputs.slice(0, 0, 1).broadcast([count, 1, 1]) : outputs, ...last];
};
