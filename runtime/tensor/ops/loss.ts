/** The loss functions. Those of 16-bit floats are computed, and given, in float32. */
import { isFloat, isHalf, isInteger } from '../../core/dtype.ts';
import { InputError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, checkOneOf, checkOptions } from '../../core/options.ts';
import { mayMatch } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { square } from '../../ops/composites/math.ts';
import { softmax } from '../../ops/composites/nn.ts';
import { alongAxis, squeeze, unsqueeze } from '../../ops/composites/shape.ts';
import type { Value } from '../../ops/value.ts';
import { compute, type Tensor } from '../tensor.ts';
import { read } from './operands.ts';

export type Reduction = 'mean' | 'sum' | 'none';

export interface ReductionOptions {
  readonly reduction?: Reduction | undefined;
}

export interface ClassOptions extends ReductionOptions {
  /** One factor for each class. */
  readonly weight?: Tensor | undefined;
  /** A label that counts for nothing: -100 by default. */
  readonly ignoreIndex?: number | undefined;
  /** The share of each target that is spread evenly over all classes. */
  readonly labelSmoothing?: number | undefined;
}

function floatsOf(x: Tensor): Value {
  const value = read(x);
  return isFloat(value.dtype) && !isHalf(value.dtype) ? value : value.cast('float32');
}

const pairOf = (input: Tensor, target: Tensor): [Value, Value] => {
  const x = floatsOf(input);
  return [x, floatsOf(target).cast(x.dtype)];
};

/** @internal */
export const checkReduction = (reduction: Reduction = 'mean'): Reduction =>
  checkOneOf('reduction', reduction, ['mean', 'sum', 'none']);

/** @internal */
export function reduced(losses: Value, reduction?: Reduction): Value {
  const kind = checkReduction(reduction);
  return kind === 'none' ? losses : losses.reduce(kind);
}

function checkAlike(owner: string, x: Value, y: Value): void {
  if (!mayMatch(x.shape, y.shape))
    throw new InputError(`${owner} needs one shape, not ${formatType(x)} and ${formatType(y)}`);
}

export function l1Loss(input: Tensor, target: Tensor, options: ReductionOptions = {}): Tensor {
  checkOptions('l1Loss', options, ['reduction']);
  return compute(() => {
    const [x, y] = pairOf(input, target);
    return reduced(x.sub(y).abs(), options.reduction);
  });
}

export function mseLoss(input: Tensor, target: Tensor, options: ReductionOptions = {}): Tensor {
  checkOptions('mseLoss', options, ['reduction']);
  return compute(() => {
    const [x, y] = pairOf(input, target);
    return reduced(square(x.sub(y)), options.reduction);
  });
}

/** Quadratic within `beta` of the target, and linear beyond. By default it reduces nothing. */
export function smoothL1Loss(
  input: Tensor,
  target: Tensor,
  options: ReductionOptions & { readonly beta?: number | undefined } = {},
): Tensor {
  checkOptions('smoothL1Loss', options, ['beta', 'reduction']);
  const { beta = 1, reduction = 'none' } = options;
  checkNumber('beta', beta, 0);
  return compute(() => {
    const [x, y] = pairOf(input, target);
    checkAlike('smoothL1Loss', x, y);
    const distance = x.sub(y).abs();
    return reduced(
      beta ? distance.less(beta).where(square(distance).mul(0.5 / beta), distance.sub(beta / 2)) : distance,
      reduction,
    );
  });
}

/** What each label picks along an axis. A negative one is out of range, and does not count from the end. */
function picked(scores: Value, labels: Value, axis: number): Value {
  if (!isInteger(labels.dtype) || !mayMatch(labels.shape, scores.shape.toSpliced(axis, 1))) {
    throw new InputError(
      `scores of ${formatType(scores)} need one integer label for each position outside axis ${axis}, not ${formatType(labels)}`,
    );
  }
  const classes = labels.cast('int32');
  const places = unsqueeze(classes.less(0).where(classes.like(2 ** 30), classes), axis);
  return squeeze(apply('gatherElements', [scores, places], { axis }), axis);
}

const classAxis = (scores: Value): number => Math.min(1, scores.rank - 1);

const smoothingIn = ({ labelSmoothing = 0 }: ClassOptions): number =>
  checkNumber('labelSmoothing', labelSmoothing, 0, 1);

function negativeLikelihood(logs: Value, labels: Value, options: ClassOptions): Value {
  const { ignoreIndex = -100, reduction = 'mean' } = options;
  const labelSmoothing = smoothingIn(options);
  const axis = classAxis(logs);
  const weights = options.weight && floatsOf(options.weight).cast(logs.dtype);
  const weighted = weights ? logs.mul(alongAxis(weights, logs, axis)) : logs;
  const given = isInteger(labels.dtype) ? labels.cast('int32') : labels;
  const counts = given.notEqual(ignoreIndex);
  const classes = counts.where(given, 0);
  let losses = picked(weighted, classes, axis).neg();
  if (labelSmoothing) losses = losses.mul(1 - labelSmoothing).sub(weighted.mean(axis).mul(labelSmoothing));
  losses = counts.where(losses, 0);
  if (reduction !== 'mean') return reduced(losses, reduction);
  const total = counts.where(weights?.gather(classes) ?? logs.like(1), 0).sum();
  return losses.sum().div(total.equal(0).where(total.like(1), total));
}

const CLASS_OPTIONS = ['weight', 'ignoreIndex', 'reduction', 'labelSmoothing'];

