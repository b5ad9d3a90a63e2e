import { detached } from '../../ops/composites/gradient.ts';
import type { Value } from '../../ops/value.ts';
import type { Tensor } from '../tensor.ts';

/** Moves a running statistic towards the current one. */
export function blendInto(running: Tensor | null, current: Value, momentum: number): void {
  running?.slot.write(
    detached(running.operand.mul(1 - momentum).add(detached(current).cast(running.dtype).mul(momentum))),
  );
}
