/** Metrics gather over batches. Scores have their classes on axis 1; labels are class indices, or one-hot like the scores. */
import { InputError } from '../core/errors.ts';
import { formatType, toNumbers } from '../core/ndarray.ts';
import { checkNumber, checkOptions } from '../core/options.ts';
import { product, sameShape, span } from '../core/shape.ts';
import { Tensor } from '../tensor/tensor.ts';

/** The base of your own metrics. */
export abstract class Metric<Result = number> {
  abstract clear(): void;
  abstract update(...outputs: Tensor[]): void;
  abstract eval(): Result;
}

interface Example {
  readonly scores: readonly number[];
  readonly label: number;
}

function checkTensors(...outputs: Tensor[]): void {
  if (outputs.every((output) => output instanceof Tensor)) return;
  throw new InputError('this metric takes single tensors; evalNetwork and evalIndexes choose them from other outputs');
}

const greatestAt = (scores: readonly number[]): number =>
  scores.reduce((best, score, i) => (score > scores[best] ? i : best), 0);

function examplesOf(scores: Tensor, labels: Tensor, axis = 1, ignored?: number): Example[] {
  checkTensors(scores, labels);
  const [classes, inner] = [scores.shape.at(axis) ?? 0, product(scores.shape.slice(axis).slice(1))];
  const isOneHot = classes > 1 && sameShape(labels.shape, scores.shape);
  if (scores.ndim < 2 || (!isOneHot && labels.size * classes !== scores.size)) {
    throw new InputError(`scores of ${formatType(scores)} do not go with labels of ${formatType(labels)}`);
  }
  const [all, truths] = [scores, labels].map((tensor) => toNumbers(tensor.array()));
  const row = (numbers: readonly number[], i: number) =>
    span(0, classes).map((c) => numbers[(Math.floor(i / inner) * classes + c) * inner + (i % inner)]);
  return span(0, scores.size / classes).flatMap((i) => {
    const label = isOneHot ? greatestAt(row(truths, i)) : truths[i];
    if (label === ignored) return [];
    if (!(Number.isInteger(label) && label >= 0 && label < classes))
      throw new InputError(`the label ${label} is none of the ${classes} classes`);
    return { scores: row(all, i), label };
  });
}

abstract class Average extends Metric {
  #total = 0;
  #count = 0;

  clear(): void {
    [this.#total, this.#count] = [0, 0];
  }

  eval(): number {
    if (!this.#count) throw new InputError(`${this.constructor.name} has seen no examples`);
    return this.#total / this.#count;
  }

  protected add(terms: readonly number[], count = terms.length): void {
    for (const term of terms) this.#total += term;
    this.#count += count;
  }
}

export class TopKCategoricalAccuracy extends Average {
  readonly k: number;

  constructor(k: number) {
    super();
    this.k = checkNumber('k', k, 1);
  }

  /** Of equal scores, the first ranks higher. NaN ranks lowest. */
  update(scores: Tensor, labels: Tensor): void {
    const rankOf = ({ scores: row, label }: Example) =>
      Number.isNaN(row[label])
        ? Infinity
        : row.filter((score, i) => score > row[label] || (score === row[label] && i < label)).length;
    this.add(examplesOf(scores, labels).map((example) => Number(rankOf(example) < this.k)));
  }
}

export class Accuracy extends TopKCategoricalAccuracy {
  constructor() {
    super(1);
  }
}

/** The mean of the batches' mean losses. */
export class Loss extends Average {
  update(loss: Tensor): void {
    checkTensors(loss);
    this.add(
      toNumbers(loss.array()).map((term) => term / loss.size),
      1,
    );
  }
}

function errorsOf(predictions: Tensor, targets: Tensor): number[] {
  checkTensors(predictions, targets);
  if (predictions.size !== targets.size)
    throw new InputError(`predictions of ${formatType(predictions)} do not go with targets of ${formatType(targets)}`);
  const wanted = toNumbers(targets.array());
  return toNumbers(predictions.array()).map((value, i) => value - wanted[i]);
}

/** As in MindSpore, the errors of an example's elements are summed, and those sums averaged. */
export class MAE extends Average {
  update(predictions: Tensor, targets: Tensor): void {
    this.add(errorsOf(predictions, targets).map(Math.abs), targets.shape[0] ?? 1);
  }
}

/** Averaged like MAE. */
export class MSE extends Average {
  update(predictions: Tensor, targets: Tensor): void {
    this.add(
      errorsOf(predictions, targets).map((error) => error ** 2),
      targets.shape[0] ?? 1,
    );
  }
}

/** It takes probabilities, with their classes on the last axis. */
export class Perplexity extends Average {
  readonly ignoreLabel: number | undefined;

  constructor(options: { readonly ignoreLabel?: number } = {}) {
    checkOptions('Perplexity', options, ['ignoreLabel']);
    super();
    this.ignoreLabel = options.ignoreLabel;
  }

  update(probabilities: Tensor, labels: Tensor): void {
    const examples = examplesOf(probabilities, labels, -1, this.ignoreLabel);
    if (examples.some(({ scores, label }) => scores[label] < 0 || scores[label] > 1))
      throw new InputError('Perplexity takes probabilities, and these lie outside 0 to 1');
    this.add(examples.map(({ scores, label }) => -Math.log(Math.max(scores[label], 1e-10))));
  }

  override eval(): number {
    return Math.exp(super.eval());
  }
}

interface Tally {
  right: number;
  predicted: number;
  actual: number;
}

/** One figure for each class. A class with nothing to divide by gets 0. */
abstract class PerClass extends Metric<number[]> {
  #tallies: Tally[] = [];

  protected abstract figureOf(tally: Tally): number;

  clear(): void {
    this.#tallies = [];
  }

  update(scores: Tensor, labels: Tensor): void {
    for (const { scores: row, label } of examplesOf(scores, labels)) {
      while (this.#tallies.length < row.length) this.#tallies.push({ right: 0, predicted: 0, actual: 0 });
      const guess = greatestAt(row);
      this.#tallies[guess].predicted++;
      this.#tallies[label].actual++;
      if (guess === label) this.#tallies[label].right++;
    }
  }

  eval(options: { readonly average: true }): number;
  eval(): number[];
  eval(options: { readonly average?: boolean } = {}): number | number[] {
    checkOptions('eval', options, ['average']);
    if (!this.#tallies.length) throw new InputError(`${this.constructor.name} has seen no examples`);
    const figures = this.#tallies.map((tally) => this.figureOf(tally) || 0);
    return options.average ? figures.reduce((sum, figure) => sum + figure) / figures.length : figures;
  }
}

export class Precision extends PerClass {
  protected figureOf({ right, predicted }: Tally): number {
    return right / predicted;
  }
}

export class Recall extends PerClass {
  protected figureOf({ right, actual }: Tally): number {
    return right / actual;
  }
}

export class F1 extends PerClass {
  protected figureOf({ right, predicted, actual }: Tally): number {
    return (2 * right) / (predicted + actual);
  }
}
