import { isStatic, product, sameShape, span, toStoredShape } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { resolveSlice } from '../../ops/primitives/movement.ts';
import { resolvePadding, spatialSizes } from '../../ops/primitives/window.ts';
import type { Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import { matching, type Pass, together } from './pass.ts';
import { isSpellable, reshaped, transposed } from './patterns.ts';

const reshapeOfReshape = matching(['reshape'], ({ inputs: [x, target], outputs: [{ shape }] }) => {
  if (!producer(x, 'reshape')) return undefined;
  return (mapped) => {
    const source = producer(mapped(x), 'reshape')?.inputs[0] ?? mapped(x);
    // The inner reshape may be what made the sizes known, so they are spelled out where they can be.
    return source.reshape(isStatic(shape) ? shape : mapped(target));
  };
});

/** The plain case is dropped as it is traced. This is the one with a dynamic size, which the others then decide. */
const idleReshape = matching(['reshape'], ({ inputs: [x], outputs: [{ shape }] }) => {
  const isIdle = isSpellable(shape) && sameShape(toStoredShape(shape), toStoredShape(x.shape));
  return isIdle ? (mapped) => mapped(x) : undefined;
});

const transposeOfTranspose = matching(['transpose'], ({ inputs: [x], attrs }) =>
  producer(x, 'transpose') ? (mapped) => transposed(mapped(x), attrs.order) : undefined,
);

/** Keeps the search short where each of many parts has its slice. */
const MAX_PARTS = 64;

const sliceOfConcat = matching(['slice'], ({ inputs: [x, starts, ends], attrs: { axes, steps } }) => {
  const joined = producer(x, 'concat');
  const [axis] = axes;
  if (joined?.attrs.axis !== axis || axes.length !== 1 || steps[0] !== 1) return undefined;
  if (joined.inputs.length > MAX_PARTS) return undefined;
  let [first, length] = resolveSlice(x.shape[axis], starts.peek()[0], ends.peek()[0], 1);
  for (const part of joined.inputs) {
    const isInside = first >= 0 && first + length <= part.shape[axis];
    if (isInside && sameShape(toStoredShape(part.shape).with(axis, 0), toStoredShape(x.shape).with(axis, 0))) {
      return (mapped) => mapped(part).slice(axis, first, first + length);
    }
    first -= part.shape[axis];
  }
  return undefined;
});

const wholeImagePool = matching(['pool'], ({ inputs: [x], attrs }) => {
  const sizes = spatialSizes(x.shape);
  if (attrs.kind !== 'mean' || !sameShape(attrs.kernel, sizes)) return undefined;
  const isPadded = resolvePadding(sizes, sizes, attrs).some(([before, after]) => before || after);
  if (isPadded || attrs.dilations.some((dilation) => dilation !== 1)) return undefined;
  return (mapped) => mapped(x).mean(span(1, x.rank - 1), true);
});

/** So that weights which several products share stay one tensor. */
const matrices = new WeakMap<Value, Value>();

/** MindIR raises a dense layer's weights to the rank of its input. Quantisers and their kernels know only matrices. */
const batchOfOneMatrix = matching(['matmul'], ({ inputs: [a, b, ...addends], attrs }) => {
  if (!b.constant || b.rank <= 2 || a.rank < b.rank || product(b.shape.slice(0, -2)) !== 1) return undefined;
  return (mapped) => {
    const matrix = matrices.get(b) ?? reshaped(b, b.shape.slice(-2));
    matrices.set(b, matrix);
    return apply('matmul', [mapped(a), matrix, ...addends.map(mapped)], attrs);
  };
});

/** Joins or drops steps that only move elements about, and names a global pool as the reduction that it is. */
export const simplifyMovement: Pass = together(
  reshapeOfReshape,
  idleReshape,
  transposeOfTranspose,
  sliceOfConcat,
  wholeImagePool,
  batchOfOneMatrix,
);
