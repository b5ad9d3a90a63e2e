/**
 * Every operator computes on real numbers. Operands that are stored as scaled integers or as float16 are widened on
 * the way in, and results are narrowed to what the file declares on the way out. A device fuses these steps with the
 * operator between them where it has a kernel for the integers.
 */
import { type DType, isFloat } from '../../runtime/core/dtype.ts';
import { FormatError, UnsupportedError } from '../../runtime/core/errors.ts';
import type { NDArray } from '../../runtime/core/ndarray.ts';
import type { Port } from '../../runtime/graph/graph.ts';
import { apply } from '../../runtime/ops/builder.ts';
import { constant, literal, scalar, type Value } from '../../runtime/ops/value.ts';
import { type CNode, type MetaGraph, type PrimitiveName, QUANT_TYPE, type QuantParam, type Tensor } from './schema.ts';
import { declaredDType } from './tensors.ts';
import { releaseOf } from './version.ts';

/** The operators whose int32 operands are scaled biases. Elsewhere they are indices and sizes. */
const BIASED: readonly PrimitiveName[] = [
  'Conv2DFusion',
  'Conv2dTransposeFusion',
  'MatMulFusion',
  'FullConnection',
  'BiasAdd',
  'ScaleFusion',
  'LayerNormFusion',
];

const isNarrow = (dtype: DType | undefined): dtype is DType =>
  dtype === 'int8' || dtype === 'uint8' || dtype === 'int16';

/** Converters clear `inited` on parameters that hold, and leave blank ones on tensors that have none. */
const holds = ({ inited, scale, zeroPoint }: QuantParam): boolean => inited || scale !== 1 || zeroPoint !== 0;

const isScaled = ({ quantParams: [first] }: Tensor, { quantType }: CNode): boolean =>
  !!first && (quantType !== QUANT_TYPE.none || holds(first));

/** What the user of an input or output must know to make sense of its integers. */
export function portQuantization(tensor: Tensor): Pick<Port, 'quantization'> {
  const [first, second] = tensor.quantParams;
  if (!first || second || !holds(first) || !isNarrow(declaredDType(tensor))) return {};
  return { quantization: { scale: first.scale, zeroPoint: first.zeroPoint } };
}

/** Whether a node works on the stored integers themselves. Between int8 and uint8, Lite only moves them by 128. */
function seesStorage({ primitive }: CNode, from: Tensor | undefined, to: Tensor | undefined): boolean {
  if (primitive.type !== 'QuantDTypeCast') return primitive.type === 'Cast';
  const dtypes = [from, to].map((tensor) => tensor && declaredDType(tensor));
  return dtypes.includes('int8') && dtypes.includes('uint8');
}

/** The axis of a node's operand along which each position has its own scale. */
function channelAxis({ primitive }: CNode, operands: readonly Value[], position: number, release: number): number {
  const { rank, shape } = operands[position];
  const { type, value } = primitive;
  if (type === 'QuantDTypeCast') return value.axis;
  if (type === 'MatMulFusion' && position < 2) {
    const isLast = position === 0 ? value.transpose_a : !value.transpose_b;
    return (release >= 106 ? rank - 2 : 0) + Number(isLast);
  }
  if (type === 'Gather' && release >= 106) return operands[2]?.numbers()[0] ?? 0;
  if (type !== 'Conv2dTransposeFusion' || position !== 1 || !(release >= 108)) return 0;
  return value.group === shape[0] && shape[rank - 1] === 1 ? 0 : rank - 1;
}

/** Stands in for a scale of 0 beside a mean: so small that the levels vanish against the zero point. */
const VANISHING_SCALE = 2 ** -60;

/** The scales and zero points of weights, shaped to broadcast against them. Lite's corrections are folded in. */
function parametersOf({ shape }: NDArray, channels: readonly QuantParam[], axis: number): Value[] {
  if (channels.length === 1) return scalarsOf(channels[0]);
  if (channels.length !== shape[axis]) {
    throw new FormatError(`${channels.length} scales do not fit axis ${axis} of weights of shape [${shape}]`);
  }
  const scales = channels.map(
    ({ scale, varCorr }) => scale * (varCorr >= 0 && varCorr <= 10 ? varCorr : 1) || VANISHING_SCALE,
  );
  const zeros = channels.map(({ zeroPoint, meanCorr }, i) => zeroPoint - meanCorr / scales[i]);
  const sizes = shape.map((size, own) => (own === axis ? size : 1));
  return [scales, zeros].map((list) => literal(list, 'float32', sizes));
}

