import { span } from '../../core/shape.ts';
import { HARD_SIGMOID } from '../../ops/composites/nn.ts';
import type { Activation } from '../../ops/primitives/elementwise.ts';
import type { Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import { type Build, matching, type Pass, type Survey, together } from './pass.ts';
import { isWideFloat, MAX_DEPTH, scalarBeside, unscaled, withScalar } from './patterns.ts';

/** Models spell constants such as √2 to about six digits. */
const isNear = (a: number, b: number): boolean => Math.abs(a - b) <= 1e-5 * Math.abs(b);

/** The coefficients of a value as a cubic in x, lowest first. This makes the order of its operations irrelevant. */
function cubicIn(x: Value, value: Value, depth = MAX_DEPTH): number[] | undefined {
  if (value === x) return [0, 1, 0, 0];
  const scalar = scalarBeside(value, x);
  if (scalar !== undefined) return [scalar, 0, 0, 0];
  const { node } = value;
  if (depth === 0 || (node?.op !== 'add' && node?.op !== 'mul' && node?.op !== 'div')) return undefined;
  const a = cubicIn(x, node.inputs[0], depth - 1);
  const b = a && cubicIn(x, node.inputs[1], depth - 1);
  if (!a || !b) return undefined;
  const [degreeA, degreeB] = [a, b].map((terms) => terms.findLastIndex((term) => term !== 0));
  if (node.op === 'add') return a.map((term, power) => term + b[power]);
  if (node.op === 'div') return degreeB === 0 ? a.map((term) => term / b[0]) : undefined;
  if (degreeA + degreeB > 3) return undefined;
  return a.map((_, power) => span(0, power + 1).reduce((sum, i) => sum + a[i] * b[power - i], 0));
}

const TANH_SLOPE = Math.sqrt(2 / Math.PI);

/** The activation that `x · gate · factor` is, if any. */
function gatedActivation(x: Value, gate: Value, factor: number, survey: Survey): Activation | undefined {
  const [shifted, offset] = withScalar(gate, 'add') ?? [gate, 0];
  const [{ node }, scale] = unscaled(shifted, survey);
  if (!node || !survey.soleUser(gate)) return undefined;
  const isForm = (height: number, base: number, argument: readonly number[]) =>
    isNear(factor * scale, height) &&
    isNear(factor * offset, base) &&
    cubicIn(x, node.inputs[0])?.every((term, power) => isNear(term, argument[power] ?? 0));

  if (node.op === 'erf' && isForm(0.5, 0.5, [0, Math.SQRT1_2])) return { kind: 'gelu' };
  if (node.op === 'tanh' && isForm(0.5, 0.5, [0, TANH_SLOPE, 0, TANH_SLOPE * 0.044715])) return { kind: 'geluTanh' };
  if (node.op !== 'activation') return undefined;
  const f = node.attrs;
  if (f.kind === 'sigmoid' && isForm(1, 0, [0, 1])) return { kind: 'silu' };
  if (f.kind === 'clip' && f.min === 0 && f.max === 6 && isForm(1 / 6, 0, [3, 1])) return { kind: 'hardSwish' };
  const isUsual = f.kind === 'hardSigmoid' && isNear(f.alpha, 1 / 6) && f.beta === 0.5;
  return isUsual && isForm(1, 0, [0, 1]) ? { kind: 'hardSwish' } : undefined;
}

/** Reads a value as `x · factor`, however many users it has. */
function scaledResult(result: Value, survey: Survey): [x: Value, factor: number] {
  const [times, over] = [withScalar(result, 'mul'), withScalar(result, 'div')];
  const operand = (times ?? over)?.[0];
  if (!operand) return [result, 1];
  const [x, factor] = unscaled(operand, survey);
  return [x, (factor * (times?.[1] ?? 1)) / (over?.[1] ?? 1)];
}

const activating =
  (x: Value, activation: Activation): Build =>
  (mapped) =>
    mapped(x).activate(activation);

/** GELU, SiLU and hard-swish are each x times a gate. */
const gated = matching(['mul', 'div'], ({ outputs: [result] }, survey) => {
  if (!isWideFloat(result)) return undefined;
  const [inner, outerFactor] = scaledResult(result, survey);
  const operands = producer(inner, 'mul')?.inputs;
  if (!operands || (inner !== result && !survey.soleUser(inner))) return undefined;
  const [[a, factorA], [b, factorB]] = operands.map((operand) => unscaled(operand, survey));
  const factor = outerFactor * factorA * factorB;
  const [ofA, ofB] = [gatedActivation(a, b, factor, survey), gatedActivation(b, a, factor, survey)];
  return ofA ? activating(a, ofA) : ofB && activating(b, ofB);
});

/** relu6(x + 3) / 6 */
const hardSigmoid = matching(['mul', 'div'], ({ outputs: [result] }, survey) => {
  const [clipped, factor] = scaledResult(result, survey);
  const clip = producer(clipped, 'activation');
  if (clip?.attrs.kind !== 'clip' || !isWideFloat(result) || !survey.soleUser(clipped)) return undefined;
  const [x, offset] = withScalar(clip.inputs[0], 'add') ?? [];
  const isHard = clip.attrs.min === 0 && clip.attrs.max === 6 && offset === 3 && isNear(factor, 1 / 6);
  return x && isHard ? activating(x, HARD_SIGMOID) : undefined;
});

/** where(x < 0, x · alpha, x), with the comparison either way round. */
const leakyRelu = matching(['where'], ({ inputs: [condition, yes, no] }) => {
  const comparison = producer(condition, 'less') ?? producer(condition, 'lessEqual');
  if (!comparison || !isWideFloat(yes)) return undefined;
  const [left, right] = comparison.inputs;
  const [x, zero, negative, positive] = right.constant ? [left, right, yes, no] : [right, left, no, yes];
  const [scaled, alpha] = withScalar(negative, 'mul') ?? [undefined, 0];
  const isLeaky = scalarBeside(zero, x) === 0 && scaled === x && positive === x && Number.isFinite(alpha);
  return isLeaky ? activating(x, { kind: 'leakyRelu', alpha }) : undefined;
});

/** Finds the activations that exporters spell out in arithmetic. */
export const recognizeActivations: Pass = together(hardSigmoid, gated, leakyRelu);
