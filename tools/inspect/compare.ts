/**
 * Finds where two forms of a model part ways. They differ in names, layouts and fusion, so tensors are matched by their
 * elements. Whatever an agreeing tensor was computed from is cleared, and the first node that is left is the answer.
 */
import type { InnerNode, WatchedNetwork } from '../../lite/debug.ts';
import { checkInputs } from '../../lite/inputs.ts';
import { infoOf } from '../../lite/model.ts';
import { type DType, isFloat, isHalf } from '../../runtime/core/dtype.ts';
import { InputError, locate } from '../../runtime/core/errors.ts';
import { formatType, fromNumbers, type NDArray } from '../../runtime/core/ndarray.ts';
import { mayMatch, permute, TO_NCHW, TO_NHWC } from '../../runtime/core/shape.ts';
import { cpuEvaluate, openCpu } from '../../runtime/device/cpu.ts';
import { Session } from '../../runtime/device/session.ts';
import { nodesOf, type Port } from '../../runtime/graph/graph.ts';
import { tracing } from '../../runtime/graph/trace.ts';
import type { Origin } from '../../runtime/ops/primitives/index.ts';
import { constant, type Value } from '../../runtime/ops/value.ts';
import { distance, type Measured, measure } from './distance.ts';

const TOLERANCES = { float: 1e-4, half: 1e-2, quantized: 0.1 };
/** Tensors that are further apart than this are not taken for forms of each other. */
const UNRELATED = 0.9;
/** Infinity would also let a NaN pass for a number. */
const ANY_DISTANCE = 2;

export interface TensorPlace extends Origin {
  readonly tensor: string;
  readonly type: string;
}

export interface Comparison {
  readonly agree: boolean;
  readonly tolerance: number;
  /** How far each output of the second model is from the nearest of the first. */
  readonly outputs: readonly { readonly name: string; readonly distance: number }[];
  /** The first tensor of the second model that is not accounted for, and what is most like it in the first. */
  readonly parting?: TensorPlace & { readonly nearest?: TensorPlace & { readonly distance: number } };
}

interface Seen extends Measured {
  readonly node: InnerNode;
  readonly value: Value;
  readonly dtype: DType;
  readonly place: TensorPlace;
}

/** An input of the first model, in the layout and the dtype that the second takes. */
function adapted(array: NDArray, from: Port, to: Port): NDArray {
  const { dtype = array.dtype, shape = array.shape } = to;
  if (isFloat(dtype) !== isFloat(array.dtype))
    throw new InputError(`the input "${to.name}" is ${dtype}, and that of the other model is ${array.dtype}`);
  const fits = (order: readonly number[]) => array.shape.length === 4 && mayMatch(permute(array.shape, order), shape);
  const isTurned = from.format && to.format && from.format !== to.format;
  const orders = to.format === 'NCHW' ? [TO_NCHW, TO_NHWC] : [TO_NHWC, TO_NCHW];
  const order = isTurned || !mayMatch(array.shape, shape) ? orders.find(fits) : undefined;
  const turned = order ? tracing(() => constant(array).transpose(order).read(), cpuEvaluate) : array;
  return fromNumbers(turned.data, dtype, turned.shape);
}

function inputsFor(second: readonly Port[], first: readonly Port[], arrays: readonly NDArray[]): NDArray[] {
  if (first.length !== second.length)
    throw new InputError(`it has ${second.length} inputs, and the other model has ${first.length}`);
  const byName = second.map(({ name }) => first.findIndex((port) => port.name === name));
  return second.map((port, i) => {
    const position = byName.includes(-1) ? i : byName[i];
    return adapted(arrays[position], first[position], port);
  });
}

async function runWhole({ network, nodes, name }: WatchedNetwork, inputs: () => readonly NDArray[]) {
  const { graph } = network;
  const inner = nodes.flatMap((node) => node.results.map((result) => ({ node, ...result })));
  const reals = new Map(inner.map(({ stored, real }) => [stored, real]));
  const outputs = [...reals.values(), ...graph.outputs.map((output) => reals.get(output) ?? output)];
  const { device } = await openCpu();
  let session: Session | undefined;
  try {
    session = new Session({ inputs: graph.inputs, outputs }, device, cpuEvaluate);
    const arrays = session.run(checkInputs(inputs(), network.inputs.map(infoOf)));
    const tensors = inner.map(({ node, name: tensor, stored }, i): Seen => {
      const place = { ...node.origin, tensor, type: formatType(arrays[i]) };
      return { ...measure(arrays[i]), node, value: stored, dtype: arrays[i].dtype, place };
    });
    return { tensors, outputs: arrays.slice(inner.length).map(measure) };
  } catch (error) {
    throw locate(error, name);
  } finally {
    session?.dispose();
  }
}

function toleranceOf({ network, nodes }: WatchedNetwork): number {
  if (nodesOf(network.graph).some(({ op }) => op === 'dequantize')) return TOLERANCES.quantized;
  const hasHalves = nodes.some(({ inputs }) => inputs.some(({ type }) => type && isHalf(type.dtype)));
  return hasHalves ? TOLERANCES.half : TOLERANCES.float;
}

/** A shape, a mask or a tensor of zeros agrees whatever went wrong before it. */
const isTelling = ({ dtype, data }: Seen): boolean =>
  isFloat(dtype) && (data.length === 1 ? data[0] !== 0 : Array.prototype.some.call(data, (x) => x !== data[0]));

function firstUncleared(tensors: readonly Seen[], known: readonly Measured[], tolerance: number): Seen | undefined {
  const cleared = new Set<Value>();
  let first: Seen | undefined;
  for (const tensor of tensors.toReversed()) {
    const isCleared = cleared.has(tensor.value);
    if (!isCleared && !known.some((other) => distance(other, tensor, tolerance) <= tolerance)) first = tensor;
    else if (isCleared || isTelling(tensor)) for (const input of tensor.node.inputs) cleared.add(input);
  }
  return first;
}

function nearestTo<T extends Measured>(tensor: Measured, others: readonly T[], most: number) {
  let best: { other: T; distance: number } | undefined;
  for (const other of others) {
    const gap = distance(other, tensor, best?.distance ?? most);
    if (gap < (best?.distance ?? Infinity)) best = { other, distance: gap };
  }
  return best;
}

/** The inputs are those of the first model. */
export async function compareModels(
  first: WatchedNetwork,
  second: WatchedNetwork,
  inputs: readonly NDArray[],
  tolerance = Math.max(toleranceOf(first), toleranceOf(second)),
): Promise<Comparison> {
  const a = await runWhole(first, () => inputs);
  const b = await runWhole(second, () => inputsFor(second.network.inputs, first.network.inputs, inputs));
  const outputs = b.outputs.map((output, i) => ({
    name: second.network.outputs[i].name,
    distance: nearestTo(output, a.outputs, ANY_DISTANCE)?.distance ?? Infinity,
  }));
  const odd = firstUncleared(b.tensors, [...a.tensors, ...inputs.map(measure)], tolerance);
  const agree = !odd && a.outputs.length === outputs.length && outputs.every((each) => each.distance <= tolerance);
  if (!odd) return { agree, tolerance, outputs };
  const best = nearestTo(odd, a.tensors, UNRELATED);
  const parting = { ...odd.place, ...(best && { nearest: { ...best.other.place, distance: best.distance } }) };
  return { agree, tolerance, outputs, parting };
}
