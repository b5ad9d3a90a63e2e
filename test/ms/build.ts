import { encodeMetaGraph } from '../../lite/ms/encode.ts';
import { readMs } from '../../lite/ms/read.ts';
import { TYPE_IDS } from '../../lite/ms/schema.ts';
import { fromNumbers, toStoredBytes } from '../../runtime/core/ndarray.ts';
import { runGraph } from '../support/run.ts';

export const floats = (values, shape?) => fromNumbers(values, 'float32', shape);
export const ints = (values, shape?) => fromNumbers(values, 'int32', shape);
export const int = (value) => ints([value], []);

/** Assembles a .ms file. Tensors are their indices. */
export class MsFile {
  allTensors = [];
  nodes = [];
  subGraph = [];
  inputIndex = [];

  tensor(fields = {}) {
    return this.allTensors.push(fields) - 1;
  }

  input({ dtype, shape }, fields = {}) {
    const index = this.tensor({ dataType: TYPE_IDS[dtype], dims: shape, ...fields });
    this.inputIndex.push(index);
    return index;
  }

  constant(array, fields = {}) {
    return this.tensor({ dataType: TYPE_IDS[array.dtype], dims: array.shape, data: toStoredBytes(array), ...fields });
  }

  /** `outputs` has the fields of each output tensor. */
  nodeWith(type, value, inputIndex, { outputs = [{}], quantType = 0 } = {}) {
    const outputIndex = outputs.map((fields) => this.tensor(fields));
    this.nodes.push({ name: `n${this.nodes.length}`, primitive: { type, value }, inputIndex, outputIndex, quantType });
    return outputIndex;
  }

  node(type, inputIndex, value = {}) {
    return this.nodeWith(type, value, inputIndex)[0];
  }

  /** Adds the next sub-graph. `inputs` are tensors, or how many new ones to make. */
  graph(inputs, body) {
    const inputIndices = Array.isArray(inputs) ? inputs : Array.from({ length: inputs }, () => this.tensor());
    const first = this.nodes.length;
    const outputIndices = [body(...inputIndices)].flat();
    const nodeIndices = this.nodes.slice(first).map((_, i) => first + i);
    this.subGraph.push({ inputIndices, outputIndices, nodeIndices });
    return outputIndices;
  }

  partial(index, args) {
    return this.node('PartialFusion', args, { sub_graph_index: index });
  }

  encode(outputs, fields = {}) {
    return encodeMetaGraph({ version: 'MindSpore Lite 2.6.0', ...this, outputIndex: [outputs].flat(), ...fields });
  }
}

export const runMs = async (bytes, inputs = [], options = {}) => runGraph((await readMs(bytes, options)).graph, inputs);

/** A file with one node. The first operand is its input, and the others are constants. */
export function oneNode(type, fields, [x, ...constants], count = 1) {
  const file = new MsFile();
  const operands = [file.input(x), ...constants.map((array) => file.constant(array))];
  return file.encode(file.nodeWith(type, fields, operands, { outputs: Array(count).fill({}) }));
}

/** Nothing is known beforehand: every operand is an input, and every size of the first is dynamic. */
export function dynamicNode(type, fields, operands, count) {
  const file = new MsFile();
  const inputs = operands.map((operand, i) =>
    file.input(i ? operand : { ...operand, shape: operand.shape.map(() => -1) }),
  );
  return file.encode(file.nodeWith(type, fields, inputs, { outputs: Array(count).fill({}) }));
}

/** As the converter lays out `while (i < limit) x = step(x)`: entry, condition, body, and what comes after. */
export function loop(step) {
  const file = new MsFile();
  const call = (partial) => file.node('Call', [partial]);
  const [x, limit] = [file.input({ dtype: 'float32', shape: [-1] }), file.input(int(0))];
  file.graph([x, limit], () => call(file.partial(1, [file.constant(int(0)), limit, x])));
  file.graph(3, (i, n, y) =>
    call(file.node('Switch', [file.node('Less', [i, n]), file.partial(2, [i, n, y]), file.partial(3, [y, i])])),
  );
  file.graph(3, (i, n, y) =>
    call(file.partial(1, [file.node('AddFusion', [i, file.constant(int(1))]), n, step(file, y)])),
  );
  return file.encode(file.graph(2, (y, i) => [file.node('Neg', [y]), i]));
}
