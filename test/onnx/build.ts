/** Small ONNX files for tests. */
import { fromNumbers, toStoredBytes } from '../../runtime/core/ndarray.ts';
import { span } from '../../runtime/core/shape.ts';
import { ATTRIBUTE_TYPES, MODEL } from '../../runtime/formats/onnx/schema.ts';
import { typeCode } from '../../runtime/formats/onnx/tensors.ts';
import { encode } from '../../runtime/formats/protobuf.ts';

export const int64 = (values, shape?) => fromNumbers(values, 'int64', shape);
export const float32 = (values, shape?) => fromNumbers(values, 'float32', shape);

/** A tensor, from an array or from the fields of the message. */
export const tensor = (array, name?) =>
  array.data
    ? { name, dims: array.shape, dataType: typeCode(array.dtype), rawData: toStoredBytes(array) }
    : { name, ...array };

/** The fields of an attribute. Whole numbers are integers; `{ f: 1 }` spells the message out. */
function fieldsOf(value) {
  if (typeof value === 'string') return { s: value };
  if (typeof value === 'number') return Number.isInteger(value) ? { i: BigInt(value) } : { f: value };
  if (value.data) return { t: tensor(value) };
  if (value.node) return { g: value };
  if (!Array.isArray(value)) return value;
  if (typeof value[0] === 'string') return { strings: value };
  return value.every(Number.isInteger) ? { ints: value.map(BigInt) } : { floats: value };
}

export const attributes = (values) =>
  Object.entries(values).map(([name, value]) => {
    const fields = fieldsOf(value);
    return { name, type: ATTRIBUTE_TYPES[Object.keys(fields)[0]], ...fields };
  });

/** Inputs and outputs are separated by commas, as in `node('Clip', 'x,,max', 'y')`. */
export function node(operator, inputs, outputs, values = {}) {
  const dot = operator.lastIndexOf('.');
  const [input, output] = [inputs, outputs].map((names) => (names ? names.split(',') : []));
  const domain = operator.slice(0, Math.max(dot, 0));
  return { domain, opType: operator.slice(dot + 1), input, output, attribute: attributes(values) };
}

/** A size may be a name, for a dynamic one. */
function port([name, type]) {
  const dim = type?.shape?.map((size) => (typeof size === 'string' ? { param: size } : { value: size }));
  return { name, type: type && { tensor: { elemType: typeCode(type.dtype), shape: dim && { dim } } } };
}

/** `inputs` gives a type for each name; `outputs` does too, or is just the names. */
export const graph = (inputs, nodes, outputs, weights = {}) => ({
  name: 'test',
  node: nodes,
  input: Object.entries(inputs).map(port),
  output: (typeof outputs === 'string' ? outputs.split(',').map((name) => [name]) : Object.entries(outputs)).map(port),
  initializer: Object.entries(weights).map(([name, array]) => tensor(array, name)),
});

export function model(opset, main, functions = []) {
  const domains = new Set(functions.map(({ domain }) => domain));
  const opsetImport = [{ domain: '', version: opset }, ...[...domains].map((domain) => ({ domain, version: 1 }))];
  const bodies = functions.map((body) => ({ opsetImport, ...body }));
  return encode({ irVersion: 10, opsetImport, graph: main, functions: bodies }, MODEL);
}

/** A model of one node. With `dynamic`, its inputs declare only their ranks. */
export function modelOf({ operator, opset, inputs, attributes, outputCount }, dynamic) {
  const named = inputs.map((input, i) => [input ? `x${i}` : '', input]);
  const typeOf = (name, { dtype, shape }) => ({ dtype, shape: dynamic ? shape.map((_, axis) => name + axis) : shape });
  const fed = named.filter(([, input]) => input?.isFed).map(([name, input]) => [name, typeOf(name, input)]);
  const weights = named.filter(([, input]) => input && !input.isFed);
  const outputs = span(0, outputCount)
    .map((i) => `y${i}`)
    .join();
  const only = node(operator, named.map(([name]) => name).join(), outputs, attributes);
  return model(opset, graph(Object.fromEntries(fed), [only], outputs, Object.fromEntries(weights)));
}
