import { UnsupportedError } from '../../../core/errors.ts';
import { span } from '../../../core/shape.ts';
import { applyAll } from '../../../ops/builder.ts';
import { dense, RELU, sigmoid, softsign } from '../../../ops/composites/nn.ts';
import { full, squeeze, stack, unsqueeze } from '../../../ops/composites/shape.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { gatesOf } from '../../../ops/primitives/recurrent.ts';
import type { Value } from '../../../ops/value.ts';
import { reorderGates, unrollWithinLimit } from '../../recurrent.ts';
import {
  type Attributes,
  checkUnrolled,
  choice,
  flag,
  float,
  floats,
  type Importers,
  importer,
  int,
  irrelevant,
  texts,
} from '../importer.ts';
import { GRU_GATES, LSTM_GATES } from '../vocabulary.ts';

type Nonlinearity = (x: Value) => Value;

/** Each function by its name in lower case, with the defaults of the alpha and beta that it takes. */
const NONLINEARITIES: Record<string, [f: (x: Value, alpha: number, beta: number) => Value, ...defaults: number[]]> = {
  affine: [(x, alpha, beta) => x.mul(alpha).add(beta), 1, 0],
  elu: [(x, alpha) => x.activate({ kind: 'elu', alpha }), 1],
  hardsigmoid: [(x, alpha, beta) => x.activate({ kind: 'hardSigmoid', alpha, beta }), 0.2, 0.5],
  leakyrelu: [(x, alpha) => x.activate({ kind: 'leakyRelu', alpha }), 0.01],
  relu: [(x) => x.activate(RELU)],
  scaledtanh: [(x, alpha, beta) => x.mul(beta).unary('tanh').mul(alpha), 1, 1],
  sigmoid: [sigmoid],
  softplus: [(x) => x.activate({ kind: 'softplus' })],
  softsign: [softsign],
  tanh: [(x) => x.unary('tanh')],
  thresholdedrelu: [(x, alpha) => x.greater(alpha).where(x, 0), 1],
};

const RECURRENT = {
  activations: texts.optional,
  activation_alpha: floats([]),
  activation_beta: floats([]),
  clip: float.optional,
  direction: choice({ forward: [false], reverse: [true], bidirectional: [false, true] }, 'forward'),
  hidden_size: int.optional,
  layout: flag(false),
  output_sequence: irrelevant,
};

function nonlinearities(names: readonly string[], attributes: Attributes<typeof RECURRENT>): Nonlinearity[] {
  const [alphas, betas] = [[...attributes.activation_alpha], [...attributes.activation_beta]];
  return names.map((name) => {
    if (!Object.hasOwn(NONLINEARITIES, name)) throw new UnsupportedError(`the activation "${name}" is not supported`);
    const [f, ...defaults] = NONLINEARITIES[name];
    const [alpha, beta] = defaults.map((fallback, i) => [alphas, betas][i].shift() ?? fallback);
    return (x) => f(x, alpha, beta);
  });
}

/** One direction of a layer, with its gates in ONNX's order. */
interface Layer {
  readonly hiddenWeights: Value;
  readonly hiddenBias: Value;
  readonly peepholes: Value | undefined;
  readonly functions: readonly Nonlinearity[];
  readonly clip: Nonlinearity;
}

interface Cell {
  readonly defaults: readonly string[];
  /** For each gate of our primitive, its place in ONNX's order. */
  readonly gates: readonly number[];
  readonly stateCount: number;
  /** The next state, from the input's share of the gates. */
  step(layer: Layer, input: Value, state: readonly Value[]): Value[];
  /** The primitive that does the whole sequence, for a layer without options. */
  readonly fused?: ((operands: readonly Value[], reverse: boolean) => Value[]) | undefined;
}

const PLAIN_CELL: Cell = {
  defaults: ['tanh'],
  gates: [0],
  stateCount: 1,
  step: ({ hiddenWeights, hiddenBias, functions: [f], clip }, input, [h]) => [
    f(clip(dense(h, hiddenWeights, hiddenBias).add(input))),
  ],
};

const gruCell = (resetAfter: boolean): Cell => ({
  defaults: ['sigmoid', 'tanh'],
  gates: GRU_GATES,
  stateCount: 1,
  step({ hiddenWeights, hiddenBias, functions: [f, g], clip }, input, [h]) {
    const [weights, biases] = [hiddenWeights, hiddenBias].map((whole) => gatesOf(whole, 3, 0));
    const shares = gatesOf(input, 3);
    const recurrent = (gate: number, from: Value) => dense(from, weights[gate], biases[gate]);
    const [update, reset] = [0, 1].map((gate) => f(clip(shares[gate].add(recurrent(gate, h)))));
    const candidate = g(clip(shares[2].add(resetAfter ? reset.mul(recurrent(2, h)) : recurrent(2, reset.mul(h)))));
    return [candidate.add(update.mul(h.sub(candidate)))];
  },
  fused: (operands, reverse) => applyAll('gru', operands, { reverse, resetAfter }),
});

