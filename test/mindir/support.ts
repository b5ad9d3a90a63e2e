/** Builds MindIR messages by hand, in each of the ways that MindSpore has spelled them. */
import * as assert from 'uvu/assert';
import { fromNumbers, toStoredBytes } from '../../runtime/core/ndarray.ts';
import { cpuEvaluate } from '../../runtime/device/cpu.ts';
import { readMindIR } from '../../runtime/formats/mindir/read.ts';
import { DATA_TYPES, MODEL } from '../../runtime/formats/mindir/schema.ts';
import { writeMindIR } from '../../runtime/formats/mindir/write.ts';
import { decode, encode } from '../../runtime/formats/protobuf.ts';
import { assertRefuses } from '../support/compare.ts';
import { runGraph } from '../support/run.ts';

/** A Python float; plain whole numbers are ints. */
export const float = (value) => ({ float: value });

/** The name of an input, a node, a weight or a graph. */
export const ref = (name) => ({ ref: name });

export const MONAD = { monad: true };

export const vector = (...values) => fromNumbers(values, 'float32');
export const PAIR = vector(0, 0);

const typeProto = ({ dtype, shape }) => ({ dataType: DATA_TYPES[dtype], dims: shape });
export const tensorProto = (array) => ({ ...typeProto(array), data: toStoredBytes(array) });

function scalarFields(value) {
  if (typeof value === 'string') return { type: 8, field: 'text', value };
  if (typeof value === 'boolean') return { type: 9, field: 'int', value: Number(value) };
  return Number.isInteger(value) || typeof value === 'bigint'
    ? { type: 7, field: 'int', value }
    : { type: 1, field: 'float', value: value.float ?? value };
}

function newAttribute(value, isElement = false) {
  if (value === null) return { type: 25 };
  if (value === MONAD) return { type: 23 };
  if (Array.isArray(value)) return { type: 20, values: value.map((element) => newAttribute(element, true)) };
  if (value.dtype) return { type: 19, tensors: [value.data ? tensorProto(value) : typeProto(value)] };
  const { type, field, value: plain } = scalarFields(value);
  return isElement ? { type, [`${field}s`]: [plain] } : { type, [field]: plain };
}

function oldAttribute(value) {
  if (value === null) return { layout: 'none' };
  if (value === MONAD) return { layout: 'Monad:UMonad' };
  if (value.dtype) return { ...newAttribute(value), layout: value.data ? 'tensor:value0' : 'type:value0' };
  if (!Array.isArray(value)) return { ...newAttribute(value), layout: 'scalar:value0' };
  const elements = value.flat(Infinity).map(scalarFields);
  let count = 0;
  const spell = (part) => (Array.isArray(part) ? `Tuple[${part.map(spell).join('')}],` : `value${++count},`);
  const [{ type, field } = { field: 'int' }] = elements;
  return { type, [`${field}s`]: elements.map((element) => element.value), layout: `scalar:${spell(value)}` };
}

/**
 * `describe` gets a graph builder and returns the result. With `old`, the file is as MindSpore 1.6 wrote them.
 * An input's shape may hold -1, or be [-2].
 */
