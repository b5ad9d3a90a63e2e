import { invertPermutation, isStatic, permute, type Shape, sameShape, span } from '../../../core/shape.ts';
import { apply } from '../../../ops/builder.ts';
import { concat, moveAxis, unsqueeze } from '../../../ops/composites/shape.ts';
import type { NodeOf } from '../../../ops/primitives/index.ts';
import { applyEpilogue } from '../../../ops/primitives/linear.ts';
import type { Padding } from '../../../ops/primitives/movement.ts';
import {
  countPositions,
  padSpatial,
  resolvePadding,
  spatialSizes,
  type Window,
} from '../../../ops/primitives/window.ts';
import { literal, type Value } from '../../../ops/value.ts';
import { reorderGates } from '../../recurrent.ts';
import { resizeByTables } from '../../resize.ts';
import { decomposed, type Emitter, type Exporters, type Held, int64s, isCommon, type Order } from '../emitter.ts';
import { COORDINATES, GRU_GATES, LSTM_GATES, ROUNDINGS, spelling } from '../vocabulary.ts';
import { flatPads } from './tensor.ts';

export const channelsFirst = ({ rank }: Value): Order => [0, rank - 1, ...span(1, rank - 1)];

function windowAttributes(x: Value, kernel: Shape, window: Window) {
  const { strides, dilations, padding } = window;
  const pads = flatPads(resolvePadding(spatialSizes(x.shape), kernel, window));
  const auto_pad = padding === 'same' ? 'SAME_UPPER' : 'SAME_LOWER';
  return { kernel_shape: kernel, strides, dilations, ...(isStatic(pads) ? { pads } : { auto_pad }) };
}

type Filter = NodeOf<'conv'> | NodeOf<'convTranspose'>;

/** A convolution with only its bias, followed by the rest of its epilogue. */
function apart({ op, inputs, attrs }: Filter): Value | undefined {
  if (inputs.length < 4 && !attrs.activation) return undefined;
  return applyEpilogue(apply(op, inputs.slice(0, 3), { ...attrs, activation: undefined }), inputs.slice(3), attrs);
}

function emitFilter(opType: string, { inputs, attrs }: Filter, emitter: Emitter, more = {}): Held {
  const [x, weights, ...bias] = inputs;
  const order = channelsFirst(x);
  const attributes = { ...windowAttributes(x, spatialSizes(weights.sizes()), attrs), group: attrs.groups, ...more };
  const operands = [emitter.name(x, order), emitter.name(weights, order), ...bias];
  return { name: emitter.emit(opType, operands, attributes), order };
}

function emitResize({ inputs: [x, sizes], attrs }: NodeOf<'resize'>, emitter: Emitter): Held {
  const { mode, coordinates, scales, region } = attrs;
  const order = x.rank > 2 && !attrs.axes.includes(x.rank - 1) ? channelsFirst(x) : span(0, x.rank);
  const floats = (list: readonly number[] | undefined) => (list ? literal(list, 'float32') : '');
  const operands = [emitter.name(x, order), floats(region && flatPads(region)), floats(scales)];
  const name = emitter.emit('Resize', sizes ? [...operands, int64s(sizes)] : operands, {
    mode,
    axes: attrs.axes.map((axis) => order.indexOf(axis)),
    coordinate_transformation_mode: spelling(COORDINATES, coordinates),
    nearest_mode: spelling(ROUNDINGS, attrs.rounding ?? 'floor'),
    cubic_coeff_a: { f: attrs.cubicCoefficient ?? -0.75 },
    exclude_outside: mode === 'cubic' && attrs.excludeOutside,
    antialias: mode !== 'nearest' && attrs.antialias,
    extrapolation_value: { f: attrs.extrapolation ?? 0 },
  });
  return { name, order };
}

