/** Calls, and the primitives that take a loop or a recurrent operator. */
import { isDynamic } from '../../../core/shape.ts';
import { applyAll } from '../../../ops/builder.ts';
import { whileLoop } from '../../../ops/composites/control.ts';
import { concat, flip, fullLike, iota, squeeze, unsqueeze } from '../../../ops/composites/shape.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import { scalar, Value } from '../../../ops/value.ts';
import { KINDS, REFERENCE } from '../schema.ts';
import type { Emitter } from './emitter.ts';
import { tensorAbstract } from './literals.ts';
import { emitAll, type Lowering, type Lowerings, sizeOf } from './site.ts';

/** Binds the arguments to each branch, picks one, and calls it. */
export function lowerCall([selector, ...args]: readonly Value[], call: NodeOf<'call'>, emitter: Emitter): Value[] {
  const { module } = emitter;
  const { branches, results } = call.attrs;
  const types = args.map(({ type }) => type);
  const options = branches.map((body) => {
    const name = module.functionFor(body, types, call);
    const closure = emitter.bind(new Value(undefined), name, { type: KINDS.graphClosure, text: name });
    if (!args.length) return closure;
    return emitter.node(module.primitive('Partial'), [closure, ...args], (text) => ({
      type: KINDS.partialClosure,
      text,
    }));
  });
  const union = () => ({
    type: KINDS.closureUnion,
    values: options.flatMap((option) => emitter.abstractOf(option) ?? []),
  });
  const chosen =
    selector.dtype === 'bool' && options.length === 2
      ? emitter.node(module.primitive('Switch'), [selector.reshape([]), options[1], options[0]], union)
      : emitter.node(
          module.primitive('SwitchLayer'),
          [selector.cast('int32').reshape([]), emitter.tuple(options)],
          union,
        );
  const opType = REFERENCE + emitter.nameOf(chosen);
  return results.length === 1
    ? [emitter.node(opType, [], () => tensorAbstract(results[0]), results[0])]
    : emitter.unpack(opType, [], results);
}

/** The weights are laid out for MindSpore's CPU kernel, with the two biases summed. */
const lstm: Lowering<'lstm'> = (
  [x, inputWeights, hiddenWeights, inputBias, hiddenBias, ...state],
  { reverse },
  site,
) => {
  const inOrder = (sequence: Value) => (reverse ? flip(sequence, 0) : sequence);
  const parts = [inputWeights, hiddenWeights, inputBias.add(hiddenBias)].map((part) => part.reshape([-1, 1, 1]));
  const settings = {
    ...{ input_size: inputWeights.size(1), hidden_size: hiddenWeights.size(1), num_layers: 1, proj_size: 0 },
    ...{ has_bias: true, bidirectional: false, dropout: { float: 0 } },
  };
  const [final, scratch] = [
    [1, ...site.results[1].shape],
    [1, 1],
  ].map((shape) => ({ dtype: x.dtype, shape }));
  const operands = [inOrder(x), ...state.map((part) => unsqueeze(part, 0)), concat(parts, 0)];
  const [y, h, c] = emitAll(site, 'LSTM', operands, settings, [site.type, final, final, scratch, scratch], 3);
  return [inOrder(y), squeeze(h, 0), squeeze(c, 0)];
};

/** Counts from 0 while the count is below the size of an axis of the first part of the state. */
function countAlong(axis: number, state: readonly Value[], step: (count: Value, state: Value[]) => Value[]): Value[] {
  const test = ([count, first]: readonly Value[]) => count.less(sizeOf(first, axis));
  return whileLoop(test, ([count, ...rest]) => [count.add(1), ...step(count, rest)], [
    scalar(0, 'int32'),
    ...state,
  ]).slice(1);
}

/** MindSpore has no GRU operator for the CPU. A known number of steps is unrolled, and an unknown one is a loop. */
const gru: Lowering<'gru'> = ([x, ...rest], attrs) => {
  if (!isDynamic(x.shape[0])) return undefined;
  const inOrder = (sequence: Value) => (attrs.reverse ? flip(sequence, 0) : sequence);
  const [, history, ...last] = countAlong(
    0,
    [inOrder(x), unsqueeze(rest[4], 0), ...rest],
    (time, [sequence, earlier, ...operands]) => {
      const [y, h] = applyAll('gru', [sequence.gather(time.reshape([1])), ...operands], attrs);
      return [sequence, concat([earlier, y], 0), ...operands.with(4, h)];
    },
  );
  return [inOrder(history.slice(0, 1)), last[4]];
};

const suppress: Lowering<'suppress'> = ([boxes, candidates], { limit, threshold }) => {
  const [first, second] = [boxes.slice(2, 0, 2), boxes.slice(2, 2)];
  const [low, high] = [first.minimum(second), first.maximum(second)];
  const pairs = (x: Value, op: 'minimum' | 'maximum' | 'add') => unsqueeze(x, 1).binary(op, unsqueeze(x, 2));
  const overlap = pairs(high, 'minimum').sub(pairs(low, 'maximum')).maximum(0).reduce('prod', -1);
  const clashes = overlap.div(pairs(high.sub(low).reduce('prod', -1), 'add').sub(overlap)).greater(threshold);
  const [kept] = countAlong(1, [fullLike(candidates, 0), candidates, clashes], (i, [chosen, eligible, clash]) => {
    const isClear = clash.gather(i, 1).binary('and', chosen).reduce('max', 1, true).unary('not');
    const hasRoom = chosen
      .cast('int32')
      .sum(1, true)
      .less(Math.min(limit, 2 ** 31 - 1));
    const next = iota(chosen.dim(1)).equal(i).binary('and', eligible).binary('and', isClear).binary('and', hasRoom);
    return [chosen.binary('or', next), eligible, clash];
  });
  return kept;
};

export const LOOPS: Lowerings = { lstm, gru, suppress };