export function buildModel(describe, { old = false } = {}) {
  const model = {
    irVersion: old ? '0.1.0' : '0.1.1',
    producer: 'MindSpore',
    release: 'test',
    primitives: [],
    functions: [],
  };
  const attribute = old ? oldAttribute : (value) => newAttribute(value);
  let count = 0;

  function buildGraph(name, body) {
    const graph = { name, nodes: [], inputs: [], parameters: [] };
    const add = (node) => {
      const output = `${name}:${count++}`;
      graph.nodes.push({ ...node, outputs: [output] });
      return ref(output);
    };
    const nameOf = (operand) => {
      if (Array.isArray(operand) && operand.some((element) => element?.ref))
        return builder.op('MakeTuple', operand).ref;
      return operand?.ref ?? add({ opType: 'Constant', attributes: [{ ...attribute(operand), name: 'value' }] }).ref;
    };
    const builder = {
      graph,
      input(label, type) {
        graph.inputs.push({ name: `${name}:${label}`, tensors: type && [typeProto(type)] });
        return ref(`${name}:${label}`);
      },
      weight(label, array) {
        graph.parameters.push({ ...tensorProto(array), name: `${name}:${label}` });
        return builder.op('Load', [ref(`${name}:${label}`), MONAD]);
      },
      op(operator, operands, settings = {}, declared = undefined) {
        const attributes = Object.entries(settings).map(([key, value]) => ({ ...attribute(value), name: key }));
        const abstracts = declared
          ? [{ tensors: declared.map(typeProto), ...(old ? { layout: 'shape:' } : { name: 'shape', type: 19 }) }]
          : [];
        const node = { inputs: operands.map(nameOf), scopedName: `Default/${operator}-op${count}` };
        if (old) return add({ ...node, opType: operator, attributes: [...attributes, ...abstracts] });
        model.primitives.push({ name: `${operator}:${count}`, opType: operator, attributes });
        return add({ ...node, opType: `REF::${operator}:${count}`, attributes: abstracts });
      },
      item: (tuple, index) => builder.op('TupleGetItem', [tuple, index]),
      call: (callee, operands = []) => add({ opType: `REF::${callee.ref}`, inputs: operands.map(nameOf) }),
      define(label, inner) {
        model.functions.push(buildGraph(label, inner));
        return ref(label);
      },
    };
    graph.outputs = [{ name: nameOf(body(builder)) }];
    return graph;
  }

  model.graph = buildGraph('net', describe);
  return encode(model, MODEL);
}

/** The operator of each node of a file in the new encoding, calls and constants aside. */
export function operatorsOf(bytes) {
  const { graph, functions, primitives } = decode(bytes, MODEL);
  const operators = new Map(primitives.map(({ name, opType }) => [`REF::${name}`, opType]));
  const nodes = [graph, ...functions].flatMap(({ nodes }) => nodes);
  return nodes.map(({ opType }) => operators.get(opType) ?? opType).filter((name) => !/^(REF::|Constant$)/.test(name));
}

/** What MindSpore's loader demands of a file, as far as its source tells. */
export function checkLoadable(bytes) {
  const model = decode(bytes, MODEL);
  assert.equal(
    [model.irVersion, model.producer, model.mindIrVersion, model.littleEndian],
    ['0.1.1', 'MindSpore', 1, true],
  );
  const [defined, scoped] = [new Set(), new Set()];
  const define = (name, names = defined) => {
    assert.ok(name && !names.has(name), `"${name}" is empty or repeats`);
    names.add(name);
  };
  for (const { name } of [...model.primitives, ...model.functions, ...model.graph.parameters]) define(name);
  for (const { name, refKey } of model.graph.parameters) assert.is(name, `${model.graph.name}:${refKey}`);
  for (const graph of [model.graph, ...model.functions]) {
    assert.not.match(graph.name, ':');
    for (const { name } of graph.inputs) define(name);
    for (const { inputs, outputs, opType, attributes, scopedName } of graph.nodes) {
      const isConstant = opType === 'Constant';
      for (const name of isConstant ? [] : [...inputs, opType.slice(5)])
        assert.ok(defined.has(name), `${name} comes late`);
      assert.equal(
        attributes.map(({ name }) => name),
        [isConstant ? 'value' : 'shape'],
      );
      assert.type(attributes[0].type, 'number');
      if (!isConstant) define(scopedName, scoped);
      define(outputs.join());
    }
    assert.ok(graph.outputs.length === 1 && defined.has(graph.outputs[0].name));
  }
}

export async function rewritten(network) {
  const bytes = writeMindIR(network, cpuEvaluate);
  checkLoadable(bytes);
  return readMindIR(bytes);
}

export const refuses = (describe, pattern) => assertRefuses(() => readMindIR(buildModel(describe)), pattern);

export const runModel = async (bytes, inputs, options) => runGraph((await readMindIR(bytes, options)).graph, inputs);

/** The outputs of a file as it is, and after a round trip through the writer. */
export async function runBothWays(bytes, inputs) {
  const network = await readMindIR(bytes);
  return [await runGraph(network.graph, inputs), await runGraph((await rewritten(network)).graph, inputs)];
}