const scalarsOf = ({ scale, zeroPoint }: QuantParam): Value[] => [
  scalar(scale, 'float32'),
  scalar(zeroPoint, 'float32'),
];

function lookUpClusters({ data, shape }: NDArray, clusters: readonly number[]): Value {
  const reals = Float32Array.from(data as Int8Array, (index) => clusters[index + 128]);
  if (reals.some(Number.isNaN)) throw new FormatError(`a weight lies outside its ${clusters.length} clusters`);
  return constant({ dtype: 'float32', shape, data: reals });
}

function soleScale({ quantParams, name }: Tensor): QuantParam {
  if (quantParams.length === 1) return quantParams[0];
  throw new UnsupportedError(
    `the computed tensor "${name}" needs one quantisation scale, but has ${quantParams.length}`,
  );
}

/** Widens and narrows the tensors of one model. */
export class Storage {
  readonly #tensors: readonly Tensor[];
  readonly #release: number;
  /** By channel axis, so that nodes which share weights also share what is made of them. */
  readonly #widened = new WeakMap<NDArray, Map<number, Value>>();

  constructor(model: MetaGraph) {
    this.#tensors = model.allTensors;
    this.#release = releaseOf(model);
  }

  /** Runs `compute` on a node's widened operands, and narrows what it gives. */
  around(node: CNode, operands: readonly Value[], compute: (reals: Value[]) => Value[]): Value[] {
    const [inputs, outputs] = [node.inputIndex, node.outputIndex].map((list) => list.map((i) => this.#tensors[i]));
    if (seesStorage(node, inputs[0], outputs[0])) return compute([...operands]);
    const results = compute(inputs.map((tensor, position) => this.#widen(node, tensor, operands, position)));
    if (node.primitive.type === 'DynamicQuant') return results;
    return results.map((result, i) => (outputs[i] ? narrow(node, outputs[i], result) : result));
  }

  #widen(node: CNode, tensor: Tensor, operands: readonly Value[], position: number): Value {
    const operand = operands[position];
    const { dtype, constant: weights } = operand;
    if (dtype === 'float16')
      return weights
        ? this.#once(weights, 0, () => constant({ ...weights, dtype: 'float32' }))
        : operand.cast('float32');
    if (weights && dtype === 'int8' && tensor.quantClusters.length) {
      return this.#once(weights, 0, () => lookUpClusters(weights, tensor.quantClusters));
    }
    const isBias = dtype === 'int32' && position > 0 && BIASED.includes(node.primitive.type);
    if (!(isNarrow(dtype) || isBias) || !isScaled(tensor, node)) return operand;
    if (!weights || !(tensor.data.length || tensor.externalData.length)) {
      return apply('dequantize', [operand, ...scalarsOf(soleScale(tensor))], {});
    }
    const axis = tensor.quantParams.length > 1 ? operand.axis(channelAxis(node, operands, position, this.#release)) : 0;
    return this.#once(weights, axis, () =>
      apply('dequantize', [operand, ...parametersOf(weights, tensor.quantParams, axis)], {}),
    );
  }

  #once(weights: NDArray, axis: number, widen: () => Value): Value {
    const copies = this.#widened.get(weights) ?? new Map<number, Value>();
    const copy = copies.get(axis) ?? widen();
    this.#widened.set(weights, copies.set(axis, copy));
    return copy;
  }
}

/** What a node's result stands for. */
export const realOf = (node: CNode, tensor: Tensor, result: Value): Value =>
  isNarrow(result.dtype) && isScaled(tensor, node)
    ? apply('dequantize', [result, ...scalarsOf(soleScale(tensor))], {})
    : result;

function narrow(node: CNode, tensor: Tensor, result: Value): Value {
  const dtype = declaredDType(tensor);
  if (dtype === 'float16') return result.dtype === 'float32' ? result.cast(dtype) : result;
  const isWeightsOnly = node.quantType === QUANT_TYPE.weight || node.quantType === QUANT_TYPE.oldWeight;
  if (!isNarrow(dtype) || isWeightsOnly || !isFloat(result.dtype)) return result;
  return apply('quantize', [result.cast('float32'), ...scalarsOf(soleScale(tensor))], { dtype, halves: 'away' });
}
