import { isHalf } from '../../../core/dtype.ts';
import { product, span } from '../../../core/shape.ts';
import { applyAll } from '../../../ops/builder.ts';
import { dense, sigmoid } from '../../../ops/composites/nn.ts';
import { concat, full, squeeze, stack, unsqueeze } from '../../../ops/composites/shape.ts';
import { check } from '../../../ops/primitives/primitive.ts';
import { gatesOf } from '../../../ops/primitives/recurrent.ts';
import type { Value } from '../../../ops/value.ts';
import { reorderGates, unrollWithinLimit } from '../../recurrent.ts';
import type { Operation } from '../operation.ts';
import { givesTuple, type Operators } from './operator.ts';

const MAX_LAYERS = 256;

/**
 * Cuts one flat tensor into input weights, hidden weights, input bias and hidden bias for each layer and direction.
 * For the CPU, all input weights come first, then all hidden weights, then one bias each. For cuDNN, the two weights
 * of a cell lie together, and then come two biases each.
 */
function unpackWeights(op: Operation, flat: Value, gates: number, layers: number, directions: number): Value[][] {
  const size = op.attr('hidden_size').int();
  const rows = gates * size;
  const widths = span(0, layers * directions).map((cell) =>
    cell < directions ? op.attr('input_size').int() : directions * size,
  );
  const total = product(flat.sizes());
  const biasCount = (total / rows - widths.reduce((sum, width) => sum + width + size, 0)) / widths.length;
  const allowed = op.attr('has_bias').flag(true) ? [1, 2] : [0];
  check(allowed.includes(biasCount), `${total} weights do not suit its sizes`);
  let offset = 0;
  const take = (...shape: number[]) => {
    offset += product(shape);
    return flat
      .reshape([total])
      .slice(0, offset - product(shape), offset)
      .reshape(shape);
  };
  const isForCudnn = biasCount === 2 || gates === 3;
  const cells = widths.map((width) => (isForCudnn ? [take(rows, width), take(rows, size)] : [take(rows, width)]));
  if (!isForCudnn) for (const cell of cells) cell.push(take(rows, size));
  const bias = (i: number) => (i < biasCount ? take(rows) : full([rows], 0, flat.dtype));
  return cells.map((cell) => [...cell, bias(0), bias(1)]);
}

/** (x, ...states, flat weights), where each state is [layers × directions, batch, size]. */
function stacked(op: Operation, kind: 'lstm' | 'gru'): Value[] {
  op.attr('proj_size').require(0);
  const [layers, directions] = [op.attr('num_layers').int(1), op.attr('bidirectional').flag() ? 2 : 1];
  check(layers >= 1 && layers <= MAX_LAYERS, `it cannot have ${layers} layers`);
  const initial = kind === 'lstm' ? [op.tensor(1), op.tensor(2)] : [op.tensor(1)];
  const cells = unpackWeights(op, op.tensor(initial.length + 1), kind === 'lstm' ? 4 : 3, layers, directions);
  const finals: Value[][] = [];
  let sequence = op.x;
  for (const layer of span(0, layers)) {
    const outputs = span(layer * directions, (layer + 1) * directions).map((cell, direction) => {
      const states = initial.map((state) => squeeze(state.slice(0, cell, cell + 1), 0));
      const [operands, reverse] = [[sequence, ...cells[cell], ...states], direction === 1];
      const [output, ...final] =
        kind === 'lstm'
          ? applyAll(kind, operands, { reverse })
          : applyAll(kind, operands, { reverse, resetAfter: true });
      finals.push(final);
      return output;
    });
    sequence = concat(outputs, 2);
  }
  const across = (part: number) => finals.map((final) => final[part]);
  return [sequence, ...initial.map((_, part) => stack(across(part), 0))];
}

/** Ascend's operators mix float16 with float32, and offer settings of which only the defaults are implemented there. */
function ascendOperands(op: Operation, lengthsAt: number): (position: number) => Value {
  op.arg(lengthsAt, 'seq_length').requireAbsent();
  op.attr('direction').choice(['UNIDIRECTIONAL'], 'UNIDIRECTIONAL');
  op.attr('activation').choice(['tanh'], 'tanh');
  op.attr('cell_type').choice(['LSTM'], 'LSTM');
  const defaults = { cell_depth: 1, keep_prob: 1, cell_clip: -1, num_proj: 0, time_major: true, use_peephole: false };
  for (const [name, only] of Object.entries(defaults)) op.attr(name).require(only);
  return (position) => op.tensor(position).cast(isHalf(op.x.dtype) ? 'float32' : op.x.dtype);
}

/** (x, weights [in + H, 4H], bias, lengths, h, c) with gates i, g, f, o gives y, and h and c at every time. */
function dynamicRnn(op: Operation): Value[] {
  const operand = ascendOperands(op, 3);
  const x = operand(0);
  const weights = reorderGates(operand(1).transpose([1, 0]), [0, 2, 1, 3]);
  const [inputWeights, hiddenWeights] = [weights.slice(1, 0, x.size(2)), weights.slice(1, x.size(2))];
  const [i, g, f, o] = gatesOf(operand(2), 4);
  const bias = concat([i, f.add(op.attr('forget_bias').number(0)), g, o], 0);
  const [h, c] = [4, 5].map((position) => operand(position).reshape([x.dim(1), hiddenWeights.size(1)]));
  const [y] = applyAll('lstm', [x, inputWeights, hiddenWeights, bias, full(bias.sizes(), 0, x.dtype), h, c], {
    reverse: false,
  });
  // The primitive keeps only the last c. With every h known, all gates come from one product.
  const before = concat([unsqueeze(h, 0), y], 0).slice(0, 0, -1);
  const [cells] = unrollWithinLimit(dense(concat([x, before], 2), weights, bias), [c], false, (gates, [cell]) => {
    const [input, forget, candidate] = gatesOf(gates, 4);
    return [
      sigmoid(forget)
        .mul(cell)
        .add(sigmoid(input).mul(candidate.unary('tanh'))),
    ];
  });
  return [y, y, cells].map((result) => result.cast(op.tensor(2).dtype));
}

/** (x, input weights [in, 3H], hidden weights [H, 3H], input bias, hidden bias, lengths, h) gives y twice. */
function dynamicGru(op: Operation): Value[] {
  const operand = ascendOperands(op, 5);
  const order = op.attr('gate_order').choice(['rzh', 'zrh'], 'rzh') === 'rzh' ? undefined : [1, 0, 2];
  const ordered = (x: Value) => (order ? reorderGates(x, order) : x);
  const weights = [1, 2].map((position) => ordered(operand(position).transpose([1, 0])));
  const biases = [3, 4].map((position) =>
    op.arg(position).isGiven ? ordered(operand(position)) : full([weights[0].size(0)], 0, weights[0].dtype),
  );
  const attrs = { reverse: false, resetAfter: op.attr('reset_after').flag(true) };
  const [y] = applyAll('gru', [operand(0), ...weights, ...biases, operand(6)], attrs);
  const result = y.cast((op.arg(3).optional() ?? op.arg(4).optional() ?? op.tensor(6)).dtype);
  return [result, result];
}

export const RECURRENT: Operators = {
  LSTM: givesTuple(3, (op) => stacked(op, 'lstm')),
  CudnnGRU: givesTuple(2, (op) => stacked(op, 'gru')),
  DynamicRNN: givesTuple(3, dynamicRnn),
  DynamicGRUV2: givesTuple(2, dynamicGru),
};
