import { permute, product, span } from '../../../runtime/core/shape.ts';
import { applyAll } from '../../../runtime/ops/builder.ts';
import { concat, full, iota, squeeze, stack, unsqueeze } from '../../../runtime/ops/composites/shape.ts';
import { check } from '../../../runtime/ops/primitives/primitive.ts';
import { gatesOf } from '../../../runtime/ops/primitives/recurrent.ts';
import type { Value } from '../../../runtime/ops/value.ts';
import type { Fields } from '../schema.ts';
import { type Importers, refuse } from './importer.ts';

const entry = (stacked: Value, index: number): Value => squeeze(stacked.slice(0, index, index + 1), 0);

/** Stacks the results of several runs, position by position. */
const column = (runs: readonly Value[][], position: number, axis: number): Value =>
  stack(
    runs.map((results) => results[position]),
    axis,
  );

/**
 * Runs each direction of the form that follows ONNX: weights [directions, gates · H, ...] and both biases in one row.
 * `order` says where the file has each gate of ours. Gives y as [time, directions, batch, H], and the last state.
 */
function runDirections(
  [x, inputWeights, hiddenWeights, biases, ...state]: readonly Value[],
  directions: number,
  order: readonly number[],
  run: (operands: Value[], reverse: boolean) => Value[],
): Value[] {
  check(inputWeights.size(0) === directions, `it needs weights for ${directions} directions`);
  const reorder = (gates: Value) => concat(permute(gatesOf(gates, order.length, 0), order), 0);
  const runs = span(0, directions).map((direction) => {
    const [weights, recurrence, bias] = [inputWeights, hiddenWeights, biases].map((part) => entry(part, direction));
    const initial = state.map((part) => (part.rank === 2 ? part : entry(part, direction)));
    return run([x, ...[weights, recurrence, ...gatesOf(bias, 2)].map(reorder), ...initial], direction === 1);
  });
  return [column(runs, 0, 1), ...state.map((_, i) => column(runs, i + 1, 0))];
}

/**
 * Cuts MindIR's flat weight into input weights, hidden weights and two biases for each layer and direction.
 * Exports for the CPU hold all input weights, then all hidden ones, then at most one bias each. Those for the GPU
 * alternate the two kinds of weights, and then have two biases each. The length tells which it is.
 */
function unflatten(flat: Value, features: readonly number[], size: number): Value[][] {
  const [rows, total] = [4 * size, product(flat.sizes())];
  const matrices = features.reduce((sum, width) => sum + rows * (width + size), 0);
  const biasCount = (total - matrices) / (rows * features.length);
  check([0, 1, 2].includes(biasCount), `${total} weights do not fit its sizes`);
  const list = flat.reshape([total]);
  let end = 0;
  const take = (...shape: number[]) => {
    end += product(shape);
    return list.slice(0, end - product(shape), end).reshape(shape);
  };
  const weights = features.map((width) =>
    biasCount === 2 ? [take(rows, width), take(rows, size)] : [take(rows, width)],
  );
  if (biasCount < 2) for (const pair of weights) pair.push(take(rows, size));
  const bias = (which: number) => (which < biasCount ? take(rows) : full([rows], 0, flat.dtype));
  return weights.map((pair) => [...pair, bias(0), bias(1)]);
}

const runLstm = (operands: Value[], reverse: boolean): Value[] => applyAll('lstm', operands, { reverse });

/** The form from MindIR. Gives y as [time, batch, directions · H]. */
function stackedLstm([x, h, c, flat]: readonly Value[], directions: number, layers: number): Value[] {
  const [cells, size] = [layers * directions, h.size(2)];
  check(h.size(0) === cells && cells <= 1024, `its state does not fit ${layers} layers in ${directions} directions`);
  const features = span(0, cells).map((cell) => (cell < directions ? x.size(2) : directions * size));
  const parameters = unflatten(flat, features, size);
  const runs: Value[][] = [];
  let sequence = x;
  for (let first = 0; first < cells; first += directions) {
    const layer = span(first, first + directions).map((cell) =>
      runLstm([sequence, ...parameters[cell], entry(h, cell), entry(c, cell)], cell > first),
    );
    sequence = concat(
      layer.map(([y]) => y),
      2,
    );
    runs.push(...layer);
  }
  return [sequence, column(runs, 1, 0), column(runs, 2, 0)];
}

function lstm(inputs: readonly Value[], fields: Fields<'LSTM'>): Value[] {
  if (fields.proj_size || inputs.length === 7) refuse('a projection');
  if (fields.zoneout_cell || fields.zoneout_hidden) refuse('zoneout');
  check(inputs.length !== 5, 'it takes four inputs or six');
  const directions = fields.bidirectional ? 2 : 1;
  const results =
    inputs.length === 4
      ? stackedLstm(inputs, directions, Math.max(fields.num_layers, 1))
      : runDirections(inputs, directions, [0, 2, 3, 1], runLstm);
  // Two more outputs are scratch space for training.
  const scratch = full([0], 0, inputs[0].dtype);
  return [...results, scratch, scratch];
}

/** Given sequence lengths, Lite still runs every step, and then clears the outputs beyond the length. */
function gru(inputs: readonly Value[], { bidirectional }: Fields<'GRU'>): Value[] {
  const [y, h] = runDirections(inputs.slice(0, 5), bidirectional ? 2 : 1, [1, 0, 2], (operands, reverse) =>
    applyAll('gru', operands, { reverse, resetAfter: false }),
  );
  const lengths = inputs[5]?.cast('int32').reshape([-1, 1]);
  if (!lengths) return [y, h];
  const steps = unsqueeze(iota(y.dim(0)), [1, 2, 3]);
  return [steps.less(lengths).where(y, 0), h];
}

export const RECURRENT: Importers = {
  LSTM: [4, 7, lstm],
  GRU: [5, 6, gru],
};
