import { product, span } from '../../../../core/shape.ts';
import type { NodeOf } from '../../../../ops/primitives/index.ts';
import { type Levels, scaledOperands } from '../../../../ops/primitives/quantized.ts';
import type { PoolAttrs } from '../../../../ops/primitives/spatial.ts';
import { broadcastView } from '../../../view.ts';
import type { Lowering } from '../../lowering.ts';
import { encodeAxis, poolSources } from '../float/combine.ts';
import { packed } from '../generic/copy.ts';
import { flipOf, numberOf, roundingOf, saturating } from './levels.ts';

/** As in kernels/wasm/int8/convert.ts. */
const CHUNK = 1024;

type Conversion = NodeOf<'quantize'> | NodeOf<'dequantize'>;

/** How many leading axes the scales and zero points vary along. The others make rows that share theirs. */
export function rowAxesOf({ inputs: [x, ...parameters] }: Conversion): number {
  const ends = parameters.map(({ shape }) => {
    const last = shape.findLastIndex((size) => size !== 1);
    return last < 0 ? 0 : last + 1 + x.rank - shape.length;
  });
  return Math.max(...ends);
}

export function convert(lowering: Lowering, node: Conversion): void {
  const [[x, ...parameters], [output]] = [node.inputs, node.outputs];
  const rowAxes = rowAxesOf(node);
  const rows = x.shape.map((size, axis) => (axis < rowAxes ? size : 1));
  const length = product(x.shape.slice(rowAxes));
  const [scales, zeros] = parameters.map((own) => packed(lowering, broadcastView(lowering.view(own), rows)));
  const levels = node.op === 'quantize' ? output : x;
  const narrowing = { rounding: saturating(levels), flip: flipOf(levels) };
  const roundsAway = Number(node.op === 'quantize' && node.attrs.halves === 'away');
  lowering.launch(
    node.op,
    { ...narrowing, x: lowering.dense(x), result: lowering.result(output), length, scales, zeros, roundsAway },
    { tasks: product(rows) * Math.ceil(length / CHUNK), cycles: product(x.shape) },
  );
}

export function add(lowering: Lowering, { inputs, outputs: [output], attrs }: NodeOf<'quantized'>, into: Levels): void {
  const [a, b] = scaledOperands(inputs).map(({ x, scale, zero }) => {
    const factor = numberOf(scale) / into.scale;
    return { view: lowering.dense(x), flip: flipOf(x), factor, bias: (flipOf(x) - numberOf(zero)) * factor };
  });
  const { before, rounding } = roundingOf(into, attrs.activation);
  const length = product(output.shape);
  lowering.launch(
    'quantizedAdd',
    {
      ...{ rounding, result: lowering.result(output), length, bias: a.bias + b.bias + before },
      ...{ a: a.view, aFlip: a.flip, aFactor: a.factor, b: b.view, bFlip: b.flip, bFactor: b.factor },
    },
    { tasks: Math.ceil(length / 16), cycles: length },
  );
}

export function pool(lowering: Lowering, node: NodeOf<'quantized'>, attrs: PoolAttrs, into: Levels): void {
  const [[x, scale, zero], [output]] = [node.inputs, node.outputs];
  const sizes = node.attrs.op === 'pool' ? output.shape.slice(1, 3) : [1, 1];
  const sourcesAt = poolSources(x, attrs);
  const [rows, columns] = sizes.map((size, axis) => encodeAxis(span(0, size).map((at) => sourcesAt(axis, at))));
  const { before, rounding } = roundingOf(into, node.attrs.activation);
  lowering.launch(
    'quantizedPool',
    {
      ...{ rounding, input: lowering.dense(x), inputFlip: flipOf(x), result: lowering.result(output) },
      ...{ imageStride: product(x.shape.slice(1)), channels: x.size(3), takesMaximum: Number(attrs.kind === 'max') },
      ...{ rows: rows.table, rowRecord: rows.record, height: rows.size },
      ...{ columns: columns.table, columnRecord: columns.record, width: columns.size },
      ...{ zero: numberOf(zero) - flipOf(x), factor: numberOf(scale) / into.scale, bias: before },
    },
    { tasks: x.size(0) * product(sizes), cycles: (product(output.shape) * (rows.most * columns.most + 4)) / 4 },
  );
}
