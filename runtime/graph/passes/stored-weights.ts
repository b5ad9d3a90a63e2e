/** Weights of eight bits stay in their stored form for as long as a kernel may want them so, and no longer. */
import { isStatic, product, repeat, type Shape } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import type { Node, NodeOf } from '../../ops/primitives/index.ts';
import { isStoredWeights } from '../../ops/primitives/quantized.ts';
import { constant, type Value } from '../../ops/value.ts';
import { matching, type Pass } from './pass.ts';
import { atRank, reshaped, shapeAtRank } from './patterns.ts';

const expansions = new WeakMap<Value, { readonly inputs: readonly Value[]; readonly floats: Value }>();

/** The weights as floats. They are remembered, so that plans for different shapes share them. */
function expanded({ inputs, outputs: [weights] }: NodeOf<'dequantize'>): Value {
  const known = expansions.get(inputs[0]);
  if (known?.inputs.every((input, i) => input === inputs[i])) return known.floats;
  const floats = constant(weights.read());
  expansions.set(inputs[0], { inputs, floats });
  return floats;
}

/** Whether a value is dequantised, and at most moved about since. */
function comesFromLevels({ node }: Value): boolean {
  const isMoved = node?.op === 'transpose' || node?.op === 'reshape' || node?.op === 'slice';
  return isMoved ? comesFromLevels(node.inputs[0]) : node?.op === 'dequantize';
}

function mayTakeLevels(user: Node | undefined, weights: Value): boolean {
  if (user?.op === 'deferred' || movedOperands(user, weights.node as Node)) return true;
  if (user?.op === 'gather') return user.inputs[0] === weights && !user.inputs[1].constant;
  const isProduct = user?.op === 'matmul' || (user?.op === 'conv' && comesFromLevels(user.inputs[0]));
  return isProduct && user.inputs.indexOf(weights) === 1 && !user.inputs[0].constant;
}

/** The shape of a scale or zero point once its levels are reshaped, if the axis that it varies along stays whole. */
function shapeAfter(parameter: Value, before: Shape, after: Shape): Shape | undefined {
  const shape = shapeAtRank(parameter, before.length);
  const [axis, count] = [shape.findIndex((size) => size !== 1), product(shape)];
  if (axis < 0) return [];
  const outer = product(before.slice(0, axis));
  const place = after.findIndex((size, i) => size === count && product(after.slice(0, i)) === outer);
  return count === shape[axis] && place >= 0 ? repeat(1, after.length).with(place, count) : undefined;
}

/** How to get the operands of a dequantising whose result is moved about. */
function movedOperands(user: Node | undefined, { inputs }: Node): (() => Value[]) | undefined {
  const [levels, ...parameters] = inputs;
  if (user?.op === 'transpose')
    return () => inputs.map((part) => atRank(part, levels.rank).transpose(user.attrs.order));
  if (user?.op !== 'reshape' || !isStatic(user.outputs[0].shape)) return undefined;
  const { shape } = user.outputs[0];
  const shapes = [shape, ...parameters.map((own) => shapeAfter(own, levels.shape, shape))];
  return shapes.every(Boolean) ? () => inputs.map((part, i) => reshaped(part, shapes[i] as Shape)) : undefined;
}

const moveStoredLevels = matching(['transpose', 'reshape'], (node) => {
  const [x] = node.inputs;
  const operands = isStoredWeights(x) && movedOperands(node as Node, x.node as Node);
  return operands ? () => apply('dequantize', operands(), {}) : undefined;
});

const expandUnwanted = matching(['dequantize'], (node, survey) => {
  const [weights] = node.outputs;
  const isWanted = !isStoredWeights(weights) || survey.users(weights).every((user) => mayTakeLevels(user, weights));
  return isWanted ? undefined : () => expanded(node);
});

/** Folds what only constants could: transposes, reshapes, and the dequantising of weights that no product or gather takes. */
export const settleWeights: Pass = (survey) => {
  const unwanted = expandUnwanted(survey);
  return unwanted.length ? unwanted : moveStoredLevels(survey);
};

/** For the weights that a device has not taken in the end. */
export const expandWeights: Pass = matching(['dequantize'], (node) =>
  isStoredWeights(node.outputs[0]) ? () => expanded(node) : undefined,
);
