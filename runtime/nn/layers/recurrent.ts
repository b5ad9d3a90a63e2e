import { ShapeError } from '../../core/errors.ts';
import { formatType } from '../../core/ndarray.ts';
import { checkNumber, checkOptions } from '../../core/options.ts';
import { formatShape, mayMatch, span } from '../../core/shape.ts';
import { applyAll } from '../../ops/builder.ts';
import { dense, RELU } from '../../ops/composites/nn.ts';
import { concat, full, iota, reshapeTo, stack, unsqueeze, unstack } from '../../ops/composites/shape.ts';
import { unroll } from '../../ops/primitives/recurrent.ts';
import type { Value } from '../../ops/value.ts';
import * as ops from '../../tensor/ops/index.ts';
import { read } from '../../tensor/ops/operands.ts';
import type { Parameter } from '../../tensor/parameter.ts';
import { computeAll, Tensor } from '../../tensor/tensor.ts';
import { Cell } from '../cell.ts';
import { checkChoice, checkCounts, checkIsObject, parameterOf, type Typed, uniformByFanIn } from './setup.ts';

type Kind = 'lstm' | 'gru' | 'tanh' | 'relu';

const GATES = { lstm: 4, gru: 3, tanh: 1, relu: 1 };

/** In the order that the primitives take them. */
const WEIGHTS = ['weight_ih', 'weight_hh', 'bias_ih', 'bias_hh'];

/** One layer in one direction, over [time, batch, features]. Gives the outputs, followed by the last state. */
function recur(kind: Kind, x: Value, weights: readonly Value[], state: readonly Value[], reverse: boolean): Value[] {
  if (kind === 'lstm') return applyAll(kind, [x, ...weights, ...state], { reverse });
  if (kind === 'gru') return applyAll(kind, [x, ...weights, ...state], { reverse, resetAfter: true });
  return unroll(dense(x, weights[0], weights[2]), state, reverse, (input, [h]) => {
    const sum = dense(h, weights[1], weights[3]).add(input);
    return [kind === 'tanh' ? sum.unary('tanh') : sum.activate(RELU)];
  });
}

const step = (kind: Kind, x: Value, weights: readonly Value[], state: readonly Value[]): Value[] =>
  recur(kind, unsqueeze(x, 0), weights, state, false).slice(1);

/** As `recur`, but past its length a sequence keeps its state and gives zeros. */
function recurWithin(lengths: Value, ...[kind, x, weights, state, reverse]: Parameters<typeof recur>): Value[] {
  const ends = unsqueeze(lengths.cast('int32'), 1);
  const [outputs, ...last] = unroll(x, state, reverse, (input, before, time) =>
    step(kind, input, weights, before).map((after, i) => ends.greater(time).where(after, before[i])),
  );
  const times = reshapeTo(iota(x.dim(0)), [x.dim(0), 1, 1]);
  return [times.less(ends).where(outputs, 0), ...last];
}

interface CellOptions extends Typed {
  readonly hasBias?: boolean | undefined;
}

type Nonlinearity = { readonly nonlinearity?: 'tanh' | 'relu' | undefined };

const plainKind = (owner: string, given: 'tanh' | 'relu' = 'tanh'): Kind =>
  checkChoice(owner, 'nonlinearity', given, ['tanh', 'relu']);

/** Holds sets of the four weights, in fields that are named as in checkpoints: `weight_ih_l0`, `bias_hh`. */
abstract class Gated extends Cell {
  readonly kind: Kind;
  readonly inputSize: number;
  readonly hiddenSize: number;

  constructor(kind: Kind, inputSize: number, hiddenSize: number) {
    super();
    checkCounts(new.target.name, { inputSize, hiddenSize });
    [this.kind, this.inputSize, this.hiddenSize] = [kind, inputSize, hiddenSize];
  }

  /** `widths` has the input size of each set, by the suffix of its names. */
  protected addWeights(widths: ReadonlyMap<string, number>, { hasBias = true, dtype }: CellOptions): void {
    const rows = GATES[this.kind] * this.hiddenSize;
    for (const [i, name] of WEIGHTS.slice(0, hasBias ? 4 : 2).entries()) {
      for (const [suffix, width] of widths) {
        const shape = [
          [rows, width],
          [rows, this.hiddenSize],
        ][i] ?? [rows];
        this.insertParamToCell(name + suffix, parameterOf(uniformByFanIn(this.hiddenSize), shape, dtype));
      }
    }
  }

  /** @internal */
  protected weightsOf(suffix: string, x: Value): Value[] {
    const zeros = () => full([GATES[this.kind] * this.hiddenSize], 0, x.dtype);
    const held = WEIGHTS.map((name) => Reflect.get(this, name + suffix) as Parameter | undefined);
    return held.map((weight) => weight?.operand.cast(x.dtype) ?? zeros());
  }

  /** @internal Zeros, where no state is given. `outer` are the sizes before the batch. */
  protected stateOf(given: Tensor | readonly Tensor[] | null | undefined, x: Value, outer: readonly number[]): Value[] {
    const [owner, count] = [this.constructor.name, this.kind === 'lstm' ? 2 : 1];
    if (x.rank !== 2 + outer.length || !mayMatch(x.shape.slice(-1), [this.inputSize]))
      throw new ShapeError(
        `${owner} takes ${2 + outer.length} axes and ${this.inputSize} features, not ${formatType(x)}`,
      );
    if (!given) return span(0, count).map(() => full([...outer, x.dim(-2), this.hiddenSize], 0, x.dtype));
    const parts = [given].flat().map((part) => read(part).cast(x.dtype));
    const wanted = [...outer, x.shape[x.rank - 2], this.hiddenSize];
    if (parts.length === count && parts.every(({ shape }) => mayMatch(shape, wanted))) return parts;
    throw new ShapeError(
      `${owner}'s state is ${count} × ${formatShape(wanted)}, not ${parts.map(formatType).join(', ')}`,
    );
  }
}

