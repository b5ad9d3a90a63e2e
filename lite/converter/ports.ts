/** Gives a network the input shapes, layouts and dtypes that the options ask for. */
import { type DType, isFloat } from '../../runtime/core/dtype.ts';
import { OptionError } from '../../runtime/core/errors.ts';
import type { TensorType } from '../../runtime/core/ndarray.ts';
import { formatShape, invertPermutation, permute, type Shape, TO_NCHW, TO_NHWC } from '../../runtime/core/shape.ts';
import type { Network, Port } from '../../runtime/graph/graph.ts';
import { replay } from '../../runtime/graph/rewrite.ts';
import { type Evaluate, trace } from '../../runtime/graph/trace.ts';
import { defer } from '../../runtime/ops/composites/control.ts';
import type { Value } from '../../runtime/ops/value.ts';
import type { DataFormat, Settings } from './options.ts';

/** The order that takes a tensor to a layout from the other one. */
const ORDERS = { NHWC: TO_NHWC, NCHW: TO_NCHW };

/** What is asked of the inputs, or of the outputs. */
interface Wish {
  readonly format: DataFormat | undefined;
  readonly dtype: DType | undefined;
}

const isWideInteger = (dtype: DType): boolean => dtype === 'int32' || dtype === 'int64';
const isAkin = (a: DType, b: DType): boolean => (isFloat(a) && isFloat(b)) || (isWideInteger(a) && isWideInteger(b));

/** Where a file does not tell the layout, it is the NCHW of MindIR and ONNX. */
const layoutOf = (port: Port): DataFormat => port.format ?? 'NCHW';

/** How a tensor of the source turns into the one that is wished for. */
function changeFor(port: Port, { dtype, shape }: TensorType, wish: Wish): { dtype: DType; order: readonly number[] } {
  const { format = layoutOf(port) } = wish;
  return {
    dtype: wish.dtype && isAkin(dtype, wish.dtype) ? wish.dtype : dtype,
    order: shape.length === 4 && format !== layoutOf(port) ? ORDERS[format] : shape.map((_, axis) => axis),
  };
}

function describe(port: Port, type: TensorType | undefined, wish: Wish): Port {
  const format = type && type.shape.length !== 4 ? undefined : (wish.format ?? port.format);
  return { name: port.name, dtype: type?.dtype ?? port.dtype, shape: type?.shape, format };
}

/** The type of each input of the source, with the sizes that `shapes` fixes. */
function inputTypes({ graph, inputs }: Network, shapes: Map<string, Shape>): (TensorType | undefined)[] {
  for (const name of shapes.keys()) {
    if (inputs.some((port) => port.name === name)) continue;
    throw new OptionError(
      `inputShape names "${name}", but the inputs are ${inputs.map((x) => `"${x.name}"`).join(', ')}`,
    );
  }
  return graph.inputs.map(({ type }, i) => {
    const { name, dtype = type?.dtype } = inputs[i];
    const shape = shapes.get(name);
    if (!shape || !dtype) return type;
    if (type && type.shape.length !== shape.length) {
      throw new OptionError(
        `inputShape gives "${name}" the shape ${formatShape(shape)}, but it is ${formatShape(type.shape)}`,
      );
    }
    return { dtype, shape };
  });
}

function checkApplies(flag: string, dtype: DType | undefined, types: readonly (TensorType | undefined)[]): void {
  if (!dtype || types.some((type) => !type || isAkin(type.dtype, dtype))) return;
  const found = [...new Set(types.map((type) => type?.dtype))].join(', ');
  throw new OptionError(`${flag} asks for ${dtype}, which cannot stand for ${found}`);
}

export function adaptPorts(network: Network, settings: Settings, evaluate: Evaluate): Network {
  const inWish = { format: settings.inputDataFormat, dtype: settings.inputDataType };
  const outWish = { format: settings.outputDataFormat, dtype: settings.outputDataType };
  const types = inputTypes(network, settings.inputShape ?? new Map());
  checkApplies('inputDataType', inWish.dtype, types);
  const changes = types.map((type, i) => type && { from: type.dtype, ...changeFor(network.inputs[i], type, inWish) });
  const wished = changes.map(
    (change, i) => change && { dtype: change.dtype, shape: permute(types[i]?.shape ?? [], change.order) },
  );

  const restore = (x: Value, i: number) => {
    const change = changes[i];
    return change ? x.cast(change.from).transpose(invertPermutation(change.order)) : x;
  };
  const present = (y: Value, i: number) => {
    if (!outWish.format && !outWish.dtype) return y;
    // The type of a result of control flow may only be known inside the branches.
    return defer([y], 1, ([result]) => {
      const { dtype, order } = changeFor(network.outputs[i], result, outWish);
      return [result.transpose(order).cast(dtype)];
    })[0];
  };
  const graph = trace(wished, (args) => replay(network.graph, args.map(restore)).map(present), evaluate);
  const results = graph.outputs.map(({ type }) => type);
  checkApplies('outputDataType', outWish.dtype, results);
  return {
    graph,
    inputs: network.inputs.map((port, i) => describe(port, wished[i], inWish)),
    outputs: network.outputs.map((port, i) => describe(port, results[i], outWish)),
  };
}