/** `inputs` are log-probabilities, with the classes on axis 1. */
export function nllLoss(inputs: Tensor, target: Tensor, options: ClassOptions = {}): Tensor {
  checkOptions('nllLoss', options, CLASS_OPTIONS);
  return compute(() => negativeLikelihood(floatsOf(inputs), read(target), options));
}

/** `input` holds logits, with the classes on axis 1. The target holds class indices, or probabilities in that shape. */
export function crossEntropy(input: Tensor, target: Tensor, options: ClassOptions = {}): Tensor {
  checkOptions('crossEntropy', options, CLASS_OPTIONS);
  return compute(() => {
    const [logits, labels] = [floatsOf(input), read(target)];
    const axis = classAxis(logits);
    const logs = softmax(logits, axis, true);
    if (!isFloat(labels.dtype) || labels.rank !== logs.rank) return negativeLikelihood(logs, labels, options);
    const { weight, reduction } = options;
    const labelSmoothing = smoothingIn(options);
    checkAlike('crossEntropy', logs, labels);
    const smooth = labels
      .cast(logs.dtype)
      .mul(1 - labelSmoothing)
      .add(labelSmoothing / logs.size(axis));
    const weighted = weight ? smooth.mul(alongAxis(floatsOf(weight).cast(logs.dtype), logs, axis)) : smooth;
    return reduced(weighted.mul(logs).sum(axis).neg(), reduction);
  });
}

/** @internal The classes are on the last axis. */
export function softmaxCrossEntropy(logits: Tensor, labels: Tensor, isSparse: boolean, reduction: Reduction): Tensor {
  return compute(() => {
    const [logs, targets] = [softmax(floatsOf(logits), -1, true), read(labels)];
    if (isSparse) return reduced(picked(logs, targets, logs.rank - 1).neg(), reduction);
    if (targets.rank !== logs.rank) {
      throw new InputError(
        `labels of ${formatType(labels)} are no probabilities for ${formatType(logits)}; set sparse to take class indices`,
      );
    }
    return reduced(logs.mul(targets.cast(logs.dtype)).sum(-1).neg(), reduction);
  });
}

/** As in MindSpore, this keeps a logarithm or a quotient finite at zero. */
const TINY = 1e-12;

/** The predictions are probabilities. */
export function binaryCrossEntropy(
  logits: Tensor,
  labels: Tensor,
  options: ReductionOptions & { readonly weight?: Tensor | undefined } = {},
): Tensor {
  checkOptions('binaryCrossEntropy', options, ['weight', 'reduction']);
  return compute(() => {
    const [x, y] = pairOf(logits, labels);
    checkAlike('binaryCrossEntropy', x, y);
    const [yes, no] = [x, x.like(1).sub(x)].map((probability) => probability.add(TINY).log());
    const losses = y.sub(1).mul(no).sub(y.mul(yes));
    return reduced(options.weight ? losses.mul(read(options.weight).cast(x.dtype)) : losses, options.reduction);
  });
}

export interface LogitOptions extends ReductionOptions {
  readonly weight?: Tensor | undefined;
  /** A factor for the positive examples of each class. */
  readonly posWeight?: Tensor | undefined;
}

export function binaryCrossEntropyWithLogits(input: Tensor, target: Tensor, options: LogitOptions = {}): Tensor {
  checkOptions('binaryCrossEntropyWithLogits', options, ['weight', 'posWeight', 'reduction']);
  return compute(() => {
    const [x, y] = pairOf(input, target);
    checkAlike('binaryCrossEntropyWithLogits', x, y);
    const [weight, posWeight] = [options.weight, options.posWeight].map(
      (factor) => factor && read(factor).cast(x.dtype),
    );
    const [missed, mistaken] = [x.neg(), x].map((logit) => logit.activate({ kind: 'softplus' }));
    const losses = (posWeight ? y.mul(posWeight) : y).mul(missed).sub(y.sub(1).mul(mistaken));
    return reduced(weight ? losses.mul(weight) : losses, options.reduction);
  });
}

/** `logits` are log-probabilities and `labels` probabilities. 'batchmean' divides the sum by the size of axis 0. */
export function klDiv(
  logits: Tensor,
  labels: Tensor,
  options: { readonly reduction?: Reduction | 'batchmean' | undefined } = {},
): Tensor {
  checkOptions('klDiv', options, ['reduction']);
  const { reduction } = options;
  return compute(() => {
    const [x, y] = pairOf(logits, labels);
    checkAlike('klDiv', x, y);
    const isPossible = y.greater(0);
    const losses = isPossible.where(y.mul(isPossible.where(y, 1).log().sub(x)), 0);
    return reduction === 'batchmean' ? losses.mean(0).sum() : reduced(losses, reduction);
  });
}

/** A target of 1 pulls two rows together, and one of -1 pushes their cosine below the margin. */
export function cosineEmbeddingLoss(
  input1: Tensor,
  input2: Tensor,
  target: Tensor,
  options: ReductionOptions & { readonly margin?: number | undefined } = {},
): Tensor {
  checkOptions('cosineEmbeddingLoss', options, ['margin', 'reduction']);
  const { margin = 0, reduction } = options;
  checkNumber('margin', margin, -1, 1);
  return compute(() => {
    const [a, b] = pairOf(input1, input2);
    checkAlike('cosineEmbeddingLoss', a, b);
    const [first, second] = [a, b].map((x) => square(x).sum(-1).add(TINY).sqrt());
    const [cosine, sign] = [a.mul(b).sum(-1).div(first.mul(second)), floatsOf(target)];
    const apart = sign.equal(-1).where(cosine.sub(margin).maximum(0), 0);
    return reduced(sign.equal(1).where(cosine.like(1).sub(cosine), apart), reduction);
  });
}