const asState = <State>(parts: Tensor[]) => (parts.length === 1 ? parts[0] : parts) as State;

abstract class RecurrentCell<State extends Tensor | Tensor[]> extends Gated {
  constructor(kind: Kind, inputSize: number, hiddenSize: number, options: CellOptions) {
    super(kind, inputSize, hiddenSize);
    checkOptions(new.target.name, options, ['hasBias', 'dtype']);
    this.addWeights(new Map([['', inputSize]]), options);
  }

  /** One step, from [batch, inputSize] and a state to the next state. */
  construct(input: Tensor, hx?: State): State {
    const advance = (x: Value) => step(this.kind, x, this.weightsOf('', x), this.stateOf(hx, x, []));
    return asState(computeAll(() => advance(read(input))));
  }
}

export class RNNCell extends RecurrentCell<Tensor> {
  constructor(inputSize: number, hiddenSize: number, given: CellOptions & Nonlinearity = {}) {
    const { nonlinearity, ...options } = checkIsObject(new.target.name, given);
    super(plainKind('RNNCell', nonlinearity), inputSize, hiddenSize, options);
  }
}

export class GRUCell extends RecurrentCell<Tensor> {
  constructor(inputSize: number, hiddenSize: number, options: CellOptions = {}) {
    super('gru', inputSize, hiddenSize, options);
  }
}

/** Its state is `[h, c]`. */
export class LSTMCell extends RecurrentCell<[Tensor, Tensor]> {
  constructor(inputSize: number, hiddenSize: number, options: CellOptions = {}) {
    super('lstm', inputSize, hiddenSize, options);
  }
}

interface StackOptions extends CellOptions {
  readonly numLayers?: number | undefined;
  readonly batchFirst?: boolean | undefined;
  /** Between the layers, in training. */
  readonly dropout?: number | undefined;
  readonly bidirectional?: boolean | undefined;
}

const suffixOf = (layer: number, direction: number): string => `_l${layer}${direction ? '_reverse' : ''}`;

abstract class RecurrentStack<State extends Tensor | Tensor[]> extends Gated {
  readonly numLayers: number;
  readonly batchFirst: boolean;
  readonly dropout: number;
  readonly bidirectional: boolean;

  constructor(kind: Kind, inputSize: number, hiddenSize: number, options: StackOptions) {
    super(kind, inputSize, hiddenSize);
    const owner = new.target.name;
    checkOptions(owner, options, ['numLayers', 'hasBias', 'batchFirst', 'dropout', 'bidirectional', 'dtype']);
    const { numLayers = 1, batchFirst = false, dropout = 0, bidirectional = false } = options;
    checkCounts(owner, { numLayers });
    [this.numLayers, this.batchFirst, this.bidirectional] = [numLayers, batchFirst, bidirectional];
    this.dropout = checkNumber(`${owner}: dropout`, dropout, 0, 1);
    const directions = span(0, bidirectional ? 2 : 1);
    const widthsOf = (layer: number) =>
      directions.map((way) => [suffixOf(layer, way), layer ? directions.length * hiddenSize : inputSize] as const);
    this.addWeights(new Map(span(0, numLayers).flatMap(widthsOf)), options);
  }

  /**
   * Takes [time, batch, inputSize], and gives the last layer's outputs and the last state. Each part of a state is
   * [layers × directions, batch, hiddenSize]. `seqLength` has the length of each sequence.
   */
  construct(input: Tensor, hx?: State | null, seqLength?: Tensor): [Tensor, State] {
    const directions = span(0, this.bidirectional ? 2 : 1);
    const swapped = (x: Value) => (this.batchFirst && x.rank === 3 ? x.transpose([1, 0, 2]) : x);
    const [output, ...state] = computeAll(() => {
      let x = swapped(read(input));
      const initial = this.stateOf(hx, x, [this.numLayers * directions.length]).map((part) => unstack(part, 0));
      const finals: Value[][] = [];
      for (const layer of span(0, this.numLayers)) {
        if (layer && this.dropout && this.training) x = ops.dropout(Tensor.holding(x), this.dropout).operand;
        const outputs = directions.map((way) => {
          const first = initial.map((parts) => parts[finals.length]);
          const args = [this.kind, x, this.weightsOf(suffixOf(layer, way), x), first, way === 1] as const;
          const [y, ...last] = seqLength ? recurWithin(read(seqLength), ...args) : recur(...args);
          finals.push(last);
          return y;
        });
        x = concat(outputs, 2);
      }
      return [
        swapped(x),
        ...initial.map((_, i) =>
          stack(
            finals.map((last) => last[i]),
            0,
          ),
        ),
      ];
    });
    return [output, asState(state)];
  }
}

export class RNN extends RecurrentStack<Tensor> {
  constructor(inputSize: number, hiddenSize: number, given: StackOptions & Nonlinearity = {}) {
    const { nonlinearity, ...options } = checkIsObject(new.target.name, given);
    super(plainKind('RNN', nonlinearity), inputSize, hiddenSize, options);
  }
}

export class GRU extends RecurrentStack<Tensor> {
  constructor(inputSize: number, hiddenSize: number, options: StackOptions = {}) {
    super('gru', inputSize, hiddenSize, options);
  }
}

/** Its state is `[h, c]`. */
export class LSTM extends RecurrentStack<[Tensor, Tensor]> {
  constructor(inputSize: number, hiddenSize: number, options: StackOptions = {}) {
    super('lstm', inputSize, hiddenSize, options);
  }
}
