import * as assert from 'uvu/assert';
import { decodeMetaGraph } from '../../lite/ms/decode.ts';
import { readMs } from '../../lite/ms/read.ts';
import { QUANT_TYPE, TYPE_IDS } from '../../lite/ms/schema.ts';
import { writeMs } from '../../lite/ms/write.ts';
import { fromNumbers } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { trace } from '../../runtime/graph/trace.ts';
import { constant } from '../../runtime/ops/value.ts';
import { randomArray } from '../support/arrays.ts';
import { assertClose } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';

/** The dtypes that Lite 2.7 has CPU kernels for, by the operand that carries the data. Any other primitive fails. */
const KERNELS = [
  ['bool', 'LogicalAnd LogicalOr LogicalNot Switch'],
  ['float32', 'Activation Ceil Cos Erf ExpFusion Floor Log Log1p PowFusion Round Sin Sqrt Softmax LogSoftmax'],
  ['float32', 'Conv2DFusion Conv2dTransposeFusion MaxPoolFusion AvgPoolFusion MatMulFusion Resize PadFusion'],
  ['float32', 'LSTM GRU LayerNormFusion NonMaxSuppression'],
  ['float32 int32', 'Abs Neg AddFusion SubFusion MulFusion DivFusion FloorDiv FloorMod Mod Maximum Minimum'],
  ['float32 int32', 'Equal NotEqual Less LessEqual Where Transpose GatherD ScatterNdUpdate TensorScatterAdd'],
  ['float32 int32', 'ReduceFusion ArgMaxFusion ArgMinFusion TopKFusion CumSum Range'],
  ['float32 int32 bool', 'Shape Reshape Squeeze BroadcastTo Fill StridedSlice Concat Gather'],
  ['float32 int32 bool', 'PartialFusion SwitchLayer Call'],
].flatMap(([dtypes, types]) => types.split(' ').map((type) => [type, dtypes.split(' ')]));

const CASTS = {
  float32: ['float16', 'int32', 'bool', 'uint8'],
  float16: ['float32'],
  int32: ['float32'],
  int64: ['int32'],
  uint8: ['float32'],
  bool: ['float32', 'int32'],
};

const dtypeOf = ({ dataType }) => Object.keys(TYPE_IDS).find((dtype) => TYPE_IDS[dtype] === dataType);

const INT8_KERNELS =
  /^(Conv2D|MatMul|Add|MaxPool|AvgPool)Fusion$|^(Reshape|Transpose|Squeeze|Unsqueeze|Concat|Activation)$/;

/** What Lite's int8 kernels take for granted. */
function assertInt8Operands({ name, primitive: { type, value }, inputIndex, outputIndex, quantType }, tensors) {
  const [[x, weights, bias], [y]] = [inputIndex, outputIndex].map((list) => list.map((i) => tensors[i]));
  const types = [x, y].map(dtypeOf).join(' ');
  if (type === 'DynamicQuant') return assert.is(types, 'float32 int8');
  if (quantType === QUANT_TYPE.dynamic) {
    return assert.is(`${types} ${dtypeOf(weights)} ${dtypeOf(bias ?? y)}`, 'int8 float32 int8 float32');
  }
  for (const end of [x, y]) assert.is(end.quantParams.length, dtypeOf(end) === 'int8' ? 1 : 0, `${name}: scales`);
  if (type === 'QuantDTypeCast') return assert.equal([value.src_t, value.dst_t], [x.dataType, y.dataType]);
  assert.ok(INT8_KERNELS.test(type) && types === 'int8 int8', `${name}: Lite has no ${type} for ${types}`);
  if (type !== 'Conv2DFusion' && type !== 'MatMulFusion') return;
  assert.ok(dtypeOf(weights) === 'int8' && [1, y.dims.at(-1)].includes(weights.quantParams.length), `${name}: weights`);
  if (!bias) return;
  // The kernels never read the scale of a bias.
  const implied = weights.quantParams.map(({ scale }) => scale * x.quantParams[0].scale);
  assert.equal([dtypeOf(bias), ...bias.quantParams.map(({ scale }) => scale)], ['int32', ...implied]);
}

function assertHasKernel(node, tensors) {
  if (node.quantType > QUANT_TYPE.weight) return assertInt8Operands(node, tensors);
  const { name, primitive, inputIndex, outputIndex } = node;
  const { type, value } = primitive;
  const operand = tensors[inputIndex[type === 'Where' ? inputIndex.length - 1 : 0]];
  const isWidened = dtypeOf(operand) === 'float16' || (node.quantType && operand.quantParams.length);
  const dtype = operand.data.length && isWidened ? 'float32' : dtypeOf(operand);
  const result = dtypeOf(tensors[outputIndex[0]]);
  if (type === 'Cast') return assert.ok(result === dtype || CASTS[dtype].includes(result), `${dtype} to ${result}`);
  const dtypes = type === 'Where' && inputIndex.length === 1 ? ['bool'] : new Map(KERNELS).get(type);
  assert.ok(dtypes?.includes(dtype), `${name}: Lite has no ${type} for ${dtype}`);
  if (/^(Conv2|Resize)|Pool/.test(type)) assert.is(operand.format, 1, `${name} needs a tensor tagged NHWC`);
  if (type !== 'Activation') assert.match(value.activation_type ?? 'RELU', /^(NO_ACTIVATION|RELU6?)$/);
}

