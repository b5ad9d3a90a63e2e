/** Small models with their inputs, from the tables of operator cases, and some with control flow and packed weights. */
import { COMPRESSION, QUANT_TYPE, TYPE_IDS } from '../../../lite/ms/schema.ts';
import { UnsupportedError } from '../../../runtime/core/errors.ts';
import { cpuEvaluate } from '../../../runtime/device/cpu.ts';
import { readMindIR } from '../../../runtime/formats/mindir/read.ts';
import { writeMindIR } from '../../../runtime/formats/mindir/write.ts';
import { readOnnx } from '../../../runtime/formats/onnx/read.ts';
import { writeOnnx } from '../../../runtime/formats/onnx/write.ts';
import { OPERATOR_CASES } from '../../mindir/cases/index.ts';
import { buildModel } from '../../mindir/support.ts';
import { dynamicNode, floats, int, loop, MsFile, oneNode } from '../../ms/build.ts';
import { packBits, packEntropy, packIndexed, packSparse } from '../../ms/compressors.ts';
import { graph, model, modelOf, node } from '../../onnx/build.ts';
import * as PROGRAMS from '../../onnx/programs.ts';
import { LAYER_CASES } from '../../outside/ms/layer-cases.ts';
import { TENSOR_CASES } from '../../outside/ms/tensor-cases.ts';
import { CASES } from '../../outside/onnx-cases.ts';
import { randomArray } from '../../support/arrays.ts';

const STEPS = [-4, -1, 0, 0, 2, 3];
const PAIR = floats([1, 2], [1, 2]);
const scaled = (dtype, ...scales) => ({ dataType: TYPE_IDS[dtype], quantParams: scales.map((scale) => ({ scale })) });
const thrice = (seeds) => [seeds, seeds, seeds].flat();

function packedWeights() {
  const packed = (kind, data) => ({ weightQuantCompressType: COMPRESSION[kind], data });
  const entropy = (centroids) => packEntropy([0, 1, 2, 2, 3, 4], [3, 3, 5, 3, 2], centroids.of(-4, -1, 0, 2, 3));
  return [
    packed('bitPacking', packBits(STEPS, 3)),
    packed('indexing', packIndexed(STEPS, 3)),
    packed(
      'sparse',
      packSparse(STEPS, 3, 2, () => 0),
    ),
    packed('fseInt', entropy(Int32Array)),
    packed('fse', entropy(Float32Array)),
    { enableHuffmanCode: true, data: new TextEncoder().encode('1 2 #0 1 #Z') },
    { quantParams: [], quantClusters: [0.5, 7], data: Uint8Array.of(128, 129, 128, 128, 129, 129) },
  ].map((fields) => {
    const file = new MsFile();
    const weights = { dims: [2, 3], dataType: TYPE_IDS.int8, quantParams: [{ scale: 0.5, numBits: 3 }], ...fields };
    const operands = [file.input(PAIR), file.tensor(weights)];
    return [file.encode(file.nodeWith('MatMulFusion', {}, operands, { quantType: QUANT_TYPE.weight })), [PAIR]];
  });
}

/** Nodes between scaled integers, which have kernels of their own. */
function integerNodes() {
  const levels = (...shape) => randomArray(shape, { dtype: 'int8', low: -9, high: 9 });
  const [image, window] = [levels(1, 4, 4, 2), { kernel_size: [2, 2], stride: [1, 1], strides: [1, 1] }];
  return [
    ['Conv2DFusion', { ...window, dilation: [1, 1], group: 1 }, levels(3, 2, 2, 2)],
    ['Conv2DFusion', { ...window, dilation: [1, 1], group: 2 }, levels(2, 2, 2, 1)],
    ['MatMulFusion', {}, levels(2, 3)],
    ['AddFusion', {}, levels(1, 4, 4, 2)],
    ['MaxPoolFusion', window],
    ['AvgPoolFusion', window],
  ].map(([type, fields, ...weights]) => {
    const [file, ends] = [new MsFile(), scaled('int8', 0.5)];
    const operands = [file.input(image, ends), ...weights.map((array) => file.constant(array, ends))];
    return [
      file.encode(file.nodeWith(type, fields, operands, { outputs: [ends], quantType: QUANT_TYPE.all })),
      [image],
    ];
  });
}

export function ms() {
  const single = [...TENSOR_CASES, ...LAYER_CASES].flatMap(([type, fields, operands]) => {
    const count = {
      Split: fields.output_num,
      Unstack: operands[0].shape.at(fields.axis ?? 0),
      Select: (operands.length - 1) / 2,
    }[type];
    return [oneNode, dynamicNode].map((build) => [build(type, fields, operands, count ?? 1), operands]);
  });
  const looping = [loop((file, y) => file.node('AddFusion', [y, y])), [floats([1, 2]), int(3)]];
  return [...single, ...thrice([...packedWeights(), ...integerNodes(), ...thrice([looping])])];
}

/** Each case once: static or dynamic, and in the new encoding or the old. */
const mindirCases = () =>
  OPERATOR_CASES.map(({ describe, inputs }, i) => {
    const typeOf = ({ dtype, shape }) => ({ dtype, shape: i % 3 ? shape : shape.map(() => -1) });
    return [buildModel(describe(typeOf), { old: i % 4 === 0 }), inputs];
  });

const onnxPrograms = () => Object.values(PROGRAMS).map((bytes) => [bytes]);

/** The files that the other format can hold. */
async function converted(files, read, write) {
  const results = [];
  for (const [bytes, inputs] of files) {
    try {
      results.push([write(await read(bytes), cpuEvaluate), inputs]);
    } catch (error) {
      if (!(error instanceof UnsupportedError)) throw error;
    }
  }
  return results;
}

export const mindir = async () => [...mindirCases(), ...thrice(await converted(onnxPrograms(), readOnnx, writeMindIR))];

export async function onnx() {
  // Some operators have hundreds of cases, which would crowd the others out.
  const kinOf = ({ operator }) => CASES.filter((other) => other.operator === operator);
  const some = CASES.filter((example) => kinOf(example).indexOf(example) % Math.ceil(kinOf(example).length / 6) === 0);
  const single = some.map((example, i) => [modelOf(example, i % 3 === 0), example.inputs.filter((x) => x?.isFed)]);
  const twice = { domain: 'own', name: 'Twice', input: ['a'], output: ['b'], node: [node('Add', 'a,a', 'b')] };
  const calling = [model(16, graph({ x: PAIR }, [node('own.Twice', 'x', 'y')], 'y'), [twice])];
  return [
    ...single,
    ...thrice([...onnxPrograms(), calling]),
    ...(await converted(mindirCases(), readMindIR, writeOnnx)),
  ];
}