const lstmCell = (coupled: boolean): Cell => ({
  defaults: ['sigmoid', 'tanh', 'tanh'],
  gates: LSTM_GATES,
  stateCount: 2,
  step({ hiddenWeights, hiddenBias, peepholes, functions: [f, g, squash], clip }, input, [h, c]) {
    const sums = gatesOf(dense(h, hiddenWeights, hiddenBias).add(input), 4);
    const gate = (index: number, cell: Value) =>
      f(clip(peepholes ? sums[index].add(gatesOf(peepholes, 3)[index].mul(cell)) : sums[index]));
    const admit = gate(0, c);
    const keep = coupled ? admit.like(1).sub(admit) : gate(2, c);
    const cell = keep.mul(c).add(admit.mul(g(clip(sums[3]))));
    return [gate(1, cell).mul(squash(cell)), cell];
  },
  fused: coupled ? undefined : (operands, reverse) => applyAll('lstm', operands, { reverse }),
});

/** Past the end of its sequence, a row keeps its state and gives zeros. */
function stepwise(
  cell: Cell,
  layer: Layer,
  shares: Value,
  initial: Value[],
  reverse: boolean,
  lengths?: Value,
): Value[] {
  const start = [initial[0], ...initial];
  const [outputs, , ...last] = unrollWithinLimit(shares, start, reverse, (input, [, ...state], time) => {
    const next = cell.step(layer, input, state);
    if (!lengths) return [next[0], ...next];
    const running = unsqueeze(lengths.greater(time), 1);
    return [running.where(next[0], 0), ...next.map((part, i) => running.where(part, state[i]))];
  });
  return [outputs, ...last];
}

function recur(cell: Cell, inputs: readonly Value[], attributes: Attributes<typeof RECURRENT>): Value[] {
  const { direction: directions, layout: batchFirst, clip: limit } = attributes;
  const [sequence, allInputWeights, allHiddenWeights, allBiases, lengths, h, c, allPeepholes] = inputs;
  const swapped = (value: Value) => (batchFirst ? value.transpose([1, 0, 2]) : value);
  const x = swapped(sequence);
  const size = allHiddenWeights.size(-1);
  check(size === (attributes.hidden_size ?? size), 'its weights do not fit hidden_size');
  const defaults = directions.flatMap(() => cell.defaults);
  const names = attributes.activations?.map((name) => name.toLowerCase()) ?? defaults;
  check(names.length >= defaults.length, `it needs ${defaults.length} activations`);
  const functions = nonlinearities(names, attributes);
  const isWhole = !lengths || (lengths.constant && lengths.numbers().every((length) => length === x.shape[0]));
  const isPlain = isWhole && !allPeepholes && limit === undefined && defaults.every((name, i) => name === names[i]);

  const runs = directions.map((reverse, d) => {
    const own = (all: Value) => {
      check(all.size(0) === directions.length, `weights and states must be given for ${directions.length} directions`);
      return squeeze(all.slice(0, d, d + 1), 0);
    };
    const [inputWeights, hiddenWeights] = [allInputWeights, allHiddenWeights].map(own);
    const biases = allBiases ? own(allBiases) : full([2 * cell.gates.length * size], 0, x.dtype);
    const [inputBias, hiddenBias] = gatesOf(biases, 2);
    const initial = [h, c]
      .slice(0, cell.stateCount)
      .map((given) => (given ? own(swapped(given)) : full([x.dim(1), size], 0, x.dtype)));
    if (isPlain && cell.fused) {
      const parameters = [inputWeights, hiddenWeights, inputBias, hiddenBias].map((x) => reorderGates(x, cell.gates));
      return cell.fused([x, ...parameters, ...initial], reverse);
    }
    checkUnrolled(x.size(0), 'time steps');
    const layer: Layer = {
      hiddenWeights,
      hiddenBias,
      peepholes: allPeepholes && own(allPeepholes),
      functions: functions.slice(d * cell.defaults.length),
      clip: (sum) => (limit === undefined ? sum : sum.activate({ kind: 'clip', min: -limit, max: limit })),
    };
    return stepwise(cell, layer, dense(x, inputWeights, inputBias), initial, reverse, isWhole ? undefined : lengths);
  });
  const joined = (part: number, axis: number) =>
    stack(
      runs.map((run) => run[part]),
      axis,
    );
  const outputs = batchFirst ? joined(0, 1).transpose([2, 0, 1, 3]) : joined(0, 1);
  return [outputs, ...span(1, 1 + cell.stateCount).map((part) => joined(part, Number(batchFirst)))];
}

export const RECURRENCE: Importers = {
  RNN: importer([3, 6], RECURRENT, (inputs, attributes) => recur(PLAIN_CELL, inputs, attributes)),
  GRU: importer([3, 6], { ...RECURRENT, linear_before_reset: flag(false) }, (inputs, attributes) =>
    recur(gruCell(attributes.linear_before_reset), inputs, attributes),
  ),
  LSTM: importer([3, 8], { ...RECURRENT, input_forget: flag(false) }, (inputs, attributes) =>
    recur(lstmCell(attributes.input_forget), inputs, attributes),
  ),
};