/** What the official loader verifies, and that each node has a kernel. Gives the decoded file. */
export function assertLoadable(bytes) {
  const model = decodeMetaGraph(bytes);
  const { inputIndex, outputIndex, nodes, allTensors, subGraph } = model;
  const isDistinct = (list) => new Set(list).size === list.length;
  assert.ok(inputIndex.length && outputIndex.length && isDistinct([...inputIndex, ...outputIndex]), 'ports');
  assert.ok(isDistinct(nodes.map(({ name }) => name)) && isDistinct(allTensors.map(({ name }) => name)), 'names');
  assert.ok(allTensors.every(({ dims }) => dims.length <= 8 && dims.every((size) => size >= -1)));
  assert.equal(subGraph[0].inputIndices, inputIndex);
  assert.ok(subGraph.some(({ outputIndices }) => `${outputIndices}` === `${outputIndex}`));
  for (const [index, graph] of subGraph.entries()) {
    assert.ok(graph.name && graph.inputIndices.length && graph.outputIndices.length, 'a sub-graph is incomplete');
    const [computed, listed] = [new Set(graph.inputIndices), new Set(graph.tensorIndices)];
    for (const node of graph.nodeIndices.map((i) => nodes[i])) {
      for (const i of node.inputIndex)
        assert.ok(computed.has(i) || allTensors[i].nodeType === 0, `${node.name}: order`);
      for (const i of node.outputIndex) assert.ok(!computed.has(i) && computed.add(i), `${node.name}: a second writer`);
      assert.ok([...node.inputIndex, ...node.outputIndex].every((i) => listed.has(i)));
      assert.is.not(node.primitive.value.sub_graph_index, index, 'a sub-graph names itself');
      assertHasKernel(node, allTensors);
    }
    assert.ok(graph.outputIndices.every((i) => computed.has(i)));
    for (const i of computed) assert.is(allTensors[i].data.length, 0, 'a computed tensor has data');
  }
  return model;
}

export const primitivesOf = (bytes) => decodeMetaGraph(bytes).nodes.map(({ primitive }) => primitive.type);

export const weights = (shape, options = {}) => constant(randomArray(shape, { seed: 7 + shape.length, ...options }));

/** A network of `body`, which takes its inputs one by one. */
export function networkOf(types, body) {
  const graph = trace(
    types.map(({ dtype = 'float32', shape }) => ({ dtype, shape })),
    (args) => [body(...args)].flat(),
  );
  const ports = (values, prefix) => values.map((_, i) => ({ name: `${prefix}${i}` }));
  return { graph, inputs: ports(graph.inputs, 'x'), outputs: ports(graph.outputs, 'y') };
}

export const write = (types, body, options?) => writeMs(networkOf(types, body), cpuEvaluate, options);

/** Runs a .ms file on inputs, which are first cast to the dtypes that it declares. */
export async function runFile(bytes, inputs) {
  const { graph } = await readMs(bytes);
  return runGraph(
    graph,
    inputs.map(({ data, shape }, i) => fromNumbers(data, graph.inputs[i].dtype, shape)),
  );
}

/** Writes `body` for inputs of `types`, and checks on each list of inputs that the file computes what it does. */
export async function assertRoundTrip(types, body, runs = [types], options = {}) {
  const network = networkOf(types, body);
  const bytes = writeMs(network, cpuEvaluate, options);
  assertLoadable(bytes);
  for (const inputs of runs) {
    const [expected, actual] = [await runGraph(network.graph, inputs), await runFile(bytes, inputs)];
    assert.is(actual.length, expected.length);
    for (const [i, output] of expected.entries()) {
      assert.equal([...actual[i].shape], [...output.shape], `shape of output ${i}`);
      assertClose(actual[i], output, output.dtype.includes('float') ? 2e-5 : 0, `output ${i}`);
    }
  }
  return bytes;
}

/** What a command prints on stdout, when it runs in this process. */
export async function outputOf(command, ...args) {
  const [{ write }, { log }] = [process.stdout, console];
  const printed = [];
  process.stdout.write = (text) => printed.push(text) > 0;
  try {
    await command.parseAsync(args, { from: 'user' });
  } finally {
    process.stdout.write = write;
    console.log = log;
  }
  return printed.join('');
}
