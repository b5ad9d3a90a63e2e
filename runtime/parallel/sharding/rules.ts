/** Along which axes each primitive can work on slices. */
import { isFloat } from '../../core/dtype.ts';
import { isStatic, permute, product, repeat, type Shape, span } from '../../core/shape.ts';
import { apply } from '../../ops/builder.ts';
import { iota } from '../../ops/composites/shape.ts';
import { binary, unary } from '../../ops/primitives/elementwise.ts';
import type { Node, NodeOf, Op } from '../../ops/primitives/index.ts';
import type { Value } from '../../ops/value.ts';

export type Label = number | string;

/** A name for each axis of a tensor, as in einsum. An axis without one must be whole. */
export type Labels = readonly (Label | undefined)[];

/** Which of how many slices of a label's axes a rank has. */
type Share = (label: Label) => { readonly index: number; readonly count: number };

/** Axes with one label are cut alike. Where a result lacks a label that is cut, each rank gets a term of its sum. */
export interface Rule {
  readonly operands: readonly Labels[];
  readonly results: readonly Labels[];
  /** The work on one rank's slices, where that is not the same primitive. `shape` is that of its first result. */
  local?(inputs: readonly Value[], shape: Shape, share: Share): Value;
}

const OPAQUE: Rule = { operands: [], results: [] };

const axesOf = (x: Value): number[] => span(0, x.rank);

const except = (x: Value, whole: (axis: number) => boolean): Labels =>
  axesOf(x).map((axis) => (whole(axis) ? undefined : axis));

/** The axes of a shape that is broadcast to another, named after those of the other. */
const aligned = (shape: Shape, full: Shape): Labels =>
  shape.map((size, i) => {
    const axis = full.length - shape.length + i;
    return size === full[axis] ? axis : undefined;
  });

function elementwise({ inputs, outputs: [y] }: NodeOf<Op>): Rule {
  return { operands: inputs.map(({ shape }) => aligned(shape, y.shape)), results: [axesOf(y)] };
}

/** For primitives that work along some axes, and keep the others. Only the first `count` operands have those. */
function along({ inputs, outputs }: NodeOf<Op>, whole: (axis: number) => boolean, count = 1): Rule {
  const labels = except(inputs[0], whole);
  return { operands: repeat(labels, count), results: outputs.map(() => labels) };
}

const alongAxis = (node: NodeOf<'cumsum' | 'softmax' | 'topK'>): Rule =>
  along(node, (axis) => axis === node.attrs.axis);

const reduced = (x: Value, axes: readonly number[], keepDims: boolean): Labels =>
  except(x, (axis) => axes.includes(axis)).filter((label) => keepDims || label !== undefined);

function reduce({ inputs: [x], attrs }: NodeOf<'reduce'>): Rule {
  const { kind, axes, keepDims } = attrs;
  const isLinear = kind === 'sum' || (kind === 'mean' && isFloat(x.dtype));
  return {
    operands: [except(x, (axis) => !isLinear && axes.includes(axis))],
    results: [reduced(x, axes, keepDims)],
    local(inputs, _, share) {
      const [term, count] = [apply('reduce', inputs, attrs), product(axes.map((axis) => share(axis).count))];
      return kind === 'mean' && count > 1 ? term.div(count) : term;
    },
  };
}

/** Two axes with equally many elements before them cut the flattened tensor at the same places. */
function reshape({ inputs: [x], outputs: [y] }: NodeOf<'reshape'>): Rule {
  const [from, to] = [x, y].map(({ shape }) =>
    shape.map((size, axis) => (size > 1 ? product(shape.slice(0, axis)) : undefined)),
  );
  const shared = (labels: Labels) =>
    labels.map((label) => (from.includes(label as number) && to.includes(label as number) ? label : undefined));
  return { operands: [shared(from)], results: [shared(to)], local: ([part], shape) => part.reshape(shape) };
}

/** For each index into an axis of `size`, its place in one slice of that; or else the slice's length, which is none. */
function placesIn(indices: Value, size: number, { index, count }: ReturnType<Share>): Value {
  const length = size / count;
  // Looking them up wraps the negative ones, and refuses those that are out of range.
  const places = iota(size)
    .gather(indices)
    .sub(index * length);
  return places.less(0).where(places.like(length), places.minimum(length));
}

function gather({ inputs: [x, indices], attrs }: NodeOf<'gather'>): Rule {
  const { axis, outOfRange } = attrs;
  const [table, picks] = [except(x, (each) => each === axis && outOfRange === 'zero'), axesOf(indices).map(String)];
  return {
    operands: [table, picks],
    results: [table.toSpliced(axis, 1, ...picks)],
    local: ([part, given], _, share) =>
      share(axis).count === 1
        ? apply('gather', [part, given], attrs)
        : apply('gather', [part, placesIn(given, x.size(axis), share(axis))], { axis, outOfRange: 'zero' }),
  };
}

function gatherElements({ inputs: [x, indices], attrs }: NodeOf<'gatherElements'>): Rule {
  const table = except(x, (axis) => axis === attrs.axis || x.size(axis) !== indices.size(axis));
  const picks = table.with(attrs.axis, 'picks');
  return { operands: [table, picks], results: [picks] };
}

