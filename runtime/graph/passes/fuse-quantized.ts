import { product } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { concat } from '../../ops/composites/shape.ts';
import type { Node } from '../../ops/primitives/index.ts';
import { isStoredWeights, type Levels, nibbleBase, type QuantizedAttrs } from '../../ops/primitives/quantized.ts';
import { constant, type Value } from '../../ops/value.ts';
import { producer } from '../graph.ts';
import { tracing } from '../trace.ts';
import { type Edit, matching, type Pass, type Survey, together } from './pass.ts';
import { atRank, reshaped, uniformValue } from './patterns.ts';

/** Moves levels about rather than floats, which also brings the dequantising next to what could take it over. */
const moveLevels = matching(['transpose', 'reshape', 'slice'], ({ op, inputs: [x, ...rest], attrs }) => {
  const [levels, ...parameters] = producer(x, 'dequantize')?.inputs ?? [];
  if (!levels || isStoredWeights(x) || parameters.some(({ shape }) => product(shape) !== 1)) return undefined;
  return (mapped) => {
    const moved = apply(op, [levels, ...rest].map(mapped), attrs);
    return apply('dequantize', [moved, ...parameters.map((own) => reshaped(mapped(own), []))], {});
  };
});

/** Likewise, quantises before a move rather than after it. */
const quantizeEarly = matching(['quantize'], ({ inputs: [x, ...parameters], attrs }, survey) => {
  const move = survey.soleUser(x) && (producer(x, 'reshape') ?? producer(x, 'transpose'));
  if (!move || parameters.some((own) => !own.constant || product(own.shape) !== 1)) return undefined;
  return (mapped) => {
    const [source, ...rest] = move.inputs.map(mapped);
    const levels = apply('quantize', [source, ...parameters.map((own) => reshaped(own, []))], attrs);
    return apply(move.op, [levels, ...rest], move.attrs);
  };
});

const roundTrip = matching(['quantize'], ({ inputs: [x, scale, zero], attrs }) => {
  const [levels, ownScale, ownZero] = producer(x, 'dequantize')?.inputs ?? [];
  if (levels?.dtype !== attrs.dtype) return undefined;
  const [step, origin] = [uniformValue(scale) ?? 0, uniformValue(zero) ?? Number.NaN];
  const isSame = step > 0 && step === uniformValue(ownScale) && origin === uniformValue(ownZero);
  return isSame && Number.isInteger(origin) ? (mapped) => mapped(levels) : undefined;
});

const nibbleTables = new WeakMap<Value, Value>();

/** Rows of 4-bit levels less `base`, with the first half of each row in the low nibbles and the second in the high. */
function nibbleTable(levels: Value, base: number): Value {
  const known = nibbleTables.get(levels);
  if (known) return known;
  const [rows, half] = [levels.size(0), levels.size(1) / 2];
  const [source, data] = [levels.read().data as Int8Array, new Uint8Array(rows * half)];
  for (let row = 0, from = 0, to = 0; row < rows; row++, from += half) {
    for (const end = to + half; to < end; from++) data[to++] = source[from] - base + 16 * (source[from + half] - base);
  }
  const table = constant({ dtype: 'uint8', shape: [rows, half], data });
  nibbleTables.set(levels, table);
  return table;
}

/** Dequantises only the rows of an embedding that are asked for. */
const gatherLevels = matching(['gather'], ({ inputs: [x, indices], attrs }) => {
  if (!isStoredWeights(x)) return undefined;
  const { axis } = attrs;
  return (mapped) => {
    const pick = (table: Value) => apply('gather', [table, mapped(indices)], attrs);
    const [levels, ...parameters] = x.node?.inputs ?? [];
    // Even a single scale is gathered: an index that is forgiven for being out of range then finds a scale of 0.
    const [scale, zero] = parameters
      .map((own) => atRank(own, x.rank))
      .map((own) => pick(own.broadcast(own.shape.with(axis, x.size(axis)))));
    const base = axis === 0 && x.rank === 2 && x.size(1) % 2 === 0 ? nibbleBase(levels) : undefined;
    if (base === undefined) return apply('dequantize', [pick(levels), scale, zero], {});
    const pairs = pick(nibbleTable(levels, base));
    return apply(
      'dequantize',
      [concat([pairs.binary('and', 15), pairs.binary('shiftRight', 4)], -1), scale, zero.sub(base)],
      {},
    );
  };
});

/** What a node could be fused into, and the value that it would then compute. */
interface Candidate {
  readonly end: Value;
  readonly attrs: QuantizedAttrs;
}

function levelsOf(node: Node | undefined, x: Value): Levels | undefined {
  if (node?.op !== 'quantize' || node.inputs[0] !== x) return undefined;
  const [scale, zero] = node.inputs.slice(1).map(uniformValue);
  return scale === undefined || zero === undefined ? undefined : { ...node.attrs, scale, zero };
}

/** From the most that a node could take over of what follows it, to the least. */
function candidatesFor({ op, attrs, outputs: [result] }: Node, survey: Survey): Candidate[] {
  const own = 'activation' in attrs ? attrs.activation : undefined;
  const next = own ? undefined : survey.soleUser(result);
  const [end, activation] = next?.op === 'activation' ? [next.outputs[0], next.attrs] : [result, own];
  const bare = { op, attrs: own ? { ...attrs, activation: undefined } : attrs } as QuantizedAttrs;
  const last = survey.soleUser(end);
  const into = levelsOf(last, end);
  return [
    ...(last && into ? [{ end: last.outputs[0], attrs: { ...bare, activation, into } }] : []),
    { end, attrs: { ...bare, activation } },
    { end: result, attrs: bare },
  ];
}

function fusionOf(node: Node, survey: Survey, accepts: (node: Node) => boolean): Edit | undefined {
  const [a, b = a, ...addends] = node.inputs;
  const [leftLevels, right] = [a, b].map((x) => producer(x, 'dequantize')?.inputs);
  if (!right || addends.length > 1) return undefined;
  for (const left of leftLevels ? [leftLevels, [a]] : [[a]]) {
    const inputs = [...left, ...(node.inputs.length > 1 ? right : []), ...addends];
    if (inputs.length < 3) continue;
    for (const { end, attrs } of candidatesFor(node, survey)) {
      if (!accepts(tracing(() => apply('quantized', inputs, attrs)).node as Node)) continue;
      // An activation of the node's own that the device declined is applied afterwards.
      const after = !attrs.activation && 'activation' in node.attrs ? node.attrs.activation : undefined;
      return {
        replaces: end,
        origin: node.origin,
        build: (mapped) => apply('quantized', inputs.map(mapped), attrs).activate(after),
      };
    }
  }
  return undefined;
}

/** Lets a device work on levels wherever it `accepts` to. */
export const fuseQuantized = (accepts: (node: Node) => boolean): Pass[] => [
  together(moveLevels, quantizeEarly, roundTrip, gatherLevels),
  matching(['conv', 'matmul', 'add', 'pool', 'reduce'], (node, survey) => fusionOf(node as Node, survey, accepts)),
];