function emitRecurrent(node: NodeOf<'lstm'> | NodeOf<'gru'>, emitter: Emitter): string[] {
  const [x, ...rest] = node.inputs;
  const gates = invertPermutation(node.op === 'lstm' ? LSTM_GATES : GRU_GATES);
  const [inputWeights, hiddenWeights, ...biases] = rest.slice(0, 4).map((whole) => reorderGates(whole, gates));
  const parameters = [inputWeights, hiddenWeights, concat(biases, 0)];
  const forOneDirection = (values: Value[]) => values.map((value) => unsqueeze(value, 0));
  const operands = [x, ...forOneDirection(parameters), '', ...forOneDirection(rest.slice(4))];
  const results = emitter.emitAll(node.outputs.length, node.op.toUpperCase(), operands, {
    hidden_size: hiddenWeights.size(1),
    direction: node.attrs.reverse ? 'reverse' : 'forward',
    linear_before_reset: node.op === 'gru' ? node.attrs.resetAfter : undefined,
  });
  return results.map((name, i) => emitter.emit('Squeeze', [name, int64s([i === 0 ? 1 : 0])]));
}

export const LAYERS = {
  matmul(node, emitter) {
    const { inputs, attrs } = node;
    if (inputs.length > 2 || attrs.activation) return decomposed(node);
    const [a, b] = inputs.map((x, i) => ([attrs.transposeA, attrs.transposeB][i] ? moveAxis(x, -1, -2) : x));
    return emitter.emit('MatMul', [a, b]);
  },
  attention: decomposed,
  conv: (node, emitter) =>
    isCommon(node.inputs[0]) ? (apart(node) ?? emitFilter('Conv', node, emitter)) : decomposed(node),
  convTranspose(node, emitter) {
    const { inputs, attrs } = node;
    if (!isCommon(inputs[0])) return decomposed(node);
    const cuts = attrs.padding.map(([before, after]): Padding => [Math.max(before, 0), Math.max(after, 0)]);
    const growth = attrs.padding.map(([before, after]): Padding => [Math.max(-before, 0), Math.max(-after, 0)]);
    if (growth.every(([before, after], i) => before === 0 && after < attrs.strides[i])) {
      const output_padding = growth.map(([, after]) => after);
      return apart(node) ?? emitFilter('ConvTranspose', node, emitter, { pads: flatPads(cuts), output_padding });
    }
    const bare = apply('convTranspose', inputs.slice(0, 2), { ...attrs, padding: cuts, activation: undefined });
    return applyEpilogue(padSpatial(bare, growth, 0), inputs.slice(2), attrs);
  },
  pool(node, emitter) {
    const { inputs, outputs, attrs } = node;
    const [x] = inputs;
    const { kind, kernel } = attrs;
    const sizes = spatialSizes(x.shape);
    const isWide = resolvePadding(sizes, kernel, attrs).some((pair, i) => Math.max(...pair) >= kernel[i]);
    if (isWide || !isCommon(x)) return decomposed(node);
    const order = channelsFirst(x);
    const name = emitter.emit(kind === 'max' ? 'MaxPool' : 'AveragePool', [emitter.name(x, order)], {
      ...windowAttributes(x, kernel, attrs),
      ceil_mode: attrs.ceil && !sameShape(countPositions(sizes, kernel, attrs, false), spatialSizes(outputs[0].shape)),
      count_include_pad: kind === 'mean' ? attrs.countPadding : undefined,
    });
    return { name, order };
  },
  resize(node, emitter) {
    const { inputs, outputs, attrs } = node;
    const [x, sizes] = inputs;
    const exists = attrs.mode !== 'area' && attrs.coordinates !== 'tfHalfPixel' && !(sizes && attrs.scales);
    const isImage = x.rank === 4 && attrs.axes.every((axis) => axis === 1 || axis === 2);
    // Runtimes disagree on where the last corner lies when a scale gives a fractional size.
    const isDisputed = attrs.coordinates === 'alignCorners' && attrs.scales?.some((scale) => scale % 1);
    const isUsual = isCommon(x) && !isDisputed && (attrs.mode === 'nearest' || isImage);
    const hasTables =
      attrs.coordinates !== 'crop' && isStatic([x, ...outputs].flatMap((y) => permute(y.shape, attrs.axes)));
    return exists && (isUsual || !hasTables) ? emitResize(node, emitter) : resizeByTables(x, outputs[0], attrs);
  },
  lstm: (node, emitter) => (isCommon(node.inputs[0]) ? emitRecurrent(node, emitter) : decomposed(node)),
  gru: (node, emitter) => (isCommon(node.inputs[0]) ? emitRecurrent(node, emitter) : decomposed(node)),
} satisfies Partial<Exporters>;