/** Sums, as in the gradient of an embedding, may have both their table and their updates cut. */
function scatterElements(node: NodeOf<'scatterElements'>): Rule {
  const { inputs, attrs } = node;
  const { axis, combine } = attrs;
  const others = except(inputs[0], (each) => each === axis || inputs[0].size(each) !== inputs[1].size(each));
  if (combine !== 'add') return { operands: repeat(others, 3), results: [others] };
  const [table, picks] = [others.with(axis, 'table'), others.with(axis, 'picks')];
  return {
    operands: [table, picks, picks],
    results: [table],
    local([part, indices, updates], shape, share) {
      const base = share('picks').index ? part.like(0).broadcast(shape) : part;
      if (share('table').count === 1) return apply('scatterElements', [base, indices, updates], attrs);
      const places = placesIn(indices, inputs[0].size(axis), share('table'));
      const isOurs = places.less(shape[axis]);
      return apply('scatterElements', [base, isOurs.where(places, 0), isOurs.where(updates, 0)], attrs);
    },
  };
}

/** Stacks of matrices, whose batch axes broadcast to those of the first result. */
function stacked({ inputs, outputs }: NodeOf<Op>, operands: readonly Labels[], results: readonly Labels[]): Rule {
  const batch = outputs[0].shape.slice(0, -2);
  const labelled = (values: readonly Value[], last: readonly Labels[]) =>
    values.map(({ shape }, i) => [...aligned(shape.slice(0, -2), batch), ...(last[i] ?? [])]);
  return { operands: labelled(inputs, operands), results: labelled(outputs, results) };
}

const isPlain = ({ inputs, attrs }: NodeOf<'matmul' | 'conv' | 'convTranspose'>): boolean =>
  inputs.length === 2 && !attrs.activation;

function matmul(node: NodeOf<'matmul'>): Rule {
  const { transposeA, transposeB } = node.attrs;
  const operands = [transposeA ? ['k', 'm'] : ['m', 'k'], transposeB ? ['n', 'k'] : ['k', 'n']];
  return isPlain(node) ? stacked(node, operands, [['m', 'n']]) : OPAQUE;
}

/** Spatial axes stay whole, and so do channels that come in groups. */
function windowed({ inputs: [x], attrs }: NodeOf<'conv' | 'convTranspose' | 'convFilterGrad'>, equation: string): Rule {
  const [a, b, y] = equation.split(' ').map((pair) => {
    const [first, last] = [...pair].map((label) => (label === 'b' || attrs.groups === 1 ? label : undefined));
    return [first, ...repeat(undefined, x.rank - 2), last];
  });
  return { operands: [a, b], results: [y] };
}

const pooling = (node: NodeOf<'pool' | 'poolGrad'>): Rule =>
  along(node, (axis) => axis > 0 && axis < node.inputs[0].rank - 1, node.inputs.length);

const RULES: { readonly [O in Op]?: (node: NodeOf<O>) => Rule } = {
  ...Object.fromEntries(Object.keys({ ...unary, ...binary }).map((op) => [op, elementwise])),
  ...{ where: elementwise, cast: elementwise, activation: elementwise, barrier: elementwise },
  ...{ cumsum: alongAxis, softmax: alongAxis, topK: alongAxis, pool: pooling, poolGrad: pooling },
  ...{ reduce, reshape, gather, gatherElements, scatterElements, matmul },
  withGradient: (node) => ({ ...elementwise(node), local: ([x]) => x }),
  broadcast: ({ inputs: [x], outputs: [y] }) => ({
    operands: [aligned(x.shape, y.shape)],
    results: [axesOf(y)],
    local: ([part], shape) => part.broadcast(shape),
  }),
  transpose: ({ inputs: [x], attrs }) => ({ operands: [axesOf(x)], results: [permute(axesOf(x), attrs.order)] }),
  slice: (node) => along(node, (axis) => node.attrs.axes.includes(axis)),
  resize: (node) => along(node, (axis) => node.attrs.axes.includes(axis)),
  pad: (node) => along(node, (axis) => node.attrs.pads[axis].some(Boolean)),
  concat: (node) => along(node, (axis) => axis === node.attrs.axis, node.inputs.length),
  argReduce: ({ inputs: [x], attrs: { axis, keepDims } }) => ({
    operands: [reduced(x, [axis], true)],
    results: [reduced(x, [axis], keepDims)],
  }),
  layerNorm: (node) => along(node, (axis) => axis >= node.attrs.axis),
  layerNormGrad(node) {
    const { operands, results } = along(node, (axis) => axis >= node.attrs.axis, 2);
    return { operands, results: [results[0], [], []] };
  },
  attention: (node) => stacked(node, [], []),
  attentionGrad: (node) => stacked(node, [], []),
  conv: (node) => (isPlain(node) ? windowed(node, 'bi oi bo') : OPAQUE),
  convTranspose: (node) => (isPlain(node) ? windowed(node, 'bi io bo') : OPAQUE),
  convFilterGrad: (node) => windowed(node, 'bi bo oi'),
};

/** A primitive with no rule gets whole operands, which is always right. */
export function ruleOf(node: Node): Rule {
  const isFixed = [...node.inputs, ...node.outputs].every(
    ({ type }) => type && isStatic(type.shape) && product(type.shape),
  );
  return (isFixed && (RULES[node.op] as ((node: Node) => Rule) | undefined)?.(node)) || OPAQUE;
}

/** Whether its decomposition can work on slices where it cannot. A bias must wait for the partial sums, for one. */
export function isBetterApart(node: Node): boolean {
  if (node.op === 'matmul' || node.op === 'conv' || node.op === 'convTranspose') return !isPlain(node);
  return node.op === 'batchNorm' || node.op === 'batchNormGrad';
}
