/** Functions whose gradient is not that of their primitives. */

import { isFloat } from '../core/dtype.ts';
import { replay } from '../graph/rewrite.ts';
import { apply } from '../ops/builder.ts';
import { detached, withGradient } from '../ops/composites/gradient.ts';
import type { Value } from '../ops/value.ts';
import { close, invoke } from './closure.ts';
import { skipObservers } from './effects.ts';
import { RowTensor } from './row-tensor.ts';
import { pullback } from './tape.ts';
import { computeAll, Tensor } from './tensor.ts';
import { operandsIn, withTensors, withValues } from './tree.ts';

/** Gives a gradient for each operand, or nothing for zeros. It must use these tensors, and none that it closes over. */
type Backward<T> = (cotangents: T, operands: Tensor[], results: T) => readonly (Tensor | RowTensor | undefined)[];

/** The results as they are. Their gradient goes to the operands through `backward`, and nowhere else. */
export function attachGradient<T>(results: T, operands: readonly Tensor[], backward: Backward<T>): T {
  const attached = computeAll(() =>
    withGradient(operandsIn(results), operandsIn(operands), (cotangents, inputs, outputs) =>
      backward(withValues(results, cotangents), inputs.map(Tensor.holding), withValues(results, outputs)).map(
        (gradient) =>
          gradient instanceof RowTensor
            ? { indices: gradient.indices.operand, rows: gradient.values.operand }
            : gradient?.operand,
      ),
    ),
  );
  return withTensors(results, attached);
}

/** Runs code as if it were one primitive that keeps nothing: the backward pass computes its inner values again. */
export function recompute<T>(code: () => T): T {
  let result: T | undefined;
  const closure = close(() => {
    result = code();
    return operandsIn(result);
  }, []);
  const again = (args: readonly Value[]) => replay(closure.graph, args, skipObservers);
  const outputs = computeAll(() =>
    invoke(closure, [], (inputs) =>
      withGradient(replay(closure.graph, inputs.map(detached)), inputs, (cotangents, operands) =>
        pullback(
          again,
          operands.map((x) => (isFloat(x.dtype) ? apply('barrier', [x], {}) : x)),
          cotangents,
        ),
      ),
    ),
  );
  return withTensors(result as T, outputs);
}
